"""The corrections of projections and volumes, against exact line integrals."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    BODY,
    PHANTOM,
    SLAB,
    SLICE,
    counts_of,
    error,
    geometry_with,
    rms,
    scan_with,
    small_scan,
)

import arcbeam as ab
from arcbeam import corrections
from arcbeam.simulation import Ellipsoid, Phantom, add_noise


@pytest.fixture
def random():
    """A new generator for each test, because the tests may run in any order."""
    return np.random.default_rng(2)


def with_values(scan, values):
    return ab.Scan(values, scan.geometry)


def test_flat_and_dark_fields_and_a_found_air_level(random):
    scan = small_scan()
    flat = random.uniform(2e4, 4e4, (20, 40))
    dark = random.uniform(50, 900, (20, 40))
    counts = with_values(scan, dark + (flat - dark) * np.exp(-scan.projections))
    fixed = corrections.flat_field(counts, np.stack([flat + 9, flat - 9]), dark)
    assert np.asarray(fixed.projections) == pytest.approx(scan.projections, abs=1e-5)
    noisy = with_values(scan, random.poisson(counts_of(scan, 9000)))
    assert corrections.find_air(noisy) == pytest.approx(9000, rel=0.005)


def test_zero_counts_give_no_infinities():
    scan = small_scan()
    counts = counts_of(scan)
    flat = np.full((20, 40), 50_000)
    counts[3, 9, 20] = flat[4, 4] = 0
    assert np.isfinite(
        ab.reconstruct(corrections.flat_field(with_values(scan, counts), flat, 10)).compute()
    ).all()


@pytest.mark.parametrize("photons", [None, 1e4])
def test_dead_hot_and_nan_pixels_are_repaired_and_nothing_else(photons):
    scan = scan_with(np.arange(0, 360, 6), 20)
    scan = add_noise(scan, photons, scale=1).compute() if photons else scan
    values = scan.projections.copy()
    values[:, 4, 90] = 11
    values[:, 17, 120:122] = -0.5
    values[:, :, 60] = 0
    values[5, 6, 100] = np.nan
    repaired = np.asarray(corrections.repair_pixels(with_values(scan, values)).projections)
    assert np.abs(repaired - scan.projections).max() < 0.1
    untouched = values == scan.projections
    assert np.array_equal(repaired[untouched], values[untouched])


def test_ring_artifacts_are_removed_and_the_object_is_kept(random):
    scan = scan_with(rows=40)
    stripes = random.normal(0, 0.03, (40, 200)) * (random.random((40, 200)) < 0.15)
    striped = with_values(scan, scan.projections + stripes)
    before, after = (
        error(ab.reconstruct(s, "fdk", SLAB), SLAB)
        for s in (striped, corrections.remove_rings(striped))
    )
    assert after < before / 2
    assert error(ab.reconstruct(corrections.remove_rings(scan), "fdk", SLAB), SLAB) < 0.01


def test_beam_hardening_is_undone_by_its_polynomial():
    scan = scan_with()
    hardened = with_values(scan, (np.sqrt(1 + 1.2 * scan.projections) - 1) / 0.6)
    assert error(ab.reconstruct(hardened, grid=SLICE), SLICE) > 0.1
    assert (
        error(ab.reconstruct(corrections.beam_hardening(hardened, (1, 0.3)), grid=SLICE), SLICE)
        < 0.01
    )


def test_extending_truncated_rows_removes_the_bright_rim():
    scan = scan_with(columns=104)
    inside = np.hypot(SLICE.y[:, None], SLICE.x) < 21
    with pytest.warns(ab.ArcbeamWarning, match="truncated"):
        before = error(ab.reconstruct(scan, "fdk", SLICE), SLICE, where=inside)
    faded, fitted = (
        error(
            ab.reconstruct(corrections.extend_rows(scan, fit=fit), "fdk", SLICE),
            SLICE,
            where=inside,
        )
        for fit in (False, True)
    )
    assert faded < before / 2
    assert fitted < min(faded / 2, 0.01)


@pytest.mark.parametrize("column", [0, 1, -1])
@pytest.mark.parametrize("correction", ["repair_pixels", "repair_flicker", "remove_stripes"])
def test_a_dead_column_at_a_truncated_end_does_not_spoil_the_fitted_extension(correction, column):
    rod = Phantom((Ellipsoid(BODY, (0, 1, 2), (300, 30, 33)),))
    scan = rod.project(geometry_with(np.arange(0, 360, 6), columns=60, pitch=1.3)).compute()
    values = scan.projections.copy()
    values[..., column] = 11.5
    repaired = getattr(corrections, correction)(with_values(scan, values))
    found, expected = (
        corrections.extend_rows(one, 0.5, fit=True).stack.read_all() for one in (repaired, scan)
    )
    assert rms(found - expected) < 0.02 * rms(expected)


def test_a_fitted_extension_is_the_rest_of_a_cylinder_and_adds_nothing_to_air():
    rod = Phantom((Ellipsoid(BODY, (0, 0, 0), (300, 35, 35)),))
    scan = corrections.extend_rows(rod.project(geometry_with([0, 90], columns=100)), 0.5, fit=True)
    exact = np.asarray(rod.project(scan.geometry).projections)
    assert rms(np.asarray(scan.projections) - exact) < 0.04 * exact.max()
    whole = np.asarray(corrections.extend_rows(small_scan(), 0.25, fit=True).projections)
    assert not whole[..., :10].any() and not whole[..., -10:].any()


@pytest.mark.fit
@pytest.mark.parametrize("rows", [1, 12])
@pytest.mark.parametrize("photons", [2e3, 1e6])
def test_zingers_are_removed_and_other_pixels_are_kept(random, rows, photons):
    exact = scan_with(np.arange(0, 360, 2), rows)
    noisy = add_noise(exact, photons, scale=1).compute().projections
    hit = random.random(noisy.shape) < 0.001
    hit |= np.roll(hit, 1, axis=2) & (random.random(noisy.shape) < 0.3)  # some are two wide
    values = np.where(hit, random.choice([-0.8, -0.4, 11.5], noisy.shape), noisy).astype("f4")
    corrected = corrections.remove_zingers(with_values(exact, values))
    found = np.asarray(corrected.projections)
    assert rms((found - exact.projections)[hit]) < 0.06
    assert (found != noisy)[~hit].mean() < 0.002
    part = corrected.stack.read(np.array([90, 0, 179, 7]), slice(rows // 2, rows))
    assert np.array_equal(part, found[[90, 0, 179, 7], rows // 2 :])


def test_pixels_that_are_dead_in_some_views_are_repaired_and_a_wire_is_not():
    wired = Phantom((*PHANTOM.ellipsoids, Ellipsoid(1, (0, 15, 4), (300, 0.25, 0.25))))
    scan = add_noise(wired.project(geometry_with(rows=4)), 1e5, scale=1).compute()
    values = scan.projections.copy()
    values[40:70, 1, 30] = 11.5
    values[200:, :, 170:172] = 6
    values[::9, 2, 52] = -0.3
    repaired = np.asarray(corrections.repair_flicker(with_values(scan, values)).projections)
    assert np.abs(repaired - scan.projections).max() < 0.1
    is_good = (values == scan.projections).all(axis=0)
    assert np.array_equal(repaired[:, is_good], values[:, is_good])


@pytest.mark.parametrize("detector", [{}, {"columns": 130, "center": (5.5, 15)}])
def test_drift_is_taken_from_the_air_of_each_view(random, detector):
    scan = add_noise(scan_with(np.arange(0, 360, 3), 12, **detector), 2e4, scale=1).compute()
    drift = np.linspace(0, 0.2, 120) + random.normal(0, 0.02, 120)
    corrected_drift = corrections.remove_drift(
        with_values(scan, scan.projections + drift[:, None, None])
    )
    assert np.abs(np.asarray(corrected_drift.projections) - scan.projections).max() < 0.003


def test_drift_is_corrected_where_only_some_projections_end_in_air():
    scan = add_noise(scan_with(np.arange(0, 360, 3), 12, columns=124), 2e4, scale=1).compute()
    drifting = with_values(scan, scan.projections + np.linspace(0, 0.2, 120)[:, None, None])
    assert rms(np.asarray(corrections.remove_drift(drifting).projections) - scan.projections) < 0.01


def test_drift_without_air_is_refused():
    with pytest.raises(ab.ArcbeamError, match="too few projections show any"):
        ab.reconstruct(corrections.remove_drift(scan_with(columns=60)))


def test_flats_are_interpolated_in_time(random):
    scan = small_scan()
    before, after = random.uniform(2e4, 4e4, (2, 20, 40))
    beam = before + np.linspace(0, 1, 48)[:, None, None] * (after - before)
    counts = with_values(scan, 100 + (beam - 100) * np.exp(-scan.projections))
    flats = np.stack([after, before + 5, before - 5])
    fixed = corrections.flat_field(counts, flats, 100, flat_views=[47, 0, 0])
    assert np.asarray(fixed.projections) == pytest.approx(scan.projections, abs=1e-5)
    with pytest.raises(ab.ArcbeamError, match="must not all be the same"):
        corrections.flat_field(counts, flats, 100, flat_views=[0, 47])


def test_the_neighbors_of_skipped_projections_cover_their_angles():
    scan = scan_with()
    values = scan.projections.copy()
    values[[0, 100, 101]] = 11.5
    kept = corrections.skip_views(with_values(scan, values), [0, 100, 101])
    assert error(ab.reconstruct(kept, grid=SLICE), SLICE) < 0.01
    with pytest.raises(ab.ArcbeamError, match="0 to 359"):
        corrections.skip_views(scan, [360])


def test_binning_and_cropping_keep_the_geometry_right(random):
    geometry = geometry_with(
        np.arange(0, 360, 30), 61, columns=401, pitch=0.35, center=(27, 207.4), tilt_deg=2
    )
    scan = PHANTOM.project(replace(geometry, center_shifts=random.uniform(-4, 4, (12, 2))))
    for changed in (
        corrections.bin_pixels(scan, (2, 3)),
        corrections.crop(scan, (5, 50), (13, 390)),
    ):
        exact = np.asarray(PHANTOM.project(changed.geometry).projections)
        assert rms(np.asarray(changed.projections) - exact) < 0.005 * rms(exact)


def test_mirror_flips_y_and_reversing_corrects_a_wrong_direction():
    scan = scan_with(np.arange(230), 40, center=(19, 103), tilt_deg=2)
    volume = ab.reconstruct(scan, grid=SLAB).compute()
    assert (
        rms(ab.reconstruct(corrections.mirror(scan), grid=SLAB).compute()[:, ::-1] - volume)
        < 1e-4 * BODY
    )
    wrong = ab.Scan(scan.projections, replace(scan.geometry, angles_deg=-scan.geometry.angles_deg))
    assert corrections.reverse_direction(wrong).geometry == scan.geometry


def test_mask_and_hounsfield_units():
    scan = scan_with()
    grid = ab.Grid((1, 128, 128), 0.75)
    volume = corrections.hounsfield(
        corrections.mask_field(ab.reconstruct(scan, grid=grid), grid, scan.geometry), BODY
    )
    image = volume.compute()[0]
    assert image.dtype == np.float32 and image[0, 0] == image[64, 5] == -1000
    assert image[66:72, 41:47].mean() == pytest.approx(0, abs=3)


def test_the_mask_clears_just_the_cones_that_some_views_miss():
    angles = np.arange(0, 360, 2.0)
    geometry = ab.Geometry(100, 200, ab.Detector((40, 80), 1.0), angles)
    grid = ab.default_grid(geometry)
    kept = np.asarray(corrections.mask_field(np.ones(grid.shape, np.float32), grid, geometry)) > 0
    radius = np.hypot(grid.y[:, None], grid.x)
    # A voxel is highest on the detector when it is nearest to the source.
    highest = np.abs(grid.z)[:, None, None] * 200 / (100 - radius)
    assert not kept[highest > 20].any() and (highest > 20)[:, radius < 15].any()
    assert kept[(highest < 19.5) & (radius < 18)].all()


def test_the_wall_of_a_centered_tube_is_not_a_bad_column():
    geometry = ab.Geometry(200, 400, ab.Detector((20, 128), 1.0), np.arange(30) * 12.0)
    parts = (
        ab.simulation.Ellipsoid(v, (0, 0, 0), (3000, r, r)) for v, r in ((0.1, 28), (-0.1, 27))
    )
    clean = ab.simulation.Phantom(tuple(parts)).project(geometry).stack.read_all()
    values = clean.copy()
    values[:, :, 40] += 0.3
    values[:, :, 90] = values[:, 5, 9] = 11
    repaired = corrections.repair_pixels(ab.Scan(values, geometry)).stack.read_all()
    wrong = np.abs(repaired - clean) > 0.01
    # This pixel is on the wall itself, where no neighbor tells its value.
    wrong[:, 5, 9] = False
    assert not wrong.any() and repaired.max() < 2
