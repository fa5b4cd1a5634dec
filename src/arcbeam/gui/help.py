"""A window that shows the manual. It needs no network and no web browser."""

from pathlib import Path
from typing import Any

import napari
from napari.settings import get_settings
from napari.utils.theme import get_theme
from PIL import Image
from qtpy.QtCore import QByteArray, Qt, QUrl
from qtpy.QtGui import QDesktopServices, QImage, QKeySequence, QShortcut, QTextCursor, QTextDocument
from qtpy.QtWidgets import (
    QApplication,
    QHBoxLayout,
    QLineEdit,
    QMainWindow,
    QPushButton,
    QTextBrowser,
    QVBoxLayout,
    QWidget,
)

from arcbeam.gui.logic.manual import HOME, manual_folder, page_as_html, picture_file

_WINDOW_SIZE = (900, 660)
#: A wider picture is shown at this width, in pixels, so that it fits the window.
_PICTURE_WIDTH = 780
_STYLE = """
    a {{ color: {link}; }}
    table {{ border-collapse: collapse; border-color: #8a8f98; margin: 8px 0; }}
    th, pre {{ background-color: {shade}; }}
    pre {{ white-space: pre-wrap; }}
"""
#: The color of a link, for a dark and for a light theme.
_LINK_COLORS = {"dark": "#7ab8ff", "light": "#0b57b0"}


def open_help(page: str = HOME) -> None:
    """Show a page of the manual, such as "corrections.md#motion", at its heading."""
    parent = _main_window()
    window = None if parent is None else parent.findChild(HelpWindow)
    if window is None:
        window = HelpWindow(parent)
    window.setWindowState(window.windowState() & ~Qt.WindowState.WindowMinimized)
    window.show()
    window.raise_()
    window.activateWindow()
    window.browser.show_page(page)


def _main_window() -> QWidget | None:
    """Return napari's window. As its child, the manual has its theme and closes with it."""
    candidates = [QApplication.activeWindow(), *QApplication.topLevelWidgets()]
    for window in candidates:
        if isinstance(window, QMainWindow) and window.isVisible():
            return window
    return None


class _Browser(QTextBrowser):
    """Shows Markdown files, and follows the links between them."""

    def __init__(self) -> None:
        super().__init__()
        self.setOpenLinks(False)
        self.anchorClicked.connect(self.follow)

    def show_page(self, page: str) -> None:
        name, _, anchor = page.partition("#")
        url: QUrl = QUrl.fromLocalFile(str((manual_folder() / name).resolve()))
        if anchor:
            url.setFragment(anchor)
        self.follow(url)

    def follow(self, link: QUrl) -> None:
        url = self.source().resolved(link)
        if not url.isLocalFile():
            QDesktopServices.openUrl(url)
            return
        self._use_theme()
        # Qt's own Markdown reader gives headings no anchors, so `loadResource` supplies HTML.
        self.setSource(url, QTextDocument.ResourceType.HtmlResource)

    def _use_theme(self) -> None:
        viewer = napari.current_viewer()
        theme = get_theme(viewer.theme if viewer else get_settings().appearance.theme)
        is_dark = sum(theme.background.as_rgb_tuple()[:3]) < sum(theme.text.as_rgb_tuple()[:3])
        link = _LINK_COLORS["dark" if is_dark else "light"]
        self.setStyleSheet(f"QTextBrowser {{ background: {theme.background.as_hex()}; }}")
        document: Any = self.document()
        document.setDocumentMargin(14)
        document.setDefaultStyleSheet(_STYLE.format(link=link, shade=theme.foreground.as_hex()))

    def loadResource(self, kind: int, name: QUrl) -> QImage | QByteArray:
        file = Path(self.source().resolved(name).toLocalFile())
        if QTextDocument.ResourceType(kind) == QTextDocument.ResourceType.ImageResource:
            return _picture(picture_file(file))
        return QByteArray(f'<meta charset="utf-8">{page_as_html(file)}'.encode())

    def find_next(self, words: str) -> None:
        """Select the next place that has these words, and start again after the last one."""
        if not self.find(words):
            self.moveCursor(QTextCursor.MoveOperation.Start)
            self.find(words)


def _picture(file: Path) -> QImage:
    """Read a picture through Pillow, because not every build of Qt reads WebP."""
    try:
        with Image.open(file) as opened:
            picture = opened.convert("RGBA")
    except OSError:
        return QImage()
    image = QImage(picture.tobytes(), *picture.size, QImage.Format.Format_RGBA8888).copy()
    if image.width() > _PICTURE_WIDTH:
        return image.scaledToWidth(_PICTURE_WIDTH, Qt.TransformationMode.SmoothTransformation)
    return image


class HelpWindow(QWidget):
    def __init__(self, parent: QWidget | None) -> None:
        super().__init__(parent, Qt.WindowType.Window)  # type: ignore[arg-type]
        self.setWindowTitle("arcbeam manual")
        self.resize(*_WINDOW_SIZE)
        self.browser = _Browser()
        self.back = QPushButton("Back")
        self.forward = QPushButton("Forward")
        self.contents = QPushButton("Contents")
        self.search = QLineEdit()
        self.search.setPlaceholderText("Find on this page")
        self.back.setEnabled(False)
        self.forward.setEnabled(False)

        bar = QHBoxLayout()
        for widget in (self.back, self.forward, self.contents, self.search):
            bar.addWidget(widget)
        layout = QVBoxLayout(self)
        layout.addLayout(bar)
        layout.addWidget(self.browser)

        self.back.clicked.connect(self.browser.backward)
        self.forward.clicked.connect(self.browser.forward)
        self.browser.backwardAvailable.connect(self.back.setEnabled)
        self.browser.forwardAvailable.connect(self.forward.setEnabled)
        self.contents.clicked.connect(self._show_contents)
        self.search.returnPressed.connect(self._find_next)
        QShortcut(QKeySequence.StandardKey.Find, self).activated.connect(self.search.setFocus)

    def _show_contents(self) -> None:
        self.browser.show_page(f"{HOME}#documentation")

    def _find_next(self) -> None:
        self.browser.find_next(self.search.text())
