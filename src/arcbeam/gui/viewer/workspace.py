"""arcbeam's use of one napari viewer: its layers, camera, background work and messages."""

from collections.abc import Callable, Iterable
from typing import Any, Protocol

import dask.array as da
import numpy as np
from napari import Viewer
from napari.layers import Layer
from napari.utils.events import Event
from psygnal import Signal
from qtpy import QtCore
from qtpy.QtWidgets import QApplication

from arcbeam.diagnostics import Diagnostic, problems
from arcbeam.geometry import Grid
from arcbeam.gui.logic.jobs import Jobs
from arcbeam.gui.logic.live.lazy_image import LazyImage, Placement
from arcbeam.gui.logic.live.scheduler import PictureScheduler
from arcbeam.gui.logic.problem_list import one_list
from arcbeam.gui.viewer.internals import changed_at_once
from arcbeam.gui.viewer.layer_keys import AXES, LAZY_IMAGE, RECORD, RESULT, is_in_pixels
from arcbeam.gui.viewer.sliders import Sliders
from arcbeam.workflow.labels import with_labels

#: The name of the job that writes a volume, and of the task that reports its outcome.
EXPORT = "export"
#: The fraction of the canvas that layers fill after `Workspace.zoom_to`.
_CANVAS_FILL = 0.93
#: Layers follow the camera at most this often.
_CAMERA_INTERVAL_MS = 40


class GuiThread(QtCore.QObject):
    """Lets any thread call functions on the GUI thread, until the viewer closes."""

    _posted = QtCore.Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.is_open = True
        self._posted.connect(self._call, QtCore.Qt.ConnectionType.QueuedConnection)

    def post(self, function: Callable[[], None]) -> None:
        if self.is_open:
            self._posted.emit(function)

    def _call(self, function: Callable[[], None]) -> None:
        if self.is_open:
            function()


class ProgressiveLayer(Protocol):
    """A layer whose pictures come from the worker, and depend on the camera. See `LiveLayer`."""

    def show(self, lazy: LazyImage) -> None: ...
    def follow_camera(self) -> None: ...
    def cancel_request(self) -> None: ...


