"""Registration of each measured view to the projection of a volume, by its gradients."""

from typing import NamedTuple

import numpy as np
from dask.system import CPU_COUNT
from scipy import ndimage

from arcbeam.geometry import Geometry
from arcbeam.geometry.motion import with_motion_path
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.rays import maps_between
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.stack import Block

#: An image is cut into squares of this size in pixels, whose errors are assumed independent.
_PATCH = 4
#: A direction with under this fraction of the best one's squared gradient cannot be seen in the
#: image.
_UNSEEN = 1e-5
_VIEWS_PER_TASK = 16
#: A task holds this number of arrays of the size of its views, and this many tasks run at once.
_TASK_COPIES = 28
_MAX_TASKS = 4
#: Shading is the local mean over this fraction of the width to each side.
_BROAD = 0.3
#: Detail along the axis is the difference from the mean of this number of rows.
_FINE_ROWS = 7


class Match(NamedTuple):
    """The step of each view and its standard error, both as ``[view, direction]`` in pixels."""

    steps: Floats
    errors: Floats


def flows_of(geometry: Geometry, directions: int) -> Floats:
    """Return the image's affine motion for one pixel of the path in each direction.

    The result is ``[view, direction, (row, column), 3]``, and acts on ``(row, column, 1)``.
    """
    flows = np.zeros((len(geometry), directions, 2, 3))
    if directions == 2:
        flows[..., 2] = np.eye(2)
        return flows
    corners = np.array([[0, geometry.shape[1], 0], [0, 0, geometry.shape[2]], [1, 1, 1]], float)
    for direction, step in enumerate(np.eye(3)):
        moved = with_motion_path(geometry, np.tile(step, (len(geometry), 1)))
        mapped = maps_between(geometry, moved) @ corners
        flows[:, direction] = (mapped[:, :2] / mapped[:, 2:] - corners[:2]) @ np.linalg.inv(corners)
    return flows


def _tasks_at_once() -> int:
    return min(CPU_COUNT, _MAX_TASKS)


def matching_bytes(geometry: Geometry) -> int:
    """Return the memory that `match` takes, beside its arguments."""
    views, height, width = geometry.shape
    at_once = min(views, _tasks_at_once() * _VIEWS_PER_TASK)
    return 4 * _TASK_COPIES * at_once * height * width


def match(data: Block, model: Block, usable: Block, flows: Floats) -> Match:
    """Return the steps that match the model to the data, by least squares.

    `usable` weighs the pixels.
    """
    steady = _static_residual(data, model, usable, flows)

    def work(views: slice) -> Match:
        residual = _detail(data[views] - model[views] - steady, usable)
        changes = [_detail(one, usable) for one in _changes(model[views], flows[views])]
        # Along the axis, a long sample shows only shading, which a volume models poorly.
        probes = [_axial_detail(_axial_detail(changes[0], usable), usable), *changes[1:]]
        # Beam hardening affects some views more than others, which would look like a change of
        # size.
        depths = [_detail(model[views] ** power, usable) for power in (1, 2)]
        depths = [one * _rms(changes[1]) / _rms(one) for one in depths]
        found = _fitted(
            residual, np.stack(changes + depths, axis=1), np.stack(probes + depths, axis=1)
        )
        return Match(*(one[:, : len(changes)] for one in found))

    starts = range(0, len(data), _VIEWS_PER_TASK)
    parts = in_threads(
        work, (slice(start, start + _VIEWS_PER_TASK) for start in starts), _tasks_at_once()
    )
    return Match(*map(np.concatenate, zip(*parts, strict=True)))


def match_centroids(data: Block, model: Block, usable: Block, angles: Floats) -> Match:
    """Return the sideways step of each view that matches the centroids, as ``[view]``."""
    places = np.arange(data.shape[2]) - (data.shape[2] - 1) / 2
    residual = (data - model) * usable
    profile = np.mean(model * usable, axis=(0, 1), dtype=float)
    masses = np.maximum(np.sum(model * usable, axis=(1, 2), dtype=float), 1e-30)
    pulls = residual @ places / masses[:, None]
    by_noise = pulls.std(axis=1) * np.sqrt(pulls.shape[1])
    # An error in a projection's sum, as from beam hardening, may lie anywhere in the projection.
    reach = np.sqrt(np.abs(profile @ places**2) / (np.abs(profile.sum()) + 1e-30))
    sums = residual.sum(axis=(1, 2)) / masses
    waves = np.stack([angles**0, np.cos(angles), np.sin(angles)], axis=1)
    # The sums also vary once a turn with the distance to the source, which is no error.
    by_sums = reach * np.std(sums - waves @ np.linalg.lstsq(waves, sums, rcond=None)[0])
    return Match(pulls.sum(axis=1), np.hypot(by_noise, by_sums))


