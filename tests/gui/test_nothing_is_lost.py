"""Undo, the slice before a change, closing and reopening, and several scans in one window."""

import threading

import numpy as np
import pytest
import tifffile
from gui_helpers import Gate, codes, expected_slice
from helpers import scan_with, shown, small_scan
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QMessageBox, QSlider

import arcbeam as ab
from arcbeam.gui.logic.messages import NO_SLICE
from arcbeam.gui.viewer import reconstructor
from arcbeam.workflow.dataset import Dataset

Button = QMessageBox.StandardButton


def saved(folder, scan=None, **keys):
    ab.save_scan(scan or small_scan(), folder, method="fdk", **keys)
    return folder


def reconstructed(user, path, **keys):
    user.active.open_path(path, **keys)
    user.wait()
    user.active.reconstruct()
    user.wait()
    return user.active.result.layer


def answer(user, button):
    user.active.scans.guard.question.button(button).click()
    user.wait()


def drag_a_slider(user, on_value):
    slider = QSlider(Qt.Orientation.Horizontal)
    slider.resize(200, 20)
    slider.valueChanged.connect(on_value)
    QTest.mousePress(slider, Qt.MouseButton.LeftButton, pos=QPoint(4, 10))
    for value in (10, 20, 30):
        slider.setValue(value)
        user.wait()
    QTest.mouseRelease(slider, Qt.MouseButton.LeftButton, pos=QPoint(4, 10))
    user.wait()


def scale_bar_text(user):
    bar = user.viewer.canvas.overlays.scale_bar
    if not bar.visible:
        return None
    user.viewer.screenshot(flash=False)
    [visual] = user.viewer.window._qt_viewer.canvas._viewer_overlay_to_visual[bar]
    return visual.node.text.text


def viewpoint(user):
    viewer = user.viewer
    dims = viewer.dims
    camera = viewer.scene.camera
    numbers = [dims.point[-3], *dims.range[-3], camera.zoom, *camera.center[1:]]
    selected = viewer.layers.selection.active.name
    return np.round(numbers, 6).tolist(), dims.axis_labels[-3:], selected, scale_bar_text(user)


def test_undo_and_the_slice_before_the_last_change(user, tmp_path, monkeypatch):
    active = user.active
    layer = reconstructed(user, saved(tmp_path / "scan"))
    first = shown(layer).copy()
    layer.contrast_limits = (0.001, 0.015)
    for offset in (0, 5):
        drag_a_slider(user, lambda value, offset=offset: active.edit(start_deg=value + offset))
    active.history.undo()
    assert active.dataset.settings.start_deg == 30
    active.history.undo()
    assert not active.history.can_undo

    active.edit(water=0.02)
    user.wait()
    hounsfield = pytest.approx(1000 * (first / 0.02 - 1), abs=0.01)
    limits = tuple(layer.contrast_limits)
    active.show_before(True)
    user.wait()
    assert shown(layer) == pytest.approx(first) and tuple(layer.contrast_limits) == (0.001, 0.015)
    assert active.dataset.settings.water == 0.02 and "workbench.before" in codes(user)
    active.show_before(False)
    user.wait()
    assert shown(layer) == hounsfield and tuple(layer.contrast_limits) == limits

    active.show_before(True)
    active.workspace.report("compute", NO_SLICE)
    active.edit(binning=-1)
    assert {NO_SLICE.code, "workbench.failed"} <= codes(user)
    active.history.undo()
    user.wait()
    assert not active.is_showing_before and not codes(user)
    assert shown(layer) == expected_slice(user) and tuple(layer.contrast_limits) == (0.001, 0.015)

    # Before is pressed while a slow edit is still being computed.
    may_solve = threading.Event()
    monkeypatch.setattr(reconstructor, "solve_here", lambda *_: may_solve.wait(60))
    active.edit(start_deg=40)
    active.show_before(True)
    user.wait(lambda: "workbench.before" in codes(user))
    may_solve.set()
    user.wait()
    assert not active.is_showing_before and shown(layer) == expected_slice(user)


def test_closing_asks_and_reopening_restores_the_slice(user, tmp_path, monkeypatch):
    active = user.active
    layers = user.viewer.layers
    window = user.viewer.window._qt_window
    folder = saved(tmp_path / "scan")
    layer = reconstructed(user, folder)
    z = active.dataset.grid.z[3]
    user.go_to(z)
    layer.contrast_limits = (0.002, 0.011)
    active.edit(drift=True)
    user.wait()

    assert not window.close()
    answer(user, Button.Cancel)
    layers.select_all()
    layers.remove_selected()
    answer(user, Button.Cancel)
    assert window.isVisible() and len(layers) == 2 and active.has_unsaved_settings
    layers.remove_selected()
    answer(user, Button.Save)
    assert not layers and Dataset.open(folder).settings.drift

    layer = reconstructed(user, active.recent_scans()[0])
    assert user.viewer.dims.point[-3] == pytest.approx(z)
    assert tuple(layer.contrast_limits) == (0.002, 0.011) and not active.has_unsaved_settings

    gate = Gate(monkeypatch)
    user.workbench.export.export(tmp_path / "volume.tif")
    user.workbench.export.compute()
    user.wait(gate.reached.is_set)
    layers.selection.active = active.layer
    for lose_export in (window.close, layers.remove_selected):
        lose_export()
        active.scans.guard.question.button(Button.No).click()
    layers.remove(layer)
    assert {"compute", "export"} & active.workspace.jobs.running.keys() == {"export"}
    gate.open.set()
    user.wait()
    assert window.isVisible() and (tmp_path / "volume.tif").exists()

    active.edit(drift=False)
    user.wait()
    (folder / "scan.toml").unlink()
    (folder / "scan.toml").mkdir()
    window.close()
    answer(user, Button.Save)
    assert window.isVisible() and "workbench.failed" in codes(user)
    assert "scan.toml" in active.scans.guard.question.informativeText()
    active.scans.guard.question.button(Button.Discard).click()
    assert not window.isVisible()
    user.viewer.close()


