"""How a volume is cut into slabs, and how those share the cores and the memory limit."""

from typing import NamedTuple

import numpy as np
from dask.system import CPU_COUNT

from arcbeam.errors import ArcbeamError, MemoryLimitError, sized
from arcbeam.geometry import Grid
from arcbeam.kernels.backprojection.tiles import THIN
from arcbeam.kernels.vectors.simd import LANES, padded
from arcbeam.methods.base.plan import Plan

#: Beyond so many slices, a tile's sums no longer stay in the first-level cache.
_THICKEST = 128
#: Factorised, filtering the same rows again for each slab costs more than that.
_THICKEST_FACTORISED = 192
#: A volume is cut up among the cores only into slabs this thick, as thinner ones run slower.
_THINNEST_SHARED = 32
#: Slices of so many pixels are work enough for several threads, so their slabs are kept thick.
_LARGE_SLICE = 512**2
#: Two of those at once keep the cores busy while one is written, if both can be this thick.
_THICK_ENOUGH = 96
#: More of them run at once only so that none has more than so many cores.
_CORES_PER_SLAB = 8
#: Slabs take this share of the limit. The rest is for caches and for later steps.
_SLABS_SHARE = 0.7
#: Where there are neither, a writer still takes so many slices, and the slabs all the rest.
_WRITTEN_SLICES = 3
#: The views of one slab go to at most so many tasks, each with at least so many views.
_MOST_PARTS, _LEAST_VIEWS_PER_PART = 16, 32


class Layout(NamedTuple):
    slab: int
    parts: int  #: tasks that share the views of one slab
    at_once: int  #: tasks that run together
    threads: int  #: in each task


def over_the_limit(grid: Grid, needed: int, limit: int) -> MemoryLimitError:
    return MemoryLimitError(
        f"One slice of {grid.in_words()} needs {sized(needed)}, over the memory limit of "
        f"{sized(limit)}. Raise the limit, or use fewer voxels."
    )


def _is_large(plan: Plan) -> bool:
    return plan.traits.has_cheap_parts and plan.grid.shape[1] * plan.grid.shape[2] >= _LARGE_SLICE


def is_shared(plan: Plan, slab: int) -> bool:
    """Whether a few slabs at a time keep all cores busy, each on threads of its own."""
    return _is_large(plan) and slab >= LANES and not plan.traits.own_slab


class _Room:
    def __init__(self, plan: Plan, is_final: bool) -> None:
        self.plan, self.pixels = plan, plan.grid.shape[1] * plan.grid.shape[2]
        self.is_large = _is_large(plan)
        self.is_final = is_final and self.is_large
        self.budget = int(_SLABS_SHARE * plan.memory) - plan.table_bytes()
        if self.is_final:
            left = plan.memory - plan.table_bytes() - 4 * _WRITTEN_SLICES * self.pixels
            self.budget = max(self.budget, left)

    def needed(self, slices: int) -> int:
        """A later step, such as a change of unit, may copy a slab, using all of the limit."""
        copied = 0 if self.is_final or slices <= THIN else 4 * padded(slices) * self.pixels
        return max(self.plan.slab_bytes(slices), int(_SLABS_SHARE * 2 * copied))

    def thinned(self, slab: int, at_once: int) -> int:
        """Until so many fit, or else until one does."""
        while slab > LANES and at_once * self.needed(slab) > self.budget:
            slab -= LANES
        while slab > 1 and self.needed(slab) > self.budget:
            slab //= 2
        return slab


def layout_of(plan: Plan, slab: int | None, is_final: bool = False) -> Layout:
    """`is_final` says that slabs go straight to a writer, so no step copies them."""
    slices, room = plan.grid.shape[0], _Room(plan, is_final)
    if (least := plan.table_bytes() + plan.slab_bytes(1)) > plan.memory:
        raise over_the_limit(plan.grid, least, plan.memory)
    if slab is None:
        slab = plan.traits.own_slab or (_large_slab if room.is_large else _small_slab)(room, slices)
    elif not isinstance(slab, int | np.integer) or slab < 1:
        raise ArcbeamError(f"slab must be a whole number of slices, or None, not {slab!r}.")
    slab = int(min(slab, slices))
    if plan.traits.own_slab:
        return Layout(min(slab, plan.traits.own_slab), 1, 1, CPU_COUNT)
    # Only a slab size that was asked for can still be too large.
    while plan.table_bytes() + room.needed(slab) > plan.memory and slab > 1:
        slab //= 2
    count, at_once = (
        -(-slices // slab),
        int(np.clip(room.budget // room.needed(slab), 1, CPU_COUNT)),
    )
    if is_shared(plan, slab):
        at_once = min(at_once, max(2, CPU_COUNT // _CORES_PER_SLAB))
        # Twice its share, so that a slab takes the cores of one that is waiting or being written.
        return Layout(slab, 1, at_once, min(-(-2 * CPU_COUNT // min(count, at_once)), CPU_COUNT))
    # A thin slab is being looked at, and a lone one would leave cores idle.
    idle = at_once if slab < LANES else at_once // count
    if not plan.traits.sums_over_views:
        return Layout(slab, 1, at_once, CPU_COUNT if slab < LANES else max(idle, 1))
    parts = int(np.clip(min(idle, len(plan.given) // _LEAST_VIEWS_PER_PART), 1, _MOST_PARTS))
    return Layout(slab, parts, at_once, 1)


def _large_slab(room: _Room, slices: int) -> int:
    """Cores share a slab, as each thinner one would read and filter most of the same rows."""
    thickest = min(
        _THICKEST_FACTORISED if room.plan.traits.is_factorised else _THICKEST, padded(slices)
    )
    slab = room.thinned(thickest, 2 if slices > thickest else 1)
    if slab < _THICK_ENOUGH:
        slab = room.thinned(thickest, 1)
    return min(slab, padded(-(-slices // -(-slices // slab))))  # as many, but alike


def _small_slab(room: _Room, slices: int) -> int:
    """Each core has its own."""
    for_the_cores = min(CPU_COUNT, slices // _THINNEST_SHARED)
    count = max(-(-slices // _THICKEST), for_the_cores, min(2, slices // LANES))
    if count > CPU_COUNT:
        count += -count % CPU_COUNT  # so that no core idles in the last round
    return room.thinned(padded(-(-slices // count)), min(count, CPU_COUNT))
