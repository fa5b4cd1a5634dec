"""The scan that is being worked on in one viewer. The pages read and change it through this class.

Each edit makes a new `Dataset` and a step in the scan's history. `Reconstructor` then prepares and
shows it, and `EstimateJob` brings the slow estimates up to date.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from napari import Viewer
from napari.layers import Image, Layer
from psygnal import Signal
from qtpy.QtCore import QCoreApplication

from arcbeam.diagnostics import Diagnostic
from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Grid
from arcbeam.gui.logic.angular_range import RangeReadings
from arcbeam.gui.logic.estimate_job import Edit, EstimateJob
from arcbeam.gui.logic.estimate_results import is_applied, with_stated
from arcbeam.gui.logic.history import History
from arcbeam.gui.logic.messages import (
    GEOMETRY_MISSING,
    NO_SCAN,
    NOT_READY,
    from_exception,
    missing_geometry,
)
from arcbeam.gui.logic.open_scan import OpenScan
from arcbeam.gui.logic.prepared_scan import PreparedScan
from arcbeam.gui.logic.problem_list import FINDINGS
from arcbeam.gui.logic.remembered import Remembered, recent_scans
from arcbeam.gui.viewer.before import BeforeView
from arcbeam.gui.viewer.drags import Drags
from arcbeam.gui.viewer.internals import unwrapped, when_closed
from arcbeam.gui.viewer.layer_io import name_for
from arcbeam.gui.viewer.layer_keys import DATASET
from arcbeam.gui.viewer.live_layer import LiveLayer
from arcbeam.gui.viewer.open_scans import OpenScans
from arcbeam.gui.viewer.opening import Opener
from arcbeam.gui.viewer.reconstructor import Reconstructor
from arcbeam.gui.viewer.workspace import Workspace
from arcbeam.settings.estimates import Origin
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimators import Estimated
from arcbeam.workflow.export_options import ExportOptions

_by_viewer: dict[int, "ActiveScan"] = {}


def active_scan_of(viewer: Viewer) -> "ActiveScan":
    """Return the viewer's one `ActiveScan`, which outlives the dock."""
    viewer = unwrapped(viewer)
    if id(viewer) not in _by_viewer:
        _by_viewer[id(viewer)] = ActiveScan(viewer)
    return _by_viewer[id(viewer)]


