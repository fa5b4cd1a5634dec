"""Slow estimates, which run in the job "estimate" while the user goes on browsing and editing."""

from collections.abc import Callable, Hashable
from typing import Any

from arcbeam.gui.logic.jobs import Jobs
from arcbeam.gui.logic.open_scan import OpenScan
from arcbeam.runtime.progress import Progress
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimate import estimate
from arcbeam.workflow.estimators import Estimated

#: Returns a dataset with other settings.
Edit = Callable[[Dataset], Dataset]

_JOB = "estimate"


class EstimateJob:
    """Runs one estimate at a time. `on_adopted` is called when a scan has taken its result."""

    def __init__(self, jobs: Jobs, on_adopted: Callable[[], None]) -> None:
        self._jobs = jobs
        self._on_adopted = on_adopted
        self._edits_meanwhile: list[Edit] = []
        #: The inputs of the running background estimate. None if the user started the estimate.
        self._background_inputs: Hashable | None = None
        self._is_auto = False

    @property
    def is_running_auto(self) -> bool:
        return self._is_auto and _JOB in self._jobs.running

    def start(
        self,
        scan: OpenScan,
        stage: str,
        on_done: Callable[[Estimated], None] | None = None,
        **options: Any,
    ) -> None:
        """Run the pipeline's `estimate` with these options, instead of any that is running.

        Edits that the user makes meanwhile are applied again to its result. So they win over an
        estimate of the same key, and an estimate whose inputs they change counts as outdated.
        """
        dataset = scan.dataset

        def work(progress: Progress) -> Estimated:
            return estimate(dataset, progress=progress, **options)

        def adopt(result: Estimated) -> None:
            if not options and result.dataset.layers == dataset.layers:
                return  # The outdated estimate is one that can only be reported.
            if options.get("auto"):
                revision = scan.revision.after_auto(result, dataset.layers.stated)
            else:
                revision = scan.revision.after_estimate(result)
            edited = result.dataset
            for edit in self._edits_meanwhile:
                edited = edit(edited)
            scan.adopt(revision, edited, is_step=bool(options))
            self._on_adopted()
            if on_done is not None:
                on_done(result)

        self._edits_meanwhile = []
        self._background_inputs = None
        self._is_auto = bool(options.get("auto"))
        self._jobs.start(_JOB, work, adopt, stage)

    def note_edit(self, edit: Edit) -> None:
        if _JOB in self._jobs.running:
            self._edits_meanwhile.append(edit)

    def cancel(self) -> None:
        self._jobs.cancel(_JOB)

    def update_in_background(self, scan: OpenScan, inputs: Hashable | None) -> None:
        """Start, keep or cancel the job that makes the pending and the outdated estimates."""
        if _JOB in self._jobs.running:
            if self._background_inputs in (None, inputs):
                return
            self.cancel()
        if inputs is not None:
            self.start(scan, "Updating the estimates")
            self._background_inputs = inputs
