"""The Corrections page."""

from PIL import Image
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QFileDialog, QLineEdit, QPushButton

from arcbeam.gui.help import HelpWindow
from arcbeam.gui.logic.correction_list import GROUPS
from arcbeam.gui.logic.manual import manual_folder, page_as_html
from arcbeam.settings.steps import STEPS

ENTRIES = [entry for entries in GROUPS.values() for entry in entries]


def test_each_correction_has_a_picture_and_a_place_in_the_manual():
    for entry in ENTRIES:
        with Image.open(entry.picture) as picture:
            assert picture.size == (160, 80)
        name, _, anchor = entry.page.partition("#")
        expected = f'id="{anchor}"' if anchor else "<h1"
        assert expected in page_as_html(manual_folder() / name), entry.key


def test_every_key_has_a_field_and_folded_ones_appear_when_needed(
    user, live, monkeypatch, tmp_path
):
    page = user.tab("correct")
    fields = page.bindings.fields
    assert STEPS.keys() <= fields.keys()
    assert not fields["crop_rows"].native.isVisible()
    user.active.edit(crop_rows=(2, 30))
    assert fields["crop_rows"].native.isVisible()
    user.workbench.show_setting("energy_kev")
    assert fields["energy_kev"].native.isVisible()
    QTest.mouseClick(fields["energy_kev"].native.findChild(QLineEdit), Qt.MouseButton.LeftButton)
    QTest.keyClicks(fields["energy_kev"].native, "25\r")
    assert user.active.dataset.settings.energy_kev == 25

    mask = tmp_path / "mask.png"
    Image.new("L", user.active.dataset.source.images.shape[:0:-1]).save(mask)
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(mask), ""))
    (browse,) = fields["pixel_mask"].native.parent().findChildren(QPushButton)
    browse.click()
    assert user.active.dataset.settings.pixel_mask == str(mask)

    for row in page.rows.values():
        row.expand()
    user.wait()
    assert not page.area.horizontalScrollBar().maximum()
    page.rows["zingers"].help_button.click()
    user.wait()
    browser = page.window().findChild(HelpWindow).browser
    top_row = browser.cursorForPosition(QPoint(browser.width() - 60, 25)).block()
    assert "remove_zingers" in top_row.text()
