"""What a scan covers: its field of view, its kind, and where its data are sufficient.

"Wang et al." is the paper of the ``arc`` method; see `arcbeam.methods.arc`.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arcbeam.errors import counted
from arcbeam.geometry.acquisition import Geometry
from arcbeam.geometry.frames import (
    crosses_slices,
    frame_if_far_from_z,
    in_axis_frame,
    positions_across_axis,
    rotation_axis_frame,
)
from arcbeam.geometry.grid import Grid
from arcbeam.geometry.helical_turns import covered_heights, has_whole_turn
from arcbeam.geometry.orbit import TURN, Floats
from arcbeam.geometry.sweeps import OFFSET_FRACTION, OFFSET_PIXELS, sweeps_of
from arcbeam.geometry.virtual_detector import (
    axis_tilt,
    is_near_orbit,
    upright_geometry,
    wander_fraction,
)

Kind = Literal["full", "short", "super-short", "helical", "non-planar"]

#: The widest gap that a half-fan scan may have. Beyond it, the streak artifacts outweigh the larger
#: field of view.
_MAX_HALF_FAN_GAP = np.radians(20)
#: A square of this half-width, in orbit radii, has its corners just inside the orbit.
_MAX_GRID_HALF_WIDTH = 0.705
_ROUNDING = 1e-6  # radians
#: The field of view that such a square covers, with a margin for rounding up to whole voxels.
_MAX_FIELD_RADIUS = 0.7


def nominal(geometry: Geometry) -> Geometry:
    """Return the upright geometry in the frame of the rotation axis. It decides what is covered."""
    return upright_geometry(in_axis_frame(geometry))


def fan_extents(geometry: Geometry) -> tuple[float, float]:
    """Return the fan angles of the detector's narrower and wider side, in radians."""
    gamma = nominal(geometry).fan_angles
    narrow, wide = sorted((-float(gamma[0]), float(gamma[-1])))
    return narrow, wide


def axis_columns(geometry: Geometry) -> np.ndarray:
    """Return the approximate center of rotation in each row, averaged over the views."""
    detector = geometry.detector
    shifts = geometry.center_shifts
    columns_per_row = np.tan(np.radians(detector.tilt_deg)) * detector.pitch[0] / detector.pitch[1]
    middle = geometry.axis_column + (0 if shifts is None else shifts[:, 1].mean())
    return np.asarray(
        middle + columns_per_row * (np.arange(detector.shape[0]) - detector.center[0])
    )


def is_offset(geometry: Geometry) -> bool:
    """Return whether the center of rotation is too far off the middle to be a misalignment."""
    geometry = nominal(geometry)
    columns = geometry.detector.shape[1]
    offset = abs(geometry.detector.center[1] - (columns - 1) / 2)
    return offset > max(OFFSET_PIXELS, OFFSET_FRACTION * columns)


def narrow_side(geometry: Geometry) -> int:
    """Return 0 if the first column is nearer to the center of rotation than the last, or else 1."""
    column = geometry.axis_column
    sweeps = sweeps_of(in_axis_frame(geometry))
    if sweeps is not None:  # Only the two outermost sweeps count.
        column = (sweeps.centers[:, 1].min() + sweeps.centers[:, 1].max()) / 2
    return 0 if column < (geometry.detector.shape[1] - 1) / 2 else 1


def is_half_fan(geometry: Geometry) -> bool:
    """Return whether an offset detector covers a full turn, except perhaps for a small gap."""
    orbit = in_axis_frame(geometry).orbit
    if orbit.planar:
        is_nearly_closed = orbit.span >= TURN - _MAX_HALF_FAN_GAP
    else:
        is_nearly_closed = has_whole_turn(orbit)
    return is_offset(geometry) and (orbit.closed or is_nearly_closed)


def field_radius(geometry: Geometry) -> float:
    """Return the radius of the field of view in mm. A half-fan scan's wider side sets it."""
    narrow, wide = fan_extents(geometry)
    half_fan = is_half_fan(geometry)
    return nominal(geometry).radius * float(np.sin(wide if half_fan else max(narrow, 0)))


def in_field(geometry: Geometry, grid: Grid, share: float = 1.0) -> NDArray[np.bool_]:
    """Return the ``[y, x]`` pixels within a fraction `share` of the field of view's radius.

    If the rotation axis does not run along z, the result holds for the grid's middle slice.
    """
    y, x = positions_across_axis(geometry, grid)
    return np.hypot(y, x) <= share * field_radius(geometry)


