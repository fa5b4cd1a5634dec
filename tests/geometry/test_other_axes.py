"""A scanner that is shifted or rotated as a whole covers the same voxels, shifted and rotated."""

import gc
import pickle
import weakref
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import arcbeam as ab
from arcbeam.analysis.weights import weights_at
from arcbeam.geometry.coverage import describe, exact_fraction, field_radius, scan_kind
from arcbeam.geometry.frames import in_axis_frame, rotation_axis_frame
from arcbeam.geometry.masks import apply_mask, field_mask, has_cones, radius_about_z
from arcbeam.geometry.motion import as_image_shifts, motion_path_of, with_motion_path
from arcbeam.geometry.virtual_detector import fit_virtual_detector, wander_fraction

DETECTOR = ab.Detector((20, 40), 2.8)
FULL = ab.Geometry(150, 300, DETECTOR, np.arange(120) * 3.0)
ARC = FULL[:57]
PARALLEL = ab.Geometry.parallel(ab.Detector((20, 40), 1.4), np.arange(60) * 3.0)
#: A rotation vector in degrees and a shift in mm, both as ``(x, y, z)``.
PLACEMENTS = {
    "about z": ((0, 0, 0), (0, 0, 0)),
    "shifted a little": ((0, 0, 0), (3, 0, 0)),
    "shifted": ((0, 0, 0), (17, -30, 4)),
    "along y": ((-90, 0, 0), (0, 0, 0)),
    "along -y": ((90, 0, 0), (5, 0, 9)),
    "along x": ((0, 90, 0), (10, 20, -30)),
    "tilted": ((10, 0, 0), (0, 0, 0)),
    "oblique": ((25, -40, 10), (5, 0, 60)),
    "nearly upside down": ((140, 30, 0), (0, 8, 0)),
}
every_placement = pytest.mark.parametrize("placement", PLACEMENTS)


def rotation_and_shift(placement):
    rotation_vector, shift = PLACEMENTS[placement]
    return Rotation.from_rotvec(rotation_vector, degrees=True).as_matrix(), np.array(shift, float)


def placed(geometry, placement):
    rotation, shift = rotation_and_shift(placement)
    vectors = geometry.to_vectors().reshape(-1, 4, 3) @ rotation.T
    vectors[:, 1] += shift
    if not geometry.is_parallel:
        vectors[:, 0] += shift
    return ab.Geometry.from_vectors(vectors.reshape(-1, 12), geometry.detector.shape)


def grid_around(placement, shape=(21, 22, 23)):
    return ab.Grid(shape, 2.9, np.add(PLACEMENTS[placement][1][::-1], 0.13))


def scanner_coordinates(grid, placement):
    """Return each voxel's x, y and z before the scanner was moved."""
    rotation, shift = rotation_and_shift(placement)
    z, y, x = np.meshgrid(grid.z, grid.y, grid.x, indexing="ij")
    return np.moveaxis((np.stack([x, y, z], axis=-1) - shift) @ rotation, -1, 0)


def true_field(geometry, x, y, z):
    """Project each voxel in every view. It must land within a tenth of a row of the detector."""
    angles = np.radians(geometry.angles_deg)[:, None, None, None]
    half_width, half_height = 19.5 * 1.4, 9.6 * 1.4  # At the axis.
    if geometry.is_parallel:
        return (np.hypot(x, y) <= half_width) & (np.abs(z) <= half_height)
    depth = 150 - x * np.cos(angles) - y * np.sin(angles)
    on_rows = (np.abs(z) * 150 / depth <= half_height).all(axis=0)
    return on_rows & (np.hypot(x, y) <= 150 * np.sin(np.arctan(half_width / 150)))


@pytest.mark.fit
@every_placement
@pytest.mark.parametrize("geometry", [FULL, ARC, PARALLEL], ids=["full", "arc", "parallel"])
def test_the_mask_keeps_the_voxels_that_every_view_sees(geometry, placement):
    grid = grid_around(placement)
    moved = placed(geometry, placement)
    truth = true_field(geometry, *scanner_coordinates(grid, placement))
    mask = field_mask(moved, grid)
    assert truth.sum() > 2000
    assert (mask != truth).sum() <= 2  # The truth has views only every 3°.
    assert has_cones(moved, grid)
    assert np.array_equal(field_mask(moved, grid[4:9, 3:, :15]), mask[4:9, 3:, :15])
    for volume in (np.ones(grid.shape, np.float32), da.ones(grid.shape, chunks=(8, 15, 23))):
        masked = ab.corrections.mask_field(volume, grid, moved)
        assert type(masked) is type(volume)
        assert masked.dtype == volume.dtype
        assert np.array_equal(masked, mask)


