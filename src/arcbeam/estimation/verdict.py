"""Whether the views agree with each other, and if not, where they disagree and what does that."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from arcbeam.errors import listed
from arcbeam.estimation.center.outlines import Centroids
from arcbeam.estimation.comparing import PARTS
from arcbeam.estimation.misfit import Explanation, explain, solved, weighted
from arcbeam.estimation.modelling import is_wholly_seen, overhangs
from arcbeam.estimation.shrinking import binning_of, shrunk, views_for
from arcbeam.geometry.orbit import Floats
from arcbeam.runtime.progress import Progress, silent
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Views

#: A misfit under this changes no image visibly, whatever its cause.
_HARMLESS = 0.015
#: A cause is named if it accounts for this share of the squares that are left.
_ACCOUNTS_FOR = 0.3
#: From this share on, it is worth trying whether a path of motion fits better.
_SUGGESTS = 0.1
#: The views' levels count if they differ by this share of the deepest shadow.
_LEAST_LEVEL = 0.05
#: Shifts count from this share of the detector's own pixel, and of a small scan's.
LEAST_SHIFT, _LEAST_SMALL_SHIFT = 0.25, 0.04
#: With no cause in sight, what is no noise must be this share of the data, and so many times
#: what the solver leaves of data that are right.
_UNEXPLAINED, _OVER_THE_FLOOR = 0.08, 4
#: A blur of so many of the small scan's pixels takes out layers that are too fine for its voxels.
_TOO_FINE = 0.6
#: A view, row or column stands out if it has so many times the usual one's squares.
_STANDS_OUT = 5
_STAGE = "Checking the views"


class Pixels(NamedTuple):
    """Where a scan's views, rows and columns are on the whole detector, for the words."""

    views: Views
    first: tuple[int, int] = (0, 0)  #: the row and the column that it starts at


@dataclass(frozen=True)
class Verdict:
    fit: Explanation
    views: Views  #: the numbers of the fit's views
    faults: tuple[str, ...]  #: sentences; none if the views agree
    may_be_motion: bool = False  #: whether shifts of the views account for much that is left

    def in_words(self) -> str:
        left = f"{self.fit.score.value:.1%} of the data is left unexplained"
        if not self.faults:
            return f"The views agree: {left}, which noise and fine detail account for."
        return " ".join([f"The views disagree: {left}.", *self.faults])

    @property
    def by_view(self) -> Floats:
        """What is left of each view, as a share of the data."""
        squares = np.mean(weighted(self.fit.residual) ** 2, axis=(1, 2), dtype=float)
        return np.asarray(np.sqrt(squares / (self.fit.energy or np.inf)))


def verdict_on(scan: Scan, pixels: Pixels | None = None, progress: Progress = silent) -> Verdict:
    """`scan` holds line integrals on the detector's own pixels."""
    pixels, views = pixels or Pixels(np.arange(len(scan))), views_for(scan.geometry)
    fit = explain(shrunk(scan, views=views, progress=lambda _, done: progress(_STAGE, done / 2)))
    progress(_STAGE, 0.9)
    judge = _Judge(fit, pixels._replace(views=pixels.views[views]), scan)
    faults = () if fit.score.value < _HARMLESS else tuple(judge.causes()) or tuple(judge.rest())
    return Verdict(fit, pixels.views[views], faults, judge.may_be_motion())


