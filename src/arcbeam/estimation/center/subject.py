"""The part of a scan that the axis is found from, at full size and small."""

import numpy as np

from arcbeam.checks.findings import is_speckled
from arcbeam.checks.lighting import ends_of
from arcbeam.checks.survey import survey_of
from arcbeam.estimation.center.bands import Place
from arcbeam.estimation.shrinking import in_memory, spread_views
from arcbeam.preprocessing.bad_pixels import repair_flicker
from arcbeam.preprocessing.resampling import bin_pixels, crop
from arcbeam.preprocessing.single_views import remove_zingers
from arcbeam.runtime.progress import Progress
from arcbeam.scans.checks import find_bad_value
from arcbeam.scans.scan import Scan, some_views

#: The search runs on about so many columns and views, and is finished on at most so many views.
_SMALL_COLUMNS, _SMALL_VIEWS, _FULL_VIEWS = 128, 200, 400
#: Rows are used over at most this share of the width. Farther out, the cone spoils the match.
_TALLEST = 0.6
#: With fewer rows than this, one band is used, and a tilt cannot be told.
LEAST_ROWS_FOR_TILT = 32
_BANDS = np.linspace(0.12, 0.88, 5)
#: Keeps the bands' ends in the rows that were read, when they are tilted.
_MARGIN = 0.045


class Subject:
    """`full` reads the files; `small` is in memory and binned by `factor`."""

    def __init__(self, scan: Scan, progress: Progress) -> None:
        self.survey = survey = survey_of(scan.stack)
        self.speckled = is_speckled(survey)
        _, height, width = scan.geometry.shape
        self._rows = self._object_rows(scan)
        margin = round(_MARGIN * width) + 3
        self.top = max(int(self._rows[0]) - margin, 0)
        stop = min(int(self._rows[-1]) + margin + 1, height)
        plain = crop(Scan(scan.stack.unmended(), scan.geometry), rows=(self.top, stop))
        self.full = some_views(plain, spread_views(plain.geometry, _FULL_VIEWS))
        self.factor = max(1, width // _SMALL_COLUMNS)
        self.down = min(self.factor, max((stop - self.top) // 16, 1))
        few = some_views(plain, spread_views(plain.geometry, _SMALL_VIEWS))
        small = in_memory(
            bin_pixels(few, (self.down, self.factor)), progress, "Reading for the axis"
        )
        values = small.projections
        if not (np.isfinite(values).all() or "dead pixels" in scan.stack.mended):
            find_bad_value(scan.stack)
        np.nan_to_num(values, copy=False, posinf=0, neginf=0)
        self.small = Scan(values, small.geometry)
        if self.speckled:  # a median filter would take thin walls and wires too
            self.small = in_memory(remove_zingers(repair_flicker(self.small)))

    def _object_rows(self, scan: Scan) -> np.ndarray:
        """The bands' rows: spread over those that hold the object, near the source's plane."""
        survey, (_, height, width) = self.survey, scan.geometry.shape
        held = survey.rows[survey.object_rows]
        middle = scan.geometry.detector.center[0]
        nearest = held[np.argmin(np.abs(held - middle))]
        if height < LEAST_ROWS_FOR_TILT:
            return np.array([middle if abs(nearest - middle) < 1 else nearest], float)
        reach = _TALLEST * width / 2
        about = np.clip(nearest, held[0] + reach, max(held[-1] - reach, held[0] + reach))
        held = held[np.abs(held - about) <= reach] if np.ptp(held) > 2 * reach else held
        rows = np.quantile(held if held.size else [nearest], _BANDS, method="nearest").astype(float)
        if rows[0] <= middle <= rows[-1]:  # only there do opposite rays agree exactly
            rows[np.argmin(np.abs(rows - middle))] = middle
        return rows

    def place(self, small: bool) -> Place:
        survey = self.survey
        nearest = np.abs(survey.rows - self._rows[:, None]).argmin(axis=1)
        starts, stops = ends_of(survey.lit[nearest])
        across, down = (self.factor, self.down) if small else (1, 1)
        # The outermost column is often a little off.
        lit = np.stack([-(-starts // across) + 1, stops // across - 2], axis=1)
        rows = (self._rows - self.top - (down - 1) / 2) / down
        return Place(rows, lit, self.speckled and not small)

    def middle_row(self, small: bool) -> int:
        """That of the band nearest to the source's plane."""
        scan, rows = self.small if small else self.full, self.place(small).rows
        nearest = rows[np.argmin(np.abs(rows - scan.geometry.detector.center[0]))]
        return int(np.clip(round(nearest), 0, scan.geometry.shape[1] - 1))

    def in_full(self, column: float) -> float:
        return column * self.factor + (self.factor - 1) / 2
