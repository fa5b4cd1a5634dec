"""A resolution pyramid from one reading of a scan, for fits that go from coarse to fine."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from arcbeam.checks.stats import statistics_bytes, stats_within_limit
from arcbeam.estimation.misfit import blur_projections
from arcbeam.geometry import Geometry
from arcbeam.preprocessing.downsample import (
    binning_by,
    binning_for,
    despeckle,
    read_downsampled,
    rows_about,
)
from arcbeam.preprocessing.resampling import bin_pixels, crop
from arcbeam.runtime.memory import require_memory
from arcbeam.runtime.progress import Progress
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Views

#: The finest level has at most this number of columns.
_MAX_COLUMNS = 128
#: A scan with one row is cheap enough for more.
_MAX_COLUMNS_OF_ONE_ROW = 512
#: Shifts are found to a few hundredths of a bin, so bins need be no finer than this, as long as
#: they leave about `_ENOUGH_COLUMNS` columns.
_FINE_BINNING = 4
_ENOUGH_COLUMNS = 72
#: The coarsest level has at least this number of columns.
_MIN_COLUMNS = 22
#: The finest level has at most this number of rows.
_MAX_ROWS = 256
#: Making the levels takes this number of arrays of the finest copy's size.
_COPIES = 3.5
#: In a circular scan, a level keeps only the rows for a volume of about this number of voxels, but
#: at least `_MIN_BAND_ROWS` rows.
_MOST_VOXELS = 500_000
_MIN_BAND_ROWS = 32


class Level(NamedTuple):
    """One level of the pyramid."""

    #: It is in memory, and blurred as the reprojection error needs it.
    scan: Scan
    #: ``[row, column]``: 1 where the beam reaches the detector, and else 0.
    usable: Block


def build_pyramid(
    scan: Scan, views: Views, progress: Progress, stage: str, may_cut: bool = True
) -> list[Level]:
    """Return the levels from coarse to fine, each with twice the columns of the one before.

    With `may_cut`, the finer levels keep only a band of rows.
    """
    stats = stats_within_limit(scan.stack, "Downsampling the projections")
    down, across = _finest_binning(scan.geometry)
    _, height, width = scan.geometry.shape
    finest_bytes = 4 * len(views) * (height // down) * (width // across)
    needed = math.ceil(_COPIES * finest_bytes) + statistics_bytes(scan.stack)
    require_memory(needed, "Downsampling the projections")
    if across < _FINE_BINNING:  # Wider bins dilute single bad pixels enough.
        scan = despeckle(scan)
    finest = read_downsampled(scan, (down, across), views, progress, stage)
    values = finest.projections
    geometry = finest.geometry
    # The methods assume that a single row is level with the source.
    if geometry.shape[1] == 1:
        detector = replace(geometry.detector, center=(0, geometry.detector.center[1]))
        geometry = replace(geometry, detector=detector)
    nearest = np.abs(stats.rows - np.arange(scan.geometry.shape[1])[:, None]).argmin(axis=1)
    lit = _bin_mask(stats.illuminated[nearest], down, across)
    # Fill the pixels behind an aperture, so that its edge is not blurred into the rest.
    if lit.any() and not lit.all():
        rows, columns = ndimage.distance_transform_edt(~lit, return_indices=True)[1]
        for image in values:
            image[:] = image[rows, columns]
    levels: list[Level] = []
    columns = geometry.shape[2]
    while not levels or columns >= _MIN_COLUMNS:
        by = binning_for(geometry, columns)
        small = blur_projections(bin_pixels(Scan(values, geometry), by))
        usable = _crop_mask(_bin_mask(lit, *by), small.geometry.detector.shape)
        if not usable.any():
            usable = ~usable
        level = Level(small, usable.astype(np.float32))
        if may_cut:
            level = _crop_to_detail(level)
        levels.append(level._replace(scan=Scan(level.scan.stack.read_all(), level.scan.geometry)))
        columns //= 2
    return levels[::-1]


def _finest_binning(geometry: Geometry) -> tuple[int, int]:
    _, height, width = geometry.shape
    if height == 1:
        return 1, math.ceil(width / _MAX_COLUMNS_OF_ONE_ROW)
    across = min(math.ceil(width / _ENOUGH_COLUMNS), _FINE_BINNING)
    across = max(across, math.ceil(width / _MAX_COLUMNS))
    return binning_by(geometry, across, _MAX_ROWS)


def _bin_mask(mask: np.ndarray, down: int, across: int) -> np.ndarray:
    """Bin a mask. A bin is true if all its pixels are."""
    rows = mask.shape[0] // down
    columns = mask.shape[1] // across
    blocks = mask[: rows * down, : columns * across].reshape(rows, down, columns, across)
    return np.asarray(blocks.all(axis=(1, 3)))


def _crop_mask(mask: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Crop a mask to this shape, equally on both sides."""
    top, left = (np.array(mask.shape) - shape) // 2
    return mask[top : top + shape[0], left : left + shape[1]]


def _crop_to_detail(level: Level) -> Level:
    """Crop a level to the rows with the most detail along the axis.

    Of similar bands, the one nearer to the source's plane is preferred.
    """
    geometry = level.scan.geometry
    _, height, width = level.scan.geometry.shape
    count = max(_MOST_VOXELS // width**2, _MIN_BAND_ROWS)
    if count >= height or geometry.is_posed or not geometry.orbit.planar:
        return level
    images = level.scan.stack.read(np.arange(0, len(geometry), 8), slice(0, height))
    detail = (np.gradient(images, axis=1) ** 2 * level.usable).sum(axis=(0, 2))
    nearness = 1 / (1 + (2 * (np.arange(height) - geometry.detector.center[0]) / height) ** 2)
    best = np.argmax(ndimage.uniform_filter1d(detail, count // 2, mode="constant") * nearness)
    rows = rows_about(int(best), count, height)
    return Level(crop(level.scan, rows=rows), level.usable[slice(*rows)])
