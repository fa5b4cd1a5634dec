"""Rotations of a grid, as three angles in degrees or as a matrix.

Angles, points and directions are ordered ``(z, y, x)``. An angle is positive if it turns x toward
y, y toward z, or z toward x. A matrix has the rotated z, y and x directions in its rows.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.floating]
Angles = tuple[float, float, float]

#: A smaller sine or cosine is only the rounding error of a right angle.
_ROUNDING = 1e-12


def about(axis: int, angle_deg: float) -> Matrix:
    """Return the rotation about z (0), y (1) or x (2)."""
    cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    toward, turning = (axis + 1) % 3, (axis + 2) % 3
    matrix = np.eye(3)
    matrix[turning, turning] = matrix[toward, toward] = cos
    matrix[turning, toward] = sin
    matrix[toward, turning] = -sin
    return np.where(np.abs(matrix) < _ROUNDING, 0, matrix)


def axes_of(angles_deg: Sequence[float]) -> Matrix:
    """Return the axes after rotations about the fixed x, y and z axes, in that order."""
    return about(2, angles_deg[2]) @ about(1, angles_deg[1]) @ about(0, angles_deg[0])


def angles_of(axes: Matrix) -> Angles:
    """Return the angles that `axes_of` takes, to a thousandth of a degree."""
    level = np.hypot(axes[2, 1], axes[2, 2])
    about_y = np.arctan2(-axes[2, 0], level)
    if level > 1e-7:
        about_z, about_x = np.arctan2(axes[2, 1], axes[2, 2]), np.arctan2(axes[1, 0], axes[0, 0])
    else:  # The x axis points along z, so the other two rotations are the same one.
        about_z, about_x = np.arctan2(-axes[1, 2], axes[1, 1]), 0.0
    z, y, x = (np.degrees([about_z, about_y, about_x]).round(3) + 0.0).tolist()
    return z, y, x


def euler_angles(axes: Matrix) -> Angles:
    """Return a heading, a tilt and a spin: ``about(0, spin) @ about(2, tilt) @ about(0, heading)``.

    The tilt is exactly 0 if the z axis stays where it is, and the spin is then 0 too.
    """
    sideways = np.hypot(axes[0, 1], axes[0, 2])
    tilt = np.arctan2(sideways, axes[0, 0])
    if sideways < _ROUNDING:
        heading, spin = np.arctan2(axes[2, 1], axes[2, 2]), 0.0
        tilt = 0.0 if axes[0, 0] > 0 else np.pi
    else:
        heading, spin = np.arctan2(axes[0, 2], -axes[0, 1]), np.arctan2(axes[2, 0], axes[1, 0])
    first, second, third = np.degrees([heading, tilt, spin]).tolist()
    return first, second, third


def straightened(axes: Matrix, across: int, edge: Matrix) -> Matrix:
    """Turn the axes about the one numbered `across`, until the nearest other lies along an edge.

    The edge's direction is given along those axes.
    """
    angle = np.degrees(np.arctan2(edge[(across + 1) % 3], edge[(across + 2) % 3]))
    return about(across, (angle + 45) % 90 - 45) @ axes


def rotation_in_words(angles_deg: Sequence[float]) -> str:
    pairs = zip(angles_deg[::-1], "xyz", strict=True)
    return ", ".join(f"{angle:.4g}° about {name}" for angle, name in pairs if angle)