class ActiveScan:
    edited = Signal()  #: `dataset` has changed.
    prepared = Signal()  #: `state` has caught up with `dataset`.
    reconstructed = Signal()  #: The live volume has a new image.
    auto_finished = Signal()  #: `auto_report` is new.
    before_toggled = Signal()  #: `is_showing_before` has changed.
    hiding_result = Signal()  #: Something else is about to replace the live volume on the canvas.
    tiles_closed = Signal()  #: The Compare page has given the canvas back.
    leaving = Signal()  #: Another scan is about to become the active one.
    switching = Signal()  #: Another scan, or the single view, is about to be shown.

    def __init__(self, viewer: Viewer) -> None:
        self.viewer = viewer
        self.workspace = Workspace(viewer)
        self.is_tiled = False  #: Whether the Compare page has the canvas.
        self.scans = OpenScans(self.workspace, self.select, self._on_restored)
        self.opener = Opener(self.workspace)
        self._estimates = EstimateJob(self.workspace.jobs, self._on_estimated)
        on_shown = self.reconstructed.emit
        self._before = BeforeView(self.workspace, self.before_toggled.emit, on_shown)
        self._reconstructor = Reconstructor(
            self.workspace, self._on_prepared, self._before.end, on_shown
        )
        self._drags = Drags()
        self._is_closed = False
        # It must run before `OpenScans` forgets the layer.
        self.workspace.layer_removed.connect(self._on_layer_removed, priority=1)
        when_closed(viewer, self.close)
        application: QCoreApplication | None = QCoreApplication.instance()
        if application is not None:
            application.aboutToQuit.connect(self.close)
        self.scans.select_any()

    def close(self) -> None:
        if self._is_closed:
            return
        self._is_closed = True
        self._reconstructor.close()
        self.workspace.close()
        self.scans.note_viewpoint()
        _by_viewer.pop(id(self.viewer), None)

    @property
    def busy(self) -> bool:
        return self._reconstructor.is_busy or self.workspace.is_busy

    @property
    def _scan(self) -> OpenScan | None:
        current = self.scans.current
        return current.scan if current and not self._is_closed else None

    @property
    def layer(self) -> Image:
        """The layer of the projections, or None."""
        return self.scans.current.layer if self.scans.current else None

    @property
    def result(self) -> LiveLayer | None:
        """The live volume, once it has been reconstructed."""
        return self.scans.current.live if self.scans.current else None

    @property
    def dataset(self) -> Dataset | None:
        return self._scan.dataset if self._scan else None

    @property
    def state(self) -> PreparedScan | None:
        return self._reconstructor.state

    @property
    def ready(self) -> PreparedScan | None:
        """The state, if it belongs to the current settings and they can be reconstructed."""
        state = self.state
        if state is not None and state.requested is self.dataset and state.plan is not None:
            return state
        return None

    # Opening and saving

    def open_path(self, path: Path, **keys: Any) -> None:
        """Open the scan at this path, with these keys as the user's."""

        def on_added(layer: Image) -> None:
            self.select(layer)
            if keys and self._scan is not None:
                self._scan.saved = None

        read = partial(Dataset.open, path, **keys)
        self.opener.open_path(path, read, name_for(path), on_added)

    def open(
        self, work: Callable[[], Dataset], name: str, stage: str, reconstruct: bool = False
    ) -> None:
        """Run `work` on a worker, add its scan as a layer, and make that the active scan."""

        def on_added(layer: Image) -> None:
            self.select(layer)
            if reconstruct:
                self.reconstruct()

        self.opener.open(work, name, stage, on_added)

    @property
    def failed_path(self) -> Path | None:
        return self.opener.failed_path

    def select(self, layer: Layer | None) -> None:
        """Make this layer the active scan. None selects no scan."""
        if layer is self.layer:
            return
        self._before.end()
        self.hiding_result.emit()
        self.switching.emit()
        self.leaving.emit()
        self.scans.note_viewpoint()
        self.opener.failed_path = None
        self.workspace.jobs.cancel("estimate", "sweep")
        self.workspace.withdraw_messages_of_scan()
        self.scans.switch_to(layer)
        self._reconstructor.follow(self.scans.current)
        self._report_findings()
        self.edited.emit()
        self.prepared.emit()

    recent_scans = staticmethod(recent_scans)

    @property
    def remembered(self) -> Remembered:
        """What is kept about this scan between sessions."""
        return self._scan.remembered if self._scan else Remembered()

    @property
    def export_options(self) -> ExportOptions:
        """The choices of the Export page for this scan."""
        return self._scan.export_options if self._scan else ExportOptions()

    @export_options.setter
    def export_options(self, options: ExportOptions) -> None:
        if self._scan is not None:
            self._scan.remember_export_options(options)

    @property
    def has_unsaved_settings(self) -> bool:
        return self._scan is not None and self._scan.has_unsaved_settings

    @property
    def settings_file(self) -> Path | None:
        """Where the settings were last saved, or else belong. None if the scan has no files."""
        return self._scan.settings_file if self._scan else None

    @property
    def range_readings(self) -> RangeReadings:
        return self._scan.range_readings if self._scan else RangeReadings()

    def save_settings(self, path: Path | None = None) -> bool:
        """Save the settings, by default beside the scan. Report and return whether that worked."""
        state = self.state
        if self.dataset is None:
            self.workspace.report("save", NO_SCAN)
        elif state is not None and state.requested is self.dataset and state.error is not None:
            self.workspace.report("save", NOT_READY)
        else:
            return self.scans.save(self.layer, path)
        return False

    # Editing

    @property
    def history(self) -> History[Any]:
        """The steps of this scan's settings, with `undo` and `redo`."""
        return self._scan.history if self._scan else History(None, lambda: None)

    def edit(self, **changes: Any) -> None:
        """Set these keys as the user's own. None clears a key."""
        self.apply(lambda dataset: with_stated(dataset, **changes))

    def reset(self, *keys: str) -> None:
        """Return these keys to `origin_after_reset`."""
        if self._scan is not None:
            self.apply(partial(self._scan.revision.with_reset, keys=keys))

    def origin_after_reset(self, key: str) -> Origin:
        return self._scan.revision.origin_after_reset(key) if self._scan else Origin.DEFAULT

    def apply_fix(self, diagnostic: Diagnostic) -> None:
        if self._scan is not None:
            self.apply(partial(self._scan.revision.with_fix, diagnostic=diagnostic))

    def revert_fix(self, diagnostic: Diagnostic) -> None:
        """Take back one of Auto's choices, or a suggestion that was followed."""
        if self._scan is not None:
            self.apply(partial(self._scan.revision.without_fix, diagnostic=diagnostic))

    def is_applied(self, diagnostic: Diagnostic) -> bool:
        return self.dataset is not None and is_applied(diagnostic, self.dataset.settings)

    def apply(self, edit: Edit, export: ExportOptions | None = None) -> bool:
        """Change the dataset, and perhaps the export options, as one step.

        If the edit is not valid, only show its error and return False.
        """
        scan = self._scan
        if scan is None:
            return False
        edit = partial(scan.revision.with_edit, edit=edit)
        try:
            dataset = edit(scan.dataset)
        except (ArcbeamError, OSError) as exception:
            self.workspace.report("reconstruct", from_exception(exception))
            return False
        self._estimates.note_edit(edit)
        scan.edit(dataset, self._drags.current(), export)
        self.workspace.withdraw_passing_messages()
        self._on_new_dataset()
        return True

    def _on_restored(self) -> None:
        self._estimates.cancel()
        self.workspace.withdraw_passing_messages()
        self._on_new_dataset()

    def _on_new_dataset(self) -> None:
        assert self.scans.current is not None
        self._before.end()
        self.layer.metadata[DATASET] = self.dataset
        self.scans.current.follow_source()
        if not self.scans.current.scan.dataset.missing_keys:
            self.workspace.withdraw(GEOMETRY_MISSING)  # Preparing the scan may take seconds.
        self._reconstructor.update()
        self._report_findings()
        self.edited.emit()

    @property
    def findings(self) -> list[Diagnostic]:
        """What the estimates found that still applies."""
        return self._scan.revision.diagnostics if self._scan else []

    def _report_findings(self) -> None:
        self.workspace.report(FINDINGS, *self.findings, lasting=True)

    # Estimates

    def estimate(
        self, stage: str, on_done: Callable[[Estimated], None] | None = None, **options: Any
    ) -> None:
        """Run the pipeline's `estimate` with these options. Its result is one step."""
        scan = self._scan
        if scan is None:
            self.workspace.report("reconstruct", NO_SCAN)
        elif scan.dataset.missing_keys:
            missing = missing_geometry(scan.dataset.missing_keys)
            self.workspace.report("status", missing, lasting=True)
        else:
            self.workspace.withdraw_passing_messages()
            self._estimates.start(scan, stage, on_done, **options)

    def run_auto(self) -> None:
        """Choose the settings afresh from those of the user, and reconstruct."""

        def finish(_: Estimated) -> None:
            self.reconstruct(reset_contrast=True)
            self.auto_finished.emit()

        self.estimate("Checking the projections", finish, auto=True)

    @property
    def is_running_auto(self) -> bool:
        return self._estimates.is_running_auto

    @property
    def auto_report(self) -> list[Diagnostic]:
        """The choices, suggestions and notes of this scan's last Auto."""
        return self._scan.revision.auto_report if self._scan else []

    def _on_estimated(self) -> None:
        self._reconstructor.keep_request()
        self.workspace.withdraw("settings.saved")
        self._on_new_dataset()

    def _on_prepared(self) -> None:
        if self._scan is not None and self.state is not None:
            self._estimates.update_in_background(self._scan, self.state.slow_estimate_inputs)
        self.prepared.emit()

    # The live volume

    def reconstruct(self, reset_contrast: bool = False) -> None:
        """Show the live volume. From then on, it follows every edit."""
        if self.dataset is None:
            self.workspace.report("reconstruct", NO_SCAN)
            return
        self._before.end()
        self.workspace.withdraw_passing_messages()
        self.switching.emit()
        self._reconstructor.request(reset_contrast)

    @property
    def is_showing_before(self) -> bool:
        return self._before.is_on

    @property
    def can_show_before(self) -> bool:
        return self.result is not None and self.history.can_undo

    def show_before(self, is_shown: bool) -> None:
        """Show the volume of the settings before the last change, or the current one again."""
        current = self.scans.current
        previous = self.history.previous
        if is_shown and current is not None and previous is not None:
            self.switching.emit()
            self._before.show(current, previous.working_copy())
        else:
            self._before.end()

    def make_room(self, grid: Grid) -> None:
        """Prepare the canvas for a volume on this grid that is not the live volume."""
        self._before.end()
        self.hiding_result.emit()
        if self.scans.current is not None and self.result is None:
            self.scans.current.place_projections(grid)

    def _on_layer_removed(self, layer: Layer) -> None:
        if self.scans.current is not None and layer in self.scans.current.layers:
            self._reconstructor.cancel()
            self.workspace.gui_thread.post(self._before.end)
