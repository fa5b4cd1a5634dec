"""Density calibration: the straight line from attenuation to the known values of a phantom."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from arcbeam.errors import ArcbeamError

#: A region's mean attenuation, and its known value.
Point = tuple[float, float]


class DensityLine(NamedTuple):
    """The least-squares line: ``value = slope * attenuation + intercept``."""

    slope: float
    intercept: float
    #: For each point, the line's value minus the known one.
    residuals: tuple[float, ...]

    @property
    def largest_residual(self) -> float:
        return max(map(abs, self.residuals))

    def in_words(self, unit: str, length_unit: str) -> str:
        sign = "−" if self.intercept < 0 else "+"
        text = (
            f"The value in {unit} is {self.slope:.5g} × the attenuation in 1/{length_unit} "
            f"{sign} {abs(self.intercept):.5g}."
        )
        if len(self.residuals) == 2:
            return f"{text} Two regions always lie on a line, so add a third to test it."
        return f"{text} The largest residual is {self.largest_residual:.3g} {unit}."


def fit_density_line(points: Sequence[Point]) -> DensityLine:
    """Fit the line, or raise an error that says why these points give none."""
    attenuations, values = np.reshape(points, (-1, 2)).T
    if len(set(attenuations)) < 2 or len(set(values)) < 2:
        raise ArcbeamError(
            "A density calibration needs two regions that differ in attenuation and in their "
            "known value. Add another to `density_points`; air can be one."
        )
    slope, intercept = np.polyfit(attenuations, values, 1)
    if slope <= 0:
        raise ArcbeamError(
            "The known values in `density_points` fall as the attenuation rises. Check which "
            "value belongs to which region."
        )
    residuals = slope * attenuations + intercept - values
    return DensityLine(float(slope), float(intercept), tuple(residuals.tolist()))