class _Judge:
    def __init__(self, fit: Explanation, pixels: Pixels, scan: Scan) -> None:
        self.fit, self.pixels, self.shape = fit, pixels, scan.geometry.shape
        self.binning = binning_of(scan.geometry)
        self.left = weighted(fit.residual)
        self.squares = np.sum(self.left**2, axis=(1, 2), dtype=float)

    def _along(self, pattern: Block) -> tuple[Floats, float]:
        """How much of a pattern each view has left, and the share of all squares in that."""
        sizes = np.sum(pattern**2, axis=(1, 2), dtype=float)
        amounts = np.sum(pattern * self.fit.residual, axis=(1, 2), dtype=float) / (
            sizes + 1e-3 * sizes.mean() + 1e-30
        )
        changes = amounts - np.average(amounts, weights=sizes + 1e-30)
        return amounts, float((changes**2 * sizes).sum() / (self.squares.sum() or np.inf))

    def may_be_motion(self) -> bool:
        """It only proposes, so less evidence will do than for naming a cause."""
        shifts = any(share > _SUGGESTS and is_large for _, _, share, is_large in self._shifts())
        return shifts or self._jumps()

    def _jumps(self) -> bool:
        """A volume takes up most of a jump in half a turn, but the centroid shows it."""
        data, geometry = self.fit.data, self.fit.geometry
        if not (geometry.orbit.planar and len(data) > PARTS and is_wholly_seen(data)):
            return False
        if geometry.center_shifts is not None or geometry.sample_shifts is not None:
            return False
        views = geometry.orbit.views
        centroids = Centroids(data[views].mean(axis=1), geometry[views])
        return centroids.largest_jump() > 2 * self._least_shift(2)

    def _shifts(self) -> Iterator[tuple[int, Floats, float, bool]]:
        """An axis, each view's shift along it, the share of squares in that, and if they count."""
        for axis in (2, 1):
            if (size := self.fit.data.shape[axis]) > 1:
                shifts, share = self._along(np.gradient(self.fit.data, axis=axis))
                yield axis, shifts, share, self._least_shift(axis) < shifts.std() < size / 4

    def _least_shift(self, axis: int) -> float:
        return max(LEAST_SHIFT / self.binning[axis - 1], _LEAST_SMALL_SHIFT)

    def causes(self) -> Iterator[str]:
        """Each usual fault leaves a pattern of its own."""
        fit = self.fit
        levels, share = self._along(np.ones_like(fit.model))
        if share > _ACCOUNTS_FOR and np.ptp(levels) > _LEAST_LEVEL * np.ptp(fit.data):
            cut = ", the rows are truncated" if overhangs(fit.data, fit.geometry) else ""
            yield (
                f"Whole views are too bright or too dark{self._which_views(levels)}, as when the "
                f"source drifts{cut} or frames are blank."
            )
            return
        for axis, shifts, share, is_large in self._shifts():
            way = "sideways" if axis == 2 else "along the axis"
            factor, middle = self.binning[axis - 1], float(np.median(shifts))
            if share > _ACCOUNTS_FOR and is_large:
                yield (
                    f"The shadows are out of place {way} by up to {np.ptp(shifts) * factor:.1f} "
                    f"pixels or more{self._which_views(shifts)}. That is motion of the sample or "
                    "the source, or else a wrong axis, angle or direction."
                )
            elif axis == 2 and abs(middle) > 2 * self._least_shift(axis):
                yield (
                    f"All shadows are out of place sideways, by {abs(middle) * factor:.1f} pixels "
                    "or more, as with a wrong center."
                )

    def rest(self) -> Iterator[str]:
        from scipy import ndimage

        fit = self.fit
        ordered = ndimage.gaussian_filter1d(self.left[fit.geometry.orbit.views], _TOO_FINE)
        # Noise is new in each view, so it is what neighbours do not share.
        shared = np.mean(ordered[1:] * ordered[:-1], dtype=float) if len(ordered) > 1 else 0
        size = np.sqrt(max(shared, 0) / fit.energy)
        odd = self._standing_out(0, _STANDS_OUT**2)
        if odd.size and self.squares[odd].min() > _UNEXPLAINED * fit.energy * self.left[0].size:
            names = listed(self.pixels.views[odd].tolist(), 6)
            yield f"Views {names} fit no volume with the others, as blank or misplaced frames do."
            return
        if (
            size < _UNEXPLAINED
            or size < _OVER_THE_FLOOR * solved(Scan(fit.model, fit.geometry)).score.value
        ):
            return
        places = [self._place(axis, name) for axis, name in enumerate(("views", "rows", "columns"))]
        where = f"Most of it is in {' and '.join(filter(None, places))}. " if any(places) else ""
        causes = "a wrong pitch, distance, span or direction, motion, metal, or no flat field"
        if overhangs(fit.data, fit.geometry):
            causes = f"truncation, values that are no line integrals, {causes}"
        yield f"{where}The usual causes are {causes}."

    def _which_views(self, amounts: Floats) -> str:
        worst = self.pixels.views[np.argmax(np.abs(amounts - np.median(amounts)))]
        return f", most of all near view {worst}"

    def _standing_out(self, axis: int, times: float = _STANDS_OUT) -> Views:
        squares = np.mean(self.left**2, axis=tuple({0, 1, 2} - {axis}))
        return np.flatnonzero(squares > times * np.median(squares))

    def _place(self, axis: int, name: str) -> str:
        if not (found := self._standing_out(axis)).size:
            return ""
        runs = np.split(found, np.flatnonzero(np.diff(found) > 2) + 1)
        ends = np.array([run[[0, -1]] for run in runs])
        if axis == 0:
            ends = self.pixels.views[ends]
        else:
            factor, small = self.binning[axis - 1], self.left.shape[axis]
            rim = (self.shape[axis] // factor - small) // 2
            ends = self.pixels.first[axis - 1] + (ends + rim + (0, 1)) * factor - (0, 1)
        return f"{name} {listed([f'{first} to {last}' for first, last in ends], 3)}"
