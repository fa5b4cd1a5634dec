"""Help shows the manual offline, from a checkout and from a wheel."""

import re
import zipfile

import pytest
from hatchling.builders.wheel import WheelBuilder
from helpers import ROOT
from PIL import Image
from qtpy.QtCore import QPoint, QUrl
from qtpy.QtGui import QTextDocument
from qtpy.QtWidgets import QMainWindow

from arcbeam.cli.gui import has_display
from arcbeam.diagnostics import PAGES
from arcbeam.gui.help import HelpWindow, open_help
from arcbeam.gui.logic import manual


@pytest.mark.parametrize("page", sorted(set(PAGES.values())))
def test_the_page_of_each_diagnostic_has_its_heading(page):
    name, _, anchor = page.partition("#")
    html = manual.page_as_html(manual.manual_folder() / name)
    assert f'id="{anchor}"' in html if anchor else "<h1" in html


@pytest.mark.skipif(not has_display(), reason="needs a display")
def test_help_opens_at_a_heading_and_follows_links(qtbot):
    main = QMainWindow()
    qtbot.addWidget(main)
    main.show()
    open_help("corrections.md#motion")
    window = main.findChild(HelpWindow)
    browser = window.browser

    def top_lines():
        qtbot.wait(10)
        return [browser.cursorForPosition(QPoint(30, y)).block().text() for y in (5, 20)]

    assert "Motion" in top_lines()
    assert "μ" in browser.toPlainText()
    assert browser.document().rootFrame().childFrames()  # These are the tables.
    image = QTextDocument.ResourceType.ImageResource.value
    assert browser.document().resource(image, QUrl("images/fault-axis.png")).width() == 300

    browser.anchorClicked.emit(QUrl("tutorials/first.md"))
    assert browser.document().resource(image, QUrl("../images/first-slice.png")).width() > 300
    browser.anchorClicked.emit(QUrl("../noise.md#how-it-chooses"))
    assert "How it chooses" in top_lines()
    window.back.click()
    window.back.click()
    assert "Motion" in top_lines()
    window.search.setText("zingers")
    window.search.returnPressed.emit()
    assert browser.textCursor().selectedText().lower() == "zingers"
    window.contents.click()
    assert browser.source().fileName() == "README.md"
    assert f'id="{browser.source().fragment()}"' in manual.page_as_html(ROOT / "README.md")
    open_help("absent.md")
    assert "is missing" in browser.toPlainText()


@pytest.mark.fit
def test_a_wheel_holds_every_page_and_picture_and_stays_small(tmp_path, monkeypatch):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path)
        parts = [one for one in archive.infolist() if one.filename.startswith("arcbeam/manual/")]
    assert sum(part.compress_size for part in parts) < 1.5e6

    monkeypatch.setattr(manual, "_PACKAGE", tmp_path / "arcbeam")
    folder = manual.manual_folder()
    assert folder.is_relative_to(tmp_path / "arcbeam")
    pages = [folder / manual.HOME, *folder.rglob("*.md")]
    assert len(pages) == 1 + len(list((ROOT / "docs").rglob("*.md")))
    for page in pages:
        html = manual.page_as_html(page)
        for link in re.findall(r'href="(?!http)([^"#]+)', html):
            assert (page.parent / link).is_file()
        for link in re.findall(r'src="([^"]+)', html):
            with Image.open(manual.picture_file(page.parent / link)) as picture:
                assert picture.format == "WEBP" and picture.width >= 300
