"""Motion paths: the displacement in each view, in detector pixels.

A path with two numbers per view shifts the whole projection, along its row and column indices. A
path with three numbers moves the sample itself: along the rotation axis, sideways, and toward the
source. In a cone beam, the near side of the sample then moves farther in the projection than its
far side.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.acquisition import Geometry
from arcbeam.geometry.frames import in_axis_frame, rotation_axis_frame
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.validation import finite_array

DIRECTIONS = ("along the axis", "sideways", "toward the source")


def pixel_sizes_at_axis(geometry: Geometry) -> Floats:
    """Return the size in mm of a pixel at the rotation axis, for each of the `DIRECTIONS`."""
    return np.array(geometry.detector.pitch)[[0, 1, 1]] / in_axis_frame(geometry).magnification


def can_model_sample_motion(geometry: Geometry) -> bool:
    """Return whether sample motion differs from a shift of the projection, and can be modeled."""
    return not (geometry.is_parallel or geometry.detector.curved)


def with_motion_path(geometry: Geometry, path: ArrayLike) -> Geometry:
    """Return the geometry with a motion path added to any shifts that it already has."""
    moves = finite_array("The motion path", path)
    if moves.shape not in ((len(geometry), 2), (len(geometry), 3)):
        raise ArcbeamError(
            f"The motion path has shape {moves.shape}, but each of the {len(geometry)} "
            "projections needs two or three numbers. If it is another scan's, leave out "
            "motion_file and motion_path, and set `motion`."
        )
    if not moves.any():
        return geometry
    if moves.shape[1] == 3 and can_model_sample_motion(geometry):
        given = 0 if geometry.sample_shifts is None else geometry.sample_shifts
        shifts: Floats = moves * pixel_sizes_at_axis(geometry)
        frame = rotation_axis_frame(geometry)
        if frame is not None:
            shifts = frame.shifts_to_user(shifts, geometry)
        return replace(geometry, sample_shifts=given + shifts)
    given = 0 if geometry.center_shifts is None else geometry.center_shifts
    return replace(geometry, center_shifts=given + moves[:, :2])


def motion_path_of(geometry: Geometry) -> Floats | None:
    """Return the sample's ``[view, 3]`` motion path, as `with_motion_path` takes it, or None."""
    shifts = in_axis_frame(geometry).sample_shifts
    return None if shifts is None else shifts / pixel_sizes_at_axis(geometry)


def as_image_shifts(geometry: Geometry) -> Geometry:
    """Replace the sample's motion by shifts of whole projections, which is exact at the axis."""
    path = motion_path_of(geometry)
    if path is None:
        return geometry
    return with_motion_path(geometry.without_motion, path[:, :2])


def describe_motion_path(path: Floats) -> str:
    """Return a sentence that tells the user the range of a motion path."""
    ranges = [
        f"{extent:.1f} px {direction}"
        for extent, direction in zip(np.ptp(path, axis=0), DIRECTIONS, strict=False)
        if extent >= 0.05
    ]
    if not ranges:
        offset = abs(path[:, 1].mean())
        return (
            f"All projections are shifted sideways by {offset:.1f} px, which suggests a wrong "
            "center of rotation."
        )
    subject = "The sample moved" if path.shape[1] == 3 else "The projections shifted"
    return f"{subject} by {', '.join(ranges)}."
