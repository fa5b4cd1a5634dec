"""An estimate of a reconstruction's running time, from its work and a short benchmark."""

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

#: Reading a row, taking its logarithm and weighting it add this fraction to the time of filtering.
_PREPROCESSING_FRACTION = 0.6
#: The benchmark stays in the cache of one core. A whole volume is about this many times slower.
_SLOWDOWN = 1.25
_WRITTEN_BYTES_PER_SECOND = 400e6


def _best_time(work: Callable[[], object]) -> float:
    times = []
    for _ in range(4):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


@cache
def _unit_times() -> Work:
    """Return the seconds of one voxel update and of filtering one pixel, on one core."""
    views = 8
    rows = 128
    columns = 1000
    slices = 96
    data = new_columns(views, columns, rows)
    axis = np.arange(-32.0, 32)
    ones = np.ones((rows, columns), np.float32)
    images = Rows.of(np.ones((views, rows, columns), np.float32))
    filtering = partial(Convolution(np.ones(2 * columns - 1)), data, images, 0, ones, ones, ones)
    per_pixel = _best_time(filtering) / images.block.size
    tiles = Tiles(axis, axis)
    angles = np.arange(views, dtype=float)
    sources = Sources(angles, angles, angles, np.ones(views), np.full(views, -48.0))
    frame = Frame(200, columns / 2, 200, columns + 1, rows / 2, 200, rows - 1, 1, 0, 0, 2)
    adding = partial(backproject, tiles.new_sums(slices), slices, tiles, data, sources, frame)
    return Work(_best_time(adding) / (views * slices * len(axis) ** 2), per_pixel)


def expected_seconds(plan: Plan, output_bytes: int) -> float:
    """Return the expected time on this machine's threads, to within about a factor of two."""
    layout = layout_of(plan, None, is_final=True)
    unit = _unit_times()
    work = plan.work(layout.slab)
    seconds = work.updates * unit.updates + work.pixels * unit.pixels * (
        1 + _PREPROCESSING_FRACTION
    )
    cores = min(layout.at_once * layout.threads, CPU_COUNT)
    return _SLOWDOWN * seconds / cores + output_bytes / _WRITTEN_BYTES_PER_SECOND


def in_words(seconds: float) -> str:
    """Return a rounded duration, such as "40 s" or "3 min"."""
    if seconds < 90:
        return f"{max(float(f'{seconds:.1g}'), 1):g} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
