"""One viewer as arcbeam uses it: its layers, its workers and its messages."""

from typing import Any, Protocol

import dask.array as da
import numpy as np
from napari import Viewer
from napari.layers import Layer
from napari.utils.events import Event
from psygnal import Signal
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication

from arcbeam.geometry import Grid
from arcbeam.gui.logic.jobs import Jobs
from arcbeam.gui.logic.live.lazy_image import LazyImage, Placement
from arcbeam.gui.logic.live.scheduler import PictureScheduler
from arcbeam.gui.viewer.gui_thread import GuiThread

#: The metadata key that marks a layer as a result, and no scan.
RESULT = "arcbeam result"
#: The key under which a reconstruction's layer has its `LazyImage`, and so its settings.
LAZY_IMAGE = "arcbeam origin"
_AXES = ("view", "z", "y", "x")
_UNITS = ("pixel", "mm", "mm", "mm")

#: The share of the canvas that fitted layers fill.
_FILL = 0.93
#: Layers follow the camera at most this often.
_CAMERA_MS = 40


class FedLayer(Protocol):
    """A layer whose pictures come from a worker, and which must hear of changes of view."""

    def show(self, lazy: LazyImage) -> None: ...
    def follow_camera(self) -> None: ...
    def release(self) -> None: ...


