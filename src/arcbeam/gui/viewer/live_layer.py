"""Image layers whose data are lazy, and whose slicing never waits.

napari slices on the GUI thread unless the user turns that off, and even then it cannot drop
or prefetch a slice. So the layer's array answers napari's own slicing from a cache, at once,
and the layer is refreshed when a worker has the plane. To all other code it is a Dask array.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np

from arcbeam.gui.logic.planes import Feed
from arcbeam.scans.stack import Block
from arcbeam.volumes.execution import Progress, compute_volume

if TYPE_CHECKING:
    from arcbeam.gui.viewer.workspace import Scene

#: The 3D view and rolled axes show at most so many voxels.
OVERVIEW_VOXELS = 256**3


class LiveArray(da.Array):
    peek: Callable[[tuple[Any, ...]], np.ndarray]

    def __getitem__(self, key: Any) -> Any:
        if sys._getframe(1).f_globals.get("__name__", "").startswith("napari.layers."):
            return self.peek(key if isinstance(key, tuple) else (key,))
        return super().__getitem__(key)


class LiveLayer:
    def __init__(self, scene: "Scene", feed: Feed, layer: Any = None, **style: Any) -> None:
        self.scene, self.feed = scene, feed
        self._shown: Block | None = None
        self._overview: tuple[np.ndarray, Feed] | None = None
        self._job = f"overview {id(self)}"
        self._array = self._live(feed)
        self.layer = layer
        if layer is None:
            self.layer = scene.add(
                "image", self._array, feed, cache=False, rgb=False, projection_mode="none", **style
            )
        else:
            layer.projection_mode = "none"
            scene.place(layer, self._array, feed)
        self.layer.events.visible.connect(self.follow_view)
        scene.live[self.layer] = self
        self.follow_view()

    def show(self, feed: Feed) -> None:
        """Other values in the same layer. The last picture stays until the new one is there."""
        self.release()
        self.feed, self._overview, self._array = feed, None, self._live(feed)
        self.scene.place(self.layer, self._array, feed)
        self.follow_view()

    def hold(self, feed: Feed, values: np.ndarray) -> None:
        """Show the feed's computed values from now on."""
        if feed is self.feed:
            self.release()
            self._array, self._overview = values, (values, feed)
            self.scene.place(self.layer, values, feed)

    def release(self) -> None:
        self.scene.slices.forget(self._receive)
        self.scene.jobs.cancel(self._job)

    def follow_view(self) -> None:
        """Swap in an overview while the view cuts across the planes, and back afterwards."""
        if self.scene.shows_planes or not self.layer.visible:
            self.scene.jobs.cancel(self._job)
            if not self.layer.visible:
                self.release()
            if self.layer.data is not self._array:
                self.scene.place(self.layer, self._array, self.feed)
        elif self._overview is not None:
            if self.layer.data is not self._overview[0]:
                self.scene.place(self.layer, *self._overview)
        elif self._job not in self.scene.jobs.running:
            feed = self.feed
            self.scene.jobs.start(
                self._job,
                lambda progress: _overview(feed, progress),
                self._take_overview,
                "Computing an overview",
            )

    def _take_overview(self, overview: tuple[np.ndarray, Feed]) -> None:
        self._overview = overview
        self.follow_view()

    def _live(self, feed: Feed) -> Any:
        array = feed.array
        live = LiveArray(array.dask, array.name, array.chunks, meta=array)
        live.peek = lambda key: self._peek(feed, key)
        return live

    def _peek(self, feed: Feed, key: tuple[Any, ...]) -> np.ndarray:
        shape = feed.array.shape
        key = (*key, *[slice(None)] * (len(shape) - len(key)))
        whole = [isinstance(k, int | np.integer) for k in key]
        if not all(whole[:-2]) or any(whole[-2:]):
            return np.zeros((1,) * whole.count(False), np.float32)  # until the overview is there
        plane = self.scene.slices.ask(self._receive, feed, tuple(int(k) for k in key[:-2]))
        if plane is not None:
            self._shown = plane
        elif self._shown is None or self._shown.shape != shape[-2:]:
            self._shown = np.zeros(shape[-2:], np.float32)
        self.scene.courier.post(self.scene.activity.emit)
        return self._shown[key[-2:]]

    def _receive(self, feed: Feed, plane: Block | None, message: str) -> None:
        if feed is self.feed and self.layer in self.scene.live:
            self._shown = plane
            self.scene.say("slice", message)
            self.layer.refresh(extent=False)


def _overview(feed: Feed, progress: Progress) -> tuple[np.ndarray, Feed]:
    factor = int(np.ceil((feed.array.size / OVERVIEW_VOXELS) ** (1 / 3)))
    if feed.coarse is not None:
        feed = feed.coarse(factor)
    elif factor > 1:
        array = feed.array[(slice(None, None, factor),) * feed.array.ndim]
        feed = replace(feed, array=array, scale=tuple(factor * s for s in feed.scale))
    planes = feed.array[:, 0] if feed.array.ndim == 4 else feed.array
    values = compute_volume(
        planes, "threads", lambda _, done: progress("Computing an overview", done)
    )
    return values.reshape(feed.array.shape), feed
