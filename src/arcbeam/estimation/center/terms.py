"""The terms of a geometry that can be fitted to the data, each named by its key."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from arcbeam.errors import ArcbeamError, listed
from arcbeam.estimation.scores import STANDARD_ERRORS
from arcbeam.geometry import Detector, Geometry

#: These are fitted only on request, unlike the center of rotation and the detector's tilt.
OPTIONAL_TERMS = ("feed_per_turn", "axis_tilt_deg", "slant_deg", "nod_deg")
#: The row of the center. It is the only term that is no key of its own.
CENTER_ROW = "center_row"
#: A slant or a nod has almost no effect in a narrow cone, so its step size needs a limit.
_MAX_STEP_DEG = 8.0


class Term(NamedTuple):
    """One number of the geometry, as it was given and as it was fitted."""

    given: float
    fitted: float
    uncertainty: float  #: About one standard deviation.

    @property
    def is_changed(self) -> bool:
        """Whether the fitted value differs significantly from the given one."""
        return abs(self.fitted - self.given) > STANDARD_ERRORS * self.uncertainty

    @property
    def value(self) -> float:
        """The value to use: the fitted one if `is_changed`, and otherwise the given one."""
        return self.fitted if self.is_changed else self.given

    def in_words(self, name: str) -> str:
        """Return a sentence about the fit, which calls this term `name`."""
        fitted = f"{self.fitted:.4g} ± {self.uncertainty:.2g}"
        if self.is_changed:
            return f"{name} is {fitted}."
        return f"{name} stays {self.given:.4g}, because the fit gives {fitted}."


def check_terms(geometry: Geometry, names: list[str]) -> None:
    """Refuse optional terms that cannot be fitted in this geometry."""
    unknown = [name for name in names if name not in OPTIONAL_TERMS]
    if unknown:
        raise ArcbeamError(
            f"{listed(unknown)} cannot be fitted. Choose from {listed(OPTIONAL_TERMS)}."
        )
    if "feed_per_turn" in names and not geometry.orbit.feed:
        raise ArcbeamError(
            "feed_per_turn is fitted from a first guess. Set an approximate value, with its sign."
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
    """Return a term's value in this geometry. That of ``center`` is the column."""
    if name == "center":
        return geometry.detector.center[1]
    if name == CENTER_ROW:
        return geometry.detector.center[0]
    if name == "feed_per_turn":
        return float(geometry.orbit.feed or 0)
    if name == "axis_tilt_deg":
        return float(geometry.axis_tilt_deg)
    return float(getattr(geometry.detector, name))


def with_terms(
    geometry: Geometry, values: Mapping[str, float], full: Geometry | None = None
) -> Geometry:
    """Return the geometry with these values of its terms.

    If `geometry` was binned or cropped, `full` is the original, to which the values refer.
    """
    full = full or geometry
    detector = geometry.detector
    for name, value in values.items():
        if name == "center":
            shift = (value - value_of(full, name)) * full.detector.pitch[1] / detector.pitch[1]
            detector = replace(detector, center=(detector.center[0], detector.center[1] + shift))
        elif name == CENTER_ROW:
            rise = (value - value_of(full, name)) * full.detector.pitch[0]
            detector = replace(detector, center=center_along_axis(detector, rise))
        elif name == "feed_per_turn":
            middle = (full.heights.min() + full.heights.max()) / 2
            heights = middle + (geometry.heights - middle) * value / value_of(full, name)
            geometry = replace(geometry, source_z=heights)
        elif name == "axis_tilt_deg":
            geometry = replace(geometry, axis_tilt_deg=value)
        else:
            detector = replace(detector, **{name: value})  # type: ignore[arg-type]
    return replace(geometry, detector=detector)


def center_along_axis(detector: Detector, rise: float) -> tuple[float, float]:
    """Return the center after it has moved up the image of the rotation axis by `rise` mm."""
    sideways = rise * np.tan(np.radians(detector.tilt_deg))
    row, column = detector.center
    return row + rise / detector.pitch[0], column + float(sideways) / detector.pitch[1]


def change_per_pixel(name: str, small: Geometry, full: Geometry) -> float:
    """Return about the change of a term that moves the edge of a binned projection by one pixel."""
    _, height, width = small.shape
    pitch = small.detector.pitch
    if name == "center":
        return pitch[1] / full.detector.pitch[1]
    if name == "feed_per_turn":
        return pitch[0] / small.magnification
    radius = max(height * pitch[0], width * pitch[1]) / 2
    if name in ("tilt_deg", "axis_tilt_deg"):
        return float(np.degrees(pitch[1] / radius))
    return min(float(np.degrees(pitch[1] * small.distance / radius**2)), _MAX_STEP_DEG)
