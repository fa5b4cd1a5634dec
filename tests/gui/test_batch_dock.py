"""The Batch dock: adding scans, running and stopping, fixing a scan, and coming back later."""

import threading
from pathlib import Path

import numpy as np
import psutil
import pytest
import tifffile
from batch_helpers import SERIES, InProcess, write_ball
from gui_helpers import codes
from helpers import rms
from qtpy.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from qtpy.QtGui import QDesktopServices, QDragEnterEvent, QDropEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog

from arcbeam.batches.state import Batch


@pytest.fixture
def in_process(monkeypatch):
    monkeypatch.setattr("arcbeam.batches.running.ChildProcess", InProcess)


def open_dock(user):
    from batch_tutorial import BatchDriver

    return BatchDriver(user)


def reopen_dock(batch):
    batch.dock.parent().destroyOnClose()
    return open_dock(batch.user)


def drop(batch, *paths):
    dropped = QMimeData()
    dropped.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
    details = (Qt.DropAction.CopyAction, dropped, Qt.MouseButton.LeftButton)
    keys = Qt.KeyboardModifier.NoModifier
    target = batch.dock.table.viewport()
    QApplication.sendEvent(target, QDragEnterEvent(QPoint(9, 9), *details, keys))
    QApplication.sendEvent(target, QDropEvent(QPointF(9, 9), *details, keys))
    batch.wait()


def choose_template(batch, folder, monkeypatch):
    path = folder / "series.toml"
    path.write_text(SERIES, encoding="utf-8")
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(path), ""))
    menu = batch.dock.form.template.native
    menu.setCurrentText("Choose a file…")
    menu.activated.emit(menu.currentIndex())
    batch.wait()
    batch.dock.form.auto.value = False


