"""The dock widget "CT batch": its fields, its table of scans and its buttons."""

from collections import Counter
from functools import partial
from html import escape
from pathlib import Path

import napari
from qtpy.QtCore import QEvent, QModelIndex, QPoint, Qt, QUrl
from qtpy.QtGui import QDesktopServices, QDragEnterEvent, QDropEvent, QShowEvent
from qtpy.QtWidgets import QFileDialog, QHBoxLayout, QMenu, QSizePolicy, QVBoxLayout, QWidget

from arcbeam.batches.entries import Status
from arcbeam.diagnostics import Diagnostic, Severity, ranked
from arcbeam.gui.batch.controller import BatchController, Snapshot
from arcbeam.gui.batch.form import BatchForm
from arcbeam.gui.batch.opened_scans import OpenedScans
from arcbeam.gui.batch.table import ScanTable
from arcbeam.gui.help import open_help
from arcbeam.gui.launch import open_workbench
from arcbeam.gui.logic.messages import NO_SCAN
from arcbeam.gui.viewer.active_scan import active_scan_of
from arcbeam.gui.viewer.internals import dock_mover, when_closed
from arcbeam.gui.viewer.workspace import single_shot_timer
from arcbeam.gui.widgets.diagnostic_card import card_style
from arcbeam.gui.widgets.fields import button, menu_button, wrapped_label
from arcbeam.gui.widgets.style import STYLE, set_highlight
from arcbeam.reports.series import INDEX_FILE
from arcbeam.workflow.labels import with_labels
from arcbeam.workflow.templates import template_of

#: The dock's height at first, as a fraction of the window's.
_HEIGHT_FRACTION = 0.46
_START_TOOLTIP = "Reconstruct the queued scans, and try the failed ones again."
_STOP_TOOLTIP = "Stop at once. The scan in progress stays in the queue."
_REQUEUE_TOOLTIP = (
    "Queue the selected scans again. One that you have opened from here and changed in the "
    "workbench gets those changes. Nothing is written into its folder."
)
_COUNTED = {
    Status.OK: "ok",
    Status.CHECK: "to check",
    Status.FAILED: "failed",
    Status.RUNNING: "running",
    Status.QUEUED: "queued",
}


