"""The data checks report each problem of a scan, and nothing about a clean one."""

import gc
import weakref
from dataclasses import replace
from functools import cache

import dask.array as da
import numpy as np
import pytest
import tifffile
from helpers import BODY, PHANTOM, counts_of, geometry_with, scan_with, small_scan

import arcbeam as ab
from arcbeam.checks.layout import axis_in_images
from arcbeam.checks.projections import projection_diagnostics
from arcbeam.checks.stats import projection_stats
from arcbeam.geometry.coverage import describe
from arcbeam.simulation import Ellipsoid, Phantom
from arcbeam.workflow.dataset import Dataset

ANGLES = np.arange(0, 360, 4)
KNOWN = {"source_to_axis": 200, "source_to_detector": 320, "pitch": 0.68}
OBJECTS = {
    "usual": (PHANTOM, {}),
    "half-fan": (PHANTOM, {"columns": 120, "center": (9.5, 15)}),
    "tight": (Phantom((Ellipsoid(BODY, (0, 0, 0), (300, 40, 40)),)), {}),
    "tube": (
        Phantom(tuple(Ellipsoid(v, (0, 0, 0), (300, r, r)) for v, r in ((0.05, 30), (-0.05, 29)))),
        {},
    ),
    "bead": (Phantom((Ellipsoid(0.3, (0, 9, 2), (1, 1, 1)),)), {}),
    "dense": (Phantom((Ellipsoid(0.12, (0, 3, 2), (300, 25, 28)),)), {}),
    "faint": (Phantom((Ellipsoid(0.001, (0, 3, 2), (300, 25, 28)),)), {}),
}
INTERIOR = (PHANTOM, {"columns": 70})


def scan_of(phantom, detector):
    return phantom.project(geometry_with(ANGLES, 20, **detector)).compute()


@cache
def exact_scan(name):
    return scan_of(*OBJECTS.get(name, INTERIOR))


def noisy_counts(scan, air=20_000):
    return np.random.default_rng(5).poisson(air * np.exp(-scan.projections)).astype("f4")


def collimated(counts):
    counts = counts.copy()
    counts[..., :5] = counts[..., -4:] = 150
    return counts


def warnings_for(values, geometry, method="fdk"):
    """Return the messages of the warnings that a reconstruction gives."""
    with pytest.warns(ab.ArcbeamWarning) as caught:
        ab.reconstruct(ab.Scan(values, geometry), method)
    return [str(one.message) for one in caught]


def write_and_load(tmp_path, counts, **keys):
    tifffile.imwrite(tmp_path / "scan.tif", counts, photometric="minisblack")
    return ab.load(tmp_path / "scan.tif", **KNOWN | keys)


@pytest.mark.parametrize("name", [*OBJECTS, "interior"])
def test_counts_transmission_and_line_integrals_are_told_apart(name):
    scan = exact_scan(name)
    counts = noisy_counts(scan)
    forms = {
        "line integrals": [scan.projections, -np.log(np.maximum(counts, 1) / 2e4)],
        "counts": [counts, counts_of(scan), collimated(counts)],
        "transmission": [counts / 2e4],
    }
    for kind, arrays in forms.items():
        for values in arrays:
            assert projection_stats(ab.Scan(values, scan.geometry).stack).kind == kind
    assert projection_stats(ab.Scan(counts, scan.geometry).stack).has_air == (name != "interior")


@pytest.mark.fit
@pytest.mark.parametrize("name", OBJECTS)
@pytest.mark.parametrize("air", [None, 3000, 50_000])
def test_clean_scans_get_no_warning(tmp_path, name, air):
    scan = exact_scan(name)
    if air and not (name == "dense" and air < 10_000):
        center = scan.geometry.detector.center
        scan = write_and_load(tmp_path, noisy_counts(scan, air).astype("u2"), center=center)
    assert ab.reconstruct(scan, "fdk").shape[0] == 20  # pytest makes any warning an error.


def with_fault(fault):
    """Return line integrals with one fault, which is named by a phrase of its warning."""
    values = -np.log(noisy_counts(exact_scan("usual")) / 2e4)
    if fault == "drifts by 10%":
        values += np.linspace(0, 0.1, 90)[:, None, None]
    elif fault == "2 dead or hot pixels":
        values[:, 3, 40], values[:, 11, 130] = 11.5, -1
    elif fault == "only some of the projections":
        values[30:60, :, 40] = 11.5
    elif fault == "bright hits":
        values[np.random.default_rng(5).random(values.shape) < 0.001] = -1
    elif fault == "crop_columns = [5, 196]":
        values[..., :5] = values[..., -4:] = 4
    elif fault == "Air has a line integral of -0.5":
        values -= 0.5
    elif fault == "Some projections are blank":
        values[30] = 11.5
    return values


@pytest.mark.parametrize(
    "fault",
    [
        "drifts by 10%",
        "2 dead or hot pixels",
        "only some of the projections",
        "bright hits",
        "crop_columns = [5, 196]",
        "Air has a line integral of -0.5",
        "Some projections are blank",
    ],
)
def test_each_fault_gets_its_own_warning_and_no_other(fault):
    (message,) = warnings_for(with_fault(fault), geometry_with(ANGLES, 20))
    assert fault in message


@pytest.mark.parametrize(
    ("fault", "code"),
    [
        ("drifts by 10%", "projections.drift"),
        ("2 dead or hot pixels", "projections.bad-pixels"),
        ("only some of the projections", "projections.flicker"),
        ("bright hits", "projections.zingers"),
        ("crop_columns = [5, 196]", "projections.dark-border"),
        ("Air has a line integral of -0.5", "projections.air-offset"),
    ],
)
def test_the_fix_of_a_warning_removes_it(fault, code):
    def check(dataset):
        scan = dataset.scan
        return projection_diagnostics(projection_stats(scan.stack), scan.geometry, scan.stack)

    dataset = Dataset.of(ab.Scan(with_fault(fault), geometry_with(ANGLES, 20)))
    (diagnostic,) = check(dataset)
    assert diagnostic.code == code
    assert not check(dataset.updated(**diagnostic.fix))


