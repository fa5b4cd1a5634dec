"""One reading of a scan, as copies from coarse to fine, for fits that close in step by step."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from arcbeam.checks.survey import survey_of
from arcbeam.estimation.misfit import softened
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

#: The finest copy has at most so many columns. One row is cheap enough for more.
_FINEST, _FINEST_OF_A_ROW = 128, 512
#: Shifts are found to a few hundredths of a bin, so bins need be no finer than this, as long as
#: they leave about `_ENOUGH` columns.
_FINE_BINNING, _ENOUGH = 4, 72
#: The coarsest has at least so many.
_COARSEST = 22
_MOST_ROWS = 256
#: Making the levels takes this number of arrays of the finest copy's size.
_COPIES = 3.5
#: On a circle, a copy keeps only as many rows as make a volume of about so many voxels.
_MOST_VOXELS, _LEAST_BAND = 500_000, 32


class Level(NamedTuple):
    scan: Scan  #: in memory, and blurred as the misfit needs it
    usable: Block  #: ``[row, column]``: 1 where the beam reaches, and else 0


def levels_of(
    scan: Scan, views: Views, progress: Progress, stage: str, may_cut: bool = True
) -> list[Level]:
    """Each has twice the columns of the one before. With `may_cut`, the finer ones are bands."""
    survey, (down, across) = survey_of(scan.stack), _finest_binning(scan.geometry)
    _, height, width = scan.geometry.shape
    finest_bytes = 4 * len(views) * (height // down) * (width // across)
    require_memory(math.ceil(_COPIES * finest_bytes), "Downsampling the projections")
    scan = despeckle(scan) if across < _FINE_BINNING else scan  # wider bins dilute single pixels
    finest = read_downsampled(scan, (down, across), views, progress, stage)
    values, geometry = finest.projections, finest.geometry
    if geometry.shape[1] == 1:  # the methods take one row as level with the source
        detector = replace(geometry.detector, center=(0, geometry.detector.center[1]))
        geometry = replace(geometry, detector=detector)
    nearest = np.abs(survey.rows - np.arange(scan.geometry.shape[1])[:, None]).argmin(axis=1)
    lit = _all_of(survey.illuminated[nearest], down, across)
    if lit.any() and not lit.all():  # so that an aperture's edge is not blurred into the rest
        rows, columns = ndimage.distance_transform_edt(~lit, return_indices=True)[1]
        for image in values:
            image[:] = image[rows, columns]
    levels: list[Level] = []
    columns = geometry.shape[2]
    while not levels or columns >= _COARSEST:
        by = binning_for(geometry, columns)
        small = softened(bin_pixels(Scan(values, geometry), by))
        usable = _middle_of(_all_of(lit, *by), small.geometry.detector.shape)
        level = Level(small, (usable if usable.any() else ~usable).astype(np.float32))
        if may_cut:
            level = _band_of(level)
        levels.append(level._replace(scan=Scan(level.scan.stack.read_all(), level.scan.geometry)))
        columns //= 2
    return levels[::-1]


def _finest_binning(geometry: Geometry) -> tuple[int, int]:
    _, height, width = geometry.shape
    across = max(min(-(-width // _ENOUGH), _FINE_BINNING), -(-width // _FINEST))
    across = across if height > 1 else -(-width // _FINEST_OF_A_ROW)
    return binning_by(geometry, across, _MOST_ROWS)


def _all_of(mask: np.ndarray, down: int, across: int) -> np.ndarray:
    rows, columns = mask.shape[0] // down, mask.shape[1] // across
    blocks = mask[: rows * down, : columns * across].reshape(rows, down, columns, across)
    return np.asarray(blocks.all(axis=(1, 3)))


def _middle_of(mask: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    top, left = (np.array(mask.shape) - shape) // 2
    return mask[top : top + shape[0], left : left + shape[1]]


def _band_of(level: Level) -> Level:
    """The rows with the most detail along the axis, nearer to the source's plane if in doubt."""
    geometry, (_, height, width) = level.scan.geometry, level.scan.geometry.shape
    count = max(_MOST_VOXELS // width**2, _LEAST_BAND)
    if count >= height or geometry.is_posed or not geometry.orbit.planar:
        return level
    images = level.scan.stack.read(np.arange(0, len(geometry), 8), slice(0, height))
    detail = (np.gradient(images, axis=1) ** 2 * level.usable).sum(axis=(0, 2))
    nearness = 1 / (1 + (2 * (np.arange(height) - geometry.detector.center[0]) / height) ** 2)
    best = np.argmax(ndimage.uniform_filter1d(detail, count // 2, mode="constant") * nearness)
    rows = rows_about(int(best), count, height)
    return Level(crop(level.scan, rows=rows), level.usable[slice(*rows)])
