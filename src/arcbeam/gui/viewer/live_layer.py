"""Image layers whose data are lazy, and whose slicing never waits.

napari would compute a whole slice on the GUI thread. So its slicing is answered from a cache, at
once, with the best picture at hand, and the layer is refreshed whenever a worker has a better one.
``layer.data`` is the plain Dask array, which pictures never pass through.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from arcbeam.gui.logic.live.lazy_image import LazyImage
from arcbeam.gui.logic.live.refinement import Viewport, refinement_levels
from arcbeam.gui.logic.live.regions import Picture, PictureSpec, Region, paint, replaced
from arcbeam.gui.viewer import internals
from arcbeam.gui.viewer.workspace import LAZY_IMAGE, Workspace


class LiveLayer:
    def __init__(
        self, workspace: Workspace, lazy: LazyImage, layer: Layer | None = None, **style: Any
    ) -> None:
        self.workspace, self.lazy = workspace, lazy
        self._others: Sequence[LazyImage] = ()
        self._last: tuple[LazyImage, Picture] | None = None
        self._asked: tuple[Viewport, tuple[PictureSpec, ...]] | None = None
        self.layer: Image = layer
        if layer is None:  # hidden, as napari would else slice it before it can be served
            style |= {"cache": False, "rgb": False, "visible": False}
            self.layer = workspace.add("image", lazy.array, lazy, **style)
        workspace.live[self.layer] = self
        internals.serve_slices(self.layer, lambda data: data is self.lazy.array, self._paint)
        self._note_origin()
        if layer is None:
            self.layer.visible = True
        else:
            workspace.place(layer, lazy.array, lazy)
        self.layer.events.visible.connect(self._on_visible)

    def show(self, lazy: LazyImage, others: Sequence[LazyImage] = ()) -> None:
        """Other values in the same layer. The last picture stays until the new one is there.

        `others` are likely to be shown next.
        """
        if self._last is not None and lazy.array.shape != self.lazy.array.shape:
            self._last = None
        self.release()
        self.lazy, self._others = lazy, others
        self._note_origin()
        self.workspace.place(self.layer, lazy.array, lazy)

    def hold(self, lazy: LazyImage, values: np.ndarray) -> None:
        """Show the lazy image's computed values from now on."""
        if lazy is self.lazy:
            self.release()
            self.workspace.place(self.layer, values, lazy)

    def release(self) -> None:
        self._asked = None
        self.workspace.pictures.forget(self._receive)

    def follow_camera(self) -> None:
        if self._asked is not None:
            sight, stages = self._asked
            if refinement_levels(self.lazy, self._in_window(sight)) != stages:
                self.layer.refresh(extent=False, thumbnail=False)

    def _note_origin(self) -> None:
        if self.lazy.dataset is not None:
            self.layer.metadata[LAZY_IMAGE] = self.lazy

    def _on_visible(self) -> None:
        if not self.layer.visible:
            self.release()

    def _in_window(self, sight: Viewport) -> Viewport:
        if len(sight.axes) != 2 or (seen := self.workspace.visible_world()) is None:
            return sight
        corners, zoom = seen
        ends = np.sort([self.layer.world_to_data(corner) for corner in corners], axis=0) + 0.5
        window = tuple((ends[0, axis], ends[1, axis]) for axis in sight.axes)
        voxel = max(abs(self.layer.scale[axis]) for axis in sight.axes)
        return sight._replace(window=window, zoom=zoom * voxel)

    def _paint(self, slices: Region, axes: tuple[int, ...], reduction: str) -> Picture:
        sight, server = Viewport(slices, axes, reduction), self.workspace.pictures
        stages = refinement_levels(self.lazy, self._in_window(sight))
        served, picture = self._best_at_hand(stages)
        server.ask(self._receive, self.lazy, stages, served, self._others)
        self._asked = sight, stages
        self.workspace.gui_thread.post(self.workspace.activity.emit)
        if picture is not None:
            if served < len(stages) and stages[-1].tiled:
                picture = self._patched(picture, stages[-1])
            self._last = self.lazy, picture
            return picture
        if self._last is not None and self._last[1].stage.axes == axes:
            return self._last[1]
        whole = [range(0, size, size) for size in (self.lazy.array.shape[axis] for axis in axes)]
        blank = np.zeros((1,) * len(axes), np.float32)
        return Picture(blank, PictureSpec(replaced(slices, axes, whole), axes))

    def _best_at_hand(self, stages: tuple[PictureSpec, ...]) -> tuple[int, Picture | None]:
        """And how many of the stages that is."""
        for count in range(len(stages), 0, -1):
            stage = stages[count - 1]
            # The cache may have lost what was just delivered.
            if (
                self._last is not None
                and self._last[0] is self.lazy
                and self._last[1].stage == stage
            ):
                return count, self._last[1]
            if (picture := self.workspace.pictures.store.cached(self.lazy, stage)) is not None:
                return count, picture
        return 0, None

    def _patched(self, coarse: Picture, sharp: PictureSpec) -> Picture:
        """While zooming and panning, what was sharp stays so."""
        finer = list(self.workspace.pictures.store.at_hand(self.lazy, sharp))
        if self._last is not None and self._last[0] is self.lazy:
            last = self._last[1]
            same_plane = (
                last.stage._replace(
                    region=replaced(
                        last.stage.region, sharp.axes, [sharp.region[axis] for axis in sharp.axes]
                    ),
                    rough=False,
                    shrunk=sharp.shrunk,
                )
                == sharp
            )
            if same_plane and last.spans[0].step < coarse.spans[0].step:
                finer.insert(0, last)
        if not finer:
            return coarse
        values = np.zeros([len(sharp.region[axis]) for axis in sharp.axes], np.float32)
        patched = Picture(values, sharp._replace(rough=True))
        for source in (coarse, *finer):
            paint(patched, source)
        return patched

    def _receive(self, lazy: LazyImage, picture: Picture | None, message: str) -> None:
        if lazy is self.lazy and self.layer in self.workspace.live:
            self._last = None if picture is None else (lazy, picture)
            self.workspace.say("slice", message)
            self.layer.refresh(extent=False)
