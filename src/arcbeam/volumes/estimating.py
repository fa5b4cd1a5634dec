"""How long a volume will take, from its work and from this machine's pace at a little of it."""

import time
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from dask.system import CPU_COUNT

from arcbeam.kernels.backprojection.direct import backproject
from arcbeam.kernels.backprojection.tiles import Tiles
from arcbeam.kernels.backprojection.views import Frame, Sources
from arcbeam.kernels.columns import Rows, new_columns
from arcbeam.kernels.fft import Convolution
from arcbeam.methods.base.plan import Plan
from arcbeam.methods.base.source import Work
from arcbeam.volumes.layout import layout_of

#: Reading, logging and weighing a row takes about as long again as this share of filtering it.
_BESIDE_FILTERING = 0.6
#: The trial stays in cache and on one core. A whole volume is about so many times slower.
_FROM_MEMORY = 1.25
_WRITTEN_PER_SECOND = 400e6


def _least_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(4):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


@cache
def _pace() -> Work:
    """Seconds for one voxel update, and for one pixel, on one core."""
    views, rows, columns, slices = 8, 128, 1000, 96
    data, axis = new_columns(views, columns, rows), np.arange(-32.0, 32)
    ones = np.ones((rows, columns), np.float32)
    images = Rows.of(np.ones((views, rows, columns), np.float32))
    filtering = partial(Convolution(np.ones(2 * columns - 1)), data, images, 0, ones, ones, ones)
    per_pixel = _least_seconds(filtering) / images.block.size
    tiles, angles = Tiles(axis, axis), np.arange(views, dtype=float)
    sources = Sources(angles, angles, angles, np.ones(views), np.full(views, -48.0))
    frame = Frame(200, columns / 2, 200, columns + 1, rows / 2, 200, rows - 1, 1, 0, 0, 2)
    adding = partial(backproject, tiles.new_sums(slices), slices, tiles, data, sources, frame)
    return Work(_least_seconds(adding) / (views * slices * len(axis) ** 2), per_pixel)


def expected_seconds(plan: Plan, output_bytes: int) -> float:
    """On this machine's threads. It is good to within about a factor of two."""
    layout, pace = layout_of(plan, None, is_final=True), _pace()
    work = plan.work(layout.slab)
    seconds = work.updates * pace.updates + work.pixels * pace.pixels * (1 + _BESIDE_FILTERING)
    cores = min(layout.at_once * layout.threads, CPU_COUNT)
    return _FROM_MEMORY * seconds / cores + output_bytes / _WRITTEN_PER_SECOND


def in_words(seconds: float) -> str:
    if seconds < 90:
        return f"{max(float(f'{seconds:.1g}'), 1):g} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
