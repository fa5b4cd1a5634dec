"""The dock widget: five tabs above one line of progress and messages."""

import html

import napari
from magicgui.widgets import Container
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QHBoxLayout, QProgressBar, QPushButton, QTabWidget

from arcbeam.gui.logic.jobs import Job
from arcbeam.gui.panels.compare import ComparePanel
from arcbeam.gui.panels.correct import CorrectPanel
from arcbeam.gui.panels.inspect import InspectPanel
from arcbeam.gui.panels.panel import Panel, wrapped_label
from arcbeam.gui.panels.reconstruct import ReconstructPanel
from arcbeam.gui.panels.simulate import SimulatePanel
from arcbeam.gui.viewer.active_scan import active_scan_of

#: For the dark theme and for the light one.
_COLOURS = {"error": ("#ff8a80", "#b3261e"), "warning": ("#ffc857", "#8a5a00")}
_URGENCY = ("error", "warning", "note")


class _Docking(QObject):
    """Tells the tabs when the workbench leaves its dock. napari may delete it only much later."""

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        tabs = self.parent()
        if watched and event and event.type() == QEvent.Type.ParentChange and tabs:
            for panel in tabs.findChildren(Panel):
                panel.set_docked(watched.parent() is not None)
        return False


class Workbench(Container):
    def __init__(self, napari_viewer: "napari.viewer.Viewer") -> None:
        super().__init__(labels=False)
        active = self.active = active_scan_of(napari_viewer)
        self.reconstruct, self.correct = ReconstructPanel(active), CorrectPanel(active)
        self.compare, self.inspect = ComparePanel(active), InspectPanel(active)
        self.simulate = SimulatePanel(active)
        self.tabs = QTabWidget()
        for title in ("Reconstruct", "Correct", "Compare", "Inspect", "Simulate"):
            self.tabs.addTab(getattr(self, title.lower()), title)
        self.native.installEventFilter(_Docking(self.tabs))  # type: ignore[arg-type]
        self.tabs.setUsesScrollButtons(False)
        self.tabs.setStyleSheet("QTabBar::tab { padding: 4px 3px; min-width: 0; }")

        self.message = wrapped_label()
        self.message.setTextFormat(Qt.TextFormat.RichText)
        self.progress, self.cancel = QProgressBar(), QPushButton("Cancel")
        self.progress.setFixedHeight(20)
        self.progress.setStyleSheet("QProgressBar { min-width: 50px; text-align: center; }")
        self.cancel.clicked.connect(self._cancel)
        bottom = QHBoxLayout()
        bottom.addWidget(self.progress, 1)
        bottom.addWidget(self.cancel)
        layout = self.native.layout()
        self.margins = (2, 2, 2, 2)
        layout.setSpacing(3)
        layout.addWidget(self.tabs, 1)
        layout.addWidget(self.message)
        layout.addLayout(bottom)
        self.reconstruct.listen(active.workspace.activity, self._show_activity)
        self.reconstruct.listen(active.workspace.said, self._show_messages)
        self.reconstruct.listen(active.viewer.events.theme, self._show_messages)
        self._show_activity()
        self._show_messages()

    @property
    def busy(self) -> bool:
        return self.active.busy or self.compare.busy or self.reconstruct.output.busy

    def _shown_jobs(self) -> dict[str, Job]:
        return {name: job for name, job in self.active.workspace.jobs.running.items() if job.stage}

    def _cancel(self) -> None:
        workspace = self.active.workspace
        workspace.jobs.cancel(*self._shown_jobs())
        workspace.say(
            "reconstruct", "Cancelled. What is shown may be that of earlier settings.", "note"
        )

    def _show_activity(self) -> None:
        # The bar stays in place when idle, so that the panel does not jump while scrolling.
        job = next(iter(self._shown_jobs().values()), None)
        pictures, idle = self.active.workspace.pictures, "Ready"
        if pictures.waiting:
            idle = "Coarse picture: sharpening…" if pictures.is_coarse else "Computing the picture…"
        if job is None:
            done, words = 0.0, idle
        elif job.done is None:
            done, words = 0.0, f"{job.stage}…"
        else:
            done, words = job.done, f"{job.stage} %p%"
        if job is not None and pictures.is_coarse:
            words = f"Coarse picture. {words}"
        self.progress.setValue(round(100 * done))
        self.progress.setFormat(words)
        self.cancel.setEnabled(job is not None)

    def _show_messages(self) -> None:
        light = self.active.viewer.theme == "light"
        messages = sorted(
            set(self.active.workspace.messages.values()), key=lambda m: (_URGENCY.index(m[1]), m[0])
        )
        lines = (
            f'<span style="color: {_COLOURS[level][light]}">{html.escape(words)}</span>'
            if level in _COLOURS
            else html.escape(words)
            for words, level in messages[:3]
        )
        self.message.setText("<br>".join(lines).replace("\n", "<br>"))
        self.message.setVisible(bool(messages))