@every_placement
def test_a_mask_radius_is_measured_from_the_rotation_axis(placement):
    grid = grid_around(placement)
    moved = placed(FULL, placement)
    x, y, _ = scanner_coordinates(grid, placement)
    slab = np.full(grid.shape, np.nan, np.float32)
    apply_mask(slab, moved, grid, field=False, radius=11)
    assert np.array_equal(slab != 0, np.hypot(x, y) <= 11)
    from_z = np.broadcast_to(np.hypot(grid.y[:, None], grid.x), grid.shape)
    assert from_z[slab != 0].max() <= radius_about_z(moved, grid, 11)


@every_placement
def test_the_exact_region_is_the_field_inside_the_convex_hull_of_the_arc(placement):
    grid = grid_around(placement)
    x, y, _ = scanner_coordinates(grid, placement)
    half_arc = np.radians(168 / 2)
    in_hull = x * np.cos(half_arc) + y * np.sin(half_arc) >= 150 * np.cos(half_arc)
    truth = in_hull & (np.hypot(x, y) <= field_radius(ARC))
    region = ab.exact_region(placed(ARC, placement), grid)
    assert region.ndim == (3 if any(PLACEMENTS[placement][0]) else 2)
    assert truth.any()
    assert np.array_equal(np.broadcast_to(region, grid.shape), truth)


@pytest.mark.fit
@every_placement
@pytest.mark.parametrize("geometry", [FULL, ARC, PARALLEL], ids=["full", "arc", "parallel"])
def test_the_coverage_does_not_depend_on_the_placement(geometry, placement):
    moved = placed(geometry, placement)
    assert scan_kind(moved) == scan_kind(geometry)
    assert field_radius(moved) == pytest.approx(field_radius(geometry))
    assert exact_fraction(moved) == pytest.approx(exact_fraction(geometry))
    assert describe(moved).startswith(describe(geometry))
    assert np.allclose(ab.parker_weights(moved), ab.parker_weights(geometry), atol=1e-5)
    assert np.allclose(ab.noo_weights(moved), ab.noo_weights(geometry), atol=1e-5)


@pytest.mark.fit
@every_placement
@pytest.mark.parametrize("geometry", [FULL, PARALLEL], ids=["full", "parallel"])
def test_the_default_grid_holds_the_field_of_view(geometry, placement):
    grid = grid_around(placement)
    default = ab.default_grid(placed(geometry, placement))
    inside = np.nonzero(true_field(geometry, *scanner_coordinates(grid, placement)))
    for name, indices in zip("zyx", inside, strict=True):
        positions = getattr(grid, name)[indices]
        assert getattr(default, name)[0] - 0.7 <= positions.min()
        assert getattr(default, name)[-1] + 0.7 >= positions.max()
    assert default.spacing == pytest.approx((1.4, 1.4, 1.4), rel=0.03)


@every_placement
def test_arc_weights_move_with_the_scanner(placement):
    grid = grid_around(placement, (3, 4, 5))
    moved = placed(ARC, placement)
    x, y, z = scanner_coordinates(grid, placement)[:, 2, 0, 4]
    weights = ab.arc_weights(moved, grid, part=1).compute()
    at_voxel = weights[:, 2, 0, 4] if weights.ndim == 4 else weights[:, 0, 4]
    expected = ab.arc_weights(ARC, ab.Grid((1, 1, 1), 1, (z, y, x)), part=1)[:, 0, 0]
    assert np.allclose(at_voxel, expected, atol=1e-5)
    curves = weights_at(moved, grid.y[0], grid.x[4], 10, z=grid.z[2])
    for name, curve in weights_at(ARC, y, x, 10).items():
        assert np.allclose(curves[name], curve, atol=1e-5)


