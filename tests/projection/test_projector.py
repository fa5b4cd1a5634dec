"""In every geometry, the projector agrees with a plain implementation of Joseph's method."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import joseph

import arcbeam as ab

GRID = ab.Grid((21, 19, 23), (1.1, 1.3, 1.2), (1, -2, 0.5))
DETECTOR = ab.Detector((37, 14), (1.5, 4), (17, 7.25))
IDEAL = ab.Geometry(60, 120, DETECTOR, [3, 44, 137, 225, 301])


def with_detector(**keys):
    return replace(IDEAL, detector=replace(DETECTOR, **keys))


def reordered(order, signs, shape=DETECTOR.shape, geometry=IDEAL):
    """Return the geometry with its four vectors reordered and multiplied by `signs`."""
    vectors = geometry.to_vectors().reshape(-1, 4, 3)[:, order] * np.array(signs)[:, None]
    return ab.Geometry.from_vectors(vectors.reshape(-1, 12), shape)


GEOMETRIES = {
    "shifts": replace(IDEAL, center_shifts=np.random.default_rng(0).normal(size=(5, 2))),
    "tilt": with_detector(tilt_deg=3),
    "a large tilt": with_detector(tilt_deg=-40),
    "slant and nod": with_detector(slant_deg=8, nod_deg=-9),
    "offsets": replace(IDEAL, source_offset=3, stage_offset=-2),
    "laminography": replace(IDEAL, axis_tilt_deg=30),
    "steep laminography": replace(IDEAL, axis_tilt_deg=55),
    "upside down": reordered([0, 1, 2, 3], [1, 1, 1, -1]),
    "on its side": reordered([0, 1, 3, 2], [1, 1, -1, 1], DETECTOR.shape[::-1]),
    "tall pixels": with_detector(tilt_deg=1, pitch=(6, 4)),
    "more rays than one batch": with_detector(
        tilt_deg=15, shape=(90, 50), pitch=(0.6, 1), center=None
    ),
    "one row": with_detector(tilt_deg=2, shape=(1, 14), center=(0, 7)),
    "a helix": with_detector(tilt_deg=1).with_helix(12),
    "a source inside the grid": ab.Geometry(9, 120, replace(DETECTOR, tilt_deg=1), [3, 200]),
    "parallel": ab.Geometry.parallel(replace(DETECTOR, pitch=(0.7, 2), tilt_deg=2), [3, 44, 137]),
}


@pytest.mark.fit
@pytest.mark.parametrize("name", GEOMETRIES)
def test_each_ray_matches_the_reference_implementation(name):
    geometry, values = GEOMETRIES[name], np.random.default_rng(1).random(GRID.shape, "f4")
    rows, columns = np.indices(geometry.detector.shape).reshape(2, -1, 1)
    rows, columns = (
        at - (size - 1) / 2 for at, size in zip((rows, columns), geometry.shape[1:], strict=True)
    )
    images = ab.project(values, GRID, geometry).stack.read_all()
    for image, vectors in zip(images, geometry.to_vectors(), strict=True):
        source, middle, across, up = vectors.reshape(4, 3)[:, ::-1]
        pixels, expected = middle + columns * across + rows * up, []
        for pixel in pixels:
            start = pixel - 100 * source if geometry.is_parallel else source
            ray = (pixel - start) / np.linalg.norm(pixel - start) / GRID.spacing
            start = (start - GRID.origin) / GRID.spacing + 1
            expected += [*joseph(np.pad(values, 1), start, [ray])]
        assert image.max() > 1
        assert image.ravel() == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("name", GEOMETRIES)
def test_a_gaussian_gives_its_analytic_line_integrals(name):
    geometry, grid, width = GEOMETRIES[name], ab.Grid((80, 80, 80), 0.18), 1.5
    squares = grid.z[:, None, None] ** 2 + grid.y[:, None] ** 2 + grid.x**2
    images = ab.project(np.exp(-squares / (2 * width**2)), grid, geometry).stack.read_all()
    rows, columns = np.indices(geometry.detector.shape)[..., None]
    for image, vectors in zip(images, geometry.to_vectors(), strict=True):
        source, middle, across, up = vectors.reshape(4, 3)
        pixels = middle + (columns - columns.mean()) * across + (rows - rows.mean()) * up
        rays = source + 0 * pixels if geometry.is_parallel else pixels - source
        distances = np.linalg.norm(np.cross(pixels, rays), axis=2) / np.linalg.norm(rays, axis=2)
        exact = np.sqrt(2 * np.pi) * width * np.exp(-(distances**2) / (2 * width**2))
        assert image == pytest.approx(exact, abs=0.02)
