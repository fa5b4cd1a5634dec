"""Projection as a SciPy operator, for people's own algorithms."""

import math
from typing import TYPE_CHECKING

import numpy as np
from dask.system import CPU_COUNT
from scipy.sparse.linalg import LinearOperator

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry, Grid
from arcbeam.kernels.projection import bordered, interior
from arcbeam.projection.adjoint import transposed
from arcbeam.projection.projector import Projector
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.stack import Block, Views

if TYPE_CHECKING:
    from torch import Tensor

#: The views are cut into so many pieces for each core, so that none waits long for the last.
_PIECES = 4


def operator(geometry: Geometry, grid: Grid) -> "Projection":
    """`project` as a `scipy.sparse.linalg.LinearOperator`, whose transpose is its exact adjoint.

    Both directions run on all cores, in float32.

    Parameters
    ----------
    geometry
        The scanner.
    grid
        The voxels.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        From a raveled ``[z, y, x]`` volume in 1/mm to raveled ``[view, row, column]`` line
        integrals. With PyTorch, its `project_tensor` and `backproject_tensor` do the same,
        differentiably, on tensors whose last three axes are those.

    Examples
    --------
    >>> geometry = ab.Geometry(150, 300, ab.Detector((1, 65), 1.0), [0, 90])
    >>> matrix = ab.operator(geometry, ab.Grid((1, 10, 20), 1))
    >>> matrix.shape, round(float((matrix @ np.full(200, 0.02))[32]), 3)
    ((130, 200), 0.4)
    """
    if not (isinstance(geometry, Geometry) and isinstance(grid, Grid)):
        raise ArcbeamError("Give an arcbeam.Geometry first, and then an arcbeam.Grid.")
    geometry.require_known()
    return Projection(geometry, grid)


class Projection(LinearOperator):
    def __init__(self, geometry: Geometry, grid: Grid) -> None:
        super().__init__(np.float32, (math.prod(geometry.shape), math.prod(grid.shape)))
        self.geometry, self.grid = geometry, grid
        self._projector = Projector(geometry, grid, slice(0, geometry.shape[1]))

    def _matvec(self, voxels: np.ndarray) -> Block:
        volume, out = bordered(self.grid.shape), np.empty(self.geometry.shape, np.float32)
        interior(volume)[:] = _real(voxels, self.grid.shape)

        def fill(views: Views) -> None:
            out[views] = self._projector(volume, views)

        pieces = np.array_split(np.arange(len(out)), min(_PIECES * CPU_COUNT, len(out)))
        list(in_threads(fill, pieces, CPU_COUNT))
        return out.ravel()

    def _rmatvec(self, rays: np.ndarray) -> Block:
        return transposed(self._projector, _real(rays, self.geometry.shape)).ravel()

    def project_tensor(self, volumes: "Tensor") -> "Tensor":
        """From ``[..., z, y, x]`` to ``[..., view, row, column]``."""
        from arcbeam.projection.tensors import applied

        return applied(self, volumes, self.grid.shape, self.geometry.shape)

    def backproject_tensor(self, images: "Tensor") -> "Tensor":
        """The adjoint of `project_tensor`."""
        from arcbeam.projection.tensors import applied

        return applied(self.T, images, self.geometry.shape, self.grid.shape)


def _real(values: np.ndarray, shape: tuple[int, ...]) -> Block:
    if np.iscomplexobj(values):
        raise ArcbeamError("The operator takes real numbers. Apply it to each part in turn.")
    return np.asarray(values, np.float32).reshape(shape)