def scan_kind(geometry: Geometry) -> Kind:
    """Classify the orbit. A short scan covers at least 180° plus the fan angle."""
    orbit = in_axis_frame(geometry).orbit
    if not orbit.planar:
        return "non-planar" if orbit.feed is None else "helical"
    if orbit.closed:
        return "full"
    short_scan_range = np.pi + 2 * fan_extents(geometry)[0]
    return "short" if orbit.span >= short_scan_range - _ROUNDING else "super-short"


def default_grid(geometry: Geometry) -> Grid:
    """Return a grid that covers the field of view at the detector's resolution.

    Parameters
    ----------
    geometry
        The scan's geometry.

    Returns
    -------
    Grid
        Its voxel size is the detector pixel size divided by the magnification. It has one slice
        for each detector row. On a helix, it has the slices on which a whole turn is centered.

    Examples
    --------
    >>> geometry = ab.Geometry(150, 300, ab.Detector((32, 64), 1.0), np.arange(360.0))
    >>> grid = ab.default_grid(geometry)
    >>> grid.shape, grid.spacing
    ((32, 64, 64), (0.5, 0.5, 0.5))
    """
    # Near z, the grid stays on z. It still holds the field, as the virtual detector is wider.
    frame = frame_if_far_from_z(geometry)
    if frame is not None:
        return frame.around(default_grid(frame.geometry))
    geometry = upright_geometry(geometry)
    detector = geometry.detector
    radius = geometry.radius
    dz, dx = (pitch / geometry.magnification for pitch in detector.pitch)
    # The two upper limits matter only when the fan is wider than 90°.
    reach = radius * min(float(np.sin(fan_extents(geometry)[1])), _MAX_FIELD_RADIUS)
    across = 2 * reach / dx - (_ROUNDING if geometry.is_parallel else 0)
    width = min(int(np.ceil(across)) + 1, int(2 * _MAX_GRID_HALF_WIDTH * radius / dx) + 1)
    covered = covered_heights(geometry.orbit)
    if covered is not None:
        slices = int((covered[1] - covered[0]) / dz) + 1
        middle = sum(covered) / 2
    else:
        slices = detector.shape[0]
        middle = geometry.heights.mean()
        if slices > 1:
            middle += detector.w.mean() / geometry.magnification
    return Grid((slices, width, width), (dz, dx, dx), (middle, 0, 0))


def fan_angle_of(radius: float, angle: ArrayLike, y: ArrayLike, x: ArrayLike) -> Floats:
    """Return the fan angle γ* of the ray through a point, in radians (Wang et al., eq. 4).

    The source is at the rotation angle `angle`.
    """
    cos, sin = np.cos(angle), np.sin(angle)
    return np.arctan2(cos * y - sin * x, radius - cos * x - sin * y)


def chord_ends(geometry: Geometry, y: ArrayLike, x: ArrayLike) -> tuple[Floats, Floats]:
    """Return the far ends of the chords through a point from the two ends of the source's arc.

    They are angles in radians, on the scale of ``geometry.orbit.angles`` (Wang et al., appendix B).
    """
    geometry = upright_geometry(geometry)
    orbit = geometry.orbit
    radius = geometry.source_to_axis  # If it is infinite, γ* is exactly 0.
    return (
        orbit.start + np.pi - 2 * fan_angle_of(radius, orbit.start, y, x),
        orbit.stop - np.pi - 2 * fan_angle_of(radius, orbit.stop, y, x),
    )


def exact_region(geometry: Geometry, grid: Grid) -> NDArray[np.bool_]:
    """Return the pixels for which the measured data suffice for an exact reconstruction.

    They lie in the field of view and, if the scan covers less than 360°, in the convex hull of the
    source's arc. On a circular cone-beam scan, this holds only in the plane of the source.

    Parameters
    ----------
    geometry
        The scan's geometry.
    grid
        The voxels. Their z matters only if the rotation axis does not run along z.

    Returns
    -------
    numpy.ndarray
        A boolean ``[y, x]`` mask. It is ``[z, y, x]`` if the grid has several slices and the
        rotation axis is more than 3° from z, because the slices then differ.
    """
    if crosses_slices(geometry, grid):
        region = np.empty(grid.shape, bool)
        for index in range(grid.shape[0]):
            region[index] = exact_region(geometry, grid[index])
        return region
    inside = in_field(geometry, grid)
    y, x = positions_across_axis(geometry, grid)
    geometry = in_axis_frame(geometry)
    orbit = upright_geometry(geometry).orbit
    if axis_tilt(geometry) or not is_near_orbit(geometry):
        return np.zeros_like(inside)
    if orbit.span >= TURN:
        return inside
    slack = _ROUNDING if geometry.is_parallel else 0
    return inside & (chord_ends(geometry, y, x)[0] <= orbit.stop + slack)


