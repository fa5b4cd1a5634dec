"""A scan's history, what is remembered about it, and its list of problems. These need no window."""

import os
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import small_scan

import arcbeam as ab
from arcbeam.diagnostics import error, note, suggestion, warning
from arcbeam.gui.logic.open_scan import OpenScan
from arcbeam.gui.logic.problem_list import FINDINGS, one_list
from arcbeam.gui.logic.remembered import Remembered, recent_scans
from arcbeam.gui.viewer.layer_io import name_for
from arcbeam.gui.widgets.destination import folder_beside
from arcbeam.workflow.auto.state import CHOSEN
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimators import Estimated
from arcbeam.workflow.scale import with_scale

CHOICE = note(CHOSEN, "There are zingers, and I₀ is “odd”.", fix={"zingers": True})
NOISY = suggestion("noise.high", "It is noisy.", fix={"denoise": "tv"})
INCONSISTENT = warning("consistency.test", "The projections are inconsistent.")


@pytest.fixture
def folder(tmp_path):
    ab.save_scan(small_scan(), tmp_path / "scan")
    return tmp_path / "scan"


def opened(path):
    return OpenScan(Dataset.open(path), lambda: None)


def finish_auto(scan):
    dataset = scan.dataset.with_estimates(**CHOICE.fix)
    dataset = replace(dataset, layers=dataset.layers.with_reasons({"zingers": CHOICE.text}))
    result = Estimated(dataset, [CHOICE, NOISY, INCONSISTENT])
    scan.adopt(scan.revision.after_auto(result, scan.dataset.layers.stated), dataset, is_step=True)


def test_settings_keep_their_meaning_when_the_unit_changes(tmp_path):
    np.save(tmp_path / "bare.npy", small_scan().projections)
    scan = opened(tmp_path / "bare.npy")

    def apply(edit):
        scan.edit(scan.revision.with_edit(scan.dataset, edit))
        settings = scan.dataset.settings
        return (*np.ravel(settings.voxel_size)[:1], settings.mask_radius, settings.water)

    def typed(**keys):
        return apply(lambda dataset: dataset.updated(**keys))

    in_pixels = (2, 10, 0.01)
    typed(cone_angle_deg=20, mask_radius=10, water=0.01)
    assert apply(lambda dataset: dataset.with_estimates(voxel_size=2)) == in_pixels
    assert typed(source_to_axis=100, source_to_detector=400) == in_pixels
    assert typed(pitch=1) == pytest.approx((0.5, 2.5, 0.04))
    assert typed(pitch=None) == pytest.approx(in_pixels)

    # Between the two units, the geometry may be incomplete, or impossible.
    assert typed(cone_angle_deg=None) == typed(source_to_detector=50, pitch=1) == in_pixels
    assert typed(source_to_detector=200, water=0.03) == pytest.approx((1, 5, 0.03))
    typed(pitch=None, cone_angle_deg=20)
    typed(voxel_size=3)

    # A scale converts them only once, and a reset converts the estimate that it returns to.
    assert apply(lambda dataset: with_scale(dataset, 0.1)) == pytest.approx((0.3, 1, 0.15))
    reset = apply(lambda dataset: scan.revision.with_reset(dataset, ["voxel_size"]))
    assert reset == pytest.approx((0.2, 1, 0.15))


def test_an_output_is_suggested_outside_the_folder_of_a_scan(tmp_path):
    folder = tmp_path / "bone_0.5mm"
    folder.mkdir()
    for view in range(4):
        tifffile.imwrite(folder / f"{view}.tif", np.ones((4, 8), np.uint16))
    np.save(tmp_path / "stack.npy", np.ones((4, 4, 8)))
    for path in (folder, folder / "*.tif", tmp_path / "stack.npy"):
        assert folder_beside(Dataset.open(path)) == tmp_path
    assert (name_for(folder), name_for(tmp_path / "stack.npy")) == ("bone_0.5mm", "stack")


def test_a_drag_is_one_step_and_a_background_estimate_is_none(folder):
    scan = opened(folder)
    drag = object()
    scan.edit(scan.dataset.updated(drift=True), drag)  # A field that lost the focus to the drag.
    for stop in (50, 40, 30):
        scan.edit(scan.dataset.updated(views=(0, stop)), drag)
    scan.edit(scan.dataset.updated(views=(0, 20)), object())
    scan.edit(scan.dataset.updated())
    scan.history.undo()
    scan.adopt(scan.revision, scan.dataset.with_estimates(tilt_deg=0.1), is_step=False)
    assert scan.history.can_redo
    states = []
    for _ in range(3):
        settings = scan.dataset.settings
        states.append((settings.drift, settings.views, settings.tilt_deg or 0))
        scan.history.undo()
    assert states == [(True, (0, 30), 0.1), (True, None, 0), (None, None, 0)]
    assert not scan.history.can_undo and not scan.has_unsaved_settings
    scan.history.redo()
    assert scan.has_unsaved_settings
    scan.edit(scan.dataset.updated(water=0.02))
    assert not scan.history.can_redo


