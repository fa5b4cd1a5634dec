"""Image layers whose data are lazy, and whose slicing never waits.

napari slices on the GUI thread unless the user turns that off, and even then it cannot drop
or prefetch a slice. So the layer's array answers napari's own slicing from a cache, at once,
and the layer is refreshed when a worker has the plane. To all other code it is a Dask array.
"""

from dataclasses import replace
from typing import Any, cast

import dask.array as da
import numpy as np
from napari.layers import Image, Layer

from arcbeam.gui.logic.lazy_image import LazyImage
from arcbeam.gui.logic.planes import Index
from arcbeam.gui.viewer.internals import Key, LiveArray
from arcbeam.gui.viewer.workspace import Workspace
from arcbeam.runtime.interrupt import Progress
from arcbeam.scans.stack import Block
from arcbeam.volumes.execution import compute_volume

#: The 3D view and rolled axes show at most so many voxels.
OVERVIEW_VOXELS = 256**3


class LiveLayer:
    def __init__(
        self, workspace: Workspace, lazy: LazyImage, layer: Layer | None = None, **style: Any
    ) -> None:
        self.workspace, self.lazy = workspace, lazy
        self._shown: Block | None = None
        self._overview: tuple[np.ndarray, LazyImage] | None = None
        self._job = f"overview {id(self)}"
        self._array = self._live(lazy)
        self.layer: Image = layer
        if layer is None:
            self.layer = workspace.add(
                "image", self._array, lazy, cache=False, rgb=False, projection_mode="none", **style
            )
        else:
            layer.projection_mode = "none"
            workspace.place(layer, self._array, lazy)
        self.layer.events.visible.connect(self.follow_view)
        workspace.live[self.layer] = self
        self.follow_view()

    def show(self, lazy: LazyImage) -> None:
        """Other values in the same layer. The last picture stays until the new one is there."""
        self.release()
        self.lazy, self._overview, self._array = lazy, None, self._live(lazy)
        self.workspace.place(self.layer, self._array, lazy)
        self.follow_view()

    def hold(self, lazy: LazyImage, values: np.ndarray) -> None:
        """Show the lazy image's computed values from now on."""
        if lazy is self.lazy:
            self.release()
            self._array, self._overview = values, (values, lazy)
            self.workspace.place(self.layer, values, lazy)

    def release(self) -> None:
        self.workspace.planes.forget(self._receive)
        self.workspace.jobs.cancel(self._job)

    def follow_view(self) -> None:
        """Swap in an overview while the view cuts across the planes, and back afterwards."""
        if self.workspace.shows_planes or not self.layer.visible:
            self.workspace.jobs.cancel(self._job)
            if not self.layer.visible:
                self.release()
            if self.layer.data is not self._array:
                self.workspace.place(self.layer, self._array, self.lazy)
        elif self._overview is not None:
            if self.layer.data is not self._overview[0]:
                self.workspace.place(self.layer, *self._overview)
        elif self._job not in self.workspace.jobs.running:
            lazy = self.lazy
            self.workspace.jobs.start(
                self._job,
                lambda progress: _overview(lazy, progress),
                self._take_overview,
                "Computing an overview",
            )

    def _take_overview(self, overview: tuple[np.ndarray, LazyImage]) -> None:
        self._overview = overview
        self.follow_view()

    def _live(self, lazy: LazyImage) -> np.ndarray | da.Array:
        array = lazy.array
        live = LiveArray(array.dask, array.name, array.chunks, meta=array)
        live.peek = lambda key: self._peek(lazy, key)
        return live

    def _peek(self, lazy: LazyImage, key: Key) -> np.ndarray:
        shape = lazy.array.shape
        key = (*key, *[slice(None)] * (len(shape) - len(key)))
        whole = [isinstance(k, int | np.integer) for k in key]
        if not all(whole[:-2]) or any(whole[-2:]):
            return np.zeros((1,) * whole.count(False), np.float32)  # until the overview is there
        plane = self.workspace.planes.ask(self._receive, lazy, cast(Index, key[:-2]))
        if plane is not None:
            self._shown = plane
        elif self._shown is None or self._shown.shape != shape[-2:]:
            self._shown = np.zeros(shape[-2:], np.float32)
        self.workspace.gui_thread.post(self.workspace.activity.emit)
        return self._shown[key[-2:]]

    def _receive(self, lazy: LazyImage, plane: Block | None, message: str) -> None:
        if lazy is self.lazy and self.layer in self.workspace.live:
            self._shown = plane
            self.workspace.say("slice", message)
            self.layer.refresh(extent=False)


def _overview(lazy: LazyImage, progress: Progress) -> tuple[np.ndarray, LazyImage]:
    factor = int(np.ceil((lazy.array.size / OVERVIEW_VOXELS) ** (1 / 3)))
    if lazy.coarse is not None:
        lazy = lazy.coarse(factor)
    elif factor > 1:
        array = lazy.array[(slice(None, None, factor),) * lazy.array.ndim]
        lazy = replace(lazy, array=array, scale=tuple(factor * s for s in lazy.scale))
    planes = lazy.array[:, 0] if lazy.array.ndim == 4 else lazy.array
    values = compute_volume(
        planes, "threads", lambda _, done: progress("Computing an overview", done)
    )
    return values.reshape(lazy.array.shape), lazy
