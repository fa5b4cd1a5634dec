"""The page that opens a scan: from its files, from the recent scans, or from the samples."""

from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import Container, LineEdit
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QFileDialog, QMenu, QPushButton, QVBoxLayout, QWidget

from arcbeam.diagnostics import Severity
from arcbeam.gui.logic.messages import tooltip_of
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.viewer.layer_io import name_for
from arcbeam.gui.widgets.diagnostic_card import card_style
from arcbeam.gui.widgets.fields import (
    button,
    clear_layout,
    column,
    heading,
    link,
    row,
    text,
    wrapped_label,
)
from arcbeam.settings.fields import parse_value
from arcbeam.settings.keys import OPENING_KEYS, PATH_KEYS, Settings
from arcbeam.workflow.labels import keys_named_in, label_of
from arcbeam.workflow.samples import LABELS, open_sample

_INTRODUCTION = "Choose the folder of projections or the scanner's file, or drop it on the window."
_FILE_OPTIONS = "Options for reading files"
#: The page lists this many recent scans. The Open menu lists all.
_RECENT_ON_PAGE = 4
_PLACEHOLDERS = {
    "array": "its name",
    "channel": "green, luminance…",
    "order_by": "1, 2…",
    "raw_shape": "rows, columns",
    "raw_type": "uint16…",
    "raw_header": "bytes",
}


