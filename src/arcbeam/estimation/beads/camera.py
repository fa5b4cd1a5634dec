"""The scanner as a camera that circles the beads.

The tracks do not show the scale. So the detector is put on the rotation axis here, and the beads'
positions are those of their magnified images.
"""

from dataclasses import dataclass, replace

import numpy as np

from arcbeam.geometry import Detector, Geometry
from arcbeam.geometry.orbit import Floats, Indices
from arcbeam.geometry.poses import SOURCE, rays_to_pixels, turned

#: No trial may turn the detector farther than this.
MAX_ANGLE_DEG = 40


@dataclass(frozen=True)
class Camera:
    pitch: tuple[float, float]
    distance: float  #: from the source to the detector, in mm
    row: float
    column: float
    tilt_deg: float = 0.0
    slant_deg: float = 0.0
    nod_deg: float = 0.0
    angle_scale: float = 1.0  #: multiplies the given angles. It is negative if they are reversed.

    def values(self, names: list[str]) -> Floats:
        return np.array([getattr(self, name) for name in names])

    def with_values(self, names: list[str], values: Floats) -> "Camera":
        return replace(self, **dict(zip(names, values.tolist(), strict=True)))

    def _pose(self) -> Floats:
        angles = np.clip(
            (self.tilt_deg, self.slant_deg, self.nod_deg), -MAX_ANGLE_DEG, MAX_ANGLE_DEG
        )
        detector = Detector((1, 1), self.pitch, None, angles[0], False, *angles[1:])
        return Geometry(abs(self.distance), abs(self.distance), detector, [0]).local_poses

    def project(self, beads: Floats, angles: Floats) -> Floats:
        """Return the ``(row, column)`` of each ``(x, y, z)``, seen at its own angle in radians."""
        pose = self._pose()
        local = turned(beads[:, None], -self.angle_scale * angles)[:, 0]
        on_detector = (local - pose[0, SOURCE]) @ np.linalg.inv(rays_to_pixels(pose)[0]).T
        return on_detector[:, :2] / on_detector[:, 2:] / self.pitch + (self.row, self.column)

    def triangulate(self, angles: Floats, positions: Floats, labels: Indices) -> Floats:
        """Return the point that is nearest to all the rays of each label."""
        pose = self._pose()
        offsets = (positions - (self.row, self.column)) * self.pitch
        rays = np.c_[offsets, np.ones(len(offsets))] @ rays_to_pixels(pose)[0].T
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        local = np.stack([np.broadcast_to(pose[0, SOURCE], rays.shape), rays], axis=1)
        sources, rays = turned(local, self.angle_scale * angles).transpose(1, 0, 2)
        across = np.eye(3) - rays[:, :, None] * rays[:, None, :]
        matrices = np.tile(1e-12 * np.eye(3), (labels.max() + 1, 1, 1))
        targets = np.zeros((labels.max() + 1, 3, 1))
        np.add.at(matrices, labels, across)
        np.add.at(targets, labels, across @ sources[:, :, None])
        return np.asarray(np.linalg.solve(matrices, targets)[:, :, 0], float)
