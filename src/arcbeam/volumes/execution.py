"""Run a lazy volume slab by slab, on threads or a cluster, within its memory limit."""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.system import CPU_COUNT

from arcbeam.errors import ArcbeamError, Cancelled
from arcbeam.methods.base import solving
from arcbeam.methods.base.plan import Plan
from arcbeam.runtime.interrupt import watched
from arcbeam.scans.stack import Block
from arcbeam.volumes.graph import layout_of, plan_key, plan_of, solve_key, solve_of

#: Called with a stage's name and the share of it that is done. It may raise to cancel.
Progress = Callable[[str, float], None]
#: Runs on the worker that made a slab, given its first slice's index and its values.
SlabTask = Callable[[int, Block], Any]

_CONNECT_SECONDS = 5
_POLL_SECONDS = 0.1


def silent(stage: str, done: float) -> None:
    pass


def _itself(start: int, slab: Block) -> Block:
    return slab


def in_slabs(volume: Any) -> da.Array:
    """Any ``[z, y, x]`` array as a Dask array of whole slices."""
    if isinstance(volume, da.Array):
        return volume.rechunk({1: -1, 2: -1})
    slices = int(np.clip(2**24 // (volume.shape[1] * volume.shape[2]), 1, 16))
    return da.from_array(volume, chunks=(slices, -1, -1), name=False)


def _at_once(volume: da.Array) -> int:
    plan = plan_of(volume)
    return CPU_COUNT if plan is None else layout_of(plan, int(volume.chunksize[0])).at_once


@contextmanager
def connected(workers: Any, volume: da.Array) -> Iterator[Any]:
    """A `distributed.Client` for `workers`, or None for threads.

    `workers` is ``"threads"``, ``"local"`` for a cluster of processes, a scheduler's address
    or a client. None is the active client if there is one, as it is for Dask, and else threads.
    """
    if workers is None and "distributed" in sys.modules:
        try:
            workers = sys.modules["distributed"].default_client()
        except ValueError:
            workers = None
    if not isinstance(workers, str) or workers == "threads":
        if not (workers in (None, "threads") or hasattr(workers, "submit")):
            raise ArcbeamError(_bad_workers(workers))
        yield None if workers == "threads" else workers
        return
    if workers != "local" and ":" not in workers:
        raise ArcbeamError(_bad_workers(workers))
    try:
        import distributed
    except ImportError:
        raise ArcbeamError("A cluster needs Dask's scheduler: pip install distributed.") from None
    with ExitStack() as stack:
        if workers == "local":
            workers = stack.enter_context(
                distributed.LocalCluster(
                    n_workers=_at_once(volume),
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    memory_limit=0,
                )
            )
        try:
            client = distributed.Client(workers, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ArcbeamError(
                f"Could not reach a Dask scheduler at {workers}: {error}. Check the address and "
                "that the scheduler runs, or use threads."
            ) from None
        yield stack.enter_context(client)


def _bad_workers(workers: Any) -> str:
    return f"workers must be 'threads', 'local', tcp://HOST:PORT or a Client, not {workers!r}."


def run_slabs(
    volume: da.Array,
    client: Any = None,
    progress: Progress = silent,
    task: SlabTask = _itself,
    skip: Collection[int] = (),
    stage: str = "Reconstructing",
) -> Iterator[tuple[int, Any]]:
    """Yield each slab's first index and what `task` made of it, in order.

    Slabs that start at an index in `skip` are left out. Only a few are under way at once.
    """
    sizes = volume.chunks[0]
    starts = np.cumsum((0, *sizes)).tolist()
    todo = deque(index for index in range(len(sizes)) if starts[index] not in skip)
    finished = len(volume) - sum(sizes[index] for index in todo)
    runner = _Threads(volume) if client is None else _Cluster(volume, client)
    running: deque[tuple[int, Any]] = deque()
    try:
        if todo:
            runner.prepare(progress)
        while todo or running:
            while todo and len(running) < runner.window:
                index = todo.popleft()
                running.append((index, runner.submit(index, starts[index], task)))
            index, future = running[0]
            while True:
                partly = sum(min(runner.partly.get(i, 0), sizes[i]) for i, _ in running)
                progress(stage, min((finished + partly) / len(volume), 0.999))
                if runner.wait(future):
                    break
            finished += sizes[index]
            del future
            yield starts[index], running.popleft()[1].result()
        progress(stage, 1.0)
    finally:
        runner.close([future for _, future in running])


def compute_volume(volume: Any, workers: Any = None, progress: Progress = silent) -> Block:
    """The whole volume in memory, with progress and cancellation."""
    volume = in_slabs(volume)
    out = np.empty(volume.shape, volume.dtype)
    with connected(workers, volume) as client:
        for start, slab in run_slabs(volume, client, progress):
            out[start : start + len(slab)] = slab
    return out


def block_of(array: da.Array, index: int | tuple[int, ...], threads: bool) -> np.ndarray:
    """One chunk. Unlike `compute`, this makes no copy, and ignores clients and callbacks."""
    block = array.blocks[index]
    key = next(dask.core.flatten(block.__dask_keys__()))
    graph = block.__dask_optimize__(block.dask, [key])
    get = dask.threaded.get if threads else dask.local.get_sync
    return np.asarray(get(graph, key, callbacks=[]))


def advance(plan: Plan) -> float:
    solve = plan.solve()
    return solving.advance(solve) if solve and plan.solve_state else 1.0


def solve_here(plan: Plan | None, progress: Progress) -> None:
    while plan is not None and (done := advance(plan)) < 1:
        progress("Solving", done)


class _Threads:
    def __init__(self, volume: da.Array) -> None:
        self.volume, self.window = volume, _at_once(volume)
        self.pool, self.stop = ThreadPoolExecutor(self.window), threading.Event()
        self.partly: dict[int, float] = {}

    def prepare(self, progress: Progress) -> None:
        solve_here(plan_of(self.volume), progress)

    def submit(self, index: int, start: int, task: SlabTask) -> Future[Any]:
        return self.pool.submit(self._run, index, start, task)

    def _run(self, index: int, start: int, task: SlabTask) -> Any:
        def watch(slices: float) -> None:
            if self.stop.is_set():
                raise Cancelled
            self.partly[index] = self.partly.get(index, 0) + slices

        few = self.volume.numblocks[0] < self.window
        with watched(watch):
            return task(start, block_of(self.volume, index, threads=few))

    def wait(self, future: Future[Any]) -> bool:
        try:
            future.exception(_POLL_SECONDS)
        except TimeoutError:
            return False
        return True

    def close(self, running: list[Any]) -> None:
        self.stop.set()
        self.pool.shutdown(cancel_futures=True)


class _Cluster:
    def __init__(self, volume: da.Array, client: Any) -> None:
        self.volume, self.client = volume, client
        self.partly: dict[int, float] = {}

    @property
    def window(self) -> int:
        return max(sum(self.client.nthreads().values()), 1) + 1

    def prepare(self, progress: Progress) -> None:
        """Send the plan once, and solve once. Both are tasks, so a lost worker loses neither."""
        if (plan := plan_of(self.volume)) is None:
            return
        held = self.client.submit(_itself, 0, plan, pure=False)
        sent = {plan_key(plan): held}
        if (solve := plan.solve()) is not None:
            self._finish(held, progress, 0.0)
            done, where = 0.0, self.client.who_has([held])[held.key][:1]
            near = {"workers": where, "allow_other_workers": True, "pure": False}
            while done < 1:
                step = self.client.submit(_advance_a_while, held, **near)
                self._finish(step, progress, done)
                done = step.result()
            sent[solve_key(solve)] = self.client.submit(solve_of, held, **near)
        volume = self.volume
        self.volume = da.Array({**volume.dask, **sent}, volume.name, volume.chunks, meta=volume)

    def _finish(self, future: Any, progress: Progress, done: float) -> None:
        progress("Solving", done)
        while not self.wait(future):
            progress("Solving", done)

    def submit(self, index: int, start: int, task: SlabTask) -> Any:
        block = self.volume.blocks[index].to_delayed().item()
        return self.client.compute(dask.delayed(task, pure=False)(start, block))

    def wait(self, future: Any) -> bool:
        if not future.done():
            time.sleep(_POLL_SECONDS / 5)
        return bool(future.done())

    def close(self, running: list[Any]) -> None:
        if running:
            self.client.cancel(running)


def _advance_a_while(plan: Plan) -> float:
    end = time.monotonic() + 0.5
    while (done := advance(plan)) < 1 and time.monotonic() < end:
        pass
    return done
