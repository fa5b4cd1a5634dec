"""Grids of any orientation, against exact line integrals of known objects."""

import nibabel
import numpy as np
import pydicom
import pytest
from helpers import rms
from scipy import special
from scipy.optimize import curve_fit
from scipy.spatial.transform import Rotation

import arcbeam as ab
from arcbeam.geometry.rotations import about, angles_of, axes_of, euler_angles, straightened
from arcbeam.simulation import Ellipsoid, Phantom

VALUE = 0.02
BALL = (4, -5, 6)
PHANTOM = Phantom(
    [Ellipsoid(VALUE, (1, 2, -3), (14, 17, 20), 20), Ellipsoid(VALUE, BALL, (4, 4, 4))]
)
GEOMETRY = ab.Geometry(300, 600, ab.Detector((96, 112), 1.0), np.arange(180) * 2.0)
SCAN = PHANTOM.project(GEOMETRY).compute()
ROTATIONS = [(25, 0, 0), (0, 0, 20), (33, -17, 12), (10, 90, 0), (0, 0, 180), (100, 60, -120)]


def grid_at(rotation, shape=(60, 70, 80)):
    return ab.Grid(shape, 0.5, (1, 0, -2), rotation)


@pytest.mark.parametrize("rotation", ROTATIONS)
def test_the_angles_mean_what_they_do_in_scipy(rotation):
    axes = axes_of(rotation)
    turn = Rotation.from_euler("xyz", rotation[::-1], degrees=True).as_matrix()
    assert pytest.approx(turn) == axes[::-1, ::-1].T
    assert axes_of(angles_of(axes)) == pytest.approx(axes, abs=1e-4)
    heading, tilt, spin = euler_angles(axes)
    assert about(0, spin) @ about(2, tilt) @ about(0, heading) == pytest.approx(axes)


@pytest.mark.parametrize("rotation", ROTATIONS)
def test_a_rotated_grid_shows_the_object_and_a_part_has_the_values_of_the_whole(rotation):
    grid = grid_at(rotation)
    volume = ab.reconstruct(SCAN, "fdk", grid).compute()
    assert rms(volume - PHANTOM.render(grid, 3).compute()) < 0.04 * VALUE
    ball = np.argwhere(volume > 1.5 * VALUE).mean(axis=0) * grid.spacing + grid.origin
    assert ball @ grid.axes == pytest.approx(BALL, abs=0.05)
    part = ab.reconstruct(SCAN, "fdk", grid[30, 10:50, 33:]).compute()
    assert part == pytest.approx(volume[30:31, 10:50, 33:], abs=1e-6)
    assert ab.reconstruct(SCAN, "fdk", grid, slab=7).compute() == pytest.approx(volume, abs=1e-6)


def edge_width(grid):
    volume = ab.reconstruct(SCAN, "fdk", grid).compute()
    positions = np.stack(np.meshgrid(grid.z, grid.y, grid.x, indexing="ij"), axis=-1) @ grid.axes
    distances = np.linalg.norm(positions - BALL, axis=-1) - 4
    near = np.abs(distances) < 1.5

    def edge(distance, width):
        return VALUE * (1 + special.ndtr(-distance / width))

    return curve_fit(edge, distances[near], volume[near], [0.3])[0][0]


@pytest.mark.parametrize("rotation", [(33, -17, 12), (0, 45, 0)])
def test_edges_are_as_sharp_as_on_an_upright_grid(rotation):
    # Upright slices are sharper on the detector's rows than between them, so both count.
    upright = np.mean([edge_width(grid_at((0, 0, 0), (depth, 70, 80))) for depth in (60, 61)])
    assert edge_width(grid_at(rotation)) == pytest.approx(upright, rel=0.1)


