"""Estimates in the window: their origin, and what happens when the user changes their inputs."""

import threading

import numpy as np
import pytest
import tifffile
from gui_helpers import codes, expected_slice
from helpers import shown

import arcbeam as ab
from arcbeam.gui.logic.prepared_scan import MOTION_PENDING
from arcbeam.runtime.memory import cache_budget, pixel_cache
from arcbeam.runtime.progress import checkpoint
from arcbeam.settings.estimates import Origin
from arcbeam.workflow import estimators
from arcbeam.workflow.estimate_inputs import OUTDATED


class FakeMotion:
    """Replaces the motion estimate by a constant shift, which depends on the center of rotation.

    It blocks until `may_finish` is set, and records the center column of each run.
    """

    def __init__(self, monkeypatch):
        self.may_finish = threading.Event()
        self.columns = []
        monkeypatch.setattr(estimators, "with_motion", self.with_motion)

    def with_motion(self, dataset, progress):
        column = dataset.stored.geometry.detector.center[1]
        self.columns.append(column)
        while not self.may_finish.wait(0.01):
            checkpoint()
        path = np.tile([0, column / 100], (dataset.shape[0], 1))
        return estimators.Estimated(dataset.with_estimates(motion_path=path))


def test_the_center_is_an_estimate_until_the_user_edits_it(user, live):
    fields = user.workbench.geometry.bindings.fields
    user.set(fields["center"], 34)
    user.press(user.tab("geometry").center.find_button)
    assert user.active.dataset.settings.center[1] == pytest.approx(37, abs=0.3)
    assert user.active.dataset.origin("center") is Origin.ESTIMATE
    assert "center.found" in codes(user) and OUTDATED not in codes(user)
    user.set(fields["source_to_axis"], fields["source_to_axis"].value + 5)
    assert "before “Source-to-object distance (SOD)” changed" in user.workbench.problems.text()
    assert "center.found" not in codes(user)
    user.set(fields["center"], 36.5)
    assert user.active.dataset.origin("center") is Origin.USER and OUTDATED not in codes(user)


def test_motion_is_estimated_in_the_background_and_again_for_a_new_center(user, live, monkeypatch):
    motion = FakeMotion(monkeypatch)
    checkbox = user.tab("correct").bindings.fields["motion"]
    checkbox.value = True
    user.wait(lambda: motion.columns)
    user.active.edit(method="fdk")
    user.wait(lambda: live.name.endswith("fdk"))
    assert checkbox.value and MOTION_PENDING.code in codes(user)
    motion.may_finish.set()
    user.wait()
    assert motion.columns == [37] and user.active.dataset.settings.method == "fdk"
    assert user.active.dataset.origin("motion_path") is Origin.ESTIMATE and not codes(user)

    motion.may_finish.clear()
    user.workbench.geometry.bindings.fields["center"].value = 38
    user.wait(lambda: len(motion.columns) == 2)
    user.workbench.progress.cancel.click()
    user.wait()
    assert OUTDATED in codes(user)
    motion.may_finish.set()
    user.press(user.workbench.reconstruct_button)
    assert user.active.dataset.path[0, 1] == 0.38 and OUTDATED not in codes(user)
    assert shown(live) == expected_slice(user)


def test_the_fitted_grid_follows_the_object_and_exports_as_python_does(user, large, tmp_path):
    keys = {"grid_shape": (48, 192, 192), "voxel_size": 0.45, "method": "fdk"}
    user.active.edit(**keys)
    user.wait()
    user.press(user.tab("volume").view_tools.object_button)
    assert "volume.grid-fitted" in codes(user) and large.data.shape[1] < 170
    assert user.active.dataset.origin("grid_shape") is Origin.ESTIMATE
    before = user.active.dataset.grid
    user.active.edit(start_deg=90)
    user.wait()
    assert OUTDATED not in codes(user) and user.active.dataset.grid.shape != before.shape
    user.workbench.export.export(tmp_path / "v.tif")
    user.wait()
    result = ab.process(user.active.dataset.home, fit_object=True, start_deg=90, **keys)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "v.tif"), result.volume)


def test_a_field_changes_only_its_own_key(user, live):
    user.active.edit(propagation_distance=50, stripes=True, options={"derivative": "sharp"})
    user.active.apply(lambda dataset: dataset.with_estimates(tilt_deg=0.1, zingers=True))
    before = user.active.dataset.layers
    pages = (user.workbench.geometry, user.workbench.correct, user.workbench.volume)
    fields = {key: field for page in pages for key, field in page.bindings.fields.items()}
    changes = {"source_to_axis": 201, "start_deg": 5, "drift": True, "method": "noo"}
    for key, value in changes.items():
        fields[key].value = value
    after = user.active.dataset.layers
    assert after.stated.given() == before.stated.given() | changes
    assert after.estimates == before.estimates


def test_the_memory_limit_applies_to_jobs_and_to_cached_pixels(user, large):
    workspace = user.active.workspace
    field = user.workbench.export.memory
    user.type(field, "plenty")
    assert "memory limit must be a size" in user.workbench.problems.text()
    user.type(field, "16MB")
    assert not codes(user) and user.active.state.plan.memory == 16_000_000
    for z in np.linspace(-8, 8, 8):
        user.go_to(z)
    pictures = workspace.pictures.cache.arrays.nbytes
    assert pictures > 0 and pictures + pixel_cache.nbytes <= cache_budget(16_000_000)
