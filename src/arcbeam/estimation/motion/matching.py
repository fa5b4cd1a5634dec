"""How far each view must move to match the projection of a volume."""

from typing import NamedTuple

import numpy as np
from dask.system import CPU_COUNT
from scipy import ndimage

from arcbeam.geometry import Geometry
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.paths import along_path
from arcbeam.geometry.rays import maps_between
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.stack import Block

#: An image is cut into squares of this side, in pixels, whose errors are taken as independent.
_PATCH = 4
#: A direction with under this share of the best one's squared gradient is not in the image at all.
_UNSEEN = 1e-5
_VIEWS_PER_TASK = 16
#: A task holds this number of arrays of the size of its views, and this many tasks run at once.
_TASK_COPIES = 28
_MAX_TASKS = 4
#: Shading is what is the same over this share of the width to each side.
_BROAD = 0.3
#: Detail along the axis is what differs from the mean of so many rows.
_FINE_ROWS = 7


class Match(NamedTuple):
    """Both are ``[view, direction]``, in pixels of the path."""

    steps: Floats
    errors: Floats


def flows_of(geometry: Geometry, directions: int) -> Floats:
    """How the image moves for one pixel of the path in each direction.

    They are ``[view, direction, (row, column), 3]``, and act on ``(row, column, 1)``.
    """
    flows = np.zeros((len(geometry), directions, 2, 3))
    if directions == 2:
        flows[..., 2] = np.eye(2)
        return flows
    corners = np.array([[0, geometry.shape[1], 0], [0, 0, geometry.shape[2]], [1, 1, 1]], float)
    for direction, step in enumerate(np.eye(3)):
        moved = along_path(geometry, np.tile(step, (len(geometry), 1)))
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
    """By least squares on the gradient. `usable` weighs the pixels."""
    steady = _steady_part(data, model, usable, flows)

    def work(views: slice) -> Match:
        left = _detail(data[views] - model[views] - steady, usable)
        changes = [_detail(one, usable) for one in _changes(model[views], flows[views])]
        # Along the axis a long sample has shading alone, which a volume holds only roughly.
        probes = [_fine_along_rows(_fine_along_rows(changes[0], usable), usable), *changes[1:]]
        # Hardening deepens some views less than others, which would pass for a change of size.
        depths = [_detail(model[views] ** power, usable) for power in (1, 2)]
        depths = [one * _size(changes[1]) / _size(one) for one in depths]
        found = _fitted(left, np.stack(changes + depths, axis=1), np.stack(probes + depths, axis=1))
        return Match(*(one[:, : len(changes)] for one in found))

    starts = range(0, len(data), _VIEWS_PER_TASK)
    parts = in_threads(
        work, (slice(start, start + _VIEWS_PER_TASK) for start in starts), _tasks_at_once()
    )
    return Match(*map(np.concatenate, zip(*parts, strict=True)))


def match_centroids(data: Block, model: Block, usable: Block, angles: Floats) -> Match:
    """Sideways only, as ``[view]``."""
    places = np.arange(data.shape[2]) - (data.shape[2] - 1) / 2
    left, profile = (data - model) * usable, np.mean(model * usable, axis=(0, 1), dtype=float)
    masses = np.maximum(np.sum(model * usable, axis=(1, 2), dtype=float), 1e-30)
    pulls = left @ places / masses[:, None]
    by_noise = pulls.std(axis=1) * np.sqrt(pulls.shape[1])
    # What makes a shadow's sum wrong, as hardening does, may lie anywhere in it.
    reach = np.sqrt(np.abs(profile @ places**2) / (np.abs(profile.sum()) + 1e-30))
    sums, waves = (
        left.sum(axis=(1, 2)) / masses,
        np.stack([angles**0, np.cos(angles), np.sin(angles)], axis=1),
    )
    # Once a turn they also rise and fall with the distance to the source, which is no fault.
    by_sums = reach * np.std(sums - waves @ np.linalg.lstsq(waves, sums, rcond=None)[0])
    return Match(pulls.sum(axis=1), np.hypot(by_noise, by_sums))


def _size(images: Block) -> Block:
    return np.asarray(np.sqrt(np.mean(images**2, axis=(1, 2), keepdims=True)) + np.float32(1e-12))


def _steady_part(data: Block, model: Block, usable: Block, flows: Floats) -> Block:
    """What is left in every view alike, such as a ring's stripe, does not move with the sample.

    But a shift that all views share is left in them alike too, so that is taken out again.
    """
    mean = model.mean(axis=0, keepdims=True)
    steady, changes = (
        data.mean(axis=0) - mean,
        _changes(mean, flows.mean(axis=0, keepdims=True))[:2],
    )
    details = np.stack([_detail(one, usable) for one in changes], axis=1)
    shared = _fitted(_detail(steady, usable), details, details).steps[0].astype(np.float32)
    return np.asarray(steady - np.tensordot(shared, changes, 1))


def _changes(images: Block, flows: Floats) -> list[Block]:
    """What one pixel of the path adds to the images, for each direction."""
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
    """Without the shading that drift, scatter, hardening and truncation leave."""
    images = images * usable
    side = 2 * round(_BROAD * images.shape[2]) + 1
    broad = ndimage.uniform_filter(images, (1, side, side), mode="constant")
    share = ndimage.uniform_filter(usable, side, mode="constant")
    return (images - broad / np.maximum(share, 1e-6)) * usable


def _fine_along_rows(images: Block, usable: Block) -> Block:
    broad = ndimage.uniform_filter1d(images, _FINE_ROWS, axis=1, mode="constant")
    share = ndimage.uniform_filter1d(usable, _FINE_ROWS, axis=0, mode="constant")
    return np.asarray((images - broad / np.maximum(share, 1e-6)) * usable)


def _fitted(left: Block, changes: Block, probes: Block) -> Match:
    """The amounts of the changes that leave nothing of the probes in what is left.

    `left` is ``[view, row, column]``, and the others ``[view, direction, row, column]``.
    """
    flat, probing = (one.reshape(*one.shape[:2], -1) for one in (changes, probes))
    normal = (probing @ flat.transpose(0, 2, 1)).astype(float)
    floor = _UNSEEN * np.abs(np.trace(normal, axis1=1, axis2=2)) + 1e-30
    inverse = np.linalg.inv(normal + floor[:, None, None] * np.eye(flat.shape[1]))
    steps = (inverse @ (probing @ left.reshape(len(left), -1, 1)))[..., 0]
    rest = left - np.einsum("vd,vdrc->vrc", steps.astype(np.float32), changes)
    # Each patch pulls the fit its own way, and their scatter is its error.
    pulls = probes * rest[:, None]
    for axis in (2, 3):
        pulls = np.add.reduceat(pulls, np.arange(0, pulls.shape[axis], _PATCH), axis=axis)
    moves = inverse @ pulls.reshape(*pulls.shape[:2], -1)
    return Match(steps, np.sqrt((moves**2).sum(axis=2)))
