"""Preparing a scan for display, and keeping its diagnostics. These need no window."""

from helpers import small_scan

from arcbeam.diagnostics import warning
from arcbeam.gui.logic.estimate_results import EstimateDiagnostics, with_keys_from
from arcbeam.gui.logic.prepared_scan import MOTION_PENDING, prepare
from arcbeam.reading.files import images
from arcbeam.settings.keys import Settings
from arcbeam.workflow.dataset import Dataset


def test_an_edit_checks_each_file_once(wide_folder, monkeypatch):
    monkeypatch.setattr("arcbeam.gui.logic.live.samplers.QUICK_UPDATES", 0)
    dataset, looked, state = Dataset.open(wide_folder), [], images.file_state
    prepare(dataset)
    monkeypatch.setattr(images, "file_state", lambda path: looked.append(path) or state(path))
    assert prepare(dataset.updated(center=(23.5, 97))).lazy.sampler.previews
    assert len(looked) == 180


def test_pending_motion_is_left_out_and_reported():
    dataset = Dataset.of(small_scan(), method="fdk", motion=True)
    state = prepare(dataset)
    assert state.requested is dataset and state.plan is not None and state.dataset.path is None
    assert MOTION_PENDING in state.diagnostics and state.slow_estimate_inputs is not None
    assert prepare(dataset.updated(method="arc")).slow_estimate_inputs == state.slow_estimate_inputs
    moved = prepare(dataset.updated(center=(9.5, 21)))
    assert moved.slow_estimate_inputs != state.slow_estimate_inputs


def test_an_estimates_diagnostics_last_as_long_as_the_settings_that_they_describe():
    center = warning("center.test", "The center is uncertain.")
    consistency = warning("consistency.test", "The projections are inconsistent.")
    settings = Settings(center=(1, 2))
    recorded = EstimateDiagnostics().added([center, consistency], settings)
    assert recorded.for_settings(settings.updated(method="fdk")) == [center, consistency]
    assert recorded.for_settings(settings.updated(zingers=True)) == [center]
    assert recorded.for_settings(settings.updated(center=(1, 3))) == []
    newer = warning("center.other", "The center is at the search limit.")
    recorded = recorded.added([newer], settings)
    assert recorded.for_settings(settings) == [consistency, newer]


def test_a_restored_estimate_is_outdated_if_its_inputs_changed_meanwhile():
    estimated = Dataset.of(small_scan()).with_estimates(center=(9.5, 20))
    cleared = estimated.updated(center=None)
    assert with_keys_from(cleared, estimated, ["center"]).layers == estimated.layers
    restored = with_keys_from(cleared.updated(source_to_axis=190), estimated, ["center"])
    assert restored.settings.center == (9.5, 20)
    assert restored.outdated_estimates() == {"center": ["source_to_axis"]}
