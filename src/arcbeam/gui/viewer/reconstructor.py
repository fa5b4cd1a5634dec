"""The job "reconstruct", which prepares the active scan after each edit, and shows its volume."""

from collections.abc import Callable
from functools import partial

from arcbeam.gui.logic.live.lazy_image import LazyImage
from arcbeam.gui.logic.messages import NO_SLICE, NOT_READY
from arcbeam.gui.logic.prepared_scan import (
    PreparedScan,
    initial_contrast,
    long_run_warning,
    prepare,
)
from arcbeam.gui.logic.problem_list import plan_messages, status_of
from arcbeam.gui.viewer.scan_layers import Contrast, ScanLayers
from arcbeam.gui.viewer.workspace import Workspace, single_shot_timer
from arcbeam.methods.base.plan import Plan
from arcbeam.runtime.progress import Progress
from arcbeam.volumes.execution import solve_here

_JOB = "reconstruct"
#: An edit that interrupts the work on another waits this long, as more will probably follow.
_DEBOUNCE_MS = 25


class Reconstructor:
    """`on_prepared` is called when `state` is new.

    `on_showing` is called just before the volume shows that state, and `on_shown` just after.
    """

    def __init__(
        self,
        workspace: Workspace,
        on_prepared: Callable[[], None],
        on_showing: Callable[[], None],
        on_shown: Callable[[], None],
    ) -> None:
        self.workspace = workspace
        self.state: PreparedScan | None = None
        self._layers: ScanLayers | None = None
        self._on_prepared = on_prepared
        self._on_showing = on_showing
        self._on_shown = on_shown
        self._is_requested = False  # Whether the user is waiting for a reconstruction.
        self._is_solving_on_request = False  # The same, for the one that is being computed.
        self._should_reset_contrast = False
        self._timer = single_shot_timer(self._prepare)

    @property
    def is_busy(self) -> bool:
        return self._timer.isActive() or _JOB in self.workspace.jobs.running

    def follow(self, layers: ScanLayers | None) -> None:
        """Work on this scan from now on."""
        self.cancel()
        self._layers = layers
        self.state = None
        self._prepare()

    def close(self) -> None:
        self._layers = None  # The timer then starts nothing. Qt may have deleted it already.

    def cancel(self) -> None:
        self._timer.stop()
        self._is_requested = False
        self.workspace.jobs.cancel(_JOB)

    def request(self, reset_contrast: bool) -> None:
        """Show the volume, even if that takes long."""
        self._should_reset_contrast = reset_contrast
        self._is_requested = True
        self._prepare()

    def keep_request(self) -> None:
        """Let a requested reconstruction go on after the `update` that would cancel it."""
        if self._is_solving_on_request and _JOB in self.workspace.jobs.running:
            self._is_requested = True

    def update(self) -> None:
        """Catch up with an edit."""
        delay = _DEBOUNCE_MS if self.is_busy else 0
        self.workspace.jobs.cancel(_JOB)
        self.workspace.pictures.pause()
        self._timer.start(delay)

    def _prepare(self) -> None:
        self._timer.stop()
        self._is_solving_on_request = False
        if self._layers is not None:
            work = partial(prepare, self._layers.scan.dataset)
            self.workspace.jobs.start(_JOB, work, partial(self._adopt, self._layers))

    def _adopt(self, layers: ScanLayers, state: PreparedScan) -> None:
        self.state = state
        is_requested = self._is_requested
        self._is_requested = False
        self._is_solving_on_request = is_requested
        is_long = state.plan is not None and long_run_warning(state.plan) is not None
        is_waiting = is_long and not is_requested
        has_image = layers.live is not None

        workspace = self.workspace
        status = status_of(state, is_requested, is_waiting, has_image)
        workspace.clear_messages("slice", _JOB)
        workspace.report("status", *status, lasting=True)
        workspace.report("scan", *state.diagnostics, lasting=True)
        self._report_plan(layers, state.plan)
        if state.plan is not None and state.lazy is not None:
            workspace.withdraw(NOT_READY.code)
            if not is_waiting and (is_requested or has_image):
                self._solve(layers, state.plan, state.lazy, is_requested)
        if _JOB not in workspace.jobs.running:
            workspace.pictures.resume()
        self._on_prepared()

    def _report_plan(self, layers: ScanLayers, plan: Plan | None) -> None:
        has_run_auto = layers.scan.revision.auto is not None
        self.workspace.report("plan", *plan_messages(plan, has_run_auto), lasting=True)

    def _solve(self, layers: ScanLayers, plan: Plan, lazy: LazyImage, is_requested: bool) -> None:
        dataset = lazy.dataset
        assert dataset is not None
        index = layers.slice_to_show(dataset)

        def work(progress: Progress) -> Contrast:
            solve_here(plan, progress)
            return initial_contrast(lazy, dataset, index, self.workspace.pictures)

        def show(contrast: Contrast) -> None:
            self._on_showing()
            self._report_plan(layers, plan)  # The solve may have added notes.
            layers.show_volume(lazy, contrast, is_requested and self._should_reset_contrast)
            if is_requested:
                volume = layers.layers[-1]
                volume.visible = True
                self.workspace.viewer.layers.selection.active = volume
            self.workspace.pictures.resume()
            self.workspace.withdraw(NO_SLICE.code)
            self._on_shown()

        self.workspace.jobs.start(_JOB, work, show, "Reconstructing")
