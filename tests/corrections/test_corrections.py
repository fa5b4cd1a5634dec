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
from arcbeam.simulation import add_noise, phantom

RANDOM = np.random.default_rng(2)


def with_values(scan, values):
    return ab.Scan(values, scan.geometry)


def test_flat_and_dark_fields_and_a_found_air_level():
    scan = small_scan()
    flat, dark = RANDOM.uniform(2e4, 4e4, (20, 40)), RANDOM.uniform(50, 900, (20, 40))
    counts = with_values(scan, dark + (flat - dark) * np.exp(-scan.projections))
    fixed = corrections.flat_field(counts, np.stack([flat + 9, flat - 9]), dark)
    assert np.asarray(fixed.projections) == pytest.approx(scan.projections, abs=1e-5)
    noisy = with_values(scan, RANDOM.poisson(counts_of(scan, 9000)))
    assert corrections.find_air(noisy) == pytest.approx(9000, rel=0.005)


def test_zero_counts_give_no_infinities():
    scan = small_scan()
    counts, flat = counts_of(scan), np.full((20, 40), 50_000)
    counts[3, 9, 20] = flat[4, 4] = 0
    assert np.isfinite(
        ab.reconstruct(corrections.flat_field(with_values(scan, counts), flat, 10)).compute()
    ).all()


@pytest.mark.parametrize("photons", [None, 1e4])
def test_dead_hot_and_nan_pixels_are_repaired_and_nothing_else(photons):
    scan = scan_with(np.arange(0, 360, 6), 20)
    scan = add_noise(scan, photons, scale=1).compute() if photons else scan
    values = scan.projections.copy()
    values[:, 4, 90], values[:, 17, 120:122], values[:, :, 60], values[5, 6, 100] = (
        11,
        -0.5,
        0,
        np.nan,
    )
    repaired = np.asarray(corrections.repair_pixels(with_values(scan, values)).projections)
    assert np.abs(repaired - scan.projections).max() < 0.1
    untouched = values == scan.projections
    assert np.array_equal(repaired[untouched], values[untouched])


def test_rings_go_and_the_object_stays():
    scan = scan_with(rows=40)
    stripes = RANDOM.normal(0, 0.03, (40, 200)) * (RANDOM.random((40, 200)) < 0.15)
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


def test_extending_truncated_rows_takes_the_bright_rim_away():
    scan, inside = scan_with(columns=104), np.hypot(SLICE.y[:, None], SLICE.x) < 21
    before, after = (
        error(ab.reconstruct(s, "fdk", SLICE), SLICE, where=inside)
        for s in (scan, corrections.extend_rows(scan))
    )
    assert after < before / 2


def test_binning_and_cropping_keep_the_geometry_right():
    geometry = geometry_with(
        np.arange(0, 360, 30), 61, columns=401, pitch=0.35, center=(27, 207.4), tilt_deg=2
    )
    scan = PHANTOM.project(replace(geometry, center_shifts=RANDOM.uniform(-4, 4, (12, 2))))
    for changed in (
        corrections.bin_pixels(scan, (2, 3)),
        corrections.crop(scan, (5, 50), (13, 390)),
    ):
        exact = np.asarray(PHANTOM.project(changed.geometry).projections)
        assert rms(np.asarray(changed.projections) - exact) < 0.005 * rms(exact)


def test_mirror_mirrors_and_reversing_mends_a_wrong_direction():
    scan = scan_with(np.arange(230), 40, center=(19, 103), tilt_deg=2)
    volume = ab.reconstruct(scan, grid=SLAB).compute()
    assert (
        rms(ab.reconstruct(corrections.mirror(scan), grid=SLAB).compute()[:, ::-1] - volume)
        < 1e-4 * BODY
    )
    wrong = ab.Scan(scan.projections, replace(scan.geometry, angles_deg=-scan.geometry.angles_deg))
    assert corrections.reverse_direction(wrong).geometry == scan.geometry


def test_mask_and_hounsfield_units():
    scan, grid = scan_with(), ab.Grid((1, 128, 128), 0.75)
    volume = corrections.hounsfield(
        corrections.mask_field(ab.reconstruct(scan, grid=grid), grid, scan.geometry), BODY
    )
    image = volume.compute()[0]
    assert image.dtype == np.float32 and image[0, 0] == image[64, 5] == -1000
    assert image[66:72, 41:47].mean() == pytest.approx(0, abs=3)


@pytest.mark.parametrize("views", [360, 201])
@pytest.mark.parametrize(
    ("rows", "column", "tilt", "way"),
    [(1, 70.1, 0, 1), (1, 84.62, 0, -1), (64, 83.3, 1.3, -1), (64, 77.9, 0, 1)],
)
def test_the_axis_is_found_in_noisy_scans(views, rows, column, tilt, way):
    true = geometry_with(
        way * np.arange(views),
        rows,
        300,
        500,
        160,
        pitch=1,
        center=((rows - 1) / 2, column),
        tilt_deg=tilt,
    )
    scan = add_noise(phantom("shepp-logan", 38, 0.03).project(true), 1e4, scale=1).compute()
    found = corrections.find_alignment(
        ab.Scan(scan.projections, geometry_with(np.arange(views), rows, 300, 500, 160, pitch=1))
    )
    assert found.center[1] == pytest.approx(column, abs=0.25)
    assert found.tilt_deg == pytest.approx(tilt, abs=0.3)
    assert found.reverse == (way < 0)


def test_the_axis_of_a_half_fan_scan_is_found_and_of_too_short_a_scan_refused():
    scan = scan_with(columns=110, center=(0, 21.4))
    blind = ab.Scan(scan.projections, geometry_with(columns=110))
    assert corrections.find_alignment(blind).center[1] == pytest.approx(21.4, abs=0.25)
    with pytest.raises(ab.ArcbeamError, match="more than 180°"):
        corrections.find_alignment(scan_with(np.arange(150)))
