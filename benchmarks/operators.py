"""Time the projection operator and its adjoint, beside RTK's and ASTRA's.

This needs the benchmark extra.
"""

from collections.abc import Callable, Iterator
from functools import partial

import astra
import numpy as np
import rtk_peer
from common import best_of, circle, cube, hardware, table
from projector import geometries

import arcbeam as ab

Pair = tuple[Callable[[], object], Callable[[], object]]


def arcbeam_pair(geometry: ab.Geometry, grid: ab.Grid) -> Pair:
    matrix = ab.operator(geometry, grid)
    rays, voxels = (np.ones(size, np.float32) for size in matrix.shape)
    return partial(matrix.matvec, voxels), partial(matrix.rmatvec, rays)


def rtk_pair(geometry: ab.Geometry, grid: ab.Grid) -> Pair:
    return (
        partial(rtk_peer.project, np.ones(grid.shape, np.float32), grid, geometry),
        partial(rtk_peer.backproject, np.ones(geometry.shape, np.float32), grid, geometry),
    )


def astra_pair(geometry: ab.Geometry, grid: ab.Grid) -> Pair:
    pitch, radius, distance = (
        length / grid.spacing[2]
        for length in (geometry.detector.pitch[1], geometry.radius, geometry.distance)
    )
    angles, columns = np.radians(geometry.angles_deg), geometry.shape[2]
    beam = astra.create_proj_geom("fanflat", pitch, columns, angles, radius, distance - radius)
    pixels = astra.create_vol_geom(*grid.shape[1:])
    matrix = astra.OpTomo(astra.create_projector("line_fanflat", beam, pixels))
    rays, voxels = (np.ones(size, np.float32) for size in matrix.shape)
    return partial(matrix.matvec, voxels), partial(matrix.rmatvec, rays)


def row(name: str, pair: Pair, rounds: int = 3) -> tuple[object, ...]:
    forward, adjoint = best_of(dict(enumerate(pair)), rounds).values()
    return name, forward, adjoint, adjoint / forward


def rows() -> Iterator[tuple[object, ...]]:
    cone = circle(60, 256), cube(256)
    yield row("60 views of 256², 256³: arcbeam", arcbeam_pair(*cone))
    yield row("RTK's Joseph", rtk_pair(*cone), 1)
    fan = ab.Geometry(500, 1000, ab.Detector((1, 512), 0.75), np.arange(0, 360, 0.5))
    yield row("720 fans of 512, 512²: arcbeam", arcbeam_pair(fan, ab.Grid((1, 512, 512), 0.375)))
    yield row("ASTRA's line_fanflat", astra_pair(fan, ab.Grid((1, 512, 512), 0.375)), 1)
    for name, geometry in geometries(128).items():
        yield row(f"24 views of 128², 128³: {name}", arcbeam_pair(geometry, cube(128)))


if __name__ == "__main__":
    table(hardware(), ("", "forward, s", "adjoint, s", "adjoint / forward"), rows())
