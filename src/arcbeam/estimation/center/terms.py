"""The terms of a geometry that the data can fix, and how much each must change to show."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from arcbeam.errors import ArcbeamError, listed
from arcbeam.estimation.comparing import STANDARD_ERRORS
from arcbeam.geometry import Geometry

#: These are fitted only on request. Each has the name of its key.
FURTHER = ("feed_per_turn", "axis_tilt_deg", "slant_deg", "nod_deg")
#: In a narrow cone a slant or nod hardly shows, but it is tried in steps of no more than this.
_LARGEST_DEG = 8.0


class Term(NamedTuple):
    """One number of the geometry, as it was given and as it fits best."""

    given: float
    fitted: float
    uncertainty: float  #: about one standard deviation

    @property
    def is_changed(self) -> bool:
        return abs(self.fitted - self.given) > STANDARD_ERRORS * self.uncertainty

    @property
    def value(self) -> float:
        return self.fitted if self.is_changed else self.given

    def in_words(self, name: str) -> str:
        figure = f"{self.fitted:.4g} ± {self.uncertainty:.2g}"
        if self.is_changed:
            return f"{name} is {figure}."
        return f"{name} stays {self.given:.4g}, as the data put it at {figure}."


def check_terms(geometry: Geometry, names: list[str]) -> None:
    if unknown := [name for name in names if name not in FURTHER]:
        raise ArcbeamError(f"{listed(unknown)} cannot be fitted. Choose from {listed(FURTHER)}.")
    if "feed_per_turn" in names and not geometry.orbit.feed:
        raise ArcbeamError(
            "feed_per_turn is fitted from a first guess. Set it roughly, and its sign."
        )
    if geometry.detector.curved and set(names) - {"feed_per_turn"}:
        raise ArcbeamError(
            "On a curved detector only feed_per_turn can be fitted. Leave out the rest."
        )
    if geometry.is_parallel and set(names) - {"axis_tilt_deg"}:
        raise ArcbeamError(
            "In a parallel beam only axis_tilt_deg can be fitted. Leave out the rest."
        )


def value_of(geometry: Geometry, name: str) -> float:
    if name == "center":
        return geometry.detector.center[1]
    if name == "feed_per_turn":
        return float(geometry.orbit.feed or 0)
    return float(getattr(geometry if name == "axis_tilt_deg" else geometry.detector, name))


def with_terms(
    geometry: Geometry, values: Mapping[str, float], whole: Geometry | None = None
) -> Geometry:
    """`geometry` may be a binned or cropped form of `whole`, for which the values are."""
    whole, detector = whole or geometry, geometry.detector
    for name, value in values.items():
        if name == "center":
            by = (value - value_of(whole, name)) * whole.detector.pitch[1] / detector.pitch[1]
            detector = replace(detector, center=(detector.center[0], detector.center[1] + by))
        elif name == "feed_per_turn":
            middle = (whole.heights.min() + whole.heights.max()) / 2
            heights = middle + (geometry.heights - middle) * value / value_of(whole, name)
            geometry = replace(geometry, source_z=heights)
        elif name == "axis_tilt_deg":
            geometry = replace(geometry, axis_tilt_deg=value)
        else:
            detector = replace(detector, **{name: value})  # type: ignore[arg-type]
    return replace(geometry, detector=detector)


def one_pixel_of(name: str, small: Geometry, whole: Geometry) -> float:
    """About the change that moves the rim of a small scan's image by one of its pixels."""
    (_, height, width), pitch = small.shape, small.detector.pitch
    if name == "center":
        return pitch[1] / whole.detector.pitch[1]
    if name == "feed_per_turn":
        return pitch[0] / small.magnification
    reach = max(height * pitch[0], width * pitch[1]) / 2
    if name in ("tilt_deg", "axis_tilt_deg"):
        return float(np.degrees(pitch[1] / reach))
    return min(float(np.degrees(pitch[1] * small.distance / reach**2)), _LARGEST_DEG)
