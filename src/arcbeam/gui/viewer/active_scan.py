"""The scan being worked on in one viewer, and its live reconstruction."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from napari import Viewer
from napari.layers import Image, Layer
from napari.utils.events import Event
from psygnal import Signal
from qtpy.QtCore import QCoreApplication, QTimer

from arcbeam.errors import ArcbeamError
from arcbeam.estimation.motion.finding import Motion
from arcbeam.geometry import Grid
from arcbeam.gui.logic.live.lazy_image import LazyImage, views_image
from arcbeam.gui.logic.prepared_scan import PreparedScan, in_brief, initial_contrast, prepare
from arcbeam.gui.viewer.internals import unwrapped, when_closed
from arcbeam.gui.viewer.layer_io import (
    DATASET,
    dataset_of,
    is_scan,
    layer_data,
    values_of,
)
from arcbeam.gui.viewer.live_layer import LiveLayer
from arcbeam.gui.viewer.workspace import Workspace
from arcbeam.runtime.progress import Progress
from arcbeam.volumes.execution import solve_here
from arcbeam.workflow.comparison import variant_of
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.metal import wants_metal
from arcbeam.workflow.motion import lacks_path, motion_of

#: Edits that follow each other within this time are prepared as one.
_SETTLE_MS = 25
_SAME_WIDTH = 0.02
_by_viewer: dict[int, "ActiveScan"] = {}


def active_scan_of(viewer: Viewer) -> "ActiveScan":
    viewer = unwrapped(viewer)
    if id(viewer) not in _by_viewer:
        _by_viewer[id(viewer)] = ActiveScan(viewer)
    return _by_viewer[id(viewer)]


class ActiveScan:
    edited = Signal()  #: `dataset` changed
    prepared = Signal()  #: `state` caught up with it
    reconstructed = Signal()
    leaving = Signal()  #: the live volume is about to make way for something else
    untiled = Signal()  #: Compare gave the canvas back
    switching = Signal()  #: another scan, or the single view, is about to be shown

    def __init__(self, viewer: Viewer) -> None:
        self.viewer, self.workspace = viewer, Workspace(viewer)
        self.layer: Image = None
        self.dataset: Dataset | None = None
        self.state: PreparedScan | None = None
        self.memory: str | None = None
        self.tiled = False  #: whether Compare has the canvas
        self._results: dict[Layer, tuple[LiveLayer, Dataset]] = {}
        self._asked = self._new_contrast = False
        self._timer = QTimer()
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._prepare)
        self.workspace.removed.connect(self._on_removed)
        viewer.layers.events.inserted.connect(self._on_inserted)
        when_closed(viewer, self.close)
        application: QCoreApplication | None = QCoreApplication.instance()
        if application is not None:
            application.aboutToQuit.connect(self.workspace.close)
        self._choose_any()

    def close(self) -> None:
        self.dataset = None  # leaves the timer nothing to start; Qt may have deleted it already
        self.workspace.close()
        _by_viewer.pop(id(self.viewer), None)

    @property
    def busy(self) -> bool:
        return (
            self._timer.isActive()
            or bool(self.workspace.jobs.running)
            or self.workspace.pictures.waiting
            or self.workspace.is_following_camera
        )

    @property
    def result(self) -> LiveLayer | None:
        return self._results[self.layer][0] if self.layer in self._results else None

    @property
    def ready(self) -> PreparedScan | None:
        """The state, if it is that of the current settings and they can be run."""
        state = self.state
        return state if state and state.dataset is self.dataset and state.plan else None

    def open(
        self, work: Callable[[], Dataset], name: str, stage: str, reconstruct: bool = False
    ) -> None:
        def make_layer(_: Progress) -> Image:
            """Here too, as napari's first layer takes most of a second to make."""
            opened = layer_data(work(), name)
            return Image(opened.data, **opened.style)

        def add(layer: Image) -> None:
            self.choose(self.viewer.add_layer(layer))
            if reconstruct:
                self.reconstruct()

        self.workspace.say("open")
        self.workspace.jobs.start("open", make_layer, add, stage)

    def choose(self, layer: Layer) -> None:
        if layer is self.layer:
            return
        self.leaving.emit()
        self.switching.emit()
        self.workspace.jobs.cancel("reconstruct", "align", "sweep", "auto", "motion")
        for topic in list(self.workspace.messages):
            self.workspace.say(topic)
        before = (self.layer, self.result.layer if self.result else None)
        self.layer, self.state, self._asked = layer, None, False
        self.dataset = None if layer is None else self._until_followed(dataset_of(layer))
        if layer is not None:
            for other in before:
                if other is not None and other in self.viewer.layers:
                    other.visible = False
            self._present()
        self.edited.emit()
        self.prepared.emit()
        self._prepare()

    def edit(self, **changes: Any) -> None:
        if self.dataset is None:
            return
        try:
            self.use(self.dataset.updated(**changes))
        except ArcbeamError as error:
            self.workspace.say("reconstruct", str(error))

    def use(self, dataset: Dataset) -> None:
        self.dataset = self.layer.metadata[DATASET] = self._until_followed(dataset)
        self.workspace.jobs.cancel("reconstruct")
        self.workspace.pictures.pause()
        self.edited.emit()
        self._timer.start(_SETTLE_MS)

    def _until_followed(self, dataset: Dataset) -> Dataset:
        """A path of motion takes a pass over the whole scan. Browsing goes on without it."""
        if not lacks_path(dataset.settings) or dataset.lacking:
            return dataset
        still = dataset.updated(motion=False)

        def take(found: Motion) -> None:
            if self.dataset is not still:  # edited meanwhile, so the path may no longer hold
                self.edit(motion=True)
                return
            self.use(dataset.updated(motion_path=found.path))
            self.workspace.say("motion", found.in_words(), "warning" if found.doubt else "note")

        self.workspace.say("motion")
        self.workspace.jobs.start(
            "motion", partial(motion_of, dataset), take, "Following the sample"
        )
        return still

    def reconstruct(self, new_contrast: bool = False) -> None:
        self._new_contrast = new_contrast
        if self.dataset is None:
            self.workspace.say(
                "reconstruct", "Open a scan first, or try File > Open Sample > arcbeam."
            )
            return
        self.switching.emit()
        self._asked = True
        self._prepare()

    def _prepare(self) -> None:
        self._timer.stop()
        if (dataset := self.dataset) is not None:
            memory = self.memory
            self.workspace.jobs.start(
                "reconstruct", partial(prepare, dataset, memory), self._on_prepared
            )

    def _on_prepared(self, state: PreparedScan) -> None:
        self.state = state
        asked, self._asked = self._asked, False
        held = state.is_costly and not asked
        self._say_how_it_stands(state, asked, held)
        if state.lazy is None or state.grid is None or held or not (asked or self.result):
            self.workspace.pictures.resume()
            self.prepared.emit()
            return
        lazy, grid = state.lazy, state.grid
        index = self.workspace.slice_index(grid) if self.result else grid.shape[0] // 2

        def work(progress: Progress) -> tuple[float, float]:
            solve_here(state.plan, progress)
            return initial_contrast(lazy, state.dataset, index, self.workspace.pictures)

        self.workspace.jobs.start(
            "reconstruct",
            work,
            lambda window: self._show(state.dataset, lazy, window, asked),
            "Reconstructing",
        )
        self.prepared.emit()

    def _say_how_it_stands(self, state: PreparedScan, asked: bool, held: bool) -> None:
        say = self.workspace.say
        stale = "" if self.result is None else " The image is still that of the last settings."
        say("slice")
        level = "error" if asked or not state.dataset.lacking else "note"
        say("reconstruct", state.error + stale if state.error else "", level)
        say("files", " ".join(state.warnings), "warning")
        metal = state.metal
        say(
            "metal",
            metal.words if metal else "",
            "warning" if metal and metal.is_declined else "note",
        )
        if state.plan is None:
            say("notes")
            return
        notes = in_brief([*state.plan.notes, state.plan.cost])
        if held:
            notes += f" Press Reconstruct to start.{stale}"
        say("notes", notes, "warning" if state.plan.notes else "note")

    def _show(
        self, dataset: Dataset, lazy: LazyImage, window: tuple[float, float], asked: bool
    ) -> None:
        grid, name = dataset.grid, f"{self.layer.name}: {variant_of(dataset)}"
        live, before = self._results.get(self.layer, (None, None))
        if live is None or before is None:
            self._stow(self.layer, grid)
            live = LiveLayer(self.workspace, lazy, name=name, contrast_limits=window)
            self.workspace.go_to_slice(grid, grid.shape[0] // 2)
            self.workspace.fit(live.layer)
        else:
            if not _is_in_place(grid, before.grid):
                self._stow(self.layer, grid)
            live.show(lazy)
            live.layer.name = name
        is_in_mm = dataset.length_unit == "mm"
        if before is None or is_in_mm != (before.length_unit == "mm"):
            self.viewer.canvas.overlays.scale_bar.visible = is_in_mm  # it would call pixels mm
        if (
            before is None
            or _scale_of(before) != _scale_of(dataset)
            or (asked and self._new_contrast)
        ):
            set_contrast(live.layer, window)
        self._results[self.layer] = (live, dataset)
        if asked:
            live.layer.visible = True
            self.viewer.layers.selection.active = live.layer
        self.workspace.pictures.resume()
        self.workspace.fit_sliders_soon()
        self.reconstructed.emit()

    def make_room(self, grid: Grid) -> None:
        """For a volume other than the live one."""
        self.leaving.emit()
        if self.result is None:
            self._stow(self.layer, grid)

    def _stow(self, layer: Layer, grid: Grid) -> None:
        """Hide a scan's images and move their views off the z slider, onto one of their own."""
        layer.visible = False
        if layer.multiscale or layer.rgb:
            return
        layer.metadata[DATASET] = dataset = dataset_of(layer)
        images = dataset.source.images
        size = min(np.multiply(grid.shape, grid.spacing)[1:] / images.shape[1:])
        corner = [
            c - size * (n - 1) / 2 for c, n in zip(grid.center[1:], images.shape[1:], strict=True)
        ]
        lazy = views_image(images.to_dask(1), grid, 0, (size, size), corner)
        if layer in self.workspace.live:
            self.workspace.live[layer].show(lazy)
        elif layer.ndim > 2:
            # A layer of the user's own keeps its values and their type.
            data = values_of(layer)
            data = (
                data if isinstance(data, np.ndarray | da.Array) else da.from_array(data, name=False)
            )
            self.workspace.place(layer, data[:, None] if data.ndim == 3 else data, lazy)

    def _present(self) -> None:
        layer, result = self.layer, self.result
        if result is not None:
            result.layer.visible = True
            self.workspace.fit(result.layer)
            return
        layer.visible = True
        if DATASET in layer.metadata and layer.ndim == 3 and layer not in self.workspace.live:
            array = dataset_of(layer).source.images.to_dask(1)
            if isinstance(layer.data, da.Array) and layer.data.name == array.name:
                LiveLayer(self.workspace, LazyImage(array, (1, 1, 1), (0, 0, 0)), layer)
                if self._results:
                    self._stow(layer, next(iter(self._results.values()))[1].grid)
                    layer.visible = True
        self.workspace.fit(layer)

    def _choose_any(self) -> None:
        scans = [layer for layer in self.viewer.layers if is_scan(layer)]
        self.choose(max(reversed(scans), key=lambda one: DATASET in one.metadata, default=None))

    def _on_inserted(self, event: Event) -> None:
        layer = event.value

        def take() -> None:
            if layer in self.viewer.layers and (DATASET in layer.metadata or self.layer is None):
                self.choose(layer)

        if is_scan(layer):
            self.workspace.gui_thread.post(take)

    def _on_removed(self, layer: Layer) -> None:
        if layer is self.layer or (self.result and layer is self.result.layer):
            self._timer.stop()
            self.workspace.jobs.cancel("reconstruct", "compute", "export")
        self._results = {
            scan: pair for scan, pair in self._results.items() if layer not in (scan, pair[0].layer)
        }
        if layer is self.layer:
            # Later, as napari may be clearing the whole list.
            self.workspace.gui_thread.post(
                lambda: self._choose_any() if layer is self.layer else None
            )


def _scale_of(dataset: Dataset) -> tuple[object, ...]:
    """Settings whose change needs other limits. Nothing else takes the user's contrast away."""
    settings = dataset.settings
    phase = settings.paganin or settings.paganin_length or None
    return settings.water, dataset.air == "none", phase, wants_metal(settings)


def _is_in_place(grid: Grid, before: Grid) -> bool:
    """Whether the hidden scan may stay where it lies. A new centre changes the grid a little."""
    is_as_wide = abs(grid.radius / before.radius - 1) < _SAME_WIDTH
    return is_as_wide and np.array_equal(grid.z, before.z)


def set_contrast(layer: Layer, window: tuple[float, float]) -> None:
    low, high = window
    reach = max(high - low, abs(high))
    layer.contrast_limits_range = (min(low, 0) - reach / 2, high + reach)
    layer.contrast_limits = window