def test_a_script_closes_the_window_without_a_question(user, tmp_path):
    user.active.open_path(saved(tmp_path / "scan"), drift=True)
    user.wait()
    assert user.active.has_unsaved_settings
    window = user.viewer.window._qt_window
    user.viewer.window.close()
    assert not window.isVisible() and user.active.scans.guard.question is None
    user.viewer.close()


@pytest.mark.slow
def test_open_scans_do_not_disturb_each_other(user, tmp_path, monkeypatch):
    active = user.active
    viewer = user.viewer
    napari_warnings = []
    monkeypatch.setattr("napari._vispy.canvas.show_warning", napari_warnings.append)
    layer = reconstructed(user, saved(tmp_path / "first", grid_shape=(8, 24, 24)))
    first = active.layer
    user.go_to(active.dataset.grid.z[2])
    viewer.scene.camera.update({"zoom": 21, "center": (0, 3, -4)})
    user.wait()
    before = viewpoint(user)
    assert viewer.dims.axis_labels[0] == "projection" and before[-1].endswith("mm")

    # Images with no geometry, and then their volume in pixels.
    (tmp_path / "bare").mkdir()
    for view, image in enumerate(np.asarray(small_scan().projections)):
        tifffile.imwrite(tmp_path / "bare" / f"{view:02}.tif", image)
    viewer.open(tmp_path / "bare", plugin="napari-arcbeam")
    user.wait()
    assert viewer.dims.nsteps[:2] == (1, len(small_scan())) and scale_bar_text(user) is None
    assert viewer.dims.axis_labels[1] == "projection"
    active.edit(parallel=True, air="none")
    active.reconstruct()
    user.wait()
    assert {str(unit) for one in viewer.layers[-2:] for unit in one.units} == {"pixel"}
    assert viewer.dims.nsteps[1] == active.dataset.grid.shape[0] and scale_bar_text(user) is None
    active.edit(pitch=0.3)
    user.wait()
    assert scale_bar_text(user).endswith("m")
    active.history.undo()
    user.wait()
    assert {str(unit) for one in viewer.layers[-2:] for unit in one.units} == {"pixel"}

    fan = scan_with(np.arange(0, 360, 6.0), rows=1, columns=64)
    reconstructed(user, saved(tmp_path / "fan", fan))
    active.select(first)
    user.wait()
    assert viewpoint(user) == before and not active.history.can_undo
    assert [one for one in viewer.layers if one.visible] == [layer]
    for other in viewer.layers[2:4]:
        viewer.layers.remove(other)
    user.wait()
    assert viewpoint(user) == before and not napari_warnings

    # The hidden fan-beam scan is not the size of this volume.
    viewer.dims.order = (0, 2, 1, 3)
    user.wait()
    size = np.ptp(layer.extent.world, axis=0)[[0, 2]] * viewer.scene.camera.zoom
    assert max(size / viewer.canvas.size) == pytest.approx(0.93, abs=0.03)
    assert viewer.dims.nsteps[2] == 24


def test_a_failed_drop_is_explained_and_a_saved_volume_comes_into_view(user, tmp_path):
    broken = saved(tmp_path / "broken")
    (broken / "scan.toml").write_text("version = ", encoding="utf-8")
    with pytest.raises(ab.ArcbeamError):
        user.viewer.open(broken, plugin="napari-arcbeam")
    user.wait()
    assert user.active.failed_path == broken and codes(user) == {"workbench.failed"}

    folder = saved(tmp_path / "scan")
    result = ab.process(folder)
    result.save(tmp_path / "volume.tif")
    user.active.open_path(folder)
    user.wait()
    [volume] = user.viewer.open(tmp_path / "volume.tif", plugin="napari-arcbeam")
    user.wait()
    assert user.active.failed_path is None and not codes(user)
    slices = result.grid.shape[0]
    assert user.viewer.dims.nsteps[0] == slices and scale_bar_text(user).endswith("mm")
    assert shown(volume) == pytest.approx(np.asarray(result.volume[slices // 2]), abs=1e-6)