class Workspace:
    activity_changed = Signal()
    messages_changed = Signal()
    layer_removed = Signal(object)
    rescaled = Signal(float)  #: The volume's lengths have changed unit, by this factor.

    def __init__(self, viewer: Viewer) -> None:
        self.viewer = viewer
        self.gui_thread = GuiThread()
        self.jobs = Jobs(self.gui_thread.post, self._on_activity, self._on_failure)
        self.pictures = PictureScheduler(self.gui_thread.post)
        self.live: dict[Layer, ProgressiveLayer] = {}
        #: The current diagnostics, by the task that reported them. A job reports under its name.
        self.messages: dict[str, tuple[Diagnostic, ...]] = {}
        self._lasting_tasks: set[str] = set()
        self._failed_tasks: set[str] = set()
        self._camera_timer = single_shot_timer(self._follow_camera)
        self.sliders = Sliders(viewer, self.gui_thread.post)
        #: The unit of the active scan's lengths, which new layers get: "mm" or "pixel".
        self.length_unit = "mm"
        viewer.layers.events.removed.connect(self._on_removed)
        for event in (
            viewer.scene.camera.events.center,
            viewer.scene.camera.events.zoom,
            viewer.canvas.events.size,
            viewer.canvas.grid.events,
        ):
            event.connect(self._on_camera)

    def close(self) -> None:
        """Stop all background work."""
        self.gui_thread.is_open = False
        self.jobs.on_change = lambda: None
        self.jobs.cancel(*self.jobs.running)
        for live in self.live.values():
            live.cancel_request()
        self.live.clear()
        self.pictures.cache.close()

    @property
    def memory(self) -> str | None:
        """The memory limit that the user has set for this viewer's work, if any."""
        return self.jobs.memory

    def set_memory(self, memory: str | None) -> None:
        """Set the limit for all later work. Raise `ArcbeamError` if it is not a size."""
        self.pictures.cache.set_memory(memory)
        self.jobs.memory = memory

    @property
    def is_busy(self) -> bool:
        return bool(self.jobs.running) or self.pictures.is_pending or self.is_following_camera

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """The diagnostics of all tasks, with the most serious first."""
        return one_list(self.messages)

    def report(self, task: str, *diagnostics: Diagnostic, lasting: bool = False) -> None:
        """Show these diagnostics instead of those that the task reported before.

        Unless they are `lasting`, they are withdrawn at the next change of the settings.
        """
        previous = self.messages.pop(task, ())
        self._failed_tasks.discard(task)
        self._lasting_tasks.discard(task)
        if diagnostics:
            self.messages[task] = diagnostics
        if lasting:
            self._lasting_tasks.add(task)
        if diagnostics != previous:
            self.messages_changed.emit()

    def clear_messages(self, *tasks: str) -> None:
        for task in tasks:
            self.report(task)

    def withdraw_passing_messages(self) -> None:
        self._clear_except_export(self.messages.keys() - self._lasting_tasks)

    def withdraw_messages_of_scan(self) -> None:
        self._clear_except_export(set(self.messages))

    def _clear_except_export(self, tasks: set[str]) -> None:
        """Keep an export's problems, as the user may be busy with other things when it ends."""
        if problems(self.messages.get(EXPORT, ())):
            tasks = tasks - {EXPORT}
        self.clear_messages(*tasks)

    def withdraw(self, *codes: str) -> None:
        """Remove the diagnostics with these codes, whichever task reported them."""
        for task, diagnostics in list(self.messages.items()):
            kept = [one for one in diagnostics if one.code not in codes]
            if len(kept) < len(diagnostics):
                self.report(task, *kept, lasting=task in self._lasting_tasks)

    def _on_failure(self, job: str, diagnostic: Diagnostic) -> None:
        self.report(job, diagnostic)
        self._failed_tasks.add(job)

    def _on_activity(self) -> None:
        """Withdraw the error of a job that is being tried again."""
        self.clear_messages(*self._failed_tasks.intersection(self.jobs.running))
        self.activity_changed.emit()

    def message_of(self, *diagnostics: Diagnostic) -> str:
        """Return one line for each diagnostic, with each setting named by its field's label."""
        return "\n".join(with_labels(one.text) for one in diagnostics)

    @property
    def shows_slices(self) -> bool:
        """Whether the canvas shows the (y, x) plane, and not a vertical plane or the 3D view."""
        dims = self.viewer.dims
        return sorted(dims.displayed) == [dims.ndim - 2, dims.ndim - 1]

    def add(
        self,
        kind: str,
        data: np.ndarray | da.Array | None,
        placement: Placement | LazyImage,
        **style: Any,
    ) -> Layer:
        """Add a result layer. `kind` is napari's name for its type, such as "image"."""
        ndim = len(placement.scale)
        return getattr(self.viewer, f"add_{kind}")(
            data,
            scale=placement.scale,
            translate=placement.translate,
            units=_units(self.length_unit, ndim),
            axis_labels=AXES[-ndim:],
            metadata={RESULT: True},
            **style,
        )

    def add_plane(self, kind: str, data: np.ndarray | None, **style: Any) -> Layer:
        """Add a 2D result layer whose coordinates are (y, x) in the volume."""
        return self.add(kind, data, Placement((1, 1), (0, 0)), **style)

    def replace_data(
        self, layer: Layer, data: np.ndarray | da.Array, placement: Placement | LazyImage
    ) -> None:
        """Replace a layer's data and placement, without moving the sliders."""
        dims = self.viewer.dims
        point = dims.point
        if layer.ndim == len(placement.scale):
            with changed_at_once(self.viewer, layer):
                layer.data = data
                _place(layer, placement)
            self.sliders.fit()
        else:
            _replace_data_with_more_axes(layer, data, placement.scale, self.length_unit)
            _place(layer, placement)
        if dims.ndim == len(point) and dims.point != point:
            dims.point = point

    def set_length_unit(self, unit: str, layers: Iterable[Layer]) -> None:
        """Label these layers, and the drawings and planes that are shown, with the scan's unit."""
        self.length_unit = unit
        shown = [one for one in self.viewer.layers if one.visible and RESULT in one.metadata]
        derived = [one for one in shown if not one.metadata.keys() & {LAZY_IMAGE, RECORD}]
        for layer in (*layers, *derived):
            is_placed = layer.axis_labels[-1] == AXES[-1]
            if is_placed and is_in_pixels(layer) != (unit == "pixel"):
                layer.units = _units(unit, layer.ndim)

    def remove(self, *layers: Layer) -> None:
        for layer in layers:
            if layer is not None and layer in self.viewer.layers:
                self.viewer.layers.remove(layer)

    def zoom_to(self, *layers: Layer) -> None:
        """Fit the camera to these layers, or to all visible layers if none are given."""
        viewer = self.viewer
        shown = layers or [layer for layer in viewer.layers if layer.visible]
        # Count the axes from the end, as napari's own fit fails on layers that have fewer.
        axes = [axis - viewer.dims.ndim for axis in viewer.dims.displayed]
        extents = [layer.extent.world[:, axes] for layer in shown if layer.ndim >= -min(axes)]
        bounds = np.array([extent for extent in extents if np.isfinite(extent).all()])
        if not len(bounds):
            return
        low = bounds[:, 0].min(axis=0)
        high = bounds[:, 1].max(axis=0)
        canvas_size = np.array(viewer.canvas.viewbox_size(viewer.layers))
        size = (high - low)[-2:].clip(1e-6)
        viewer.scene.camera.center = (0, *(low + high) / 2)[-3:]
        viewer.scene.camera.zoom = _CANVAS_FILL * (canvas_size / size).min()

    def slice_index(self, grid: Grid) -> int:
        """Return the index of the grid's slice that is nearest to the z slider."""
        dims = self.viewer.dims
        z = dims.point[-3] if dims.ndim >= 3 else grid.center[0]
        return int(np.argmin(np.abs(grid.z - z)))

    def go_to_slice(self, grid: Grid, index: int) -> None:
        dims = self.viewer.dims
        dims.set_point(dims.ndim - 3, grid.z[index])
        if grid.shape[0] > 1:
            dims.last_used = dims.ndim - 3  # The mouse wheel and the arrow keys then change z.

    def visible_world(self) -> tuple[np.ndarray, float] | None:
        """Return two opposite corners of the canvas, and the screen pixels per mm. None in 3D."""
        viewer = self.viewer
        dims = viewer.dims
        camera = viewer.scene.camera
        if dims.ndisplay != 2 or not camera.zoom > 0:
            return None
        canvas_size = np.array(viewer.canvas.viewbox_size(viewer.layers))
        offsets = np.outer((-1, 1), canvas_size) / (2 * camera.zoom)
        corners = np.array([dims.point, dims.point], float)
        corners[:, list(dims.displayed)] = camera.center[1:] + offsets
        screen = QApplication.primaryScreen()
        pixel_ratio = screen.devicePixelRatio() if screen else 1
        return corners, camera.zoom * pixel_ratio

    @property
    def is_following_camera(self) -> bool:
        """Whether the camera has moved, and the layers have not yet been told."""
        return self._camera_timer.isActive()

    def _on_camera(self) -> None:
        if self.gui_thread.is_open and not self._camera_timer.isActive():
            self._camera_timer.start(_CAMERA_INTERVAL_MS)

    def _follow_camera(self) -> None:
        for live in list(self.live.values()):
            live.follow_camera()

    def _on_removed(self, event: Event) -> None:
        layer = event.value
        if layer in self.live:
            self.live.pop(layer).cancel_request()
        self.layer_removed.emit(layer)


