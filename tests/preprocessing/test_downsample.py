"""A downsampled scan keeps every correction, also on the paths that only large scans take."""

import numpy as np
import pytest
from helpers import rms

import arcbeam as ab
from arcbeam import corrections
from arcbeam.estimation.coarse import coarse_scan
from arcbeam.estimation.extent import extent_of
from arcbeam.gui.logic.live.previews import Preview
from arcbeam.preprocessing import downsample as downsampling
from arcbeam.preprocessing.downsample import (
    despeckle,
    downsample,
    downsample_for_preview,
    read_downsampled,
)
from arcbeam.runtime.progress import silent
from arcbeam.scans.arrays import PrivateArray
from arcbeam.simulation import Ellipsoid, Phantom
from arcbeam.workflow.dataset import Dataset

GEOMETRY = ab.Geometry(300, 600, ab.Detector((16, 128), 1.0), np.arange(240) * 1.5)
BODY = Ellipsoid(0.02, (0, 1, 2), (1e3, 15, 18))
PIN = Ellipsoid(0.3, (0, 7, -6), (1e3, 2, 2))
BINNING = (2, 2)
VIEWS = np.arange(0, len(GEOMETRY), 2)
NO_COUNTS = 11.5


def add_dead_pixels(lines):
    lines[:, 7:9, 84] = NO_COUNTS
    lines[:, 4, 14] = NO_COUNTS


def add_flicker(lines):
    lines[40:130, 8, 84] = NO_COUNTS
    lines[100:190, 7, 14] = NO_COUNTS


def add_zingers(lines):
    places = np.random.default_rng(1).integers(0, lines.shape, (400, 3))
    lines[tuple(places.T)] -= 3


def add_stripes(lines):
    lines[:, :, [14, 84, 91]] += 0.4


def add_nan(lines):
    lines[:, 8, 84] = np.nan
    lines[::7, 7, 14] = np.inf


FAULTS = {
    "dead pixels": (add_dead_pixels, corrections.repair_pixels),
    "dead pixels by stripes": (add_dead_pixels, corrections.remove_stripes),
    "flicker": (add_flicker, corrections.repair_flicker),
    "flicker by stripes": (add_flicker, corrections.remove_stripes),
    "zingers": (add_zingers, corrections.remove_zingers),
    "stripes": (add_stripes, corrections.remove_stripes),
    "rings": (add_stripes, corrections.remove_rings),
    "NaN": (add_nan, corrections.repair_pixels),
    "NaN by stripes": (add_nan, corrections.remove_stripes),
}


@pytest.fixture(scope="module")
def clean():
    lines = Phantom((BODY, PIN)).project(GEOMETRY).compute().projections
    noise = np.random.default_rng(0).normal(0, 0.003, lines.shape)
    return ab.Scan((lines + noise).astype(np.float32), GEOMETRY)


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(downsampling, "LARGE_SCAN_PIXELS", 0)


def corrected(clean, fault):
    add, correct = FAULTS[fault]
    lines = clean.projections.copy()
    add(lines)
    return correct(ab.Scan(lines, GEOMETRY))


