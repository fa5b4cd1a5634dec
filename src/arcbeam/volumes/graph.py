"""`reconstruct`, and the Dask graph that computes a plan slab by slab."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT
from dask.task_spec import DataNode
from numpy.typing import ArrayLike

from arcbeam.diagnostics import problems, report, warning
from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Grid
from arcbeam.methods.base.plan import Plan
from arcbeam.methods.base.solving import Solution
from arcbeam.methods.base.source import Share
from arcbeam.runtime.progress import Progress, checkpoint, silent
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block
from arcbeam.volumes.layout import is_shared, layout_of
from arcbeam.volumes.planning import make_plan, screen_data

#: A slab that waits for its turn checks this often whether it has been cancelled.
_WAIT_SECONDS = 0.1


class SliceCounter:
    """Adds up the progress of slab tasks, as a number of slices."""

    def __init__(self) -> None:
        self._by_task: dict[object, float] = {}

    @property
    def slices_done(self) -> float:
        return sum(list(self._by_task.values()))

    def progress_of(self, slices: float) -> Progress:
        """Return the callback for one task, which is worth this many slices."""
        task = object()

        def count(stage: str, done: float) -> None:
            self._by_task[task] = done * slices

        return count


def reconstruct(
    scan: Scan,
    method: str = "arc",
    grid: Grid | None = None,
    *,
    slab: int | None = None,
    memory: int | str | None = None,
    fast: bool = False,
    denoise: str | None = None,
    denoise_strength: float = 1.0,
    denoise_weights: str | Path | None = None,
    cone_correction: bool = False,
    initial: ArrayLike | None = None,
    support: ArrayLike | None = None,
    ray_weights: ArrayLike | None = None,
    **options: Any,
) -> da.Array:
    """A lazy float32 ``[z, y, x]`` volume in 1/mm. Nothing is computed until it is asked for.

    Parameters
    ----------
    scan
        Line integrals and their geometry. No correction and no mask is applied.
    method
        ``arc``, ``noo``, ``fdk``, ``bpf``, ``katsevich``, ``arc-completed`` or ``sart``.
    grid
        The voxels. None covers the field of view at the detector's resolution.
    slab
        Slices per chunk. 1 suits browsing; None picks for throughput within `memory`.
    memory
        The limit, in bytes or as ``"2GB"``. None is ``ARCBEAM_MEMORY``, or a quarter of RAM.
    fast
        Factorize the backprojection, of any method but ``katsevich`` and ``sart``.
        On a large scan that is several times as fast, and nearly the same image. Where it would
        gain nothing, the result is the exact one.
    denoise
        ``"tv"`` or ``"learned"`` removes noise after an analytic method, with a strength that is
        estimated from the scan. ``"learned"`` needs PyTorch.
    denoise_strength
        Scales that strength. A value under 1 keeps some of the noise, and 0 keeps all of it.
    denoise_weights
        A file from `save_denoiser`, in place of training.
    cone_correction
        Estimate the cone-beam artifacts of a circular scan from a coarse model, and remove them.
    initial
        For ``sart``: the volume to start from, with the grid's shape.
    support
        For ``sart``: true for the voxels that may hold the object. All others are zero.
    ray_weights
        For ``sart``: how much each ray counts, with the projections' shape. 0 leaves a ray out.
    **options
        The method's own, such as ``window="hann"``.

    Returns
    -------
    dask.array.Array
        Attenuation in 1/mm, in chunks of whole slices.

    Examples
    --------
    >>> geometry = ab.Geometry(150, 300, ab.Detector((1, 160), 1.4), np.arange(360.0))
    >>> scan = ab.simulation.phantom("balls", radius=45, value=0.02).project(geometry)
    >>> volume = ab.reconstruct(scan, "fdk", ab.Grid((1, 64, 64), 1.5), window="hann")
    >>> round(float(volume[0, 32, 32].compute()), 3)
    0.02
    """
    for name, value in (("fast", fast), ("cone_correction", cone_correction)):
        if value not in (True, False):
            raise ArcbeamError(f"`{name}` must be true or false, not {value!r}.")
    plan = make_plan(
        scan,
        method,
        grid,
        memory,
        options,
        fast=bool(fast),
        denoise=denoise,
        denoise_strength=denoise_strength,
        denoise_weights=denoise_weights,
        cone_correction=bool(cone_correction),
        priors=(initial, support, ray_weights),
    )
    if scan.stack.is_cheap_to_read:
        # This refuses a plan over the memory limit before anything is read.
        layout_of(plan, slab)
        screen_data(plan, at_a_glance=scan.stack.is_in_memory)
    report(*problems(plan.diagnostics))
    return volume_of(plan, slab)


def volume_of(plan: Plan, slab: int | None = None, is_final: bool = False) -> da.Array:
    """Return the plan's lazy volume. `is_final` says that its slabs go straight to a writer."""
    asked = slab
    slices = plan.grid.shape[0]
    slab, parts, _, threads = layout_of(plan, asked, is_final)
    if asked is not None and slab < min(asked, slices):
        text = f"Slabs of {asked} slices are over the memory limit, so they have {slab}."
        report(warning("memory.thinner-slabs", text))
    name = f"{plan.method}-{plan.token}-{slab}x{parts}"
    # The graph holds the plan, and with it the projections, once for all slabs.
    held = plan_key(plan)
    graph: dict[Hashable, object] = {held: DataNode(held, plan)}
    solution = None
    if plan.needs_solve:
        solution = solve_key(plan)
        graph[solution] = (solve_of, held)
    starts = range(0, slices, slab)
    is_thick = is_shared(plan, slab)
    for index, start in enumerate(starts):
        key = (name, index, 0, 0)
        keys = [(f"views-{name}", index, part) for part in range(parts)] if parts > 1 else [key]
        for part, share in enumerate(keys):
            stop = min(start + slab, slices)
            if is_thick:
                graph[share] = (_shared_slab, held, start, stop, slab, is_final, solution)
            else:
                graph[share] = (_slab, held, start, stop, part, parts, threads, solution)
        if parts > 1:
            graph[key] = (_total, *keys)
    chunks = (tuple(min(slab, slices - start) for start in starts), *zip(plan.grid.shape[1:]))
    return da.Array(graph, name, chunks, meta=np.empty((0, 0, 0), np.float32))


