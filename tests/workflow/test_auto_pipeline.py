"""How the automatic setup fits into the pipeline: origins, requested estimates and memory."""

import numpy as np
import pytest
import tifffile

import arcbeam as ab
from arcbeam.errors import MemoryLimitError
from arcbeam.runtime.memory import limited_to
from arcbeam.settings.estimates import Origin
from arcbeam.simulation import Ellipsoid, Phantom
from arcbeam.simulation.faults import Faults
from arcbeam.workflow.auto import geometry, motion, reconstruction
from arcbeam.workflow.auto.state import CHOSEN, AutoSetup
from arcbeam.workflow.auto.steps import choose_settings
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.scores import Scorer

pytestmark = pytest.mark.fit

KNOWN = {"source_to_axis": 200, "source_to_detector": 400, "pitch": 2.5}
CENTER = (3.5, 33.2)
PHANTOM = Phantom(
    (Ellipsoid(0.03, (0, 2, 3), (3000, 20, 27)), Ellipsoid(-0.03, (0, 9, -8), (3000, 5, 5)))
)


def write_scan(folder, faults, rows=8, turns=1, **more):
    detector = ab.Detector((rows, 64), KNOWN["pitch"], ((rows - 1) / 2, CENTER[1]))
    true_geometry = ab.Geometry(200, 400, detector, np.arange(90 * turns) * 4.0, **more)
    counts = faults.counts(PHANTOM.project(true_geometry).compute().projections, 1)
    tifffile.imwrite(folder / "scan.tif", counts, photometric="minisblack")
    return folder / "scan.tif"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_scan(tmp_path_factory.mktemp("scan"), Faults(drift=0.1, zingers=0.002))


@pytest.fixture(scope="module")
def setup(path):
    return choose_settings(Dataset.open(path, **KNOWN, stripes=False))


def test_choices_are_estimates_and_stated_keys_stay_the_users(setup):
    assert {"air", "center", "drift", "zingers", "method"} <= setup.keys.keys()
    assert setup.keys["center"] == pytest.approx(CENTER, abs=0.15)
    assert {setup.dataset.origin(key) for key in setup.keys} == {Origin.ESTIMATE}
    assert {setup.dataset.origin(key) for key in (*KNOWN, "stripes")} == {Origin.USER}


def test_the_notes_alone_reproduce_the_settings(path, setup):
    dataset = Dataset.open(path, **KNOWN, stripes=False)
    for diagnostic in setup.diagnostics:
        if diagnostic.code == CHOSEN:
            assert diagnostic.severity == "note" and "provisional" not in diagnostic.message
            dataset = dataset.updated(**diagnostic.fix)
    assert dataset.settings == setup.dataset.settings


def test_choices_are_current_until_an_input_changes(setup):
    assert not setup.dataset.outdated_estimates()
    assert "center" in setup.dataset.updated(source_to_axis=150).outdated_estimates()


def test_the_choices_do_not_depend_on_the_memory_limit(path, setup):
    for limit in ("3MB", "6MB", "12MB", "24MB", "48MB"):
        try:
            with limited_to(limit):
                limited = choose_settings(Dataset.open(path, **KNOWN, stripes=False))
        except MemoryLimitError:
            continue
        assert limited.keys == setup.keys and limited.warnings == setup.warnings
        return
    pytest.fail("This small scan was refused at every limit.")


def test_a_limit_below_the_projection_statistics_is_refused_at_once():
    large = ab.Geometry(200, 400, ab.Detector((100, 500), 0.3), np.arange(30) * 12.0)
    dataset = Dataset.of(ab.Scan(np.zeros(large.shape, "f4"), large))
    with limited_to("10MB"), pytest.raises(MemoryLimitError, match="automatic setup"):
        choose_settings(dataset)


@pytest.mark.parametrize(
    "function",
    [
        "arcbeam.workflow.auto.geometry.alignment_of",
        "arcbeam.workflow.auto.artifacts.slice_roughness",
        "arcbeam.workflow.auto.cupping.hardening_of",
    ],
)
def test_a_step_that_is_refused_memory_is_not_taken_for_a_result(path, monkeypatch, function):
    monkeypatch.setattr(function, refuse_memory)
    with pytest.raises(MemoryLimitError):
        choose_settings(Dataset.open(path, **KNOWN))


def refuse_memory(*args, **kwargs):
    raise MemoryLimitError("This needs more memory.")


@pytest.mark.slow
def test_motion_is_an_estimate_and_is_not_skipped_for_lack_of_memory(tmp_path, monkeypatch):
    shifts = np.outer(2 * np.sin(np.linspace(0, 15, 90)), (0, 1))
    moved = Dataset.open(write_scan(tmp_path, Faults(), center_shifts=shifts), **KNOWN, step_deg=4)
    found = choose_settings(moved).dataset
    assert (found.origin("motion"), found.origin("motion_path")) == (Origin.ESTIMATE,) * 2
    requested = choose_settings(moved.updated(motion=True)).dataset
    assert requested.origin("motion") is Origin.USER and requested.settings.motion
    assert requested.origin("motion_path") is Origin.ESTIMATE
    assert not found.outdated_estimates() and not requested.outdated_estimates()

    monkeypatch.setattr(motion, "motion_of", refuse_memory)
    with pytest.raises(MemoryLimitError):
        choose_settings(moved)


def test_requested_beam_hardening_is_corrected_for_the_consistency_check(tmp_path):
    dataset = Dataset.open(write_scan(tmp_path, Faults(hardening=0.4)), **KNOWN, metal=True)
    uncorrected = choose_settings(dataset.updated(beam_hardening=(1.0,)))
    corrected = choose_settings(dataset.updated(beam_hardening="auto"))
    assert corrected.dataset.settings.beam_hardening == "auto"
    assert corrected.consistency.fit.data.max() > 1.1 * uncorrected.consistency.fit.data.max()


@pytest.fixture(scope="module")
def helix(tmp_path_factory):
    heights = (np.arange(180) - 89.5) * 10 / 90
    path = write_scan(tmp_path_factory.mktemp("helix"), Faults(), 16, 2, source_z=heights)
    return Dataset.open(path, **KNOWN, center=(7.5, CENTER[1]), step_deg=4, feed_per_turn=10)


def test_a_helix_gets_the_exact_method_or_is_refused(helix, monkeypatch):
    setup = AutoSetup(helix.updated(metal=True))
    reconstruction.choose_mask_and_method(setup)
    assert setup.keys["method"] == "katsevich"
    monkeypatch.setattr(reconstruction, "plan_for", refuse_memory)
    with pytest.raises(MemoryLimitError):
        reconstruction.choose_mask_and_method(AutoSetup(helix))


def test_a_wrong_direction_of_a_helix_is_kept_and_comes_with_a_fix(helix):
    right, wrong = AutoSetup(helix), AutoSetup(helix.updated(reverse=True))
    for setup in (right, wrong):
        geometry.check_handedness(setup, Scorer(setup.dataset))
    assert not right.diagnostics and wrong.dataset.settings.reverse
    (diagnostic,) = wrong.warnings
    assert diagnostic.fix["reverse"] is False
