"""The dock widget "CT workbench": five tabs, above the messages and the progress bar."""

import napari
from magicgui.widgets import Container
from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QHBoxLayout, QProgressBar, QPushButton, QTabWidget

from arcbeam.diagnostics import note
from arcbeam.gui.logic.jobs import Job
from arcbeam.gui.panels.compare import ComparePanel
from arcbeam.gui.panels.correct import CorrectPanel
from arcbeam.gui.panels.inspect import InspectPanel
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.panels.reconstruct import ReconstructPanel
from arcbeam.gui.panels.simulate import SimulatePanel
from arcbeam.gui.viewer.active_scan import active_scan_of
from arcbeam.gui.widgets.message_list import MessageList

_CANCELLED = note("workbench.cancelled", "Cancelled. The image may belong to earlier settings.")


class _DockWatcher(QObject):
    """Tells the tabs when the workbench leaves its dock, as napari may delete it much later."""

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        tabs = self.parent()
        if watched and event and event.type() == QEvent.Type.ParentChange and tabs:
            for panel in tabs.findChildren(Panel):
                panel.set_docked(watched.parent() is not None)
        return False


class Workbench(Container):
    def __init__(self, napari_viewer: "napari.viewer.Viewer") -> None:
        super().__init__(labels=False)
        self.active = active_scan_of(napari_viewer)
        workspace = self.active.workspace
        self.reconstruct = ReconstructPanel(self.active)
        self.correct = CorrectPanel(self.active)
        self.compare = ComparePanel(self.active)
        self.inspect = InspectPanel(self.active)
        self.simulate = SimulatePanel(self.active)
        self.tabs = QTabWidget()
        for title in ("Reconstruct", "Correct", "Compare", "Inspect", "Simulate"):
            self.tabs.addTab(getattr(self, title.lower()), title)
        self.tabs.setUsesScrollButtons(False)
        self.tabs.setStyleSheet("QTabBar::tab { padding: 4px 3px; min-width: 0; }")
        self.native.installEventFilter(_DockWatcher(self.tabs))  # type: ignore[arg-type]

        self.message = MessageList(workspace)
        self.progress = QProgressBar()
        self.progress.setFixedHeight(20)
        self.progress.setStyleSheet("QProgressBar { min-width: 50px; text-align: center; }")
        self.cancel = QPushButton("Cancel")
        self.cancel.clicked.connect(self._cancel)
        bottom = QHBoxLayout()
        bottom.addWidget(self.progress, 1)
        bottom.addWidget(self.cancel)

        self.margins = (2, 2, 2, 2)
        layout = self.native.layout()
        layout.setSpacing(3)
        layout.addWidget(self.tabs, 1)
        layout.addWidget(self.message)
        layout.addLayout(bottom)
        self.reconstruct.listen(workspace.activity_changed, self._show_activity)
        self.reconstruct.listen(workspace.messages_changed, self.message.refresh)
        self.reconstruct.listen(self.active.viewer.events.theme, self.message.refresh)
        self._show_activity()
        self.message.refresh()

    @property
    def busy(self) -> bool:
        """Whether any work is running or is about to start."""
        return self.active.busy or self.compare.busy or self.reconstruct.output.busy

    def _visible_jobs(self) -> dict[str, Job]:
        return {name: job for name, job in self.active.workspace.jobs.running.items() if job.stage}

    def _cancel(self) -> None:
        workspace = self.active.workspace
        workspace.jobs.cancel(*self._visible_jobs())
        workspace.report("reconstruct", _CANCELLED)

    def _show_activity(self) -> None:
        """Update the progress bar. It stays when idle, so that the layout does not jump."""
        job = next(iter(self._visible_jobs().values()), None)
        done = job.fraction_done if job is not None else None
        self.progress.setValue(round(100 * (done or 0)))
        self.progress.setFormat(self._activity_text(job))
        self.cancel.setEnabled(job is not None)

    def _activity_text(self, job: Job | None) -> str:
        pictures = self.active.workspace.pictures
        if job is not None:
            text = f"{job.stage}…" if job.fraction_done is None else f"{job.stage} %p%"
            return f"Coarse preview. {text}" if pictures.is_coarse else text
        if pictures.is_coarse:
            return "Coarse preview: refining…"
        return "Computing the image…" if pictures.is_pending else "Ready"
