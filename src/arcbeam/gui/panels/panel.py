"""What every tab has: fields that scroll, above buttons that stay in view."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from magicgui.widgets import PushButton, Widget
from napari.utils.events import EventEmitter
from psygnal import SignalInstance
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QIcon, QPainter, QPixmap
from qtpy.QtWidgets import QFileDialog, QFrame, QLabel, QScrollArea, QVBoxLayout, QWidget
from superqt import QCollapsible

from arcbeam.gui.viewer.active_scan import ActiveScan


def note(words: str = "") -> QLabel:
    label = QLabel(words)
    label.setWordWrap(True)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setMinimumWidth(50)
    return label


def _arrow(symbol: str) -> QIcon:
    """In a grey that shows in both themes."""
    picture = QPixmap(24, 24)
    picture.fill(Qt.GlobalColor.transparent)
    painter = QPainter(picture)
    painter.setPen(QColor("#8a8f98"))
    painter.drawText(picture.rect(), Qt.AlignmentFlag.AlignCenter, symbol)
    painter.end()
    return QIcon(picture)


def collapsible(title: str, *widgets: QWidget) -> QCollapsible:
    section = QCollapsible(title, None, _arrow("▼"), _arrow("▶"))
    section.setDuration(0)
    for layout in filter(None, (section.layout(), section.content().layout())):
        layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        section.addWidget(widget)
    return section


class Panel(QWidget):
    def __init__(self, active: ActiveScan) -> None:
        super().__init__()
        self.active, self.workspace, self.viewer = active, active.workspace, active.viewer
        self.sections: dict[str, QCollapsible] = {}
        self._kept: list[Widget | QWidget] = []  # magicgui wrappers, which Qt does not keep alive
        body = QWidget()
        self._body = QVBoxLayout(body)
        self._body.setContentsMargins(4, 4, 4, 0)
        self._body.setSpacing(4)
        self._body.addStretch()
        self.area = QScrollArea()
        self.area.setWidget(body)
        self.area.setWidgetResizable(True)
        self.area.setFrameShape(QFrame.Shape.NoFrame)
        self._outer = QVBoxLayout(self)
        self._outer.setContentsMargins(2, 2, 2, 2)
        self._outer.setSpacing(3)
        self._outer.addWidget(self.area, 1)

    def _native(self, widget: Widget | QWidget) -> QWidget:
        self._kept.append(widget)
        return widget if isinstance(widget, QWidget) else widget.native

    def add(self, *widgets: Widget | QWidget) -> None:
        for widget in widgets:
            self._body.insertWidget(self._body.count() - 1, self._native(widget))

    def add_section(self, title: str, *widgets: Widget | QWidget) -> None:
        self.sections[title] = collapsible(title, *map(self._native, widgets))
        self.add(self.sections[title])

    def pin(self, main: PushButton, *others: Widget | QWidget) -> None:
        self.main_button = main
        main.native.setStyleSheet("font-weight: bold; padding: 6px;")
        for widget in (main, *others):
            self._outer.addWidget(self._native(widget))

    def listen(self, signal: SignalInstance | EventEmitter, slot: Callable[..., None]) -> None:
        """Connect for as long as this panel lives; the active scan may outlive it."""

        def stop_listening(*_: object) -> None:
            # The garbage collector may have emptied a closed viewer's signal first.
            with suppress(AttributeError):
                signal.disconnect(slot)

        signal.connect(slot)
        self.destroyed.connect(stop_listening)

    def ask_where(self, title: str, suggestion: Path, filters: str) -> tuple[Path, str] | None:
        """The dialog asks before an existing file is chosen."""
        name, chosen = QFileDialog.getSaveFileName(self, title, str(suggestion), filters)
        return (Path(name), chosen) if name else None