def test_the_statistics_are_cached_with_the_scan_and_freed_with_it():
    scan = ab.Scan(with_fault("bright hits"), geometry_with(ANGLES, 20))
    cached = weakref.ref(projection_stats(scan.stack))
    assert projection_stats(scan.stack) is cached()
    axis_in_images(cached())
    del scan
    gc.collect()
    assert cached() is None


@pytest.mark.fit
def test_a_lazy_array_is_checked_when_it_is_read():
    scan = ab.Scan(da.from_array(with_fault("drifts by 10%")), geometry_with(ANGLES, 20))
    volume = ab.reconstruct(scan, "fdk")
    with pytest.warns(ab.ArcbeamWarning, match="drifts"):
        volume.compute()


@pytest.mark.parametrize("columns", [70, 110])
def test_truncation_is_reported(columns):
    scan = scan_with(ANGLES, 20, columns=columns)
    assert "truncated" in warnings_for(scan.projections, scan.geometry, "arc")[0]


def test_problems_of_the_raw_counts_are_reported_on_loading(tmp_path):
    scan = scan_with(ANGLES, 20, pitch=0.68)
    with pytest.warns(ab.ArcbeamWarning, match="clipped at 65535"):
        write_and_load(tmp_path, np.minimum(noisy_counts(scan, 80_000), 65535).astype("u2"))
    with pytest.warns(ab.ArcbeamWarning, match="clipped at 3000"):
        write_and_load(tmp_path, np.minimum(noisy_counts(scan, 4000), 3000).astype("u2"))
    with pytest.warns(ab.ArcbeamWarning, match="No air is in view"):
        write_and_load(tmp_path, counts_of(scan)[..., 65:135])
    with pytest.warns(ab.ArcbeamWarning, match="line integrals already"):
        write_and_load(tmp_path, scan.projections, air=1000)


@pytest.mark.fit
def test_wrapped_counts_are_unwrapped_with_a_warning(tmp_path):
    scan = scan_with(ANGLES, 20, pitch=0.68)
    signed = counts_of(scan).view("i2")
    with pytest.warns(ab.ArcbeamWarning, match="signed"):
        guessed = write_and_load(tmp_path, signed)
    for one in (guessed, write_and_load(tmp_path, signed, unwrap=True)):
        assert np.asarray(one.projections) == pytest.approx(scan.projections, abs=1e-3)
    assert "signed" in warnings_for(signed, scan.geometry)[0]


def test_wrong_units_and_swapped_axes_are_reported():
    scan = exact_scan("usual")
    geometry, detector = scan.geometry, scan.geometry.detector
    mistakes = {
        "radians": replace(geometry, angles_deg=np.radians(2 * ANGLES)),
        "in mm?": replace(geometry, detector=replace(detector, pitch=680)),
        "swapped": replace(geometry, detector=replace(detector, center=(99.5, 9.5))),
        "determines only": replace(geometry, angles_deg=ANGLES / 3),
    }
    for phrase, wrong in mistakes.items():
        assert any(phrase in message for message in warnings_for(scan.projections, wrong)), phrase
    tall = scan_with(ANGLES, 64, columns=64, pitch=2)
    assert "horizontal" in warnings_for(tall.projections.transpose(0, 2, 1), tall.geometry)[0]
    flat = scan_with(np.arange(0, 360, 1.8))
    assert "axis_order" in warnings_for(flat.projections.transpose(2, 1, 0), flat.geometry)[0]


def test_an_assumed_full_turn_that_does_not_close_is_reported(tmp_path):
    scan = write_and_load(tmp_path, counts_of(scan_with(np.arange(0, 240, 2), 20, pitch=0.68)))
    assert "assumed" in describe(scan.geometry)
    with pytest.warns(ab.ArcbeamWarning, match="assumed to make one full turn"):
        ab.reconstruct(scan)


@pytest.mark.fit
def test_line_integrals_of_a_block_are_not_mistaken_for_collimated_counts():
    grid = ab.Grid((4, 16, 16), 2)
    scan = ab.project(np.ones(grid.shape), grid, small_scan().geometry).compute()
    assert projection_stats(scan.stack).kind == "line integrals"


def test_wrapping_is_detected_when_only_dead_pixels_are_not_wrapped():
    counts = noisy_counts(exact_scan("faint"), 50_000).astype("u2")
    counts[:, :, 40] = 0
    assert projection_stats(ab.Scan(counts.view("i2"), geometry_with(ANGLES, 20)).stack).is_wrapped


def test_a_wire_with_zingers_is_not_mistaken_for_a_dead_pixel():
    wires = (Ellipsoid(0.4, (0, y, x), (300, 0.3, 0.3)) for y, x in ((9, 2), (-4, 17), (20, -8)))
    values = -np.log(noisy_counts(scan_of(Phantom(tuple(wires)), {})) / 2e4)
    values[np.random.default_rng(5).random(values.shape) < 0.004] = -1
    (message,) = warnings_for(values, geometry_with(ANGLES, 20))
    assert "bright hits" in message


def test_dead_pixels_at_the_rows_ends_do_not_hide_the_open_beam():
    counts = noisy_counts(scan_of(Phantom((Ellipsoid(BODY, (0, 0, 0), (300, 33, 33)),)), {}))
    counts[:, 3, 1:3] = counts[:, 9, 2] = 0
    assert projection_stats(ab.Scan(counts, geometry_with(ANGLES, 20)).stack).has_air
