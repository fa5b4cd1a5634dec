"""The part of a scan from which the center of rotation is found, at two resolutions."""

import math

import numpy as np

from arcbeam.checks.illumination import ends_of
from arcbeam.checks.stats import ProjectionStats, stats_within_limit
from arcbeam.estimation.center.candidate import Candidate
from arcbeam.estimation.center.conjugate_rays import BandLayout
from arcbeam.geometry import Geometry
from arcbeam.geometry.orbit import Floats
from arcbeam.preprocessing.bad_pixels import repair_pixels
from arcbeam.preprocessing.correction import Binning
from arcbeam.preprocessing.downsample import (
    binning_by,
    despeckle,
    downsample,
    in_memory,
    spread_views,
)
from arcbeam.preprocessing.resampling import crop
from arcbeam.runtime.memory import require_memory
from arcbeam.runtime.progress import Progress
from arcbeam.scans.bad_values import find_bad_value
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Fault

#: With fewer rows than this, one band is used, and the tilt cannot be found.
MIN_ROWS_FOR_TILT = 32
#: Binning leaves at least this number of columns in the small scan.
_SMALL_COLUMNS = 128
_SMALL_VIEWS = 200
_FULL_VIEWS = 400
#: The bands cover at most this fraction of the width, as the cone angle spoils the match beyond.
_MAX_HEIGHT = 0.6
#: Where the bands are, as quantiles of the rows that hold the object.
_BAND_QUANTILES = np.linspace(0.12, 0.88, 5)
#: Rows within this fraction of the width are read too, so that a tilted band stays inside them.
_ROW_MARGIN = 0.045
#: The measured memory of one reprojection error, and of the grid search over angular ranges.
_SOLVER_BYTES = 4_000_000
_RANGE_SEARCH_BYTES_PER_COLUMN = 130_000
#: About this number of arrays the size of one band's sinogram exist at a time.
_SINOGRAM_COPIES = 20


def _without_steps_that_need_the_center(scan: Scan) -> Scan:
    """Leave out ring removal and metal artifact reduction, which would favor the given center.

    With a wrong center, a ring filter takes the object's own circles for stripes.
    """
    left_out = frozenset({Fault.RINGS, Fault.METAL})
    plain = Scan(scan.stack.without_corrections_of(left_out), scan.geometry)
    lost = scan.stack.corrected_faults - plain.stack.corrected_faults
    return repair_pixels(plain) if Fault.DEAD_PIXELS in lost else plain


class SearchData:
    """The rows and views that the search uses. Nothing in it changes during the search.

    `small` is binned and in memory. `full` has the detector's own pixels, and is read as needed.
    """

    def __init__(self, scan: Scan, progress: Progress) -> None:
        stats = stats_within_limit(scan.stack, "Finding the center of rotation")
        scan = _without_steps_that_need_the_center(scan)
        _, height, width = scan.geometry.shape
        band_rows = _band_rows(scan.geometry, stats)
        margin = round(_ROW_MARGIN * width) + 3
        top = max(int(band_rows[0]) - margin, 0)
        stop = min(int(band_rows[-1]) + margin + 1, height)
        cropped = crop(despeckle(scan, stats), rows=(top, stop))
        binning = binning_by(cropped.geometry, width // _SMALL_COLUMNS)

        #: Of the whole scan.
        self.geometry = scan.geometry
        #: The number of columns in one of the small scan.
        self.binning = binning[1]
        self.full = downsample(cropped, (1, 1), spread_views(cropped.geometry, _FULL_VIEWS))
        small = downsample(cropped, binning, spread_views(cropped.geometry, _SMALL_VIEWS))
        require_memory(_peak_bytes(small, self.full), "Finding the center of rotation")
        small = in_memory(small, progress, "Reading projections")
        values = small.projections
        if not (np.isfinite(values).all() or Fault.DEAD_PIXELS in scan.stack.corrected_faults):
            find_bad_value(scan.stack)
        self.small = Scan(np.nan_to_num(values, copy=False, posinf=0, neginf=0), small.geometry)

        self.full_layout = _layout(stats, band_rows, top, (1, 1))
        self.small_layout = _layout(stats, band_rows, top, binning)
        #: The row of the band that is nearest to the plane of the source, in each scan.
        self.full_row = _central_row(self.full, self.full_layout)
        self.small_row = _central_row(self.small, self.small_layout)

    def full_column(self, small_column: float) -> float:
        """Convert a column of the small scan to one of the detector."""
        return small_column * self.binning + (self.binning - 1) / 2

    def to_full(self, candidate: Candidate) -> Candidate:
        return candidate._replace(column=self.full_column(candidate.column))

    def to_small(self, candidate: Candidate) -> Candidate:
        return candidate._replace(column=(candidate.column - self.full_column(0)) / self.binning)


def _peak_bytes(small: Scan, full: Scan) -> int:
    """Return about the most memory that the search needs."""
    views, _, width = full.geometry.shape
    # The small scan is held once, and parts of it again while they are resampled.
    needed = 2 * 4 * math.prod(small.geometry.shape) + _SOLVER_BYTES
    needed += _SINOGRAM_COPIES * 4 * views * width
    if small.geometry.angles_assumed:
        needed += _RANGE_SEARCH_BYTES_PER_COLUMN * small.geometry.shape[2]
    return needed


def _band_rows(geometry: Geometry, stats: ProjectionStats) -> Floats:
    """Return the row of each band. They are spread over the object, near the source's plane."""
    _, height, width = geometry.shape
    object_rows = stats.rows[stats.object_rows]
    central = geometry.detector.center[0]
    nearest = object_rows[np.argmin(np.abs(object_rows - central))]
    if height < MIN_ROWS_FOR_TILT:
        return np.array([central if abs(nearest - central) < 1 else nearest], float)
    reach = _MAX_HEIGHT * width / 2
    if np.ptp(object_rows) > 2 * reach:
        middle = np.clip(nearest, object_rows[0] + reach, object_rows[-1] - reach)
        object_rows = object_rows[np.abs(object_rows - middle) <= reach]
    if not object_rows.size:
        object_rows = np.array([nearest])
    rows = np.quantile(object_rows, _BAND_QUANTILES, method="nearest").astype(float)
    if rows[0] <= central <= rows[-1]:  # Only in that row do conjugate rays agree exactly.
        rows[np.argmin(np.abs(rows - central))] = central
    return rows


def _layout(stats: ProjectionStats, band_rows: Floats, top: int, binning: Binning) -> BandLayout:
    """Return where the bands are after the rows before `top` are cropped, and after binning."""
    down, across = binning
    nearest = np.abs(stats.rows - band_rows[:, None]).argmin(axis=1)
    starts, stops = ends_of(stats.illuminated[nearest])
    # The outermost column on each side is often a little off, so it is left out.
    first = -(-starts // across) + 1
    last = stops // across - 2
    rows = (band_rows - top - (down - 1) / 2) / down
    return BandLayout(rows, np.stack([first, last], axis=1))


def _central_row(scan: Scan, layout: BandLayout) -> int:
    nearest = layout.rows[np.argmin(np.abs(layout.rows - scan.geometry.detector.center[0]))]
    return int(np.clip(round(nearest), 0, scan.geometry.shape[1] - 1))
