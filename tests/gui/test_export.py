"""The Export page."""

import shutil

import numpy as np
import pytest
import tifffile
from gui_helpers import SAMPLE, codes
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QMessageBox

from arcbeam.reading.own_volumes import open_own_volume
from arcbeam.writing.formats import tiff


@pytest.fixture
def page(user, tmp_path):
    """The Export page, with a reconstructed copy of the sample in the folder "head"."""
    shutil.copytree(SAMPLE, tmp_path / "head")
    user.active.open_path(tmp_path / "head")
    user.wait()
    user.press(user.workbench.reconstruct_button)
    return user.tab("export")


def test_a_range_from_the_histogram_is_written_and_remembered_for_its_scan(user, page, tmp_path):
    true = np.asarray(user.active.result.layer.data)
    gray = page.gray_range
    assert not gray.widget.isVisible()
    user.set(page.dtype, "uint8")
    assert page.forecast.text().startswith(f"{true.size / 1e6:.1f} MB in about")
    target = 0.5 * true.max()
    place = QPoint(round(gray.histogram.x_of(target) + 20), 30)
    QTest.mouseClick(gray.histogram, Qt.MouseButton.LeftButton, pos=place)
    user.wait()
    assert target < page.options.value_range[1] == gray.high.value < 0.7 * true.max()
    user.type(gray.low, "0")
    low, high = page.options.value_range
    assert low == 0 and "Clips about" in gray.clipped.text()

    user.press(page.export_button)
    stored = tifffile.imread(tmp_path / "head-volume.tif")
    assert stored.dtype == np.uint8 and "export.clipped" in codes(user)
    assert np.abs(stored - np.interp(true, (low, high), (0, 255))).max() < 0.51

    chosen = page.options
    user.active.edit(water=0.02)
    assert (page.options.dtype, page.options.value_range) == ("uint8", None)
    assert "export.clipped" in codes(user)
    assert not gray.low.enabled and gray.high.value == 0  # Nothing is known yet in the new unit.
    user.set(gray.mode, "chosen")
    assert page.options.value_range is None and gray.low.enabled and gray.low.value < -900
    user.active.history.undo()
    user.viewer.layers.clear()
    user.wait()
    user.active.open_path(SAMPLE)
    user.wait()
    assert page.dtype.value == "float32" and page.destination.name.value.startswith(SAMPLE.name)
    user.active.open_path(tmp_path / "head")
    user.wait()
    assert page.options == chosen and page.dtype.value == "uint8"


def test_the_name_follows_the_format_and_nothing_is_replaced_unasked(
    user, page, tmp_path, monkeypatch
):
    name = page.destination.name
    user.set(page.format, "dicom")
    assert (name.value, page.dtype.value) == ("head-volume.dcm", "uint16")
    user.type(name, "v1.5.nii.gz")
    assert (page.format.value, page.dtype.value) == ("nifti", "float32")
    user.set(page.format, "tiff")
    path = tmp_path / "v1.5.tif"
    assert page.destination.path() == path

    answers = []  # A question that is not expected finds none, and so fails the test.
    monkeypatch.setattr(QMessageBox, "question", lambda *_: answers.pop())
    path.write_text("years of work")
    user.press(page.export_button)
    assert path.read_text() == "years of work" and "did not write" in user.workbench.problems.text()
    path.unlink()
    user.press(page.export_button)
    true = tifffile.imread(path)

    monkeypatch.setattr(tiff, "ONE_HEADER_BYTES", 1000)
    user.set(page.dtype, "uint16")
    assert page.size_warning.isVisible()
    user.set(page.format, "bigtiff")
    assert not page.size_warning.isVisible()
    for answer, dtype in (
        (QMessageBox.StandardButton.No, "float32"),
        (QMessageBox.StandardButton.Yes, "uint16"),
    ):
        answers.append(answer)
        user.press(page.export_button)
        assert not answers and tifffile.imread(path).dtype == dtype
    assert open_own_volume(path).values.compute() == pytest.approx(true, abs=2e-6)

    user.type(name, "../a")
    user.press(page.export_button)
    assert "Type a name" in user.workbench.problems.text()


def test_a_report_is_written_beside_the_volume_and_replaces_only_a_report(
    user, page, tmp_path, monkeypatch
):
    volume, report = tmp_path / "head-volume.tif", tmp_path / "head-volume.html"
    user.active.edit(crop_rows=(28, 36), method="fdk")
    user.set(page.with_report, True)
    report.write_text("my own page", encoding="utf-8")
    user.press(page.export_button)
    assert "not an earlier report" in user.workbench.problems.text() and not volume.exists()
    report.unlink()
    user.press(page.export_button)
    assert volume.exists() and "Crop detector rows" in report.read_text("utf-8")

    volume.unlink()
    questions = []
    monkeypatch.setattr(QMessageBox, "question", lambda *asked: questions.append(asked[2]))
    user.press(page.export_button)
    assert report.name in questions[0] and not volume.exists()
