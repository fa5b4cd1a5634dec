"""Zeroth-moment consistency, the first of the Helgason-Ludwig conditions.

The sum of a parallel projection is the total attenuation of the slice, so it is the same from every
direction if the line integrals are right. Beam hardening makes long paths count for too little, so
the sum dips where the object is seen end on. A rotationally symmetric object has no such direction,
and then no data can distinguish beam hardening from a denser surface layer.
"""

from collections.abc import Sequence

import numpy as np

from arcbeam.estimation.hardening import WORTH_A_TERM, is_convex
from arcbeam.estimation.scores import PARTS, Score
from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import fan_extents, is_half_fan, narrow_side
from arcbeam.geometry.orbit import TURN, Floats
from arcbeam.preprocessing.downsample import in_memory, rows_about, spread_views
from arcbeam.preprocessing.resampling import crop
from arcbeam.runtime.memory import require_memory
from arcbeam.scans.scan import Scan, select_views
from arcbeam.scans.upright import upright

#: The sums are averaged over this number of detector rows.
_ROWS = 24
_MAX_VIEWS = 720
#: The sums are averaged in this number of groups of neighboring directions.
_DIRECTIONS = 3 * PARTS
#: Path lengths depend on the direction if they vary by more than this fraction. Sampling alone
#: makes those of a rotationally symmetric object vary by a third of it.
_MIN_ASYMMETRY = 0.01
#: This number of arrays the size of those rows exist at a time.
_BAND_COPIES = 5
_POWERS = np.arange(1, 4)


def has_zeroth_moments(geometry: Geometry) -> bool:
    """Return whether the scan is circular and gives enough complete parallel projections."""
    orbit = geometry.orbit
    return bool(
        orbit.planar
        and len(geometry) >= _DIRECTIONS
        and orbit.span > np.pi / 2 + 2 * fan_extents(geometry)[1]
    )


class ZerothMoments:
    """The zeroth moments of p, p² and p³ in each direction, where p are the line integrals.

    They are taken from the rows around `row`. The projections must not be truncated.

    With `fold`, the opposite directions of a 360° scan are averaged. Beam hardening is the same in
    both, whereas the effects of a wrong distance, a wrong direction or an uneven beam cancel.
    """

    def __init__(self, scan: Scan, row: int, fold: bool) -> None:
        scan = upright(select_views(scan, spread_views(scan.geometry, _MAX_VIEWS)))
        geometry = scan.geometry
        band = crop(scan, rows=rows_about(row, _ROWS, geometry.shape[1]))
        band_bytes = band.stack.block_bytes(len(band), _ROWS)
        require_memory(_BAND_COPIES * band_bytes, "Checking the zeroth moments")
        band = in_memory(band)
        values = np.nan_to_num(band.projections, posinf=0, neginf=0)[geometry.orbit.views]
        sinograms = [(values**power).mean(axis=1) for power in _POWERS]
        sums = np.stack([_parallel_sums(one, geometry, fold) for one in sinograms], axis=1)
        sums = np.array([group.mean(axis=0) for group in np.array_split(sums, _DIRECTIONS)])
        self._means = sums.mean(axis=0)
        # A linear trend is removed, so that intensity drift is not taken for beam hardening.
        trend = np.vander(np.linspace(-1, 1, _DIRECTIONS), 2)
        #: As ``[direction, power]``.
        self._deviations = sums - trend @ np.linalg.lstsq(trend, sums, rcond=None)[0]

    @property
    def shows_hardening(self) -> bool:
        """Whether path lengths depend on the direction, so that beam hardening would show."""
        relative = self._deviations / self._means
        return bool(np.std(relative[:, 1] - relative[:, 0]) > _MIN_ASYMMETRY)

    def inconsistency(self, terms: Sequence[float] = (1,)) -> Score:
        """Return the relative variation of the sums, after this beam hardening polynomial."""
        count = len(terms)
        relative = self._deviations[:, :count] @ terms / (self._means[:count] @ terms)
        return Score.of_squares(relative**2)

    def best_polynomial(self, depth: float) -> tuple[float, ...]:
        """Return the beam hardening polynomial that makes the sums most consistent.

        `depth` is the largest line integral, up to which the polynomial must get steeper.
        """
        best = self._least_squares_polynomial(2)
        cubic = self._least_squares_polynomial(3)
        cubic_is_better = self.inconsistency(cubic).beats(self.inconsistency(best), WORTH_A_TERM)
        if cubic_is_better and is_convex(cubic, depth):
            best = cubic
        if not is_convex(best, depth):
            return (1.0,)
        return tuple(float(f"{term:.4g}") for term in best)

    def _least_squares_polynomial(self, degree: int) -> tuple[float, ...]:
        linear = self._deviations[:, 0]
        higher = self._deviations[:, 1:degree]
        return (1.0, *np.linalg.lstsq(higher, -linear, rcond=None)[0])


def _parallel_sums(sinogram: np.ndarray, geometry: Geometry, fold: bool) -> Floats:
    """Rebin a sinogram to parallel rays, and return the sum of those in each direction.

    `sinogram` is ``[view, column]``, in the order of the orbit.
    """
    orbit = geometry.orbit
    fan = geometry.fan_angles
    widths = np.abs(np.gradient(np.sin(fan)))
    count = max(len(sinogram), _DIRECTIONS)

    def sums_along(directions: Floats, period: float | None = None) -> Floats:
        rays = [
            np.interp(directions + angle, orbit.angles, column, period=period)
            for angle, column in zip(fan, sinogram.T, strict=True)
        ]
        return np.asarray(widths @ np.array(rays))

    if is_half_fan(geometry):  # The opposite projection holds the other half.
        outward = fan if narrow_side(geometry) == 0 else -fan
        widths *= 1 + np.clip(outward / max(-outward.min(), 1e-12), -1, 1)
    elif not (fold and orbit.span > TURN - 2 * orbit.step):
        first = orbit.angles[0] - fan.min()
        last = orbit.angles[-1] - fan.max()
        return sums_along(np.linspace(first, last, count))
    directions = orbit.angles[0] + np.linspace(0, np.pi, count)
    return sums_along(directions, TURN) + sums_along(directions + np.pi, TURN)
