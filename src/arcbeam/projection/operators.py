"""Forward projection as a SciPy linear operator, for users' own algorithms."""

import math
from typing import TYPE_CHECKING

import numpy as np
from dask.system import CPU_COUNT
from scipy.sparse.linalg import LinearOperator

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.frames import in_frame_of
from arcbeam.kernels.projection import bordered, interior
from arcbeam.projection.adjoint import transposed
from arcbeam.projection.projector import Projector
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.stack import Block, Views

if TYPE_CHECKING:
    from torch import Tensor

#: The views are split into this number of tasks per core, so that no core waits long for the last.
_TASKS_PER_CORE = 4


def operator(geometry: Geometry, grid: Grid) -> "Projection":
    """Return `project` as a `scipy.sparse.linalg.LinearOperator`, with its exact adjoint.

    Both directions run on all cores, in float32.

    Parameters
    ----------
    geometry
        The scan's geometry.
    grid
        The voxels.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        It maps a flattened ``[z, y, x]`` volume in 1/mm to flattened ``[view, row, column]`` line
        integrals. Its `project_tensor` and `backproject_tensor` do the same, differentiably, for
        PyTorch tensors that have those as their last three axes.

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
    """The system matrix of a geometry and a grid. It is applied without being stored."""

    def __init__(self, geometry: Geometry, grid: Grid) -> None:
        super().__init__(np.float32, (math.prod(geometry.shape), math.prod(grid.shape)))
        self.geometry, self.grid = geometry, grid
        self._projector = Projector(*in_frame_of(geometry, grid), slice(0, geometry.shape[1]))

    def _matvec(self, voxels: np.ndarray) -> Block:
        volume = bordered(self.grid.shape)
        out = np.empty(self.geometry.shape, np.float32)
        interior(volume)[:] = _as_float32(voxels, self.grid.shape)

        def fill(views: Views) -> None:
            out[views] = self._projector(volume, views)

        pieces = np.array_split(np.arange(len(out)), min(_TASKS_PER_CORE * CPU_COUNT, len(out)))
        list(in_threads(fill, pieces, CPU_COUNT))
        return out.ravel()

    def _rmatvec(self, rays: np.ndarray) -> Block:
        return transposed(self._projector, _as_float32(rays, self.geometry.shape)).ravel()

    def project_tensor(self, volumes: "Tensor") -> "Tensor":
        """Project a ``[..., z, y, x]`` tensor to ``[..., view, row, column]``."""
        from arcbeam.projection.tensors import apply_to_tensor

        return apply_to_tensor(self, volumes, self.grid.shape, self.geometry.shape)

    def backproject_tensor(self, images: "Tensor") -> "Tensor":
        """Apply the adjoint of `project_tensor`."""
        from arcbeam.projection.tensors import apply_to_tensor

        return apply_to_tensor(self.T, images, self.geometry.shape, self.grid.shape)


def _as_float32(values: np.ndarray, shape: tuple[int, ...]) -> Block:
    """Return real values as a float32 array of this shape, and refuse complex ones."""
    if np.iscomplexobj(values):
        raise ArcbeamError("The operator takes real numbers. Apply it to each part in turn.")
    return np.asarray(values, np.float32).reshape(shape)
