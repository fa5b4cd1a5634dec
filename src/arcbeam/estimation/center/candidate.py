"""A candidate for the center of rotation, and the scan as it would be with that candidate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from arcbeam.estimation.center.angular_range import with_angles_scaled
from arcbeam.scans.scan import Scan

#: Conjugate rays that match worse than this may match by chance.
POOR_MATCH = 0.3


class Candidate(NamedTuple):
    """A center of rotation, with its tilt, angular range and direction of rotation."""

    #: The center of rotation, in the row of `Detector.center`.
    column: float
    #: The factor on the angles. It is negative if they run the other way.
    scale: float
    tilt_deg: float
    #: Whether conjugate rays are compared without the mean of each column over all views. That
    #: mean holds the detector's faults, but also all of a centered, rotationally symmetric object.
    moving_only: bool
    #: 0 if its conjugate rays agree, and 1 if they are unrelated.
    mismatch: float

    @property
    def range_deg(self) -> float:
        """The angular range, if the angles were assumed to cover 360°."""
        return abs(self.scale) * 360

    def with_range(self, range_deg: float) -> "Candidate":
        """Return it with another `range_deg`, in the same direction."""
        return self._replace(scale=float(np.copysign(range_deg / 360, self.scale)))

    def with_direction(self, sign: int) -> "Candidate":
        """Return it in the given direction of rotation for 1, and in the reverse for -1."""
        return self._replace(scale=sign * abs(self.scale))

    def reversed(self) -> "Candidate":
        return self._replace(scale=-self.scale)

    def shifted(self, columns: float) -> "Candidate":
        return self._replace(column=self.column + columns)

    def applied_to(self, scan: Scan) -> Scan:
        geometry = with_center(scan, self.column, self.tilt_deg).geometry
        return Scan(scan.stack, with_angles_scaled(geometry, self.scale))


def with_center(scan: Scan, column: float, tilt_deg: float) -> Scan:
    """Return the scan with this center of rotation and this tilt of the detector."""
    detector = scan.geometry.detector
    moved = replace(detector, center=(detector.center[0], column), tilt_deg=tilt_deg)
    return Scan(scan.stack, replace(scan.geometry, detector=moved))