def _rms(images: Block) -> Block:
    """Return the RMS of each image."""
    return np.asarray(np.sqrt(np.mean(images**2, axis=(1, 2), keepdims=True)) + np.float32(1e-12))


def _static_residual(data: Block, model: Block, usable: Block, flows: Floats) -> Block:
    """Return the residual that all views share, such as a stripe. It does not move with the sample.

    A shift that all views share also leaves such a residual, so that part is removed from it.
    """
    mean = model.mean(axis=0, keepdims=True)
    steady = data.mean(axis=0) - mean
    changes = _changes(mean, flows.mean(axis=0, keepdims=True))[:2]
    details = np.stack([_detail(one, usable) for one in changes], axis=1)
    shared = _fitted(_detail(steady, usable), details, details).steps[0].astype(np.float32)
    return np.asarray(steady - np.tensordot(shared, changes, 1))


def _changes(images: Block, flows: Floats) -> list[Block]:
    """Return what one pixel of the path adds to the images, for each direction."""
    rows, columns = np.ogrid[: images.shape[1], : images.shape[2]]
    place = (rows.astype(np.float32), columns.astype(np.float32), np.float32(1))
    slopes = [np.gradient(images, axis=a) if images.shape[a] > 1 else 0 * images for a in (1, 2)]
    terms = flows.astype(np.float32)[..., None, None]
    changes = [np.zeros_like(images) for _ in range(flows.shape[1])]
    for direction, change in enumerate(changes):
        for axis, slope in enumerate(slopes):
            change -= slope * sum(terms[:, direction, axis, k] * place[k] for k in (2, 1, 0))
    return changes


def _detail(images: Block, usable: Block) -> Block:
    """Return the images without the shading from drift, scatter, hardening and truncation."""
    images = images * usable
    side = 2 * round(_BROAD * images.shape[2]) + 1
    broad = ndimage.uniform_filter(images, (1, side, side), mode="constant")
    coverage = ndimage.uniform_filter(usable, side, mode="constant")
    return (images - broad / np.maximum(coverage, 1e-6)) * usable


def _axial_detail(images: Block, usable: Block) -> Block:
    """Return the images high-pass filtered along the rotation axis."""
    broad = ndimage.uniform_filter1d(images, _FINE_ROWS, axis=1, mode="constant")
    coverage = ndimage.uniform_filter1d(usable, _FINE_ROWS, axis=0, mode="constant")
    return np.asarray((images - broad / np.maximum(coverage, 1e-6)) * usable)


def _fitted(residual: Block, changes: Block, probes: Block) -> Match:
    """Fit the changes to the residual, so that what remains is orthogonal to the probes.

    `residual` is ``[view, row, column]``, and the others are ``[view, direction, row, column]``.
    """
    flat, probing = (one.reshape(*one.shape[:2], -1) for one in (changes, probes))
    normal = (probing @ flat.transpose(0, 2, 1)).astype(float)
    floor = _UNSEEN * np.abs(np.trace(normal, axis1=1, axis2=2)) + 1e-30
    inverse = np.linalg.inv(normal + floor[:, None, None] * np.eye(flat.shape[1]))
    steps = (inverse @ (probing @ residual.reshape(len(residual), -1, 1)))[..., 0]
    rest = residual - np.einsum("vd,vdrc->vrc", steps.astype(np.float32), changes)
    # Each patch pulls the fit its own way, and their scatter gives the standard error.
    pulls = probes * rest[:, None]
    for axis in (2, 3):
        pulls = np.add.reduceat(pulls, np.arange(0, pulls.shape[axis], _PATCH), axis=axis)
    moves = inverse @ pulls.reshape(*pulls.shape[:2], -1)
    return Match(steps, np.sqrt((moves**2).sum(axis=2)))
