"""arcbeam's use of one napari viewer: its layers, camera, background work and messages."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import dask.array as da
import numpy as np
from napari import Viewer
from napari.layers import Layer
from napari.utils.events import Event
from psygnal import Signal
from qtpy import QtCore
from qtpy.QtWidgets import QApplication

from arcbeam.diagnostics import Diagnostic, ranked
from arcbeam.geometry import Grid
from arcbeam.gui.logic.jobs import Jobs
from arcbeam.gui.logic.live.lazy_image import LazyImage, Placement
from arcbeam.gui.logic.live.scheduler import PictureScheduler
from arcbeam.gui.logic.messages import describe_settings, with_labels

#: The metadata key that marks a layer as a result, which cannot be chosen as a scan.
RESULT = "arcbeam result"
#: The metadata key under which a reconstruction's layer holds its `LazyImage`, and so its settings.
LAZY_IMAGE = "arcbeam lazy image"
_AXES = ("view", "z", "y", "x")
_UNITS = ("pixel", "mm", "mm", "mm")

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

    def __init__(self, viewer: Viewer) -> None:
        self.viewer = viewer
        self.gui_thread = GuiThread()
        self.jobs = Jobs(self.gui_thread.post, self.activity_changed.emit, self.report)
        self.pictures = PictureScheduler(self.gui_thread.post)
        self.live: dict[Layer, ProgressiveLayer] = {}
        #: The current diagnostics, by the task that reported them. A job reports under its name.
        self.messages: dict[str, tuple[Diagnostic, ...]] = {}
        #: The label of each setting's field, by key. The fields enter themselves here.
        self.labels: dict[str, str] = {}
        self._camera_timer = single_shot_timer(self._follow_camera)
        self._is_slider_fit_pending = False
        viewer.layers.events.removed.connect(self._on_removed)
        viewer.dims.events.range.connect(self.fit_sliders_soon)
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
    def diagnostics(self) -> list[Diagnostic]:
        """The diagnostics of all tasks, with the most serious first."""
        # The plan's notes seldom change, so the results of the user's actions go before them.
        tasks = sorted(self.messages, key=lambda task: (task == "plan", task))
        return ranked(one for task in tasks for one in self.messages[task])

    def report(self, task: str, *diagnostics: Diagnostic) -> None:
        """Show these diagnostics instead of those that the task reported before."""
        previous = self.messages.pop(task, ())
        if diagnostics:
            self.messages[task] = diagnostics
        if diagnostics != previous:
            self.messages_changed.emit()

    def clear_messages(self, *tasks: str) -> None:
        for task in tasks:
            self.report(task)

    def message_of(self, *diagnostics: Diagnostic) -> str:
        """Return one line for each diagnostic, with each setting named by its field's label."""
        return "\n".join(with_labels(one, self.labels) for one in diagnostics)

    def describe_settings(self, values: Mapping[str, Any]) -> str:
        """Return the values of these settings, each after its field's label."""
        return describe_settings(values, self.labels)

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
            units=_UNITS[-ndim:],
            axis_labels=_AXES[-ndim:],
            metadata={RESULT: True},
            **style,
        )

    def add_plane(self, kind: str, data: np.ndarray | None, **style: Any) -> Layer:
        """Add a 2D result layer whose coordinates are (y, x) in mm."""
        return self.add(kind, data, Placement((1, 1), (0, 0)), **style)

    def replace_data(
        self, layer: Layer, data: np.ndarray | da.Array, placement: Placement | LazyImage
    ) -> None:
        """Replace a layer's data and placement, without moving the sliders."""
        dims = self.viewer.dims
        point = dims.point
        if layer.ndim == len(placement.scale):
            layer.data = data
        else:
            _replace_data_with_more_axes(layer, data, placement.scale)
        for name in ("scale", "translate"):
            if not np.array_equal(getattr(layer, name), getattr(placement, name)):
                setattr(layer, name, getattr(placement, name))
        if dims.ndim == len(point) and dims.point != point:
            dims.point = point

    def remove(self, *layers: Layer) -> None:
        for layer in layers:
            if layer is not None and layer in self.viewer.layers:
                self.viewer.layers.remove(layer)

    def zoom_to(self, *layers: Layer) -> None:
        """Fit the camera to these layers, or to all visible layers if none are given."""
        viewer = self.viewer
        shown = layers or [layer for layer in viewer.layers if layer.visible]
        displayed = viewer.dims.displayed
        if not shown or not self.shows_slices or displayed[0] > displayed[1]:
            viewer.fit_to_view()
            return
        # napari's own fit fails on layers that have fewer axes than the viewer.
        bounds = np.array([layer.extent.world[:, -2:] for layer in shown])
        low = np.nanmin(bounds[:, 0], axis=0)
        high = np.nanmax(bounds[:, 1], axis=0)
        canvas_size = np.array(viewer.canvas.viewbox_size(viewer.layers))
        viewer.scene.camera.center = (0, *(low + high) / 2)
        viewer.scene.camera.zoom = _CANVAS_FILL * (canvas_size / (high - low).clip(1e-6)).min()

    def slice_index(self, grid: Grid) -> int:
        """Return the index of the grid's slice that is nearest to the z slider."""
        dims = self.viewer.dims
        z = dims.point[-3] if dims.ndim >= 3 else grid.center[0]
        return int(np.argmin(np.abs(grid.z - z)))

    def go_to_slice(self, grid: Grid, index: int) -> None:
        dims = self.viewer.dims
        dims.axis_labels = (*dims.axis_labels[:-4], *_AXES)[-dims.ndim :]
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

    def fit_sliders_soon(self) -> None:
        """Fit the sliders later, because napari may be in the middle of changing its axes."""
        if not self._is_slider_fit_pending:
            self._is_slider_fit_pending = True
            self.gui_thread.post(self._fit_sliders)

    def _fit_sliders(self) -> None:
        """Fit the y and x sliders to the visible volumes.

        napari makes them span every layer, in the finest step of any layer.
        """
        self._is_slider_fit_pending = False
        dims = self.viewer.dims
        shown = [layer for layer in self.viewer.layers if layer.visible]
        volumes = [layer for layer in shown if LAZY_IMAGE in layer.metadata]
        if not volumes or any(RESULT not in layer.metadata for layer in shown):
            return
        bounds = np.array([layer.extent.world[:, -2:] for layer in volumes])
        steps = np.min([np.abs(layer.scale[-2:]) for layer in volumes], axis=0)
        ranges = np.transpose([bounds[:, 0].min(axis=0), bounds[:, 1].max(axis=0), steps])
        if not np.allclose(dims.range[-2:], ranges):
            dims.range = (*dims.range[:-2], *map(tuple, ranges.tolist()))

    def _on_removed(self, event: Event) -> None:
        layer = event.value
        if layer in self.live:
            self.live.pop(layer).cancel_request()
        self.layer_removed.emit(layer)


def single_shot_timer(
    action: Callable[[], None], parent: QtCore.QObject | None = None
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


def _replace_data_with_more_axes(
    layer: Layer, data: np.ndarray | da.Array, scale: tuple[float, ...]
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
    layer.units = _UNITS[-len(scale) :]
    layer.axis_labels = _AXES[-len(scale) :]
    layer.events.data(value=layer.data)
    layer.visible = was_visible