def test_the_point_spread_moves_with_the_scanner():
    grid = ab.Grid((5, 8, 9), (1, 2, 3))
    expected = ab.point_spread(FULL, grid, (1, 2, 3))
    # This rotation takes (x, y, z) to (z, y, -x).
    moved_grid = ab.Grid((9, 8, 5), (3, 2, 1), (-30, 20, 10))
    found = ab.point_spread(placed(FULL, "along x"), moved_grid, (-33, 22, 11))
    assert np.allclose(found[::-1].T, expected, atol=1e-5 * expected.max())


@every_placement
def test_a_motion_path_moves_the_sample_relative_to_the_rotation_axis(placement):
    path = np.random.default_rng(0).normal(0, 2, (len(FULL), 3))
    moving = with_motion_path(placed(FULL, placement), path)
    expected = placed(with_motion_path(FULL, path), placement)
    assert np.allclose(moving.to_vectors(), expected.to_vectors(), atol=1e-6)
    assert np.allclose(motion_path_of(moving), path)
    assert np.allclose(motion_path_of(moving[10:70]), path[10:70])
    assert np.allclose(as_image_shifts(moving).center_shifts, path[:, :2])
    assert wander_fraction(in_axis_frame(moving)) == 0


def test_a_motion_path_is_converted_correctly_with_a_tilted_axis():
    moved = replace(placed(FULL, "shifted a little"), axis_tilt_deg=1.0)
    moving = replace(moved, sample_shifts=np.random.default_rng(0).normal(0, 2, (len(FULL), 3)))
    frame = rotation_axis_frame(moving)
    sources = frame.of(moving.to_vectors()[:, 2::-1])
    assert np.allclose(sources, frame.geometry.to_vectors()[:, 2::-1])


def test_a_source_at_unit_distance_is_not_taken_for_a_parallel_beam():
    geometry = ab.Geometry(1, 3, ab.Detector((20, 40), 0.03), np.arange(60) * 3.0)
    vectors = geometry.to_vectors()
    vectors[:, 3] += 0.1
    assert not ab.Geometry.from_vectors(vectors, geometry.detector.shape).is_parallel


def test_source_wobble_and_a_flat_helix_are_not_taken_for_another_axis():
    wobbling = FULL.to_vectors()
    wobbling[:, :3] += np.random.default_rng(0).normal(0, 0.5, (len(FULL), 3))
    for vectors in (wobbling, FULL.with_helix(6).to_vectors(), FULL.to_vectors()):
        assert rotation_axis_frame(ab.Geometry.from_vectors(vectors, DETECTOR.shape)) is None


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_slices_of_unknown_height_are_masked_by_the_cylinder_alone(wrap):
    grid = ab.default_grid(FULL)
    volume = wrap(np.ones(grid.shape, np.float32))
    cylinder = np.hypot(grid.y[:, None], grid.x) <= field_radius(FULL)
    assert np.array_equal(ab.corrections.mask_field(volume[0], grid, FULL), [cylinder])
    assert np.array_equal(ab.corrections.mask_field(volume[:3], grid, FULL), [cylinder] * 3)
    whole = np.asarray(ab.corrections.mask_field(volume, grid, FULL))
    assert whole[0].sum() < cylinder.sum() / 2
    assert np.array_equal(ab.corrections.mask_field(volume[0], grid[0], FULL), whole[:1])
    assert np.array_equal(ab.corrections.mask_field(volume[:3], grid[:3], FULL), whole[:3])
    with pytest.raises(ab.ArcbeamError, match="the grid has shape"):
        ab.corrections.mask_field(volume[:, 5], grid, FULL)


def test_a_slice_of_unknown_height_across_the_axis_loses_no_valid_pixel():
    grid = grid_around("oblique")
    moved = placed(FULL, "oblique")
    with pytest.warns(ab.ArcbeamWarning, match="differs from slice to slice"):
        masked = ab.corrections.mask_field(np.ones(grid.shape[1:]), grid, moved)
    assert (masked >= field_mask(moved, grid)).all()


def test_derived_values_are_cached_in_the_geometry_and_freed_with_it():
    moved = placed(FULL, "oblique")
    before = pickle.dumps(moved)
    assert rotation_axis_frame(moved) is rotation_axis_frame(moved)
    assert fit_virtual_detector(moved) is fit_virtual_detector(moved)
    assert pickle.dumps(moved) == before
    reference = weakref.ref(moved)
    del moved
    gc.collect()
    assert reference() is None
