"""The angular range of a scan whose angles were assumed, and what is known about it.

Assumed angles cover 360°. A candidate for the true range is a *scale*, which multiplies them. A
negative scale also reverses the direction of rotation.
"""

from dataclasses import replace
from enum import Enum, auto

import numpy as np

from arcbeam.geometry import Geometry

#: The scales that are searched.
SEARCHED_SCALES = np.arange(170, 402, 2.0) / 360


class RangeStatus(Enum):
    """Where an estimate's angular range comes from."""

    GIVEN = auto()  #: The angles are known, so the range is not searched for.
    ASSUMED = auto()  #: The data do not show the range, so 360° stays.
    FITTED = auto()  #: Conjugate rays or the reprojection error show it.
    FROM_CENTROID = auto()  #: The centroid of a rotationally symmetric object shows it.
    UNCERTAIN = auto()  #: It was fitted, but the object is so symmetric that it may be wrong.

    @property
    def is_found(self) -> bool:
        return self not in (RangeStatus.GIVEN, RangeStatus.ASSUMED)


def with_angles_scaled(geometry: Geometry, scale: float) -> Geometry:
    """Return the geometry with its angles multiplied by `scale`, keeping the first angle."""
    angles = geometry.angles_deg
    return replace(geometry, angles_deg=angles[0] + (angles - angles[0]) * scale)


def usual_range_deg(geometry: Geometry) -> int:
    """Return the angular range that most scanners of this kind use."""
    return 180 if geometry.is_parallel else 360


def nearest_usual_range_deg(geometry: Geometry, range_deg: float) -> int:
    """Return the multiple of the usual angular range that is nearest to `range_deg`."""
    usual = usual_range_deg(geometry)
    return usual * round(range_deg / usual)
