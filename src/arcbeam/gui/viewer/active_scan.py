"""The scan that is being worked on in one viewer: its settings, estimates and live volume.

Each edit makes a new `Dataset`, and starts the job "reconstruct", which prepares and shows it.
Slow estimates run in the job "estimate", while the user goes on browsing and editing.
"""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from napari import Viewer
from napari.layers import Image, Layer
from napari.utils.events import Event
from psygnal import Signal
from qtpy.QtCore import QCoreApplication

from arcbeam.diagnostics import Diagnostic, note, problems, suggestion
from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Grid
from arcbeam.gui.logic.estimate_results import EstimateDiagnostics
from arcbeam.gui.logic.live.lazy_image import LazyImage, views_image
from arcbeam.gui.logic.messages import GEOMETRY_MISSING, NO_SCAN, from_exception, missing_geometry
from arcbeam.gui.logic.prepared_scan import (
    PreparedScan,
    initial_contrast,
    long_run_warning,
    prepare,
)
from arcbeam.gui.viewer.internals import unwrapped, when_closed
from arcbeam.gui.viewer.layer_io import DATASET, dataset_of, is_scan, scan_layer_data, values_of
from arcbeam.gui.viewer.live_layer import LiveLayer
from arcbeam.gui.viewer.workspace import Workspace, set_contrast, single_shot_timer
from arcbeam.methods.base.plan import Plan
from arcbeam.runtime.progress import Progress
from arcbeam.volumes.execution import solve_here
from arcbeam.workflow.comparison import variant_of
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimate import estimate
from arcbeam.workflow.estimators import Estimated

#: Returns a dataset with other settings.
Edit = Callable[[Dataset], Dataset]

#: Edits that follow each other within this time are prepared together.
_DEBOUNCE_MS = 25
#: Two grids count as equally wide if their radii differ by less than this fraction.
_WIDTH_TOLERANCE = 0.02
#: Auto is suggested if a plan has more warnings than this.
_FEW_WARNINGS = 2
_TRY_AUTO = suggestion("workbench.try-auto", "Press Auto to correct as much of this as possible.")
_WAITING = note("workbench.waiting", "Press Reconstruct to start.")
_OLD_IMAGE = note("workbench.old-image", "The image still belongs to the previous settings.")

_by_viewer: dict[int, "ActiveScan"] = {}


def active_scan_of(viewer: Viewer) -> "ActiveScan":
    """Return the viewer's one `ActiveScan`, which outlives the dock."""
    viewer = unwrapped(viewer)
    if id(viewer) not in _by_viewer:
        _by_viewer[id(viewer)] = ActiveScan(viewer)
    return _by_viewer[id(viewer)]


class _Shown(NamedTuple):
    """A scan's live volume, and the dataset that it shows."""

    live: LiveLayer
    dataset: Dataset