class BatchDock(QWidget):
    def __init__(self, napari_viewer: "napari.viewer.Viewer") -> None:
        super().__init__()
        self.active = active_scan_of(napari_viewer)
        controller = BatchController(self.active.workspace.gui_thread.post)
        self.controller = controller
        self._opened = OpenedScans(self.active)
        self._is_placed = False
        move = dock_mover(self.active.viewer, _HEIGHT_FRACTION)
        self._placing = single_shot_timer(lambda: move(self.parentWidget()), self)
        self._next_step: QWidget | None = None
        self.form = BatchForm(controller, self.use_workbench_settings)
        self.table = ScanTable()
        self.table.doubleClicked.connect(self._open_in_workbench)
        self.table.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        self.table.customContextMenuRequested.connect(self._show_row_menu)
        self.row_menu = QMenu(self)
        self.row_menu.aboutToShow.connect(self._fill_row_menu)
        selection = self.table.selectionModel()
        assert selection is not None
        selection.selectionChanged.connect(lambda *_: self._refresh_buttons())
        self.message = wrapped_label()
        self.message.setObjectName("message")
        self._add_buttons()
        self._lay_out()
        self.setAcceptDrops(True)

        def close() -> None:
            controller.on_change = lambda: None
            controller.close()

        controller.on_change = self._refresh
        self.destroyed.connect(lambda *_: close())
        when_closed(self.active.viewer, close)
        self._refresh()

    def _add_buttons(self) -> None:
        self.add_button, self.add_menu = menu_button("Add scans", "You can also drop them here.")
        self.add_menu.addAction("A scan's folder, or a folder of scans…", self._ask_folder)
        self.add_menu.addAction("Files…", self._ask_files)
        self.requeue_button = button("Queue again", _REQUEUE_TOOLTIP, self._requeue)
        self.remove_button = button(
            "Remove", "Take the selected scans off the list. No file is deleted.", self._remove
        )
        self.reports_button = button(
            "Open the reports", "Show all scans in your web browser, worst first.", self._open_index
        )
        self.help_button = button(
            "Help", "Open the manual.", lambda: open_help("workbench.md#the-batch-dock")
        )
        self.start_button = button("Start", _START_TOOLTIP, self._start)
        self.stop_button = button("Stop", _STOP_TOOLTIP, self.controller.stop)

    def _lay_out(self) -> None:
        self.setStyleSheet(STYLE)
        self.message.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.message.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.message.setFixedHeight(2 * self.fontMetrics().lineSpacing() + 10)
        buttons = QHBoxLayout()
        buttons.setSpacing(3)
        for one in (self.add_button, self.requeue_button, self.remove_button):
            buttons.addWidget(one.native)
        buttons.addWidget(self.reports_button.native)
        buttons.addWidget(self.help_button.native)
        buttons.addStretch(1)
        for one in (self.start_button, self.stop_button):
            one.native.setObjectName("main")
            buttons.addWidget(one.native, 1)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 2, 4, 2)
        layout.setSpacing(3)
        layout.addWidget(self.form)
        layout.addWidget(self.table, 1)
        layout.addWidget(self.message)
        layout.addLayout(buttons)

    # Qt's events

    def showEvent(self, event: QShowEvent | None) -> None:
        if not self._is_placed:
            self._is_placed = True
            self._placing.start(0)  # Qt crashes if a dock moves while it is being shown.

    def changeEvent(self, event: QEvent | None) -> None:
        """Stop when the dock is closed, as nothing would show that work goes on."""
        if event and event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.controller.close()
        super().changeEvent(event)

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event is not None and _paths_in(event):
            event.setDropAction(Qt.DropAction.CopyAction)  # After a move, the files would be gone.
            event.accept()

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event is not None and _paths_in(event):
            event.setDropAction(Qt.DropAction.CopyAction)
            event.accept()
            self.controller.add(_paths_in(event))

    # Adding scans

    def _choose_folder(self, title: str) -> list[Path]:
        name = QFileDialog.getExistingDirectory(self, title)
        return [Path(name)] if name else []

    def _ask_folder(self) -> None:
        paths = self._choose_folder("Add a scan's folder, or a folder of scans")
        if paths:
            self.controller.add(paths)

    def _ask_files(self) -> None:
        names, _ = QFileDialog.getOpenFileNames(self, "Add scans")
        if names:
            self.controller.add([Path(name) for name in names])

    def use_workbench_settings(self, asks_for_scans: bool = False) -> None:
        """Make the settings of the workbench's scan the template."""
        dataset = self.active.dataset
        if dataset is None:
            self._show_message([NO_SCAN])
            return
        template = template_of(dataset, self.active.export_options)
        name = f"from {self.active.layer.name}"
        paths = []
        if asks_for_scans:
            paths = self._choose_folder("Apply these settings to a scan, or a folder of scans")
            if not paths:
                return
        self.controller.choose_template(template, name, paths)

    # The buttons

    def _start(self) -> None:
        self.form.commit()
        self.controller.start(self.active.workspace.memory)

    def _requeue(self) -> None:
        self.form.commit()
        entries = self.table.selected
        self.controller.requeue(entries, self._opened.changed(entries))

    def _remove(self) -> None:
        self.controller.remove(self.table.selected)

    def _open_index(self) -> None:
        _open_in_system(Path(self.controller.snapshot.request.out, INDEX_FILE))

    def _open_in_workbench(self, index: QModelIndex) -> None:
        open_workbench(self.active.viewer)
        self._opened.open(self.table.entry_at(index), self.controller.snapshot.request)

    def _show_row_menu(self, position: QPoint) -> None:
        viewport = self.table.viewport()
        if viewport is not None and self.table.indexAt(position).isValid():
            self.row_menu.popup(viewport.mapToGlobal(position))

    def _fill_row_menu(self) -> None:
        entry = self.table.entry_at(self.table.currentIndex())
        report = entry.report
        menu = self.row_menu
        menu.clear()
        menu.addAction(
            "Open in the workbench", lambda: self._open_in_workbench(self.table.currentIndex())
        )
        if report is not None:
            menu.addAction("Open its report", lambda: _open_in_system(report))
            menu.addAction("Open the output folder", lambda: _open_in_system(entry.out))
        menu.addAction(self.requeue_button.text, self._requeue)
        if entry.fixes is not None:
            discard = partial(self.controller.discard_fixes, entry)
            menu.addAction("Queue again without its own settings", discard)
        menu.addAction(self.remove_button.text, self._remove)

    # Showing the state

    def _refresh(self) -> None:
        snapshot = self.controller.snapshot
        self.form.show_request(snapshot.request)
        self.form.setEnabled(not snapshot.is_running)
        self.table.show_entries(snapshot.entries)
        self._opened.note_stored(snapshot.entries)
        self._show_message(ranked(snapshot.messages))
        self._refresh_buttons()

    def _show_message(self, diagnostics: list[Diagnostic]) -> None:
        snapshot = self.controller.snapshot
        reply = " ".join(with_labels(one.text) for one in diagnostics)
        severity = diagnostics[0].severity if diagnostics else Severity.NOTE
        lines = [_counts_of(snapshot), reply or _advice_for(snapshot)]
        if severity is Severity.ERROR:
            lines = [reply]  # It may need both lines.
        self.message.setText("\n".join(lines))
        self.message.setToolTip(f"<p>{escape(reply)}</p>" if reply else "")
        style = card_style("message", severity) + "#message { padding: 1px; margin: 0; }"
        if style != self.message.styleSheet():
            self.message.setStyleSheet(style)

    def _refresh_buttons(self) -> None:
        snapshot = self.controller.snapshot
        statuses = {entry.status for entry in snapshot.entries}
        has_reports = bool(statuses - {Status.QUEUED, Status.RUNNING})
        selection = self.table.selectionModel()
        has_selection = selection is not None and selection.hasSelection()
        self.requeue_button.enabled = has_selection
        self.remove_button.enabled = has_selection
        self.reports_button.enabled = has_reports
        self.start_button.enabled = not snapshot.is_running
        self.stop_button.enabled = snapshot.is_running

        step = self.reports_button if has_reports else self.add_button
        if Status.QUEUED in statuses or snapshot.request.watched:
            step = self.start_button
        self._highlight(None if snapshot.is_running else step.native)

    def _highlight(self, step: QWidget | None) -> None:
        if step is not self._next_step:
            for widget in filter(None, (self._next_step, step)):
                set_highlight(widget, widget is step)
            self._next_step = step


def _counts_of(snapshot: Snapshot) -> str:
    counts = Counter(entry.status for entry in snapshot.entries)
    parts = [f"{counts[status]} {words}" for status, words in _COUNTED.items() if counts[status]]
    return ", ".join(parts) or "No scans"


def _advice_for(snapshot: Snapshot) -> str:
    if snapshot.is_running and snapshot.request.watched:
        return f"Watching {snapshot.request.watched} for new scans."
    if not snapshot.is_running and any(one.status is Status.QUEUED for one in snapshot.entries):
        return "Check the template and the output folder, and press Start."
    if snapshot.entries:
        return "Double-click a scan to see it in the workbench, where you can fix it."
    return "Add scans, choose the template that they share, and press Start."


def _paths_in(event: QDropEvent) -> list[Path]:
    dropped = event.mimeData()
    urls = dropped.urls() if dropped else []
    return [Path(url.toLocalFile()) for url in urls if url.isLocalFile()]


def _open_in_system(path: Path) -> None:
    QDesktopServices.openUrl(QUrl.fromLocalFile(str(path)))