def test_undo_takes_back_auto_with_all_that_it_said(folder):
    scan = opened(folder)
    finish_auto(scan)
    scan.edit(scan.revision.with_fix(scan.dataset, NOISY))
    assert scan.revision.diagnostics == [INCONSISTENT]
    assert scan.revision.auto_report == [CHOICE, NOISY]
    scan.edit(scan.revision.without_fix(scan.dataset, CHOICE))
    assert not scan.dataset.settings.zingers and not scan.revision.diagnostics
    scan.history.undo()
    scan.history.undo()
    assert scan.revision.diagnostics == [NOISY, INCONSISTENT]
    scan.history.undo()
    assert not scan.revision.diagnostics and not scan.revision.auto_report


def test_a_reset_goes_back_to_auto_and_then_to_the_default(folder):
    scan = opened(folder)
    finish_auto(scan)
    after_auto = scan.dataset.layers
    scan.edit(scan.dataset.updated(zingers=False))
    assert scan.revision.origin_after_reset("zingers") == "estimate"
    scan.edit(scan.revision.with_reset(scan.dataset, ["zingers"]))
    assert scan.dataset.layers == after_auto
    assert scan.revision.origin_after_reset("zingers") == "default"
    scan.edit(scan.revision.with_reset(scan.dataset, ["zingers"]))
    assert scan.dataset.origin("zingers") == "default"


def test_autos_reasons_travel_with_the_settings_and_its_findings_are_remembered(folder):
    scan = opened(folder)
    finish_auto(scan)
    file = scan.save()
    assert not scan.has_unsaved_settings
    again = opened(folder).revision
    assert again.auto_report == [CHOICE, NOISY] and again.diagnostics == [NOISY, INCONSISTENT]
    file.write_bytes(file.read_bytes() + b"# Edited by hand.\n")
    edited = opened(folder).revision
    assert edited.auto_report == [CHOICE] and not edited.diagnostics


def test_a_scan_is_remembered_by_any_of_its_paths_and_in_two_windows(folder, tmp_path, monkeypatch):
    (folder / "scan.toml").unlink()
    first = opened(folder)
    second = opened(folder / "projections.tif")
    first.remembered["export"] = {"range": (0, 1)}
    second.remembered["other"] = 2
    first.edit(first.dataset.updated(parallel=True))
    file = first.save()
    again = opened(file).remembered
    assert (again["export"], again["other"]) == ({"range": [0, 1]}, 2)

    for state_file in Path(os.environ["ARCBEAM_STATE"]).glob("*/*"):
        os.utime(state_file, (0, 0))
    ab.save_scan(small_scan(), tmp_path / "other")
    assert opened(tmp_path / "other").remembered.get("export") is None
    assert recent_scans() == [tmp_path / "other" / "scan.toml", file]
    file.unlink()
    monkeypatch.setattr("arcbeam.gui.logic.remembered._PATIENCE_SECONDS", 60)
    assert recent_scans() == [tmp_path / "other" / "scan.toml"]


def test_the_recent_scans_do_not_wait_for_a_drive_that_does_not_answer(folder, monkeypatch):
    opened(folder)
    answers = threading.Event()
    monkeypatch.setattr("arcbeam.gui.logic.remembered._exists", lambda _: answers.wait())
    assert recent_scans() == [folder / "scan.toml"]
    answers.set()


@pytest.mark.parametrize("damage", [b"", b"\xff\x00", b"[1]", b'{"path": 3, "findings": {}}'])
def test_a_damaged_state_file_is_ignored_and_replaced(folder, damage):
    opened(folder)
    [file] = Path(os.environ["ARCBEAM_STATE"]).glob("*/*")
    file.write_bytes(damage)
    assert recent_scans() == []
    opened(folder)
    assert recent_scans() == [folder / "scan.toml"]


def test_values_last_for_the_session_if_nothing_can_be_written(folder, monkeypatch):
    monkeypatch.setenv("ARCBEAM_STATE", str(folder / "scan.toml"))  # A file, and not a folder.
    for dataset in (Dataset.open(folder), Dataset.of(small_scan())):
        remembered = Remembered.of(dataset)
        remembered["export"] = 8
        assert remembered["export"] == 8 and recent_scans() == []


def test_the_list_is_ranked_and_says_nothing_twice():
    failure = error("workbench.failed", "It failed.")
    drift = warning("projections.drift", "It drifts by 8%.", fix={"drift": True})
    earlier_drift = replace(drift, text="It drifts by 9%.")
    same_advice = suggestion("auto.test", "Correct the drift.", fix={"drift": True})
    messages = {
        FINDINGS: [same_advice, NOISY, INCONSISTENT, earlier_drift],
        "plan": [drift],
        "export": [failure],
    }
    assert one_list(messages) == [failure, drift, INCONSISTENT, NOISY]
