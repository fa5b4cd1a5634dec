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
from arcbeam.gui.viewer.workspace import Workspace


def wrapped_label(words: str = "") -> QLabel:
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


class _Subscriptions:
    """What a panel has in the viewer. Nothing would keep it up to date once the panel is gone."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace, self.is_docked = workspace, True
        self.connections: list[tuple[SignalInstance | EventEmitter, Callable[..., None]]] = []
        self.clearings: list[Callable[[], None]] = []

    def set_docked(self, is_docked: bool) -> None:
        if is_docked == self.is_docked:
            return
        self.is_docked = is_docked
        for signal, slot in self.connections:
            # The garbage collector may have emptied a closed viewer's signal first.
            with suppress(AttributeError):
                (signal.connect if is_docked else signal.disconnect)(slot)
        if not is_docked and self.workspace.gui_thread.open:
            for clear in self.clearings:
                # Qt raises this for a widget that it has deleted, which then needs no clearing.
                with suppress(RuntimeError):
                    clear()


class Panel(QWidget):
    def __init__(self, active: ActiveScan) -> None:
        super().__init__()
        self.active, self.workspace, self.viewer = active, active.workspace, active.viewer
        self.sections: dict[str, QCollapsible] = {}
        self._kept: list[Widget | QWidget] = []  # magicgui wrappers, which Qt does not keep alive
        tenancy = self._tenancy = _Subscriptions(self.workspace)
        self.destroyed.connect(lambda *_: tenancy.set_docked(False))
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
        """Connect for as long as this panel is in the window; the active scan outlives it."""
        signal.connect(slot)
        self._tenancy.connections.append((signal, slot))

    def on_undock(self, clear: Callable[[], None]) -> None:
        """`clear` takes the panel's layers and jobs away, before it touches any of its widgets."""
        self._tenancy.clearings.append(clear)

    def set_docked(self, is_docked: bool) -> None:
        self._tenancy.set_docked(is_docked)

    def ask_save_path(self, title: str, suggestion: Path, filters: str) -> tuple[Path, str] | None:
        """The dialog asks before an existing file is chosen."""
        name, chosen = QFileDialog.getSaveFileName(self, title, str(suggestion), filters)
        return (Path(name), chosen) if name else None
