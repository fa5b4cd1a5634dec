"""The adjoint (exact transpose) of the forward projector, also called a matched backprojector."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from dask.system import CPU_COUNT

from arcbeam.kernels.adjoint.posed import by_fans
from arcbeam.kernels.adjoint.upright import Planes, by_columns, spread_slice
from arcbeam.kernels.vectors.instruction_sets import register_width
from arcbeam.kernels.vectors.simd import aligned, padded
from arcbeam.projection.projector import Projector
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.stack import Block


def transposed(projector: Projector, images: Block, instruction_set: str | None = None) -> Block:
    """Apply the adjoint to all ``[view, row, column]`` images, and return a ``[z, y, x]`` array.

    `instruction_set` chooses the instruction set, for tests. None uses the fastest.
    """
    slices, height, width = projector.grid.shape
    views = np.arange(len(images))
    depth = slices + 2
    registers = register_width(instruction_set)
    if projector.is_upright and projector.is_flat:
        sums = np.zeros((height + 2, width + 2), np.float32)
        rays = np.ascontiguousarray(images[:, 0]), *projector.paths(views), projector.lengths[:, 0]
        _along_each_axis(lambda planes: spread_slice(sums, planes, *rays), height, width)
        return sums[None, 1:-1, 1:-1]
    sums = aligned((height + 2, width + 2, padded(depth)), zeros=True)
    if projector.is_upright:
        columns = np.ascontiguousarray(images.transpose(0, 2, 1))
        given = columns, *projector.paths(views), projector.slopes, projector.lengths
        add_columns = by_columns(registers)
        _along_each_axis(lambda planes: add_columns(sums, depth, planes, *given), height, width)
    else:
        posed = map(projector.as_fans, images, range(len(images)))
        fans = [(np.ascontiguousarray(image), *rays) for image, rays in posed]

        def add_fans(planes: Planes) -> None:
            for one in fans:
                by_fans(registers)(sums, depth, planes, *one)

        _along_each_axis(add_fans, height, width, slices)
    return sums[1:-1, 1:-1, 1 : slices + 1].transpose(2, 0, 1)


def _along_each_axis(add: Callable[[Planes], None], *sizes: int) -> None:
    """For each axis in turn, divide its planes of voxels among threads that call `add`."""
    for axis, size in enumerate(sizes):
        edges = np.unique(np.linspace(1, size + 1, CPU_COUNT + 1).astype(int)).tolist()
        list(in_threads(add, [(axis, *ends) for ends in pairwise(edges)], CPU_COUNT))
