"""The sum of a slice's line integrals, which is the same from every side if they are right.

Hardening makes long paths count for too little, so the sum dips where the object is seen end on.
Something round has no such side, and there no data tell hardening from a denser skin.
"""

from collections.abc import Sequence

import numpy as np

from arcbeam.estimation.comparing import PARTS, Score
from arcbeam.estimation.hardening import WORTH_A_TERM, steepens
from arcbeam.estimation.shrinking import in_memory, rows_about, spread_views
from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import fan_sides, is_half_fan, narrow_side
from arcbeam.geometry.orbit import TURN, Floats
from arcbeam.preprocessing.resampling import crop
from arcbeam.scans.scan import Scan, some_views
from arcbeam.scans.upright import upright

#: They are taken from so many rows and at most so many views, and averaged over so many sides.
_ROWS, _MOST_VIEWS, _SIDES = 24, 720, 3 * PARTS
#: Pixels alone make the sides of something round differ by a third of this share.
_UNLIKE_SIDES = 0.01
_POWERS = np.arange(1, 4)


def has_masses(geometry: Geometry) -> bool:
    """Whether a circle gives enough whole parallel projections."""
    orbit = geometry.orbit
    return bool(
        orbit.planar
        and len(geometry) >= _SIDES
        and orbit.span > np.pi / 2 + 2 * fan_sides(geometry)[1]
    )


class Masses:
    """Of p, p² and p³ about a row, as ``[side, power]``. The object must not be cut off.

    With `fold`, a whole turn's opposite sides are averaged. Hardening is the same for both, but
    what a wrong distance or direction, or an uneven beam, does to the sums is opposite.
    """

    def __init__(self, scan: Scan, row: int, fold: bool) -> None:
        scan = upright(some_views(scan, spread_views(scan.geometry, _MOST_VIEWS)))
        band = in_memory(crop(scan, rows=rows_about(row, _ROWS, scan.geometry.shape[1])))
        values = np.nan_to_num(band.projections, posinf=0, neginf=0)[scan.geometry.orbit.views]
        sums = np.stack(
            [_sums((values**n).mean(axis=1), scan.geometry, fold) for n in _POWERS], axis=1
        )
        sums = np.array([part.mean(axis=0) for part in np.array_split(sums, _SIDES)])
        self.means = sums.mean(axis=0)
        # What is left of a drift must not pass for hardening.
        trend = np.vander(np.linspace(-1, 1, _SIDES), 2)
        self.changes = sums - trend @ np.linalg.lstsq(trend, sums, rcond=None)[0]

    @property
    def can_tell(self) -> bool:
        """Whether rays are longer from some sides than from others."""
        shares = self.changes / self.means
        return bool(np.std(shares[:, 1] - shares[:, 0]) > _UNLIKE_SIDES)

    def unevenness(self, terms: Sequence[float] = (1,)) -> Score:
        """By what share they differ, with this curve against hardening."""
        count = len(terms)
        return Score.of_squares(
            (self.changes[:, :count] @ terms / (self.means[:count] @ terms)) ** 2
        )

    def evening(self, depth: float) -> tuple[float, ...]:
        """The curve with which they differ least. `depth` is the deepest shadow."""
        second, third = (
            (1.0, *np.linalg.lstsq(self.changes[:, 1:count], -self.changes[:, 0], rcond=None)[0])
            for count in (2, 3)
        )
        is_better = self.unevenness(third).beats(self.unevenness(second), WORTH_A_TERM)
        best = third if is_better and steepens(third, depth) else second
        return tuple(float(f"{term:.4g}") for term in best) if steepens(best, depth) else (1.0,)


def _sums(lines: np.ndarray, geometry: Geometry, fold: bool) -> Floats:
    """Over the parallel rays of each direction. `lines` are ``[view, column]`` along the orbit."""
    orbit, fan = geometry.orbit, geometry.fan_angles
    widths, count = np.abs(np.gradient(np.sin(fan))), max(len(lines), _SIDES)

    def along(sides: Floats, period: float | None = None) -> Floats:
        rays = [
            np.interp(sides + angle, orbit.angles, column, period=period)
            for angle, column in zip(fan, lines.T, strict=True)
        ]
        return np.asarray(widths @ np.array(rays))

    if is_half_fan(geometry):  # the opposite view has the other half
        outward = fan if narrow_side(geometry) == 0 else -fan
        widths *= 1 + np.clip(outward / max(-outward.min(), 1e-12), -1, 1)
    elif not (fold and orbit.span > TURN - 2 * orbit.step):
        return along(np.linspace(orbit.angles[0] - fan.min(), orbit.angles[-1] - fan.max(), count))
    sides = orbit.angles[0] + np.linspace(0, np.pi, count)
    return along(sides, TURN) + along(sides + np.pi, TURN)