def exact_fraction(geometry: Geometry) -> float:
    """Return the fraction of the field of view's area that is in `exact_region`."""
    geometry = in_axis_frame(geometry)
    radius = field_radius(geometry)
    span = geometry.orbit.span
    if radius <= 0 or axis_tilt(geometry) or not is_near_orbit(geometry):
        return 0.0
    if geometry.is_parallel:
        return float(span >= np.pi - _ROUNDING)
    chord = np.clip(upright_geometry(geometry).radius * np.cos(min(span, TURN) / 2) / radius, -1, 1)
    return float((np.arccos(chord) - chord * np.sqrt(1 - chord**2)) / np.pi)


def describe_poses(geometry: Geometry) -> str:
    """Return a phrase that lists how the geometry differs from an ideal scanner."""
    detector = geometry.detector
    terms = {
        "slant {:g}°": detector.slant_deg,
        "nod {:g}°": detector.nod_deg,
        "source offset {:g} mm": geometry.source_offset,
        "stage offset {:g} mm": geometry.stage_offset,
        "axis tilt {:g}°": geometry.axis_tilt_deg,
    }
    words = [text.format(value) for text, value in terms.items() if value]
    if geometry.poses is not None:
        words.append("a pose for each projection")
    wander = wander_fraction(in_axis_frame(geometry))
    if 0 < wander < 1:
        words.append(f"the source deviates from its orbit by {wander:.2%} of its distance")
    return ", ".join(words)


def describe(geometry: Geometry, unit: str = "mm") -> str:
    """Return one or two sentences that tell the user what kind of scan this is."""
    frame = rotation_axis_frame(geometry)
    if frame is not None:
        return f"{describe(frame.geometry, unit)} {frame.describe()}"
    orbit = geometry.orbit
    beam = _beam_name(geometry)
    projections = counted(len(geometry), "projection")
    angular_range = f"{np.degrees(orbit.span):.4g}°"
    field = f"{2 * field_radius(geometry):.4g} {unit} field of view"
    if not is_near_orbit(geometry):
        return f"{beam.capitalize()} scan on an orbit that is not a circle or helix: {projections}."
    tilt = axis_tilt(geometry)
    if tilt:
        return (
            f"Laminography, with the rotation axis tilted by {abs(tilt):.3g}°: {projections} over "
            f"{angular_range}, with a {field}. Its data are incomplete for any angular range."
        )

    kind: str = scan_kind(geometry)
    if geometry.is_parallel:
        kind = {"short": "complete", "super-short": "incomplete"}.get(kind, kind)
    title = f"{kind.capitalize()} {beam} scan"
    if orbit.feed is not None:
        handedness = "right" if orbit.feed > 0 else "left"
        turns = f"{orbit.span / TURN:.3g} {handedness}-handed turns of {abs(orbit.feed):.4g} mm"
        assumed = ", in assumed steps," if geometry.angles_assumed else ""
        return f"{title}: {projections}{assumed} on {turns}, with a {field}."
    if geometry.angles_assumed:
        return (
            f"{beam.capitalize()} scan: {projections} in assumed steps of "
            f"{np.degrees(orbit.step):.4g}°, over {angular_range}, with a {field}."
        )
    sweeps = sweeps_of(geometry)
    if sweeps is not None:
        title += f" in {len(sweeps.centers)} sweeps with different detector offsets"
    elif is_half_fan(geometry):
        title += " with an offset detector (half-fan)"
    if not orbit.planar:
        return f"{title}: {projections} over {angular_range}, with a {field}."
    return (
        f"{title}: {projections} over {angular_range}. "
        f"The data are sufficient for {exact_fraction(geometry):.0%} of the {field}."
    )


def _beam_name(geometry: Geometry) -> str:
    if geometry.is_parallel:
        return "parallel-beam"
    return "fan-beam" if geometry.detector.shape[0] == 1 else "cone-beam"
