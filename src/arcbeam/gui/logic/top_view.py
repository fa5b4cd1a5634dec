"""The scan from above, as lines of ``(y, x)`` points."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import chord_ends
from arcbeam.geometry.facing import ideal
from arcbeam.geometry.orbit import TURN

SOURCE, EXACT, FAN = "#f28e2b", "#2fb56b", "#4e9be6"
#: A parallel beam is drawn from so many of the detector's half-widths away.
_PARALLEL_RADIUS = 1.7


def on_circle(radius: float, angles: ArrayLike) -> np.ndarray:
    """Points as ``(y, x)``."""
    return radius * np.stack([np.sin(angles), np.cos(angles)], axis=-1)


def drawn_radius(geometry: Geometry) -> float:
    """Of the source's circle. For a parallel beam it only shows where the rays come from."""
    if geometry.is_parallel:
        return _PARALLEL_RADIUS * float(np.abs(geometry.detector.u).max() + 1e-9)
    return ideal(geometry).radius


def beam_outline(geometry: Geometry, view: int, count: int) -> np.ndarray:
    """The outline of one view's rays, with `count` points along its far side."""
    radius, angle = drawn_radius(geometry), np.radians(geometry.angles_deg[view])
    if geometry.is_parallel:
        beside = np.arcsin(
            np.linspace(geometry.detector.u[0], geometry.detector.u[-1], count) / radius
        )
        return on_circle(radius, angle + np.r_[np.pi - beside, beside[::-1], np.pi - beside[0]])
    gamma = np.linspace(geometry.fan_angles[0], geometry.fan_angles[-1], count)
    return on_circle(radius, angle + np.r_[0, np.pi - 2 * gamma, 0])


def rays_in_view(
    geometry: Geometry, view: int, point: tuple[float, ...] | None
) -> Iterator[tuple[np.ndarray, str]]:
    """The source, its fan and a point's chords, as polylines of ``(y, x)`` points and a colour."""
    geometry = ideal(geometry)
    radius, orbit = drawn_radius(geometry), geometry.orbit
    angle, turn = np.radians(geometry.angles_deg[view]), np.linspace(0, TURN, 49)
    source, outline = on_circle(radius, angle), beam_outline(geometry, view, 2)
    for side in (outline[1:3], outline[3:]) if geometry.is_parallel else (outline[:2], outline[2:]):
        yield side, FAN
    yield on_circle(radius, orbit.start + turn * min(orbit.span / TURN, 1)), SOURCE
    for size in (0.008, 0.016, 0.024):
        yield source + on_circle(size * radius, turn[::6]), SOURCE
    if point is not None and orbit.planar:
        first, second = chord_ends(geometry, *point[1:])
        through = point[1:] if geometry.is_parallel else (0, 0)
        yield through + on_circle(radius, np.array([orbit.start, first])), "magenta"
        yield through + on_circle(radius, np.array([orbit.stop, second])), "cyan"
