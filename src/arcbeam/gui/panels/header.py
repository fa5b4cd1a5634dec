"""The top of the workbench: the scan, Open, Undo, Redo, Before, Help and Auto."""

from collections.abc import Callable

import numpy as np
from magicgui.widgets import PushButton
from napari.layers import Labels, Layer
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import QHBoxLayout, QLabel, QSizePolicy, QVBoxLayout, QWidget

from arcbeam.errors import counted
from arcbeam.gui.logic.angular_range import RangeReadings
from arcbeam.gui.logic.prepared_scan import PreparedScan
from arcbeam.gui.panels.welcome import WelcomePanel
from arcbeam.gui.viewer.before import BEFORE_SHOWN
from arcbeam.gui.viewer.layer_io import is_scan
from arcbeam.gui.widgets.fields import button, choice, menu_button
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.scan_geometry import gives_angles

_AUTO = "Auto: set up and reconstruct"
_AUTO_TOOLTIP = (
    "Choose the center of rotation, the angular range, the corrections and the method from the "
    "data, and reconstruct. Settings that you gave are kept."
)


class Header(QWidget):
    def __init__(self, welcome: WelcomePanel, show_help: Callable[[], None]) -> None:
        super().__init__()
        active = welcome.active
        self.active = active
        self.viewer = active.viewer
        self.scan = choice("", self._scans, tooltip="The scan that you are working on.")
        self.scan.native.setPlaceholderText("No scan")
        self.scan.native.activated.connect(lambda *_: active.select(self.scan.value))
        self.open_button, self.open_menu = menu_button("Open", "Open a scan or a sample.")
        self.open_menu.aboutToShow.connect(lambda: welcome.fill_menu(self.open_menu))

        keys = QKeySequence.StandardKey
        self._shortcuts: list[QShortcut] = []
        self.undo_button = self._history_button("↶", "Undo", keys.Undo, self._undo)
        self.redo_button = self._history_button("↷", "Redo", keys.Redo, self._redo)
        self.before_button = button(
            "Before", "Show the slice as it was before the last change.", self._toggle_before
        )
        self.before_button.native.setCheckable(True)
        self.help_button = button("Help", "Open the manual for this page.", show_help)
        self.summary = QLabel()
        self.summary.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.auto_button = button(_AUTO, _AUTO_TOOLTIP, active.run_auto)
        self.auto_button.native.setObjectName("main")
        self._lay_out()

        for signal in (active.edited, active.prepared, active.reconstructed, active.before_toggled):
            welcome.listen(signal, self._refresh)
        welcome.listen(active.workspace.activity_changed, self._refresh_auto_button)
        layers = self.viewer.layers
        for event in (layers.events.inserted, layers.events.removed, active.edited):
            welcome.listen(event, self._list_scans)
        welcome.listen(layers.selection.events.active, self._update_shortcuts)
        self._list_scans()
        self._refresh()

    def _lay_out(self) -> None:
        line = QHBoxLayout()
        line.setSpacing(2)
        line.addWidget(self.scan.native, 1)
        for one in (self.open_button, self.undo_button, self.redo_button):
            line.addWidget(one.native)
        line.addWidget(self.before_button.native)
        line.addWidget(self.help_button.native)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        layout.addLayout(line)
        layout.addWidget(self.summary)
        self.auto_line = QHBoxLayout()
        self.auto_line.addWidget(self.auto_button.native, 1)
        layout.addLayout(self.auto_line)

    def _history_button(
        self, symbol: str, name: str, key: QKeySequence.StandardKey, action: Callable[[], None]
    ) -> PushButton:
        self._shortcuts.append(QShortcut(key, self, action))
        typed = QKeySequence(key).toString(QKeySequence.SequenceFormat.NativeText)
        widget = button(symbol, f"{name} the last change of settings ({typed}).", action)
        widget.native.setAccessibleName(name)
        widget.native.setStyleSheet("QPushButton { font-size: 17px; padding: 0 4px; }")
        widget.native.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Preferred)
        return widget

    def _undo(self) -> None:
        self.active.history.undo()

    def _redo(self) -> None:
        self.active.history.redo()

    def _update_shortcuts(self) -> None:
        """Leave the keys to napari while a layer is being painted, as that has its own undo."""
        is_painting = isinstance(self.viewer.layers.selection.active, Labels)
        for shortcut in self._shortcuts:
            shortcut.setEnabled(not is_painting)

    def _toggle_before(self) -> None:
        self.active.show_before(self.before_button.native.isChecked())
        self._refresh()

    def _scans(self, _: object = None) -> list[tuple[str, Layer]]:
        return [(layer.name, layer) for layer in self.viewer.layers if is_scan(layer)]

    def _list_scans(self) -> None:
        self.scan.reset_choices()
        if self.active.layer in self.scan.choices:
            self.scan.value = self.active.layer

    def _refresh_auto_button(self) -> None:
        """Disable the button while Auto runs, because a second press would start it over."""
        is_running = self.active.is_running_auto
        self.auto_button.enabled = self.active.dataset is not None and not is_running
        self.auto_button.text = "Auto is running…" if is_running else _AUTO

    def _refresh(self) -> None:
        active = self.active
        self.undo_button.enabled = active.history.can_undo
        self.redo_button.enabled = active.history.can_redo
        self.before_button.enabled = active.can_show_before
        self.before_button.native.setChecked(active.is_showing_before)
        self._refresh_auto_button()
        if active.dataset is None:
            self.summary.setText("No scan is open.")
        elif active.is_showing_before:
            self.summary.setText(BEFORE_SHOWN.message)
        else:
            self.summary.setText(_summary_of(active.dataset, active.state, active.range_readings))
        self.summary.setToolTip(self.summary.text())


def _summary_of(dataset: Dataset, state: PreparedScan | None, readings: RangeReadings) -> str:
    count, rows, columns = dataset.shape
    projections = counted(count, "projection")
    if state is None or state.geometry is None or state.grid is None:
        return f"{projections} of {columns} × {rows} pixels"
    settings = state.dataset.settings
    if settings.step_deg is not None:
        degrees = abs(readings.range_of(settings.step_deg, count))
    elif gives_angles(settings):
        degrees = np.degrees(state.geometry.orbit.span)
    else:
        degrees = 360
    parts = [projections, f"{degrees:.4g}°"]
    size = state.grid.spacing[-1]
    if state.dataset.length_unit == "mm":
        parts.append(f"{1000 * size:.3g} µm voxels" if size < 0.999 else f"{size:.3g} mm voxels")
    return ", ".join(parts)
