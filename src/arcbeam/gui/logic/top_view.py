"""The scanner as seen along the rotation axis, as lines of ``(y, x)`` points in mm."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import chord_ends
from arcbeam.geometry.orbit import TURN
from arcbeam.geometry.virtual_detector import upright_geometry

SOURCE_COLOR = "#f28e2b"
EXACT_COLOR = "#2fb56b"
BEAM_COLOR = "#4e9be6"
#: A parallel beam is drawn from this distance to the axis, in half-widths of the detector.
_PARALLEL_RADIUS = 1.7


def on_circle(radius: float, angles: ArrayLike) -> np.ndarray:
    """Return the ``(y, x)`` points at these angles on a circle about the origin."""
    return radius * np.stack([np.sin(angles), np.cos(angles)], axis=-1)


def source_radius(geometry: Geometry) -> float:
    """Return the radius of the source's orbit, or for a parallel beam where its rays are drawn."""
    if geometry.is_parallel:
        return _PARALLEL_RADIUS * float(np.abs(geometry.detector.u).max() + 1e-9)
    return upright_geometry(geometry).radius


def beam_outline(geometry: Geometry, view: int, count: int) -> np.ndarray:
    """Return the closed outline of one view's beam, with `count` points along its far side."""
    radius = source_radius(geometry)
    angle = np.radians(geometry.angles_deg[view])
    if geometry.is_parallel:
        offsets = np.linspace(geometry.detector.u[0], geometry.detector.u[-1], count)
        entries = np.arcsin(offsets / radius)
        return on_circle(radius, angle + np.r_[np.pi - entries, entries[::-1], np.pi - entries[0]])
    gamma = np.linspace(geometry.fan_angles[0], geometry.fan_angles[-1], count)
    return on_circle(radius, angle + np.r_[0, np.pi - 2 * gamma, 0])


def view_polylines(
    geometry: Geometry, view: int, point: tuple[float, ...] | None
) -> Iterator[tuple[np.ndarray, str]]:
    """Yield the points and the color of each line that shows one view.

    These are the edges of the beam, the source's arc, the source, and the two chords through the
    ``(z, y, x)`` point, if one is given.
    """
    geometry = upright_geometry(geometry)
    radius = source_radius(geometry)
    orbit = geometry.orbit
    circle = np.linspace(0, TURN, 49)
    outline = beam_outline(geometry, view, 2)
    edges = (outline[1:3], outline[3:]) if geometry.is_parallel else (outline[:2], outline[2:])
    for edge in edges:
        yield edge, BEAM_COLOR
    yield on_circle(radius, orbit.start + circle * min(orbit.span / TURN, 1)), SOURCE_COLOR
    source = on_circle(radius, np.radians(geometry.angles_deg[view]))
    for size in (0.008, 0.016, 0.024):  # Concentric rings look like a dot.
        yield source + on_circle(size * radius, circle[::6]), SOURCE_COLOR
    if point is not None and orbit.planar:
        first_end, second_end = chord_ends(geometry, *point[1:])
        center = point[1:] if geometry.is_parallel else (0, 0)
        yield center + on_circle(radius, np.array([orbit.start, first_end])), "magenta"
        yield center + on_circle(radius, np.array([orbit.stop, second_end])), "cyan"
