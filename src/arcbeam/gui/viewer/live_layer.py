"""Image layers with lazy data, whose slicing never blocks the window.

napari would compute a whole slice on the GUI thread. Instead, its request for a slice is answered
at once with the best cached picture, and the layer is refreshed when the worker has a better one.
``layer.data`` stays the plain Dask array, and never holds a picture.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image, Layer

from arcbeam.diagnostics import Diagnostic
from arcbeam.gui.logic.live.lazy_image import LazyImage
from arcbeam.gui.logic.live.refinement import Viewport, refinement_levels
from arcbeam.gui.logic.live.regions import Picture, PictureSpec, Region, paste, replace_spans
from arcbeam.gui.viewer import internals
from arcbeam.gui.viewer.layer_keys import LAZY_IMAGE
from arcbeam.gui.viewer.workspace import Workspace


class _Displayed(NamedTuple):
    lazy: LazyImage
    picture: Picture


class _Requested(NamedTuple):
    viewport: Viewport
    levels: tuple[PictureSpec, ...]


class LiveLayer:
    """Displays a lazy image in `layer`, or in a new layer with this `style`."""

    def __init__(
        self, workspace: Workspace, lazy: LazyImage, layer: Layer | None = None, **style: Any
    ) -> None:
        self.workspace = workspace
        self.lazy = lazy
        self._likely_next: Sequence[LazyImage] = ()
        self._displayed: _Displayed | None = None
        self._requested: _Requested | None = None
        self.layer: Image = layer
        if layer is None:
            # The layer starts hidden, or napari would slice it before its slicing is replaced.
            style |= {"cache": False, "rgb": False, "visible": False}
            self.layer = workspace.add("image", lazy.array, lazy, **style)
        workspace.live[self.layer] = self
        internals.serve_slices(self.layer, lambda data: data is self.lazy.array, self._picture_for)
        self._update_metadata()
        if layer is None:
            self.layer.visible = True
        else:
            workspace.replace_data(layer, lazy.array, lazy)
        self.layer.events.visible.connect(self._on_visible)

    def show(self, lazy: LazyImage, likely_next: Sequence[LazyImage] = ()) -> None:
        """Display another image. The last picture stays until the new one is ready.

        The images in `likely_next` are prefetched.
        """
        if lazy.array.shape != self.lazy.array.shape:
            self._displayed = None
        self.cancel_request()
        self.lazy = lazy
        self._likely_next = likely_next
        self._update_metadata()
        self.workspace.replace_data(self.layer, lazy.array, lazy)

    def show_computed(self, lazy: LazyImage, values: np.ndarray) -> None:
        """Replace the layer's data by the computed values of `lazy`, if it still shows that."""
        if lazy is self.lazy:
            self.cancel_request()
            self.workspace.replace_data(self.layer, values, lazy)

    def cancel_request(self) -> None:
        self._requested = None
        self.workspace.pictures.cancel(self._receive)

    def follow_camera(self) -> None:
        """Refresh the layer if it needs other pictures after a pan or a zoom."""
        if self._requested is None:
            return
        viewport, levels = self._requested
        if refinement_levels(self.lazy, self._with_camera(viewport)) != levels:
            self.layer.refresh(extent=False, thumbnail=False)

    @property
    def shows_exact_values(self) -> bool:
        """Whether the canvas holds the voxels' own values, and not a preview of them."""
        picture = self._current_picture
        if self.layer.data is not self.lazy.array:
            return True
        if picture is None or self._requested is None or picture.spec != self._requested.levels[-1]:
            return False
        spec = picture.spec
        return not spec.interpolated and all(span.step == 1 for span in spec.spans)

    @property
    def _current_picture(self) -> Picture | None:
        """The last picture, unless it belongs to an earlier image."""
        if self._displayed is None or self._displayed.lazy is not self.lazy:
            return None
        return self._displayed.picture

    def _update_metadata(self) -> None:
        if self.lazy.dataset is not None:
            self.layer.metadata[LAZY_IMAGE] = self.lazy

    def _on_visible(self) -> None:
        if not self.layer.visible:
            self.cancel_request()

    def _with_camera(self, viewport: Viewport) -> Viewport:
        """Return the viewport with the camera's bounds and zoom."""
        if len(viewport.axes) != 2:
            return viewport
        visible = self.workspace.visible_world()
        if visible is None:
            return viewport
        corners, zoom = visible
        ends = np.sort([self.layer.world_to_data(corner) for corner in corners], axis=0) + 0.5
        bounds = tuple((ends[0, axis], ends[1, axis]) for axis in viewport.axes)
        voxel_size = max(abs(self.layer.scale[axis]) for axis in viewport.axes)
        return viewport._replace(bounds=bounds, zoom=zoom * voxel_size)

    def _picture_for(self, slices: Region, axes: tuple[int, ...], reduction: str) -> Picture:
        """Answer napari's slicing at once, and request the better pictures that are missing."""
        viewport = Viewport(slices, axes, reduction)
        levels = refinement_levels(self.lazy, self._with_camera(viewport))
        levels_done, picture = self._best_cached(levels)
        scheduler = self.workspace.pictures
        scheduler.request(self._receive, self.lazy, levels, levels_done, self._likely_next)
        self._requested = _Requested(viewport, levels)
        self.workspace.gui_thread.post(self.workspace.activity_changed.emit)
        if picture is not None:
            if levels_done < len(levels) and levels[-1].tiled:
                picture = self._with_sharp_parts(picture, levels[-1])
            self._displayed = _Displayed(self.lazy, picture)
            return picture
        if self._displayed is not None and self._displayed.picture.spec.axes == axes:
            return self._displayed.picture
        sizes = [self.lazy.array.shape[axis] for axis in axes]
        one_sample = replace_spans(slices, axes, [range(0, size, size) for size in sizes])
        return Picture(np.zeros((1,) * len(axes), np.float32), PictureSpec(one_sample, axes))

    def _best_cached(self, levels: tuple[PictureSpec, ...]) -> tuple[int, Picture | None]:
        """Return the number of levels that are done, and the picture of the last of them."""
        current = self._current_picture
        for count in range(len(levels), 0, -1):
            spec = levels[count - 1]
            if current is not None and current.spec == spec:  # The cache may have evicted it.
                return count, current
            picture = self.workspace.pictures.cache.get(self.lazy, spec)
            if picture is not None:
                return count, picture
        return 0, None

    def _with_sharp_parts(self, coarse: Picture, sharp: PictureSpec) -> Picture:
        """Paste the available sharp parts over a coarse picture, so that panning does not blur."""
        sharp_parts = list(self.workspace.pictures.cache.cached_pieces(self.lazy, sharp))
        current = self._current_picture
        if current is not None and _is_same_plane(current.spec, sharp):
            is_finer = current.spec.spans[0].step < coarse.spec.spans[0].step
            if is_finer:
                sharp_parts.insert(0, current)
        if not sharp_parts:
            return coarse
        combined = Picture(np.zeros(sharp.shape, np.float32), sharp._replace(coarse=True))
        for source in (coarse, *sharp_parts):
            paste(combined, source)
        return combined

    def _receive(self, lazy: LazyImage, result: Picture | Diagnostic) -> None:
        if lazy is not self.lazy or self.layer not in self.workspace.live:
            return
        if isinstance(result, Diagnostic):
            self._displayed = None
            self.workspace.report("slice", result)
        else:
            self._displayed = _Displayed(lazy, result)
            self.workspace.clear_messages("slice")
        self.layer.refresh(extent=False)


def _is_same_plane(spec: PictureSpec, sharp: PictureSpec) -> bool:
    """Return whether `spec` is a tiled picture of the same plane, in any part and resolution."""
    if spec.axes != sharp.axes:
        return False
    moved = spec.with_spans(sharp.spans)
    return moved._replace(coarse=False, interpolated=sharp.interpolated) == sharp
