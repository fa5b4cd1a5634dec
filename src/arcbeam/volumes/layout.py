"""How a volume is divided into slabs, and how those share the cores and the memory limit."""

from typing import NamedTuple

import numpy as np
from dask.system import CPU_COUNT

from arcbeam.errors import ArcbeamError, MemoryLimitError, sized
from arcbeam.geometry import Grid
from arcbeam.kernels.backprojection.tiles import THIN
from arcbeam.kernels.vectors.simd import LANES, padded
from arcbeam.methods.base.plan import Plan

#: With more slices than this, a tile's sums no longer stay in the L1 cache.
_THICKEST = 128
#: Factorized slabs are thicker, because filtering the same rows again would cost more than that.
_THICKEST_FACTORIZED = 192
#: A volume is divided among the cores only into slabs this thick, because thinner ones are slower.
_THINNEST_SHARED = 32
#: A slice of this many pixels is enough work for several threads, so its slabs are kept thick.
_LARGE_SLICE = 512**2
#: Two such slabs run at once if both can be this thick. One then computes while the other is
#: written.
_THICK_ENOUGH = 96
#: More than two run at once only to keep each from having more than this many cores.
_CORES_PER_SLAB = 8
#: Slabs take this fraction of the memory limit. The rest is for caches and for later steps.
_SLABS_FRACTION = 0.7
#: With no caches or later steps, the slabs take all memory except this many slices for the writer.
_WRITTEN_SLICES = 3
#: The views of one slab are divided among at most this many tasks, with at least this many each.
_MAX_PARTS, _MIN_VIEWS_PER_PART = 16, 32


class Layout(NamedTuple):
    """The division of a volume's work into tasks."""

    slab: int  #: slices in a slab
    parts: int  #: tasks that share the views of one slab
    at_once: int  #: tasks that run together
    threads: int  #: threads in each task


def over_the_limit(grid: Grid, needed: int, limit: int) -> MemoryLimitError:
    return MemoryLimitError(
        f"One slice of {grid.in_words()} needs {sized(needed)}, over the memory limit of "
        f"{sized(limit)}. Raise the limit, or use fewer voxels."
    )


def _is_large(plan: Plan) -> bool:
    return plan.traits.has_cheap_parts and plan.grid.shape[1] * plan.grid.shape[2] >= _LARGE_SLICE


def is_shared(plan: Plan, slab: int) -> bool:
    """Return whether several threads share each slab, so that a few slabs keep all cores busy."""
    return _is_large(plan) and slab >= LANES and not plan.traits.own_slab


class _Budget:
    """The memory that is available for a plan's slabs."""

    def __init__(self, plan: Plan, is_final: bool) -> None:
        self.plan = plan
        self.pixels = plan.grid.shape[1] * plan.grid.shape[2]
        self.is_large = _is_large(plan)
        self.is_final = is_final and self.is_large
        self.available = int(_SLABS_FRACTION * plan.memory) - plan.table_bytes()
        if self.is_final:
            left = plan.memory - plan.table_bytes() - 4 * _WRITTEN_SLICES * self.pixels
            self.available = max(self.available, left)

    def needed(self, slices: int) -> int:
        """Return a slab's memory. A later step may copy the slab, and use the whole limit then."""
        copied = 0 if self.is_final or slices <= THIN else 4 * padded(slices) * self.pixels
        return max(self.plan.slab_bytes(slices), int(_SLABS_FRACTION * 2 * copied))

    def thinned(self, slab: int, at_once: int) -> int:
        """Return the largest size up to `slab` of which `at_once` fit, or else one fits."""
        while slab > LANES and at_once * self.needed(slab) > self.available:
            slab -= LANES
        while slab > 1 and self.needed(slab) > self.available:
            slab //= 2
        return slab


def layout_of(plan: Plan, slab: int | None, is_final: bool = False) -> Layout:
    """Return the layout for a slab size, or for the best size if `slab` is None.

    `is_final` says that the slabs go straight to a writer, so no step copies them.
    """
    slices = plan.grid.shape[0]
    budget = _Budget(plan, is_final)
    least = plan.table_bytes() + plan.slab_bytes(1)
    if least > plan.memory:
        raise over_the_limit(plan.grid, least, plan.memory)
    if slab is None:
        best_slab = _large_slab if budget.is_large else _small_slab
        slab = plan.traits.own_slab or best_slab(budget, slices)
    elif not isinstance(slab, int | np.integer) or slab < 1:
        raise ArcbeamError(f"slab must be a whole number of slices, or None, not {slab!r}.")
    slab = int(min(slab, slices))
    if plan.traits.own_slab:
        return Layout(min(slab, plan.traits.own_slab), 1, 1, CPU_COUNT)
    # Only a slab size that was asked for can still be too large.
    while plan.table_bytes() + budget.needed(slab) > plan.memory and slab > 1:
        slab //= 2
    count = -(-slices // slab)
    at_once = int(np.clip(budget.available // budget.needed(slab), 1, CPU_COUNT))
    if is_shared(plan, slab):
        at_once = min(at_once, max(2, CPU_COUNT // _CORES_PER_SLAB))
        # A slab gets twice its part of the cores, to use those of one that waits or is being
        # written.
        return Layout(slab, 1, at_once, min(-(-2 * CPU_COUNT // min(count, at_once)), CPU_COUNT))
    # A thin slab is being browsed, and a single slab would leave cores idle.
    idle = at_once if slab < LANES else at_once // count
    if not plan.traits.sums_over_views:
        return Layout(slab, 1, at_once, CPU_COUNT if slab < LANES else max(idle, 1))
    parts = int(np.clip(min(idle, len(plan.given) // _MIN_VIEWS_PER_PART), 1, _MAX_PARTS))
    return Layout(slab, parts, at_once, 1)


def _large_slab(budget: _Budget, slices: int) -> int:
    """Return the slab size for large slices.

    Cores share a slab, because each thinner slab would read and filter mostly the same rows.
    """
    thickest = min(
        _THICKEST_FACTORIZED if budget.plan.traits.is_factorized else _THICKEST, padded(slices)
    )
    slab = budget.thinned(thickest, 2 if slices > thickest else 1)
    if slab < _THICK_ENOUGH:
        slab = budget.thinned(thickest, 1)
    # The number of slabs stays, but their sizes become nearly equal.
    return min(slab, padded(-(-slices // -(-slices // slab))))


def _small_slab(budget: _Budget, slices: int) -> int:
    """Return the slab size for small slices, where each core has a slab of its own."""
    for_the_cores = min(CPU_COUNT, slices // _THINNEST_SHARED)
    count = max(-(-slices // _THICKEST), for_the_cores, min(2, slices // LANES))
    if count > CPU_COUNT:
        count += -count % CPU_COUNT  # so that no core idles in the last round
    return budget.thinned(padded(-(-slices // count)), min(count, CPU_COUNT))