class Workspace:
    activity = Signal()
    said = Signal()
    removed = Signal(object)

    def __init__(self, viewer: Viewer) -> None:
        self.viewer = viewer
        self.gui_thread = GuiThread()
        self.jobs = Jobs(self.gui_thread.post, self.activity.emit, self.say)
        self.pictures = PictureScheduler(self.gui_thread.post)
        self.live: dict[Layer, FedLayer] = {}
        #: By topic: the text, and "error", "warning" or "note".
        self.messages: dict[str, tuple[str, str]] = {}
        viewer.layers.events.removed.connect(self._on_removed)
        self._camera = QTimer()
        self._camera.setSingleShot(True)
        self._camera.timeout.connect(self._follow_camera)
        camera = viewer.scene.camera.events
        for event in (
            camera.center,
            camera.zoom,
            viewer.canvas.events.size,
            viewer.canvas.grid.events,
        ):
            event.connect(self._on_camera)
        self._fitting_sliders = False
        viewer.dims.events.range.connect(self.fit_sliders_soon)

    def close(self) -> None:
        self.gui_thread.open = False
        self.jobs.changed = lambda: None
        self.jobs.cancel(*self.jobs.running)
        for live in self.live.values():
            live.release()
        self.live.clear()

    def say(self, topic: str, text: str = "", level: str = "error") -> None:
        """Show a message, in place of the topic's last. No text clears it."""
        before = self.messages.pop(topic, None)
        if text:
            self.messages[topic] = (text, level)
        if before != self.messages.get(topic):
            self.said.emit()

    @property
    def shows_planes(self) -> bool:
        dims = self.viewer.dims
        return sorted(dims.displayed) == [dims.ndim - 2, dims.ndim - 1]

    def add(
        self,
        kind: str,
        data: np.ndarray | da.Array | None,
        where: Placement | LazyImage,
        **style: Any,
    ) -> Layer:
        count = len(where.scale)
        return getattr(self.viewer, f"add_{kind}")(
            data,
            scale=where.scale,
            translate=where.translate,
            units=_UNITS[-count:],
            axis_labels=_AXES[-count:],
            metadata={RESULT: True},
            **style,
        )

    def add_plane(self, kind: str, data: np.ndarray | None, **style: Any) -> Layer:
        """A 2D layer whose coordinates are (y, x) in mm."""
        return self.add(kind, data, Placement((1, 1), (0, 0)), **style)

    def place(
        self, layer: Layer, data: np.ndarray | da.Array, where: Placement | LazyImage
    ) -> None:
        """Swap a layer's data, and leave the sliders where they are."""
        dims = self.viewer.dims
        point, count = dims.point, len(where.scale)
        if layer.ndim == count:
            layer.data = data
        else:
            _give_an_axis(layer, data, where.scale)
        for name in ("scale", "translate"):
            if not np.array_equal(getattr(layer, name), getattr(where, name)):
                setattr(layer, name, getattr(where, name))
        if dims.ndim == len(point) and dims.point != point:
            dims.point = point

    def remove(self, *layers: Layer) -> None:
        for layer in layers:
            if layer is not None and layer in self.viewer.layers:
                self.viewer.layers.remove(layer)

    def fit(self, *layers: Layer) -> None:
        """Zoom to these layers, or to the visible ones."""
        shown = layers or [layer for layer in self.viewer.layers if layer.visible]
        viewer = self.viewer
        if (
            not shown
            or not self.shows_planes
            or viewer.dims.displayed[0] > viewer.dims.displayed[1]
        ):
            viewer.fit_to_view()
            return
        # napari's own fit fails on layers that have fewer axes than the viewer.
        bounds = np.array([layer.extent.world[:, -2:] for layer in shown])
        low, high = np.nanmin(bounds[:, 0], axis=0), np.nanmax(bounds[:, 1], axis=0)
        room = np.array(viewer.canvas.viewbox_size(viewer.layers))
        viewer.scene.camera.center = (0, *(low + high) / 2)
        viewer.scene.camera.zoom = _FILL * (room / (high - low).clip(1e-6)).min()

    def slice_index(self, grid: Grid) -> int:
        dims = self.viewer.dims
        z = dims.point[-3] if dims.ndim >= 3 else grid.center[0]
        return int(np.argmin(np.abs(grid.z - z)))

    def go_to_slice(self, grid: Grid, index: int) -> None:
        dims = self.viewer.dims
        dims.axis_labels = (*dims.axis_labels[:-4], *_AXES)[-dims.ndim :]
        dims.set_point(dims.ndim - 3, grid.z[index])
        if grid.shape[0] > 1:
            dims.last_used = dims.ndim - 3  # the wheel and the arrow keys then move through z

    def visible_world(self) -> tuple[np.ndarray, float] | None:
        """Two opposite corners of the canvas, and the screen's pixels for each mm."""
        viewer, dims = self.viewer, self.viewer.dims
        camera, room = viewer.scene.camera, np.array(viewer.canvas.viewbox_size(viewer.layers))
        if dims.ndisplay != 2 or not camera.zoom > 0:
            return None
        corners = np.array([dims.point, dims.point], float)
        half = np.outer((-1, 1), room) / (2 * camera.zoom)
        corners[:, list(dims.displayed)] = camera.center[1:] + half
        screen = QApplication.primaryScreen()
        return corners, camera.zoom * (screen.devicePixelRatio() if screen else 1)

    def _on_camera(self) -> None:
        if self.gui_thread.open and not self._camera.isActive():
            self._camera.start(_CAMERA_MS)

    @property
    def is_following_camera(self) -> bool:
        return self._camera.isActive()

    def _follow_camera(self) -> None:
        for live in list(self.live.values()):
            live.follow_camera()

    def fit_sliders_soon(self) -> None:
        # Later, as napari is in the midst of changing its axes.
        if not self._fitting_sliders:
            self._fitting_sliders = True
            self.gui_thread.post(self._fit_sliders)

    def _fit_sliders(self) -> None:
        """napari's y and x sliders span every layer, in the finest steps. Fit them to volumes."""
        self._fitting_sliders, dims = False, self.viewer.dims
        shown = [layer for layer in self.viewer.layers if layer.visible]
        volumes = [layer for layer in shown if LAZY_IMAGE in layer.metadata]
        if not volumes or any(RESULT not in layer.metadata for layer in shown):
            return
        ends = np.array([layer.extent.world[:, -2:] for layer in volumes])
        steps = np.min([np.abs(layer.scale[-2:]) for layer in volumes], axis=0)
        wanted = np.transpose([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0), steps])
        if not np.allclose(dims.range[-2:], wanted):
            dims.range = (*dims.range[:-2], *map(tuple, wanted.tolist()))

    def _on_removed(self, event: Event) -> None:
        if (live := self.live.pop(event.value, None)) is not None:
            live.release()
        self.removed.emit(event.value)


def _give_an_axis(layer: Layer, data: np.ndarray | da.Array, scale: tuple[float, ...]) -> None:
    """napari cannot follow that in a shown layer, and updates a hidden one's extent with its scale.

    Taking the layer out meanwhile would do too, but napari then collects garbage, for 0.2 s.
    """
    was_visible, layer.visible = layer.visible, False
    with layer.events.data.blocker():
        layer.data = data
    layer.scale = scale
    layer.units, layer.axis_labels = _UNITS[-len(scale) :], _AXES[-len(scale) :]
    layer.events.data(value=layer.data)
    layer.visible = was_visible
