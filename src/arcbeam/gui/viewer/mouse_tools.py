"""Clicks and drags on the canvas."""

from collections.abc import Callable, Iterator

import numpy as np
from napari import Viewer
from napari.layers import Layer
from napari.utils.events import Event

#: If the mouse moves less than this between press and release, that is a click and not a drag.
_CLICK_PIXELS = 4

#: Takes the world positions of the drag's two ends, and whether the drag has finished.
DragHandler = Callable[[np.ndarray, bool], None]


class DragTool:
    """Sends the next drag on the canvas to a handler, instead of panning."""

    def __init__(self, viewer: Viewer) -> None:
        self.viewer = viewer
        self._handler: DragHandler | None = None

    def start(self, handler: DragHandler) -> None:
        self.stop()
        self._handler = handler
        layer = _drawing_layer(self.viewer)
        if layer is not None:
            layer.mode = "pan_zoom"
        self.viewer.scene.camera.mouse_pan = False
        self.viewer.mouse_drag_callbacks.append(self._on_drag)

    def stop(self) -> None:
        if self._handler is not None:
            self._handler = None
            self.viewer.scene.camera.mouse_pan = True
            self.viewer.mouse_drag_callbacks.remove(self._on_drag)

    def _on_drag(self, viewer: Viewer, event: Event) -> Iterator[None]:
        start = event.position
        pressed_at = np.array(event.pos)
        yield
        while event.type == "mouse_move" and self._handler is not None:
            self._handler(np.array([start, event.position]), False)
            yield
        handler = self._handler
        if handler is not None and not _is_click(pressed_at, event):
            self.stop()
            handler(np.array([start, event.position]), True)


def on_click(
    handler: Callable[[tuple[float, ...]], None],
) -> Callable[[Viewer, Event], Iterator[None]]:
    """Return a napari mouse callback that passes the world position of each click to `handler`."""

    def callback(viewer: Viewer, event: Event) -> Iterator[None]:
        if _drawing_layer(viewer) is not None:
            return
        pressed_at = np.array(event.pos)
        yield
        while event.type == "mouse_move":
            yield
        if _is_click(pressed_at, event):
            handler(event.position)

    return callback


def _drawing_layer(viewer: Viewer) -> Layer | None:
    """Return the selected layer if the mouse draws on it, or moves its shapes."""
    layer = viewer.layers.selection.active
    return layer if layer is not None and layer.mode != "pan_zoom" else None


def _is_click(pressed_at: np.ndarray, release: Event) -> bool:
    return bool(np.hypot(*(np.array(release.pos) - pressed_at)) < _CLICK_PIXELS)