class WelcomePanel(Panel):
    help_page = "workbench.md#opening-and-saving"

    def __init__(self, active: ActiveScan) -> None:
        super().__init__(active)
        self.folder_button = button("Open a folder…", "A folder of projections.", self._ask_folder)
        self.file_button = button(
            "Open a file…", "A scanner's file, an image stack or saved settings.", self._ask_file
        )
        self.add(heading("Open a scan"), wrapped_label(_INTRODUCTION))
        self.add(row(self.folder_button, self.file_button))
        self.failure = wrapped_label()
        self.failure.setObjectName("failure")
        self.failure.setStyleSheet(card_style("failure", Severity.ERROR))
        self.failure.setMargin(4)
        self.add(self.failure)

        # A scan may need these keys to open at all, so their fields are not bound to a scan.
        self.options: dict[str, LineEdit] = {}
        self._option_rows: dict[str, Container] = {}
        self.options_subject = wrapped_label()
        self._option_list = column(labels=False)
        self.add_section(_FILE_OPTIONS, self.options_subject, self._option_list)
        for key in OPENING_KEYS:
            self._add_option(key)
            self.bindings.register(key, self.options[key])

        self._recent_heading = heading("Recent scans")
        self.recent = _LinkList()
        self.samples = _LinkList()
        for name, label in LABELS.items():
            self.samples.add(link(label, "Simulate this scan.", partial(self.open_sample, name)))
        self.add(self._recent_heading, self.recent, heading("Or try a sample"), self.samples)
        self._subject: Path | None = None
        self.listen(active.edited, self.refresh)
        self.listen(self.workspace.messages_changed, self._on_messages_changed)
        self.refresh()

    def _add_option(self, key: str) -> None:
        field = text(label_of(key), _PLACEHOLDERS.get(key, ""), tooltip=tooltip_of(key))
        field.native.editingFinished.connect(partial(self._on_option, key))
        self.options[key] = field
        self._option_rows[key] = column(field)
        self._option_list.append(self._option_rows[key])

    def fill_menu(self, menu: QMenu) -> None:
        """Offer everything that this page does in a menu."""
        menu.clear()
        menu.addAction(self.folder_button.text, self._ask_folder)
        menu.addAction(self.file_button.text, self._ask_file)
        recent = QMenu("Recent scans", menu)
        for path in self.active.recent_scans():
            recent.addAction(f"{name_for(path)}  ({path.parent})", partial(self.open, path))
        recent.setEnabled(not recent.isEmpty())
        samples = QMenu("Samples", menu)
        for name, label in LABELS.items():
            samples.addAction(label, partial(self.open_sample, name))
        menu.addMenu(recent)
        menu.addMenu(samples)
        menu.addSeparator()
        menu.addAction(f"{_FILE_OPTIONS}…", lambda: self.setting_requested.emit(OPENING_KEYS[0]))

    def open(self, path: Path) -> None:
        self.active.open_path(path)

    def open_sample(self, name: str) -> None:
        self.active.open(partial(open_sample, name), name, "Simulating the sample")

    def _start_folder(self) -> str:
        """Return the folder around the last scan, where the next one is likely to be."""
        recent = self.active.recent_scans()
        return str(recent[0].parent) if recent else ""

    def _ask_folder(self) -> None:
        name = QFileDialog.getExistingDirectory(self, "Open a scan", self._start_folder())
        if name:
            self.open(Path(name))

    def _ask_file(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self, "Open a scan", self._start_folder())
        if name:
            self.open(Path(name))

    def _on_messages_changed(self) -> None:
        """Stop offering to try a scan again when its error is withdrawn."""
        is_trying = "open" in self.workspace.jobs.running
        if is_trying:
            self.failure.hide()
        elif self._subject is not None and self.active.failed_path is None:
            self.refresh()

    def refresh(self) -> None:
        self._show_options()
        self._show_failure()
        if self.isVisible():
            self._show_recent_scans()

    def showEvent(self, event: QShowEvent | None) -> None:
        self.refresh()

    def _show_recent_scans(self) -> None:
        paths = self.active.recent_scans()[:_RECENT_ON_PAGE]
        self.recent.clear()
        for path in paths:
            self.recent.add(link(name_for(path), str(path), partial(self.open, path)))
        self._recent_heading.setVisible(bool(paths))

    def _show_failure(self) -> None:
        """Say why a scan did not open, and offer a field for each key that the error names."""
        errors = self.workspace.messages.get("open", ()) if self.active.failed_path else ()
        self.failure.setText(self.workspace.message_of(*errors))
        self.failure.setVisible(bool(errors))
        named = [key for one in errors for key in keys_named_in(one.text)]
        named = [key for key in named if key in Settings.model_fields]
        for key in named:
            if key not in self.options:
                self._add_option(key)
        if named:
            self.sections[_FILE_OPTIONS].expand(animate=False)
        for key, option_row in self._option_rows.items():
            is_typed = bool(errors and self.options[key].value)
            option_row.native.setVisible(key in OPENING_KEYS or key in named or is_typed)

    def _show_options(self) -> None:
        """Show the options of the scan that failed to open, or else those of the active scan."""
        failed = self.active.failed_path
        dataset = self.active.dataset
        has_files = self.active.settings_file is not None
        is_retry = failed is not None and failed == self._subject
        self._subject = failed
        if failed is not None:
            self.options_subject.setText(f"Enter a value to try {failed.name} again.")
        elif has_files:
            self.options_subject.setText(f"These apply to {self.active.layer.name}.")
        else:
            self.options_subject.setText("Open a scan first. Few scans need these.")
            self.sections[_FILE_OPTIONS].collapse(animate=False)
        for key, field in self.options.items():
            field.enabled = failed is not None or has_files
            if is_retry or field.native.isModified():
                continue
            value = getattr(dataset.settings, key) if dataset and failed is None else None
            field.value = _as_typed(value)

    def _on_option(self, key: str) -> None:
        field = self.options[key].native
        if not field.isModified():
            return
        field.setModified(False)
        failed = self.active.failed_path
        if failed is None:
            self.active.edit(**{key: self._typed_value(key)})
            return
        typed = {key: self._typed_value(key) for key, one in self.options.items() if one.value}
        self.active.open_path(failed, **typed)

    def _typed_value(self, key: str) -> Any:
        typed = self.options[key].value.strip()
        if not typed:
            return None
        if key == "raw_shape":
            return parse_value(typed.replace("x", " "))
        return typed if key in (*OPENING_KEYS, *PATH_KEYS) else parse_value(typed)


class _LinkList(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setSpacing(1)

    def add(self, entry: QPushButton) -> None:
        entry.setMinimumWidth(50)  # A long name must not widen the page.
        self._layout.addWidget(entry)

    def clear(self) -> None:
        clear_layout(self._layout)


def _as_typed(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(str, value))
    return "" if value is None else str(value)
