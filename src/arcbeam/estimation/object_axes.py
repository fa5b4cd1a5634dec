"""The object's own axes: those of its flat faces, or else its principal axes."""

from collections.abc import Iterable, Sequence
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from arcbeam.estimation.coarse import CoarseReconstructor
from arcbeam.estimation.metal.segmentation import median_by_mass
from arcbeam.geometry.masks import field_mask
from arcbeam.geometry.orbit import Floats
from arcbeam.scans.scan import Scan

WORK = "Finding the object's axes"
_VOLUME_COPIES = 8
#: The blur, in coarse voxels, before the gradient. Less would favor the directions of the grid.
_BLUR = 1.2
#: A gradient counts if it is at least this fraction of that at the object's outline.
_STRONG = 0.4
_MAX_SAMPLES = 60_000
#: The number of gradients that are tried as a face's direction.
_CANDIDATES = 300
#: Gradients belong to a face within the first angle, in degrees. The fit narrows to the last.
_TOLERANCES_DEG = (6, 6, 4, 4, 3, 3)
#: A face has at least this share of the gradients that it is sought among. A cylinder has 7%.
_FIRST_FACE, _SECOND_FACE = 0.14, 0.2
#: Gradients in a plane count only if they are this share of all.
_SIDES = 0.03
#: Principal axes are told apart if their second moments differ by this factor.
_DISTINCT = 1.1


class Shape(NamedTuple):
    """Samples of an object, as ``[sample, (z, y, x)]``."""

    normals: Floats  #: the directions of its strong gradients
    points: Floats  #: positions inside it, in mm
    is_whole: bool  #: whether it lies inside the field of view

    def turned(self, axes: Floats) -> "Shape":
        return Shape(self.normals @ axes, self.points @ axes, self.is_whole)


class ObjectAxes(NamedTuple):
    axes: Floats  #: The z, y and x directions, one in each row.
    has_faces: bool


def shape_of(small: Scan) -> Shape:
    """Sample the object of a coarse scan in memory."""
    from scipy import ndimage

    coarse = CoarseReconstructor(small.geometry, WORK, _VOLUME_COPIES)
    grid = coarse.grid
    volume = coarse.volume(small)
    body = median_by_mass(volume)
    # The rim of the field of view is an edge too, but none of the object.
    seen = field_mask(small.geometry, grid) & coarse.inside
    inside = ndimage.minimum_filter(seen, 7, mode="nearest")
    blur = _BLUR * max(grid.spacing) / np.array(grid.spacing)
    gradients = [
        ndimage.gaussian_filter(volume, blur, order, mode="nearest") / np.float32(step)
        for order, step in zip(np.eye(3, dtype=int), grid.spacing, strict=True)
    ]
    steepness = np.sqrt(sum(one**2 for one in gradients))
    at_outline = body / (np.sqrt(2 * np.pi) * _BLUR * max(grid.spacing))
    strong = _some_of(inside & (steepness > _STRONG * at_outline))
    normals = np.stack([one[strong] / steepness[strong] for one in gradients], axis=1)
    solid = ndimage.gaussian_filter(volume, blur, mode="nearest") > body / 2
    points = np.transpose(_some_of(solid & seen)) * grid.spacing + grid.origin
    return Shape(normals.astype(float), points, not (solid & seen & ~inside).any())


def _some_of(marked: np.ndarray) -> tuple[np.ndarray, ...]:
    indices = np.flatnonzero(marked)
    return np.unravel_index(
        np.random.default_rng(0).permutation(indices)[:_MAX_SAMPLES], marked.shape
    )


def joined(shapes: Sequence[Shape]) -> Shape:
    """Return the shape of an object that was scanned in these parts."""
    if len(shapes) == 1:
        return shapes[0]
    normals = np.concatenate([shape.normals for shape in shapes])
    normals = np.random.default_rng(0).permutation(normals)[:_MAX_SAMPLES]
    return Shape(normals, np.empty((0, 3)), False)


def object_axes(shape: Shape) -> ObjectAxes | None:
    """Return the axes of a grid that follows the object, or None if it has no direction.

    With faces, that is the smallest such rotation. Without, z is the object's longest axis.
    """
    normals = shape.normals
    first = _face_among(normals, _FIRST_FACE)
    if first is None:
        axes = _principal_axes(shape)
        return None if axes is None else ObjectAxes(axes, False)
    sides = normals[np.abs(normals @ first) < np.sin(np.radians(_TOLERANCES_DEG[0]))]
    second = _face_among(sides, _SECOND_FACE) if len(sides) > _SIDES * len(normals) else None
    if second is None:
        return ObjectAxes(_smallest_turn(int(np.abs(first).argmax()), first), True)
    axes = np.array([first, second, np.cross(first, second)])
    for tolerance in _TOLERANCES_DEG:
        sums = np.array([_sum_near(normals, axis, tolerance) for axis in axes])
        # This is the nearest rotation. A face with more area has more weight in it.
        left, _, right = np.linalg.svd(sums + 1e-6 * axes)
        axes = left @ right
    return ObjectAxes(_nearest_upright(axes, permutations(range(3))), True)


def _sum_near(normals: Floats, direction: Floats, tolerance_deg: float) -> Floats:
    """Add up the normals that point nearly along a direction, or against it."""
    cosines = normals @ direction
    return np.asarray(
        np.sign(cosines) * (np.abs(cosines) > np.cos(np.radians(tolerance_deg))) @ normals
    )


def _face_among(normals: Floats, least_share: float) -> Floats | None:
    if len(normals) < _CANDIDATES:
        return None
    sums = [_sum_near(normals, one, _TOLERANCES_DEG[0]) for one in normals[:_CANDIDATES]]
    total = max(sums, key=np.linalg.norm)
    if np.linalg.norm(total) < least_share * len(normals):
        return None
    for tolerance in _TOLERANCES_DEG:
        total = _sum_near(normals, total / np.linalg.norm(total), tolerance) + 1e-6 * total
    return np.asarray(total / np.linalg.norm(total))


def _principal_axes(shape: Shape) -> Floats | None:
    if len(shape.normals) < _CANDIDATES:
        return None
    if shape.is_whole:
        moments, directions = np.linalg.eigh(np.cov(shape.points.T))
        moments, directions = moments[::-1], directions.T[::-1]
    else:  # A cut would pull the moments toward the scanner's axes. No normal lies along a shaft.
        across, directions = np.linalg.eigh(shape.normals.T @ shape.normals)
        moments, directions = 1 / (across + 1e-9), directions.T
    has_longest, has_shortest = moments[:-1] > _DISTINCT * moments[1:]
    if has_longest and has_shortest:
        return _nearest_upright(directions, [(0, 1, 2), (0, 2, 1)])
    if has_longest or has_shortest:  # It is round about this axis.
        return _smallest_turn(0, directions[0 if has_longest else 2])
    return None


def _nearest_upright(axes: Floats, orders: Iterable[Sequence[int]]) -> Floats:
    """Return the smallest rotation among these orders of the axes, with any signs."""
    signs = np.array(list(product((1, -1), repeat=3)))
    choices = (sign[:, None] * axes[list(order)] for order in orders for sign in signs)
    return np.asarray(max((one for one in choices if np.linalg.det(one) > 0), key=np.trace))


def _smallest_turn(axis: int, direction: Floats) -> Floats:
    """Return the smallest rotation that lays one axis along a direction."""
    from scipy.spatial.transform import Rotation

    direction = direction if direction[axis] >= 0 else -direction
    rotation, _ = Rotation.align_vectors(direction, np.eye(3)[axis])
    return np.asarray(rotation.as_matrix().T)