def binned_by_numpy(lines):
    views, rows, columns = lines.shape
    return lines.reshape(views, rows // 2, 2, columns // 2, 2).mean(axis=(2, 4))


@pytest.mark.parametrize("fine_columns", [20, 400])
@pytest.mark.parametrize("fault", [name for name in FAULTS if name != "rings"])
def test_a_large_scan_keeps_each_correction(clean, large, monkeypatch, fault, fine_columns):
    monkeypatch.setattr(downsampling, "FINE_COLUMNS", fine_columns)
    small = downsample(corrected(clean, fault), BINNING, VIEWS)
    error = small.stack.read_all() - binned_by_numpy(clean.projections[VIEWS])
    # Uncorrected, each fault leaves at least 0.2 in its binned pixels.
    assert np.abs(error.mean(axis=0)).max() < 0.04
    assert rms(error) < 0.012


def test_the_ring_filter_does_as_it_does_at_full_resolution(clean, large, monkeypatch):
    """It also changes the object a little, so the clean scan is not its exact result."""
    scan = corrected(clean, "rings")
    expected = binned_by_numpy(scan.stack.read_all()[VIEWS])
    assert np.abs(downsample(scan, BINNING, VIEWS).stack.read_all() - expected).max() < 0.02
    monkeypatch.setattr(downsampling, "FINE_COLUMNS", 20)
    stripe_in_air = downsample(scan, BINNING, VIEWS).stack.read_all()[:, :, 7]
    assert abs(stripe_in_air.mean()) < 0.002


LATER_STEPS = {
    "extension and crop": lambda scan: corrections.crop(corrections.extend_rows(scan), (2, 14)),
    "metal and crop": lambda scan: corrections.crop(corrections.reduce_metal(scan, 0.1), (2, 14)),
    "hardening": lambda scan: corrections.beam_hardening(scan, (1, 0.3)),
}


@pytest.mark.fit
@pytest.mark.parametrize("later", LATER_STEPS)
@pytest.mark.parametrize("fault", ["dead pixels by stripes", "rings"])
def test_a_later_step_never_sees_a_fault_that_is_corrected_before_it(clean, large, fault, later):
    scan = LATER_STEPS[later](corrected(clean, fault))
    expected = binned_by_numpy(scan.stack.read_all()[VIEWS])
    assert np.abs(downsample(scan, BINNING, VIEWS).stack.read_all() - expected).max() < 1e-4


def test_the_ring_filter_removes_a_ring_that_straddles_two_bins(clean, large, monkeypatch):
    monkeypatch.setattr(downsampling, "FINE_COLUMNS", 20)
    lines = clean.projections.copy()
    lines[:, :, 11:13] += 0.2
    small = downsample(corrections.remove_rings(ab.Scan(lines, GEOMETRY)), (2, 4), VIEWS)
    assert np.abs(small.stack.read_all()[:, :, 2:4].mean(axis=0)).max() < 0.002


def metal_misfit_and_radius(scan):
    """Return a slice after metal artifact reduction, the misfit, and the object's radius."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(downsampling, "LARGE_SCAN_PIXELS", 0)
        patch.setattr("arcbeam.estimation.coarse._VOXELS", 60_000)
        treated = corrections.reduce_metal(scan, 0.1)
        image = ab.reconstruct(treated, "fdk", ab.Grid((1, 100, 100), 0.5)).compute()
        return image, ab.misfit(scan), extent_of(coarse_scan(scan, silent), np.eye(3)).radius


@pytest.fixture(scope="module")
def of_clean(clean):
    return metal_misfit_and_radius(clean)


@pytest.mark.fit
@pytest.mark.filterwarnings("ignore:.*hot pixel")
@pytest.mark.parametrize("fault", FAULTS)
def test_metal_extent_and_misfit_do_not_see_a_corrected_fault(clean, of_clean, fault):
    image, misfit, radius = metal_misfit_and_radius(corrected(clean, fault))
    clean_image, clean_misfit, clean_radius = of_clean
    assert rms(image - clean_image) < 0.1 * BODY.value
    assert misfit < 1.2 * clean_misfit
    assert 20 < radius < clean_radius + 2


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["dead pixels by stripes", "flicker", "zingers", "rings"])
def test_a_corrected_fault_is_not_taken_for_motion(clean, large, fault):
    found = corrections.find_motion(corrected(clean, fault))
    assert found.before < 0.03  # The clean scan has 0.023.
    assert rms(found.path) < 0.1


class CountingArray(PrivateArray):
    def read(self, views, rows):
        self.views_read.update(views.tolist())
        return super().read(views, rows)


def test_rings_and_stripes_read_only_the_kept_views_of_a_large_scan(clean, large):
    stack = CountingArray(clean.projections)
    stack.views_read = set()
    scan = corrections.remove_rings(ab.Scan(stack, GEOMETRY))
    scan = corrections.remove_stripes(corrections.crop(scan, rows=(2, 14)))
    read_downsampled(scan, BINNING, VIEWS)
    assert stack.views_read == set(VIEWS.tolist())


@pytest.mark.parametrize("downsampler", [downsample, downsample_for_preview])
def test_postponed_steps_give_the_same_scan_as_at_full_resolution(clean, large, downsampler):
    scan = corrections.crop(clean, columns=(36, 100))
    scan = corrections.beam_hardening(scan, (1, 0.1))
    scan = corrections.retrieve_phase(scan, length=2)[10:200]
    scan = corrections.extend_rows(corrections.mirror(scan), 0.25)
    views = np.arange(0, len(scan), 3)
    small = downsampler(scan, BINNING, views)
    assert small.geometry == corrections.bin_pixels(scan[views], 2).geometry
    expected = binned_by_numpy(scan.stack.read_all()[views])
    assert rms(small.stack.read_all() - expected) < 0.03 * rms(expected)


def test_despeckling_removes_dead_pixels_and_keeps_a_thin_wire():
    wire = Ellipsoid(0.5, (0, 10, 5), (1e3, 0.3, 0.3))
    truth = Phantom((BODY, wire)).project(GEOMETRY).compute().projections
    lines = truth.copy()
    add_dead_pixels(lines)
    error = despeckle(ab.Scan(lines, GEOMETRY)).stack.read_all() - truth
    assert np.abs(error[:, :4]).max() == 0
    assert rms(error) < 0.002


def test_a_preview_reads_nothing_again_after_an_edit_that_follows_the_binning(clean):
    stack = CountingArray(clean.projections)
    stack.views_read = set()
    dataset = Dataset.of(ab.Scan(stack, GEOMETRY))
    first = Preview(dataset, 10**9)
    first.stack.fill()
    edited = dataset.updated(
        bad_pixels=True,
        zingers=True,
        rings=11,
        beam_hardening=(1, 0.1),
        paganin_length=2,
        mirror=True,
        extend=0.25,
        views=(7, 200),
    )
    expected = edited.scan.geometry
    stack.views_read.clear()
    preview = Preview(edited, 10**9).scan
    assert np.isfinite(preview.stack.read_all()).all()
    assert preview.geometry == expected
    assert not stack.views_read