def plans_of(volume: object) -> dict[str, Plan]:
    """Return the reconstructions behind a lazy volume, by the names of their graph layers."""
    if not isinstance(volume, da.Array):
        return {}
    firsts = {
        name: next(iter(layer.values()), None)
        for name, layer in volume.dask.layers.items()
        if layer.is_materialized()
    }
    held = {name: task.value for name, task in firsts.items() if isinstance(task, DataNode)}
    return {name: value for name, value in held.items() if isinstance(value, Plan)}


def plan_of(volume: object) -> Plan | None:
    """Return the one reconstruction behind a lazy volume. With none or several, return None."""
    plans = list(plans_of(volume).values())
    return plans[0] if len(plans) == 1 else None


def plan_key(plan: Plan) -> str:
    return f"plan-{plan.identity}"


def solve_key(plan: Plan) -> str:
    return f"solve-{plan.token}"


def with_counter(volume: da.Array, counter: SliceCounter) -> da.Array:
    """Return the same volume, with slab tasks that report to `counter`. It needs local threads."""
    layers = dict(volume.dask.layers)
    for name in plans_of(volume):
        layers[name] = {
            key: (*task, counter) if _is_slab_task(task) else task
            for key, task in layers[name].items()
        }
    graph = HighLevelGraph(layers, volume.dask.dependencies)
    return da.Array(graph, volume.name, volume.chunks, meta=volume)


def _is_slab_task(task: object) -> bool:
    return isinstance(task, tuple) and task[0] in (_slab, _shared_slab)


def solve_of(plan: Plan) -> Solution | None:
    solve = plan.solve()
    return None if solve is None else solve.result()


def _slab(
    plan: Plan,
    start: int,
    stop: int,
    part: int,
    parts: int,
    threads: int,
    solution: Solution | None,
    counter: SliceCounter | None = None,
) -> Block:
    progress = silent if counter is None else counter.progress_of((stop - start) / parts)
    return plan.slab(start, stop, Share(part, parts, threads), solution, progress)


def _shared_slab(
    plan: Plan,
    start: int,
    stop: int,
    slab: int,
    is_final: bool,
    solution: Solution | None,
    counter: SliceCounter | None = None,
) -> Block:
    """Compute a slab on several threads, when its turn has come.

    Dask would start one slab on each core, which exceeds the memory limit. The layout is that of
    the machine which runs the task.
    """
    _, _, at_once, threads = layout_of(plan, slab, is_final)
    gate = plan.gate(slab, at_once)
    while not gate.acquire(timeout=_WAIT_SECONDS):
        checkpoint()
    try:
        return _slab(plan, start, stop, 0, 1, threads, solution, counter)
    finally:
        gate.release()


def _total(*parts: Block) -> Block:
    return sum(parts[1:], parts[0])


def has_no_later_step(volume: da.Array) -> bool:
    """Return whether a volume is a reconstruction with no later step."""
    return volume.name in plans_of(volume)


def for_writing(volume: da.Array, slab: int | None = None) -> da.Array:
    """Return the same values in slabs of this size. By default, thicker if no step copies them."""
    plan = plan_of(volume)
    own = int(volume.chunksize[0])
    if plan is not None and has_no_later_step(volume) and not plan.traits.own_slab:
        if slab is None and own == layout_of(plan, None).slab:
            return volume_of(plan, None, is_final=True)
        if slab not in (None, own) and layout_of(plan, slab, is_final=True).slab == slab:
            return volume_of(plan, slab, is_final=True)
    return volume if slab is None else volume.rechunk({0: slab})


def slabs_at_once(volume: da.Array) -> int:
    """Return the number of the volume's slabs that may be computed at the same time."""
    plan = plan_of(volume)
    if plan is None:
        return CPU_COUNT
    return layout_of(plan, int(volume.chunksize[0]), has_no_later_step(volume)).at_once
