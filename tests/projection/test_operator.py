"""`ab.operator` gives the same values as `ab.project`, and its transpose is the exact adjoint."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import PHANTOM, error, geometry_with
from scipy.sparse.linalg import lsqr
from scipy.spatial.transform import Rotation

import arcbeam as ab
from arcbeam.kernels.vectors.instruction_sets import available_instruction_sets
from arcbeam.projection.adjoint import transposed
from arcbeam.projection.projector import Projector

ANGLES = np.array([0, 45, 90, 121, 200, 315.0])


def cone(rows=40, **detector):
    return geometry_with(ANGLES, rows, 60, 110, 24, **{"pitch": (1.7, 2.1)} | detector)


def tumbling():
    """Return a geometry in which each view has a random orientation."""
    vectors = cone().to_vectors().reshape(-1, 4, 3)
    turns = Rotation.random(len(vectors), 0).as_matrix()
    return ab.Geometry.from_vectors((vectors @ turns).reshape(-1, 12), (40, 24))


GEOMETRIES = {
    "cone": cone(),
    "curved": cone(curved=True, center=(12.3, 5)),
    "helix": cone().with_helix(20),
    "fan": cone(1),
    "parallel": ab.Geometry.parallel(ab.Detector((40, 24), 1), ANGLES),
    "tilted": cone(tilt_deg=4, slant_deg=3, nod_deg=-5),
    "tilted and curved": cone(tilt_deg=4, curved=True),
    "strongly tilted": cone(tilt_deg=40),
    "shifted": replace(cone(), center_shifts=np.arange(12).reshape(6, 2) / 3),
    "parallel and tilted": ab.Geometry.parallel(ab.Detector((40, 24), 1, tilt_deg=2), ANGLES),
    "laminography": replace(cone(), axis_tilt_deg=55),
    "tumbling": tumbling(),
}
GRIDS = {
    "typical": ab.Grid((37, 20, 23), 1, (1, -2, 0.5)),
    "coarse": ab.Grid((19, 9, 8), (2.2, 2, 3)),
    "flat voxels": ab.Grid((70, 12, 12), (0.3, 1.5, 1.5)),
    "tall voxels": ab.Grid((5, 14, 14), (9, 1.5, 1.5)),
    "one slice": ab.Grid((1, 20, 23), 1),
    "around the source": ab.Grid((9, 15, 15), 10),
}


@pytest.mark.fit
@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
@pytest.mark.parametrize("geometry", GEOMETRIES.values(), ids=GEOMETRIES)
def test_the_transpose_is_exact(geometry, grid):
    matrix, random = ab.operator(geometry, grid), np.random.default_rng(0)
    volume, rays = random.normal(size=grid.shape), random.normal(size=matrix.shape[0])
    projected = matrix @ volume.ravel()
    np.testing.assert_array_equal(
        projected, ab.project(volume, grid, geometry).stack.read_all().ravel()
    )
    backprojected = matrix.T @ rays
    size = float(np.linalg.norm(projected))  # Both inner products are about this large.
    assert size and projected @ rays == pytest.approx(
        volume.ravel() @ backprojected, abs=1e-4 * size
    )
    for voxel in (0, matrix.shape[1] - 1, *random.integers(matrix.shape[1], size=4)):
        column = matrix @ np.eye(1, matrix.shape[1], voxel)[0]
        assert backprojected[voxel] == pytest.approx(
            column @ rays, abs=1e-4 * float(backprojected.std())
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cone", "tilted"])
def test_all_instruction_sets_agree(name):
    projector = Projector(GEOMETRIES[name], GRIDS["typical"], slice(0, 40))
    images = np.random.default_rng(0).random((6, 40, 24), np.float32)
    first, *others = (
        transposed(projector, images, instruction_set)
        for instruction_set in available_instruction_sets()
    )
    for other in others:
        np.testing.assert_allclose(other, first, atol=1e-4)


def test_scipy_lsqr_reconstructs_with_the_operator():
    geometry, grid = (
        geometry_with(np.arange(0, 360, 3), columns=96, pitch=1.3),
        ab.Grid((1, 48, 48), 1.5),
    )
    lines = PHANTOM.project(geometry).compute().projections
    solved = lsqr(ab.operator(geometry, grid), lines.ravel(), iter_lim=12)[0]
    assert error(solved.reshape(grid.shape), grid) < 0.04


@pytest.mark.fit
@pytest.mark.filterwarnings("ignore:Input #. requires gradient")
def test_tensors_are_differentiable_in_batches():
    torch = pytest.importorskip("torch", reason="needs PyTorch, the torch extra")
    geometry, grid = geometry_with([10, 70], 3, columns=5, pitch=1.5), ab.Grid((2, 3, 4), 1)
    matrix = ab.operator(geometry, grid)
    for function, shape in (
        (matrix.project_tensor, grid.shape),
        (matrix.backproject_tensor, geometry.shape),
    ):
        given = torch.linspace(0, 1, 2 * np.prod(shape)).reshape(2, 1, *shape).requires_grad_()
        assert torch.autograd.gradcheck(function, given, eps=0.1, atol=1e-4)
        assert torch.autograd.gradgradcheck(function, given, eps=0.1, atol=1e-4)
    volumes = torch.arange(48.0, dtype=torch.float64).reshape(2, *grid.shape)
    projected = matrix.project_tensor(volumes)
    assert projected.dtype == torch.float64
    np.testing.assert_allclose(projected[1].ravel(), matrix @ volumes[1].numpy().ravel())
    with pytest.raises(ab.ArcbeamError, match="last axes"):
        matrix.project_tensor(volumes.ravel())


@pytest.mark.fit
@pytest.mark.filterwarnings("ignore:.*torch.jit.script")
def test_tensors_work_under_function_transforms():
    torch = pytest.importorskip("torch", reason="needs PyTorch, the torch extra")
    geometry, grid = geometry_with([10, 70], 3, columns=5, pitch=1.5), ab.Grid((2, 3, 4), 1)
    matrix = ab.operator(geometry, grid)
    dense = torch.from_numpy(matrix @ np.eye(matrix.shape[1], dtype=np.float32))
    for function, shape, wanted in (
        (matrix.project_tensor, grid.shape, dense),
        (matrix.backproject_tensor, geometry.shape, dense.T),
    ):
        batch = torch.linspace(0, 1, 3 * np.prod(shape)).reshape(*shape, 3)
        first = batch[..., 0]

        def loss(values, function=function):
            return function(values).square().sum() / 2

        for found, truth in (
            (torch.func.jacrev(function)(first), wanted),
            (torch.func.jacfwd(function)(first), wanted),
            (torch.func.jvp(function, (first,), (2 * first,))[1], 2 * wanted @ first.ravel()),
            (torch.func.hessian(loss)(first), wanted.T @ wanted),
            (torch.vmap(torch.func.grad(loss), 3, 3)(batch), wanted.T @ wanted @ batch.view(-1, 3)),
        ):
            torch.testing.assert_close(found.reshape(truth.shape), truth, rtol=1e-4, atol=1e-4)
