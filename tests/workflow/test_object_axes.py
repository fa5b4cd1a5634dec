"""`orient_object`, on exact line integrals of objects that lean."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import arcbeam as ab
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimate import estimate
from arcbeam.workflow.templates import template_of

pytestmark = pytest.mark.fit
GEOMETRY = ab.Geometry(300, 600, ab.Detector((88, 104), 1.0), np.arange(120) * 3.0)


def leaning(kind, half, seed):
    """Return a noisy scan, and the object's axes as rows of ``(z, y, x)``."""
    random = np.random.default_rng(seed)
    angles = random.uniform(8, 22, 3) * random.choice((-1, 1), 3)
    axes = Rotation.from_euler("xyz", angles, degrees=True).as_matrix()
    rows, columns = (np.arange(size) - (size - 1) / 2 for size in GEOMETRY.detector.shape)
    images = []
    for source, middle, across, up in GEOMETRY.to_vectors().reshape(-1, 4, 3)[..., ::-1]:
        rays = middle - source + rows[:, None, None] * up + columns[:, None] * across
        rays = rays / np.linalg.norm(rays, axis=-1, keepdims=True) @ axes.T / half
        start = axes @ source / half
        enter, leave = np.sort([(-1 - start) / rays, (1 - start) / rays], axis=0)
        enter, leave = enter.max(axis=-1), leave.min(axis=-1)
        if kind != "block":
            round_axes = slice(1 if kind == "cylinder" else 0, 3)
            a, b = (rays[..., round_axes] ** 2).sum(-1), rays[..., round_axes] @ start[round_axes]
            root = np.sqrt((b**2 - a * ((start[round_axes] ** 2).sum() - 1)).clip(0))
            enter, leave = np.maximum(enter, (-b - root) / a), np.minimum(leave, (root - b) / a)
        images.append(0.02 * (leave - enter).clip(0))
    noisy = images + random.normal(0, 0.006, GEOMETRY.shape)
    return Dataset.of(ab.Scan(noisy.astype(np.float32), GEOMETRY)), axes


def degrees_between(one, other):
    return np.degrees(np.arccos(min(abs(one @ other), 1)))


@pytest.mark.parametrize(
    ("kind", "half", "determined", "tolerance"),
    [
        ("block", (7, 11, 17), 3, 0.3),
        ("cylinder", (3, 16, 16), 1, 0.3),
        ("cylinder", (900, 7, 7), 1, 0.5),
        ("ellipsoid", (18, 8, 11), 3, 1),
    ],
)
def test_the_grid_follows_faces_or_else_principal_axes(kind, half, determined, tolerance):
    dataset, axes = leaning(kind, np.array(half), seed=11)
    grid = estimate(dataset, orient_object=True).dataset.grid
    for found, true in list(zip(grid.axes, axes, strict=True))[:determined]:
        assert degrees_between(found, true) < tolerance


def test_a_ball_has_no_orientation():
    dataset, found = estimate(leaning("ellipsoid", np.full(3, 15), 1)[0], orient_object=True)
    assert not dataset.grid.is_rotated and [one.code for one in found] == ["volume.no-orientation"]


def test_the_box_is_fitted_in_the_rotated_frame_and_both_follow_the_geometry():
    dataset, _ = leaning("block", np.array((7, 11, 17)), seed=12)
    dataset = estimate(dataset, orient_object=True, fit_object=True).dataset
    room = np.multiply(dataset.grid.shape, 0.5) - (14, 22, 34)
    assert (room > 0).all() and (room < 12).all()
    assert template_of(dataset).settings.grid_rotation_deg is None
    turned = estimate(dataset.updated(start_deg=10)).dataset
    assert turned.grid.rotation_deg[0] == pytest.approx(dataset.grid.rotation_deg[0] + 10, abs=0.2)
    assert not turned.outdated_estimates()