def single_shot_timer(
    action: Callable[[], object], parent: QtCore.QObject | None = None
) -> QtCore.QTimer:
    """Return a timer that calls `action` once after each start. Starting it again delays that."""
    timer = QtCore.QTimer(parent)
    timer.setSingleShot(True)
    timer.timeout.connect(action)
    return timer


def set_contrast(layer: Layer, limits: tuple[float, float]) -> None:
    """Set a layer's contrast limits, and leave room on its slider to widen them."""
    low, high = limits
    margin = max(high - low, abs(high))
    layer.contrast_limits_range = (min(low, 0) - margin / 2, high + margin)
    layer.contrast_limits = limits


def _place(layer: Layer, placement: Placement | LazyImage) -> None:
    for name in ("scale", "translate"):
        if not np.array_equal(getattr(layer, name), getattr(placement, name)):
            setattr(layer, name, getattr(placement, name))


def _units(length_unit: str, ndim: int) -> tuple[str, ...]:
    """Return the units of a layer's axes. napari counts projections in pixels."""
    return ("pixel", length_unit, length_unit, length_unit)[-ndim:]


def _replace_data_with_more_axes(
    layer: Layer, data: np.ndarray | da.Array, scale: tuple[float, ...], unit: str
) -> None:
    """Change the number of a layer's axes, which napari cannot do while the layer is visible.

    Setting the scale makes napari update the hidden layer's extent. Removing the layer meanwhile
    would work too, but napari then collects garbage, which takes 0.2 s.
    """
    was_visible = layer.visible
    layer.visible = False
    with layer.events.data.blocker():
        layer.data = data
    layer.scale = scale
    layer.units = _units(unit, len(scale))
    layer.axis_labels = AXES[-len(scale) :]
    layer.events.data(value=layer.data)
    layer.visible = was_visible