@pytest.mark.parametrize(
    ("method", "views", "options"),
    [
        ("arc", 110, {}),
        ("bpf", 180, {}),
        ("fdk", 180, {"fast": True}),
        pytest.param("arc-completed", 85, {}, marks=pytest.mark.slow),
        pytest.param("sart", 180, {"iterations": 4}, marks=pytest.mark.slow),
        pytest.param(
            "fdk", 180, {"denoise": "tv", "cone_correction": True}, marks=pytest.mark.slow
        ),
    ],
)
def test_each_method_follows_a_tilted_grid(method, views, options):
    grid = grid_at((33, -17, 12), (24, 70, 80))
    volume = ab.reconstruct(SCAN[:views], method, grid, **options).compute()
    assert rms(volume - PHANTOM.render(grid, 3).compute()) < 0.07 * VALUE


def test_a_helix_follows_a_tilted_grid():
    geometry = ab.Geometry(300, 600, ab.Detector((40, 112), 1.0), np.arange(0, 1440, 3.0))
    grid = grid_at((10, 15, -12), (20, 60, 60))
    volume = ab.reconstruct(PHANTOM.project(geometry.with_helix(20)).compute(), "katsevich", grid)
    assert rms(volume.compute() - PHANTOM.render(grid, 3).compute()) < 0.07 * VALUE


@pytest.mark.parametrize("rotation", [(40, 0, 0), (33, -17, 12)])
def test_projecting_a_rotated_volume_gives_the_line_integrals(rotation):
    grid = ab.Grid((96, 96, 96), 0.5, rotation_deg=rotation)
    projected = ab.project(PHANTOM.render(grid, 2).compute(), grid, GEOMETRY[::30])
    assert rms(np.asarray(projected.projections) - SCAN.projections[::30]) < 0.006


def test_the_mask_stays_about_the_rotation_axis():
    grid = grid_at((33, -37, 12))
    masked = ab.corrections.mask_field(np.ones(grid.shape, np.float32), grid, GEOMETRY)
    z, y, x = (np.argwhere(np.asarray(masked) > 0) * grid.spacing + grid.origin).dot(grid.axes).T
    assert np.hypot(y, x).max() < 28 and np.abs(z).max() < 24.1 and not np.all(masked)


def test_files_record_the_rotation(tmp_path):
    grid = ab.Grid((24, 24, 24), 0.5, axes_of((33, -17, 12)) @ BALL + 1, (33, -17, 12))
    volume = ab.reconstruct(SCAN, "fdk", grid).compute()
    z, y, x = np.argwhere(volume > 1.5 * VALUE).mean(axis=0)
    ab.save(volume, tmp_path / "v.nii", grid)
    assert (nibabel.load(tmp_path / "v.nii").affine @ (x, y, z, 1))[2::-1] == pytest.approx(
        BALL, abs=0.05
    )
    ab.save(volume, tmp_path / "v.dcm", grid)
    first, second = (pydicom.dcmread(path) for path in sorted(tmp_path.glob("v.dcm/*.dcm"))[:2])
    along_x, along_y = np.reshape(first.ImageOrientationPatient, (2, 3)) * 0.5
    corner = np.array(first.ImagePositionPatient)
    along_z = second.ImagePositionPatient - corner
    assert (corner + x * along_x + y * along_y + z * along_z)[::-1] == pytest.approx(BALL, abs=0.05)


def test_a_fan_beam_slice_turns_only_about_z():
    fan = PHANTOM.project(ab.Geometry(300, 600, ab.Detector((1, 112), 1.0), GEOMETRY.angles_deg))
    grid = ab.Grid((1, 90, 90), 0.5, rotation_deg=(30, 0, 0))
    assert (
        rms((ab.reconstruct(fan, "fdk", grid) - PHANTOM.render(grid, 3)).compute()) < 0.05 * VALUE
    )
    with pytest.raises(ab.ArcbeamError, match="only about z"):
        ab.reconstruct(fan, "fdk", ab.Grid((1, 90, 90), 0.5, rotation_deg=(0, 5, 0)))


@pytest.mark.parametrize("across", range(3))
def test_straightening_lays_an_axis_along_the_edge(across):
    axes = axes_of((5, 10, -20))
    edge = np.insert([0.3, -1.0], across, 0)
    cosines = straightened(axes, across, edge) @ (edge @ axes) / np.linalg.norm(edge)
    assert np.abs(cosines).max() == pytest.approx(1)
