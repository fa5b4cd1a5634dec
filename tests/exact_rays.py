"""Exact line integrals through balls. They are computed without arcbeam's geometry code."""

from xml.etree import ElementTree

import numpy as np
from helpers import BODY

import arcbeam as ab
from arcbeam.simulation import Ellipsoid, Phantom

#: Each ball's attenuation, center as (x, y, z), and radius.
BALLS = ((BODY, (-3, 2, 1), 27), (0.01, (6, 8, 2), 7), (-0.008, (-12, -6, -2), 5))
NINE_DETECTOR, NINE_GRID = ab.Detector((40, 100), 1.3), ab.Grid((3, 56, 56), (3, 1, 1))


def balls(scale=1):
    """Return `BALLS` as a phantom, for rendering the true volume."""
    return Phantom(
        tuple(
            Ellipsoid(value, tuple(scale * np.array(at[::-1])), (scale * radius,) * 3)
            for value, at, radius in BALLS
        )
    )


def through_balls(start, rays, scale=1):
    """Return the line integrals along rays from `start`, in (x, y, z)."""
    rays = rays / np.linalg.norm(rays, axis=-1, keepdims=True)
    total = 0
    for value, at, radius in BALLS:
        to = scale * np.array(at) - start
        miss = (to * to).sum(axis=-1) - (to * rays).sum(axis=-1) ** 2
        total = total + 2 * value * np.sqrt(np.maximum((scale * radius) ** 2 - miss, 0))
    return total.astype(np.float32)


def along_vectors(vectors, shape, parallel=False, scale=1):
    """Return the projections for 12 numbers per view, as in ASTRA's vector geometries."""
    row, column = (np.indices(shape) - (np.reshape(shape, (2, 1, 1)) - 1) / 2)[..., None]
    images = []
    for source, middle, across, up in np.reshape(vectors, (-1, 4, 3)):
        pixels = middle + column * across + row * up
        start, rays = (pixels, source) if parallel else (source, pixels - source)
        images.append(through_balls(start, rays, scale))
    return np.array(images)


def along_matrices(matrices, columns, rows, scale=1):
    """Return the projections for 3×4 projection matrices, at these detector coordinates."""
    points = np.stack(np.broadcast_arrays(columns, rows[:, None], 1), axis=-1)
    inverses = np.linalg.inv(matrices[:, :, :3])
    return np.array(
        [
            through_balls(-inverse @ matrix[:, 3], points @ inverse.T, scale)
            for matrix, inverse in zip(matrices, inverses, strict=True)
        ]
    )


def along_rtk_matrices(path):
    """Return the projections for the matrices in an RTK geometry file."""
    texts = [one.text.split() for one in ElementTree.parse(path).iter("Matrix")]
    matrices = np.array(texts, float).reshape(-1, 3, 4)[:, :, [2, 0, 1, 3]]
    return along_matrices(matrices, NINE_DETECTOR.u, NINE_DETECTOR.w)


def scanner(angles_deg, pitch=0.68, radius=200, distance=320, change=lambda pose, angle: None):
    """Return the vectors of a circular scan.

    `change` may edit each view's source, detector center and two pixel steps, before the view is
    rotated to its angle.
    """
    views = []
    for angle in np.radians(angles_deg):
        pose = np.array(
            [[radius, 0, 0], [radius - distance, 0, 0], [0, pitch, 0], [0, 0, pitch]], float
        )
        change(pose, angle)
        cos, sin = np.cos(angle), np.sin(angle)
        views.append(pose @ [[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    return np.reshape(views, (-1, 12))


def parallel_vectors(angles_deg, shift=0.0, pitch=0.5):
    """Return the vectors of a parallel beam, whose detector is shifted by `shift` pixels."""

    def point(pose, angle):
        pose[:2] = (-1, 0, 0), (0, -shift * pitch, 0)

    return scanner(angles_deg, pitch, change=point)