def files_in(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


@pytest.mark.slow
def test_the_tutorial(user, in_process, tmp_path, monkeypatch):
    from batch_tutorial import steps

    scans = tmp_path / "scans"
    out = scans / "volumes"
    tutorial = steps(user, tmp_path)
    batch = next(tutorial)
    assert batch.statuses == {"a": "ok", "b": "ok", "c": "check"}
    problems = {one.code for one in Batch(out).entry("c").problems}
    assert user.active.layer.name == "c" and problems <= codes(user)
    kept = {path: time for path, time in files_in(out).items() if path.name in ("a.tif", "b.tif")}
    sound = tifffile.imread(out / "a.tif").astype(float)
    wrong = rms(tifffile.imread(out / "c.tif") - sound)

    next(tutorial)
    assert batch.statuses == {"a": "ok", "b": "ok", "c": "ok"} and not problems & codes(user)
    fixed = tifffile.imread(out / "c.tif")
    assert fixed.dtype == np.uint16 and rms(fixed - sound) < wrong / 3
    assert fixed.mean() == pytest.approx(sound.mean(), rel=0.01)
    assert len(kept) == 2 and kept.items() <= files_in(out).items()
    assert not (scans / "c/scan.toml").exists() and not user.active.has_unsaved_settings

    opened = []
    monkeypatch.setattr(QDesktopServices, "openUrl", opened.append)
    batch.press(batch.dock.reports_button)
    assert Path(opened[0].toLocalFile()).samefile(out / "index.html")


@pytest.mark.slow
def test_a_failed_scan_is_fixed_and_a_watched_one_is_taken_up(
    user, in_process, tmp_path, monkeypatch
):
    from batch_tutorial import choose_from

    scans = tmp_path / "scans"
    out = tmp_path / "out"
    write_ball(scans / "good", views=120)
    damaged = write_ball(scans / "damaged", views=120) / "view_007.tif"
    damaged.write_bytes(damaged.read_bytes()[:400])
    before = files_in(scans)
    user.wait()
    size = user.workbench.native.size()
    user.press(user.workbench.batch_button)
    batch = open_dock(user)
    assert user.workbench.native.size() == size and batch.dock.window().width() == 1366
    batch.press(batch.dock.start_button)
    assert "No scan is queued" in batch.dock.message.text()

    drop(batch, write_ball(tmp_path / "nested" / "projections"))
    assert batch.dock.form.output.path.value == str(tmp_path / "volumes")  # Outside of that scan.
    batch.dock.table.selectAll()
    batch.press(batch.dock.remove_button)
    drop(batch, scans)
    choose_template(batch, tmp_path, monkeypatch)
    field = batch.dock.form.output.path.native
    field.selectAll()
    QTest.keyClicks(field, str(out))
    QTest.keyClick(field, Qt.Key.Key_Return)
    batch = reopen_dock(batch)
    assert batch.statuses == {"damaged": "queued", "good": "queued"} and not out.exists()
    batch.run()
    assert batch.statuses == {"damaged": "failed", "good": "ok"}
    reason = batch.dock.table.model().index(0, 3).data()
    assert reason.startswith("view_007.tif") and "skip_views" not in reason

    batch.double_click("damaged")
    assert user.active.dataset.settings.source_to_axis == 200
    assert "view_007.tif" in user.workbench.problems.text()
    user.active.edit(skip_views=[7])
    batch.press(batch.dock.requeue_button)
    batch = reopen_dock(batch)
    edited = f'{SERIES}mask = true\n[output]\ndtype = "uint8"\n'
    (tmp_path / "series.toml").write_text(edited, encoding="utf-8")
    drop(batch, scans / "damaged")  # Its fix outlasts both.
    batch.run()
    assert batch.statuses == {"damaged": "ok", "good": "ok"} and files_in(scans) == before
    assert tifffile.imread(out / "damaged.tif").dtype == np.uint8
    assert tifffile.imread(out / "good.tif")[4, 16, 16] == pytest.approx(0.05, rel=0.1)

    monkeypatch.setattr("arcbeam.gui.batch.controller.SETTLE_SECONDS", 0)
    watched = tmp_path / "new"
    watched.mkdir()
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(watched))
    batch.press(batch.dock.form.watched.browse_button)
    batch.press(batch.dock.start_button)
    write_ball(tmp_path / "late", views=120).rename(watched / "late")
    drop(batch, write_ball(tmp_path / "dropped", views=120))
    user.wait(lambda: list(batch.statuses.values()) == ["ok"] * 4)
    batch.press(batch.dock.stop_button)
    batch.wait_until_stopped()
    batch.dock.table.selectRow(0)
    choose_from(batch.dock.row_menu, "Queue again without its own settings")
    batch.wait()
    assert batch.statuses["damaged"] == "queued" and Batch(out).entry("damaged").fixes is None
    batch.dock.table.selectAll()
    batch.press(batch.dock.remove_button)
    assert not batch.statuses and (out / "late.tif").exists()


@pytest.mark.fit
def test_closing_ends_the_process_and_keeps_a_long_queue(user, tmp_path, monkeypatch):
    for number in range(200):
        (tmp_path / f"scan_{number}").mkdir()
    threads = set()

    def note_thread(name):
        method = getattr(Batch, name)

        def noted(*arguments, **keywords):
            threads.add(threading.current_thread())
            return method(*arguments, **keywords)

        monkeypatch.setattr(Batch, name, noted)

    for name in ("__init__", "add", "as_added"):
        note_thread(name)
    earlier = set(psutil.Process().children())

    def children():
        return set(psutil.Process().children()) - earlier

    batch = open_dock(user)
    drop(batch, *tmp_path.glob("scan_*"))
    batch.press(batch.dock.start_button)
    assert batch.dock.stop_button.enabled, batch.dock.message.text()
    user.wait(children)
    batch = reopen_dock(batch)
    assert not children() and len(batch.statuses) == 200
    assert "running" not in batch.statuses.values()

    batch.press(batch.dock.start_button)
    user.wait(children)
    user.viewer.close()
    user.wait(lambda: not children(), 30)
    assert threads and threading.main_thread() not in threads
    assert len(Batch(tmp_path / "volumes").entries) == 200
