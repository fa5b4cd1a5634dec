"""One drag on the canvas, taken for a tool in place of panning."""

from collections.abc import Callable, Iterator

import numpy as np
from napari import Viewer
from napari.utils.events import Event

#: A press that moves less than this is a click, and not a pan.
CLICK_PIXELS = 4

#: Given the drag's two ends as world positions, and whether it is over.
Follower = Callable[[np.ndarray, bool], None]


class DragTool:
    def __init__(self, viewer: Viewer) -> None:
        self.viewer = viewer
        self._follower: Follower | None = None

    def start(self, follower: Follower) -> None:
        self.stop()
        self._follower, self.viewer.scene.camera.mouse_pan = follower, False
        self.viewer.mouse_drag_callbacks.append(self._on_drag)

    def stop(self) -> None:
        if self._follower is not None:
            self._follower, self.viewer.scene.camera.mouse_pan = None, True
            self.viewer.mouse_drag_callbacks.remove(self._on_drag)

    def _on_drag(self, viewer: Viewer, event: Event) -> Iterator[None]:
        first, pressed = event.position, np.array(event.pos)
        yield
        while event.type == "mouse_move" and self._follower is not None:
            self._follower(np.array([first, event.position]), False)
            yield
        follower = self._follower
        if follower is not None and np.hypot(*(np.array(event.pos) - pressed)) >= CLICK_PIXELS:
            self.stop()
            follower(np.array([first, event.position]), True)


def on_click(act: Callable[[tuple[float, ...]], None]) -> Callable[[Viewer, Event], Iterator[None]]:
    """A mouse callback that gives `act` the world position of each click."""

    def callback(viewer: Viewer, event: Event) -> Iterator[None]:
        start = np.array(event.pos)
        yield
        while event.type == "mouse_move":
            yield
        if np.hypot(*(np.array(event.pos) - start)) < CLICK_PIXELS:
            act(event.position)

    return callback
