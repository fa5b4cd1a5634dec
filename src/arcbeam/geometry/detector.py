"""The detector: its pixels, its center and its misalignment."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.validation import lengths, numbers, sizes, tilt_angle

#: With a larger tilt, the rows would run more along the rotation axis than across it.
MAX_DETECTOR_TILT_DEG = 45


@dataclass(frozen=True, init=False)
class Detector:
    """A flat-panel detector, or a curved detector on a cylinder about the source.

    Parameters
    ----------
    shape
        The number of pixels, as ``(rows, columns)``. A fan-beam detector has one row.
    pitch
        The detector pixel size in mm, as one number or ``(row, column)``. On a curved detector,
        the size along a row is an arc length.
    center
        The ``(row, column)`` hit by the ray that meets the rotation axis at a right angle.
        Its column is the center of rotation. None gives the middle, ``(n - 1) / 2``.
    tilt_deg
        The in-plane rotation of the detector about `center`, in degrees. It is positive if the
        image of the rotation axis moves to higher columns as the row rises.
    curved
        Whether the columns lie on a cylinder about the source.
    slant_deg
        A flat detector's rotation about the vertical line through `center`, in degrees. It is
        positive if higher columns are farther from the source.
    nod_deg
        Its rotation about the horizontal line through `center`, in degrees. It is positive if
        higher rows are farther from the source.

    Examples
    --------
    >>> ab.Detector(shape=(128, 160), pitch=1.4).center
    (63.5, 79.5)
    """

    shape: tuple[int, int]
    pitch: tuple[float, float]
    center: tuple[float, float]
    tilt_deg: float
    curved: bool
    slant_deg: float
    nod_deg: float

    def __init__(
        self,
        shape: Sequence[int],
        pitch: float | Sequence[float],
        center: Sequence[float] | None = None,
        tilt_deg: float = 0.0,
        curved: bool = False,
        slant_deg: float = 0.0,
        nod_deg: float = 0.0,
    ) -> None:
        shape = sizes("Detector shape (rows, columns)", shape, 2)
        if center is None:
            center = [(size - 1) / 2 for size in shape]
        (tilt_deg,) = numbers("tilt_deg", tilt_deg, 1)
        if abs(tilt_deg) > MAX_DETECTOR_TILT_DEG:
            raise ArcbeamError(
                f"tilt_deg is {tilt_deg:g}, but must lie within ±{MAX_DETECTOR_TILT_DEG}°. For a "
                "horizontal rotation axis, transpose the images instead."
            )
        vars(self).update(
            shape=shape,
            pitch=lengths("Detector pitch", pitch, 2),
            center=numbers("Detector center (row, column)", center, 2),
            tilt_deg=tilt_deg,
            curved=bool(curved),
            slant_deg=tilt_angle("slant_deg", slant_deg),
            nod_deg=tilt_angle("nod_deg", nod_deg),
        )

    @property
    def u(self) -> NDArray[np.float64]:
        """Each column's distance from `center` in mm."""
        return (np.arange(self.shape[1], dtype=np.float64) - self.center[1]) * self.pitch[1]

    @property
    def w(self) -> NDArray[np.float64]:
        """Each row's distance from `center` in mm."""
        return (np.arange(self.shape[0], dtype=np.float64) - self.center[0]) * self.pitch[0]


def source_distance(detector: Detector, cone_angle_deg: float) -> float:
    """Return how far away a source is that sees the detector's width under this full angle."""
    if not cone_angle_deg:
        return np.inf
    half_width = detector.shape[1] * detector.pitch[1] / 2
    half_angle = np.radians(cone_angle_deg) / 2
    return float(half_width / (half_angle if detector.curved else np.tan(half_angle)))


def cone_angle_at(detector: Detector, distance: float) -> float:
    """Return the full angle in degrees under which a source at this distance sees the width."""
    ratio = detector.shape[1] * detector.pitch[1] / 2 / distance
    return float(2 * np.degrees(ratio if detector.curved else np.arctan(ratio)))