class ActiveScan:
    edited = Signal()  #: `dataset` has changed.
    prepared = Signal()  #: `state` has caught up with `dataset`.
    reconstructed = Signal()  #: The live volume shows `state`.
    hiding_result = Signal()  #: Something else is about to replace the live volume on the canvas.
    tiles_closed = Signal()  #: The Compare tab has given the canvas back.
    switching = Signal()  #: Another scan, or the single view, is about to be shown.

    def __init__(self, viewer: Viewer) -> None:
        self.viewer = viewer
        self.workspace = Workspace(viewer)
        self.layer: Image = None
        self.dataset: Dataset | None = None
        self.state: PreparedScan | None = None
        self.is_tiled = False  #: Whether the Compare tab has the canvas.
        self._shown: dict[Layer, _Shown] = {}  # By the scan's layer.
        self._is_requested = False  # Whether the user has asked for the next reconstruction.
        self._is_solving_on_request = False  # The same, for the one that is being computed.
        self._should_reset_contrast = False
        self._estimate_diagnostics = EstimateDiagnostics()
        self._edits_during_estimate: list[Edit] = []
        #: The inputs of the running background estimate. None if the user started the estimate.
        self._background_inputs: Hashable | None = None
        self._prepare_timer = single_shot_timer(self._prepare)
        self.workspace.layer_removed.connect(self._on_layer_removed)
        viewer.layers.events.inserted.connect(self._on_layer_inserted)
        when_closed(viewer, self.close)
        application: QCoreApplication | None = QCoreApplication.instance()
        if application is not None:
            application.aboutToQuit.connect(self.workspace.close)
        self._select_any()

    def close(self) -> None:
        self.dataset = None  # The timer then starts nothing. Qt may have deleted it already.
        self.workspace.close()
        _by_viewer.pop(id(self.viewer), None)

    @property
    def busy(self) -> bool:
        return (
            self._prepare_timer.isActive()
            or bool(self.workspace.jobs.running)
            or self.workspace.pictures.is_pending
            or self.workspace.is_following_camera
        )

    @property
    def result(self) -> LiveLayer | None:
        """The active scan's live volume, once it has been reconstructed."""
        shown = self._shown.get(self.layer)
        return shown.live if shown else None

    @property
    def ready(self) -> PreparedScan | None:
        """The state, if it belongs to the current settings and they can be reconstructed."""
        state = self.state
        if state is not None and state.requested is self.dataset and state.plan is not None:
            return state
        return None

    # Stage 1: opening a scan, and editing its settings

    def open(
        self, work: Callable[[], Dataset], name: str, stage: str, reconstruct: bool = False
    ) -> None:
        """Run `work` on a worker, add its scan as a layer, and make that the active scan."""

        def make_layer(_: Progress) -> Image:
            # The layer is made on the worker too, as napari's first takes most of a second.
            opened = scan_layer_data(work(), name)
            return Image(opened.data, **opened.style)

        def add(layer: Image) -> None:
            self.select(self.viewer.add_layer(layer))
            if reconstruct:
                self.reconstruct()

        self.workspace.clear_messages("open")
        self.workspace.jobs.start("open", make_layer, add, stage)

    def select(self, layer: Layer) -> None:
        """Make this layer the active scan. None selects no scan."""
        if layer is self.layer:
            return
        self.hiding_result.emit()
        self.switching.emit()
        self.workspace.jobs.cancel("reconstruct", "estimate", "sweep")
        self.workspace.clear_messages(*self.workspace.messages)
        self._estimate_diagnostics.clear()
        previous_layers = (self.layer, self.result.layer if self.result else None)
        self.layer = layer
        self.dataset = None if layer is None else dataset_of(layer)
        self.state = None
        self._is_requested = False
        if layer is not None:
            for previous in previous_layers:
                if previous is not None and previous in self.viewer.layers:
                    previous.visible = False
            self._show_selected_scan()
        self.edited.emit()
        self.prepared.emit()
        self._prepare()

    def edit(self, **changes: Any) -> None:
        """Set these keys as the user's own. None clears a key."""
        self.apply(lambda dataset: dataset.updated(**changes))

    def apply(self, edit: Edit) -> None:
        """Change the dataset. If the edit is not valid, show its error and change nothing."""
        if self.dataset is None:
            return
        try:
            dataset = edit(self.dataset)
        except ArcbeamError as exception:
            self.workspace.report("reconstruct", from_exception(exception))
            return
        if "estimate" in self.workspace.jobs.running:
            self._edits_during_estimate.append(edit)
        self._set_dataset(dataset)

    def _set_dataset(self, dataset: Dataset) -> None:
        self.dataset = dataset
        self.layer.metadata[DATASET] = dataset
        self.workspace.jobs.cancel("reconstruct")
        self.workspace.pictures.pause()
        self.workspace.report(
            "estimate", *self._estimate_diagnostics.for_settings(dataset.settings)
        )
        self.edited.emit()
        self._prepare_timer.start(_DEBOUNCE_MS)

    # Stage 2: estimates

    def estimate(
        self, stage: str, on_done: Callable[[Estimated], None] | None = None, **options: Any
    ) -> None:
        """Run the pipeline's `estimate` with these options, instead of any that is running.

        Edits that the user makes meanwhile are applied again to its result. So they win over an
        estimate of the same key, and an estimate whose inputs they change counts as outdated.
        """
        dataset = self.dataset
        if dataset is None:
            self.workspace.report("reconstruct", NO_SCAN)
            return
        if dataset.missing_keys:
            self.workspace.report("reconstruct", missing_geometry(dataset.missing_keys))
            return

        def work(progress: Progress) -> Estimated:
            return estimate(dataset, progress=progress, **options)

        def adopt(result: Estimated) -> None:
            if not options and result.dataset.layers == dataset.layers:
                return  # The outdated estimate is one that can only be reported.
            self._record_diagnostics(result, is_auto=options.get("auto", False))
            edited = result.dataset
            for edit in self._edits_during_estimate:
                edited = edit(edited)
            # The new dataset cancels the reconstruction, which the user must not have to ask again.
            if self._is_solving_on_request and "reconstruct" in self.workspace.jobs.running:
                self._is_requested = True
            self._set_dataset(edited)
            if on_done is not None:
                on_done(result)

        self._edits_during_estimate = []
        self._background_inputs = None
        self.workspace.report(
            "estimate", *self._estimate_diagnostics.for_settings(dataset.settings)
        )
        self.workspace.jobs.start("estimate", work, adopt, stage)

    def _record_diagnostics(self, result: Estimated, is_auto: bool) -> None:
        metal = result.dataset.metal
        # `prepare` reports the metal after every edit.
        found = [one for one in result.diagnostics if not metal or one not in metal.diagnostics]
        if is_auto:  # Auto checks everything anew, and has its own list for the other severities.
            self._estimate_diagnostics.clear()
            found = problems(found)
        self._estimate_diagnostics.add(found, result.dataset.settings)

    def _update_slow_estimates(self, inputs: Hashable | None) -> None:
        """Start, keep or cancel the background job that makes pending and outdated estimates."""
        if "estimate" in self.workspace.jobs.running:
            if self._background_inputs in (None, inputs):
                return
            self.workspace.jobs.cancel("estimate")
        if inputs is not None:
            self.estimate("Updating the estimates")
            self._background_inputs = inputs

    # Stage 3: the live volume

    def reconstruct(self, reset_contrast: bool = False) -> None:
        """Show the live volume. From then on, it follows every edit."""
        self._should_reset_contrast = reset_contrast
        if self.dataset is None:
            self.workspace.report("reconstruct", NO_SCAN)
            return
        self.switching.emit()
        self._is_requested = True
        self._prepare()

    def _prepare(self) -> None:
        self._prepare_timer.stop()
        self._is_solving_on_request = False
        if self.dataset is not None:
            work = partial(prepare, self.dataset)
            self.workspace.jobs.start("reconstruct", work, self._on_prepared)

    def _on_prepared(self, state: PreparedScan) -> None:
        self.state = state
        is_requested = self._is_requested
        self._is_requested = False
        self._is_solving_on_request = is_requested
        is_long = state.plan is not None and long_run_warning(state.plan) is not None
        is_waiting = is_long and not is_requested
        self._report_state(state, is_requested, is_waiting)
        if not is_waiting and (is_requested or self.result):
            self._start_reconstruction(state, is_requested)
        if "reconstruct" not in self.workspace.jobs.running:
            self.workspace.pictures.resume()
        self._update_slow_estimates(state.slow_estimate_inputs)
        self.prepared.emit()

    def _report_state(self, state: PreparedScan, is_requested: bool, is_waiting: bool) -> None:
        status: list[Diagnostic] = []
        if state.error is not None:
            is_hint = state.error.code == GEOMETRY_MISSING and not is_requested
            status.append(note(state.error.code, state.error.text) if is_hint else state.error)
        if is_waiting:
            status.append(_WAITING)
        if status and self.result is not None:
            status.append(_OLD_IMAGE)
        self.workspace.clear_messages("slice")
        self.workspace.report("reconstruct", *status)
        self.workspace.report("scan", *state.diagnostics)
        self._report_plan(state.plan)

    def _report_plan(self, plan: Plan | None) -> None:
        diagnostics = [] if plan is None else list(plan.diagnostics)
        if len(problems(diagnostics)) > _FEW_WARNINGS:
            diagnostics.append(_TRY_AUTO)
        self.workspace.report("plan", *diagnostics)

    def _start_reconstruction(self, state: PreparedScan, is_requested: bool) -> None:
        plan = state.plan
        lazy = state.lazy
        if plan is None or lazy is None:
            return
        index = self.workspace.slice_index(plan.grid) if self.result else plan.grid.shape[0] // 2

        def work(progress: Progress) -> tuple[float, float]:
            solve_here(plan, progress)
            return initial_contrast(lazy, state.dataset, index, self.workspace.pictures)

        def show(contrast: tuple[float, float]) -> None:
            self._report_plan(plan)  # The solve may have added notes.
            self._show_volume(state.dataset, lazy, contrast, is_requested)

        self.workspace.jobs.start("reconstruct", work, show, "Reconstructing")

    def _show_volume(
        self, dataset: Dataset, lazy: LazyImage, contrast: tuple[float, float], is_requested: bool
    ) -> None:
        grid = dataset.grid
        name = f"{self.layer.name}: {variant_of(dataset)}"
        previous = self._shown.get(self.layer)
        if previous is None:
            self._move_scan_to_view_axis(self.layer, grid)
            live = LiveLayer(self.workspace, lazy, name=name, contrast_limits=contrast)
            self.workspace.go_to_slice(grid, grid.shape[0] // 2)
            self.workspace.zoom_to(live.layer)
        else:
            if not _covers_same_space(grid, previous.dataset.grid):
                self._move_scan_to_view_axis(self.layer, grid)
            live = previous.live
            live.show(lazy)
            live.layer.name = name
        if previous is None or dataset.length_unit != previous.dataset.length_unit:
            # The scale bar would label pixels as mm.
            self.viewer.canvas.overlays.scale_bar.visible = dataset.length_unit == "mm"
        has_new_scale = previous is None or _value_scale(previous.dataset) != _value_scale(dataset)
        if has_new_scale or (is_requested and self._should_reset_contrast):
            set_contrast(live.layer, contrast)
        self._shown[self.layer] = _Shown(live, dataset)
        if is_requested:
            live.layer.visible = True
            self.viewer.layers.selection.active = live.layer
        self.workspace.pictures.resume()
        self.workspace.fit_sliders_soon()
        self.reconstructed.emit()

    # The layers

    def make_room(self, grid: Grid) -> None:
        """Prepare the canvas for a volume on this grid that is not the live volume."""
        self.hiding_result.emit()
        if self.result is None:
            self._move_scan_to_view_axis(self.layer, grid)

    def _move_scan_to_view_axis(self, layer: Layer, grid: Grid) -> None:
        """Hide a scan's layer, and move its views from the z slider to a slider of their own."""
        layer.visible = False
        if layer.multiscale or layer.rgb:
            return
        dataset = dataset_of(layer)
        layer.metadata[DATASET] = dataset
        images = dataset.source.images
        image_shape = np.array(images.shape[1:])
        pixel_size = min(np.multiply(grid.shape, grid.spacing)[1:] / image_shape)
        corner = grid.center[1:] - pixel_size * (image_shape - 1) / 2
        lazy = views_image(images.to_dask(1), grid, 0, (pixel_size, pixel_size), corner)
        if layer in self.workspace.live:
            self.workspace.live[layer].show(lazy)
        elif layer.ndim > 2:
            # The user's own layer keeps its values and their type.
            data = values_of(layer)
            if not isinstance(data, np.ndarray | da.Array):
                data = da.from_array(data, name=False)
            self.workspace.replace_data(layer, data[:, None] if data.ndim == 3 else data, lazy)

    def _show_selected_scan(self) -> None:
        """Show the active scan's volume if it has one, and otherwise its projections."""
        layer = self.layer
        if self.result is not None:
            self.result.layer.visible = True
            self.workspace.zoom_to(self.result.layer)
            return
        layer.visible = True
        if DATASET in layer.metadata and layer.ndim == 3 and layer not in self.workspace.live:
            array = dataset_of(layer).source.images.to_dask(1)
            if isinstance(layer.data, da.Array) and layer.data.name == array.name:
                LiveLayer(self.workspace, LazyImage(array, (1, 1, 1), (0, 0, 0)), layer)
                if self._shown:  # The z slider belongs to another scan's volume.
                    other = next(iter(self._shown.values()))
                    self._move_scan_to_view_axis(layer, other.dataset.grid)
                    layer.visible = True
        self.workspace.zoom_to(layer)

    def _select_any(self) -> None:
        """Select the top scan, and prefer one that arcbeam opened."""
        scans = [layer for layer in self.viewer.layers if is_scan(layer)]
        self.select(max(reversed(scans), key=lambda one: DATASET in one.metadata, default=None))

    def _on_layer_inserted(self, event: Event) -> None:
        layer = event.value

        def select() -> None:
            if layer in self.viewer.layers and (DATASET in layer.metadata or self.layer is None):
                self.select(layer)

        if is_scan(layer):
            self.workspace.gui_thread.post(select)

    def _on_layer_removed(self, layer: Layer) -> None:
        if layer is self.layer or (self.result and layer is self.result.layer):
            self._prepare_timer.stop()
            self.workspace.jobs.cancel("reconstruct", "compute", "export")
        self._shown = {
            scan: shown
            for scan, shown in self._shown.items()
            if layer not in (scan, shown.live.layer)
        }

        def select_another() -> None:
            if layer is self.layer:
                self._select_any()

        if layer is self.layer:
            self.workspace.gui_thread.post(select_another)  # napari may be clearing all layers.


def _value_scale(dataset: Dataset) -> tuple[object, ...]:
    """Return the settings that change the range of values. Only they reset the user's contrast."""
    settings = dataset.settings
    phase_filter = settings.paganin or settings.paganin_length or None
    return settings.water, dataset.air == "none", phase_filter, settings.reduces_metal


def _covers_same_space(grid: Grid, other: Grid) -> bool:
    """Return whether the hidden scan can stay in place. A new center changes the grid slightly."""
    is_as_wide = abs(grid.radius / other.radius - 1) < _WIDTH_TOLERANCE
    return is_as_wide and np.array_equal(grid.z, other.z)
