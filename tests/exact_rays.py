"""Line integrals through balls, along rays that no code of arcbeam's has placed."""

from xml.etree import ElementTree

import numpy as np
from helpers import BODY

import arcbeam as ab
from arcbeam.simulation import Ellipsoid, Phantom

#: Value, (x, y, z) and radius.
BALLS = ((BODY, (-3, 2, 1), 27), (0.01, (6, 8, 2), 7), (-0.008, (-12, -6, -2), 5))
NINE_DETECTOR, NINE_GRID = ab.Detector((40, 100), 1.3), ab.Grid((3, 56, 56), (3, 1, 1))


def balls(scale=1):
    return Phantom(
        tuple(
            Ellipsoid(value, tuple(scale * np.array(at[::-1])), (scale * radius,) * 3)
            for value, at, radius in BALLS
        )
    )


def through_balls(start, rays, scale=1):
    rays = rays / np.linalg.norm(rays, axis=-1, keepdims=True)
    total = 0
    for value, at, radius in BALLS:
        to = scale * np.array(at) - start
        miss = (to * to).sum(axis=-1) - (to * rays).sum(axis=-1) ** 2
        total = total + 2 * value * np.sqrt(np.maximum((scale * radius) ** 2 - miss, 0))
    return total.astype(np.float32)


def along_vectors(vectors, shape, parallel=False, scale=1):
    row, column = (np.indices(shape) - (np.reshape(shape, (2, 1, 1)) - 1) / 2)[..., None]
    images = []
    for source, middle, across, up in np.reshape(vectors, (-1, 4, 3)):
        pixels = middle + column * across + row * up
        start, rays = (pixels, source) if parallel else (source, pixels - source)
        images.append(through_balls(start, rays, scale))
    return np.array(images)


def along_matrices(matrices, columns, rows, scale=1):
    points = np.stack(np.broadcast_arrays(columns, rows[:, None], 1), axis=-1)
    inverses = np.linalg.inv(matrices[:, :, :3])
    return np.array(
        [
            through_balls(-inverse @ matrix[:, 3], points @ inverse.T, scale)
            for matrix, inverse in zip(matrices, inverses, strict=True)
        ]
    )


def along_rtk_matrices(path):
    texts = [one.text.split() for one in ElementTree.parse(path).iter("Matrix")]
    matrices = np.array(texts, float).reshape(-1, 3, 4)[:, :, [2, 0, 1, 3]]
    return along_matrices(matrices, NINE_DETECTOR.u, NINE_DETECTOR.w)


def scanner(angles_deg, pitch=0.68, radius=200, distance=320, change=lambda pose, angle: None):
    """`change` may move each view's source, middle and two steps, before the view is turned."""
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
    def point(pose, angle):
        pose[:2] = (-1, 0, 0), (0, -shift * pitch, 0)

    return scanner(angles_deg, pitch, change=point)
