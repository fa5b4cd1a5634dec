"""The progress bar and its Cancel button. Both stay when idle, so that nothing moves."""

from qtpy.QtWidgets import QHBoxLayout, QProgressBar, QPushButton, QWidget

from arcbeam.diagnostics import note
from arcbeam.gui.logic.jobs import Job
from arcbeam.gui.viewer.workspace import EXPORT, Workspace

_CANCELLED = note("workbench.cancelled", "Cancelled. The image may belong to earlier settings.")


class ProgressLine(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self.workspace = workspace
        self.bar = QProgressBar()
        self.bar.setFixedHeight(20)
        self.bar.setStyleSheet("QProgressBar { min-width: 50px; text-align: center; }")
        self.cancel = QPushButton("Cancel")
        self.cancel.clicked.connect(self._cancel)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        layout.addWidget(self.bar, 1)
        layout.addWidget(self.cancel)

    def _visible_jobs(self) -> dict[str, Job]:
        return {name: job for name, job in self.workspace.jobs.running.items() if job.stage}

    def _cancel(self) -> None:
        self.workspace.jobs.cancel(*self._visible_jobs())
        self.workspace.report("reconstruct", _CANCELLED)

    def refresh(self) -> None:
        jobs = self._visible_jobs()
        # The user waits for an export. Otherwise, the newest job answers what was just done.
        job = jobs.get(EXPORT) or next(reversed(jobs.values()), None)
        done = job.fraction_done if job is not None else None
        self.bar.setValue(round(100 * (done or 0)))
        self.bar.setFormat(self._activity_text(job))
        self.cancel.setEnabled(job is not None)

    def _activity_text(self, job: Job | None) -> str:
        pictures = self.workspace.pictures
        if job is not None:
            text = f"{job.stage}…" if job.fraction_done is None else f"{job.stage} %p%"
            return f"Coarse preview. {text}" if pictures.is_coarse else text
        if pictures.is_coarse:
            return "Coarse preview: refining…"
        return "Computing the image…" if pictures.is_pending else "Ready"
