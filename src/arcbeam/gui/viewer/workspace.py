"""One viewer as arcbeam uses it: its layers, its workers and its messages."""

import gc
from typing import Any, Protocol

import dask.array as da
import numpy as np
from napari import Viewer
from napari.layers import Layer
from napari.utils.events import Event
from psygnal import Signal

from arcbeam.geometry import Grid
from arcbeam.gui.logic.jobs import Jobs
from arcbeam.gui.logic.lazy_image import LazyImage, Place
from arcbeam.gui.logic.planes import PlaneServer
from arcbeam.gui.viewer.gui_thread import GuiThread

#: The metadata key that marks a layer as a result, and no scan.
RESULT = "arcbeam result"
_AXES = ("view", "z", "y", "x")
_UNITS = ("pixel", "mm", "mm", "mm")


#: The share of the canvas that fitted layers fill.
_FILL = 0.93


class FedLayer(Protocol):
    """A layer whose pictures come from a worker, and which must hear of changes of view."""

    def show(self, lazy: LazyImage) -> None: ...
    def follow_view(self) -> None: ...
    def release(self) -> None: ...


class Workspace:
    activity = Signal()
    said = Signal()
    removed = Signal(object)

    def __init__(self, viewer: Viewer) -> None:
        self.viewer = viewer
        self.gui_thread = GuiThread()
        self.jobs = Jobs(self.gui_thread.post, self.activity.emit, self.say)
        self.planes = PlaneServer(self.gui_thread.post)
        self.live: dict[Layer, FedLayer] = {}
        #: By topic: the text, and "error", "warning" or "note".
        self.messages: dict[str, tuple[str, str]] = {}
        viewer.layers.events.removed.connect(self._on_removed)
        viewer.dims.events.ndisplay.connect(self._follow_view)
        viewer.dims.events.order.connect(self._follow_view)

    def close(self) -> None:
        gc.unfreeze()
        self.gui_thread.open = False
        self.jobs.changed = lambda: None
        self.jobs.cancel(*self.jobs.running)
        for live in self.live.values():
            live.release()
        self.live.clear()

    def settle(self) -> None:
        """Set all present objects aside from the garbage collector, until a layer is removed.

        A full collection of napari's heap stops the window for some 200 ms, at any moment.
        """
        gc.unfreeze()
        gc.collect()
        gc.freeze()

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
        self, kind: str, data: np.ndarray | da.Array | None, where: Place | LazyImage, **style: Any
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
        return self.add(kind, data, Place((1, 1), (0, 0)), **style)

    def place(self, layer: Layer, data: np.ndarray | da.Array, where: Place | LazyImage) -> None:
        """Swap a layer's data, and leave the sliders where they are."""
        dims = self.viewer.dims
        point, count = dims.point, len(where.scale)
        layers, grows = self.viewer.layers, layer.ndim != count
        if grows:  # napari cannot follow a layer that gains an axis while it is shown
            index = layers.index(layer)
            with layers.events.removed.blocker(self._on_removed):
                layers.pop(index)
        layer.data = data
        for name in ("scale", "translate"):
            if not np.array_equal(getattr(layer, name), getattr(where, name)):
                setattr(layer, name, getattr(where, name))
        if grows:
            layer.units, layer.axis_labels = _UNITS[-count:], _AXES[-count:]
            layers.insert(index, layer)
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

    def _follow_view(self) -> None:
        # Later, as napari is in the midst of changing its axes.
        def follow() -> None:
            for live in list(self.live.values()):
                live.follow_view()

        self.gui_thread.post(follow)

    def _on_removed(self, event: Event) -> None:
        gc.unfreeze()  # or the layer's memory might never be freed
        if (live := self.live.pop(event.value, None)) is not None:
            live.release()
        self.removed.emit(event.value)
