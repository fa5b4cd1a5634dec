"""The sliders and the scale bar, which follow what is visible.

napari fits them to all layers, so a hidden scan would set the range and the unit of another.
"""

from collections.abc import Sequence

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels, Layer
from napari.utils.events import Event

from arcbeam.gui.logic.jobs import Post
from arcbeam.gui.viewer import internals
from arcbeam.gui.viewer.layer_keys import AXES, DATASET, LAZY_IMAGE, RECORD, RESULT, is_in_pixels


def _is_volume(layer: Layer) -> bool:
    return LAZY_IMAGE in layer.metadata or RECORD in layer.metadata


class Sliders:
    def __init__(self, viewer: Viewer, post: Post) -> None:
        self.viewer = viewer
        self._post = post
        self._focus: Sequence[Layer] = ()  # The layers of the active scan.
        self._is_fit_pending = False
        self._wants_scale_bar = False
        self._update_units = internals.use_units_of_visible_layers(viewer)
        for event in (viewer.dims.events.range, viewer.dims.events.order):
            event.connect(self.fit_soon)
        viewer.dims.events.ndisplay.connect(self.fit_soon)
        viewer.layers.events.connect(self._on_layers_event)

    def focus_on(self, layers: Sequence[Layer]) -> None:
        """Let these layers keep their sliders even while they are hidden."""
        self._focus = layers
        self.fit()

    def move_to(self, point: Sequence[float]) -> None:
        """Move the last sliders to this point, whichever number of axes it has."""
        dims = self.viewer.dims
        dims.point = (*dims.point[: -len(point)], *point[-dims.ndim :])

    def _on_layers_event(self, event: Event) -> None:
        if event.type in ("visible", "units", "inserted", "removed"):
            self.fit_soon()

    def fit_soon(self) -> None:
        """Fit later, because napari may be in the middle of changing its axes."""
        if not self._is_fit_pending:
            self._is_fit_pending = True
            self._post(self.fit)

    def fit(self) -> None:
        self._is_fit_pending = True  # The changes below need no further fit.
        try:
            layers = self.viewer.layers
            shown = [layer for layer in layers if layer.visible]
            self._fit_scale_bar(shown)
            if any(layer.metadata.keys() & {DATASET, RESULT} for layer in layers):
                self._fit_ranges(shown)
        finally:
            self._is_fit_pending = False

    def _fit_scale_bar(self, shown: list[Layer]) -> None:
        """Show the bar for volumes in mm. The user's own choice holds until that changes."""
        volumes = [layer for layer in shown if _is_volume(layer)]
        is_in_mm = bool(volumes) and not any(map(is_in_pixels, volumes))
        # Stored projections are scaled to cover the volume, and have no true size.
        is_wanted = is_in_mm and not any(DATASET in layer.metadata for layer in shown)
        if is_wanted != self._wants_scale_bar:
            self._wants_scale_bar = is_wanted
            self.viewer.canvas.overlays.scale_bar.visible = is_wanted
        self._update_units()

    def _fit_ranges(self, shown: list[Layer]) -> None:
        dims = self.viewer.dims
        focus = [layer for layer in self._focus if layer in self.viewer.layers]
        # Planes, masks and drawings go with a volume, and must not stretch its sliders.
        leading = [layer for layer in shown if _is_volume(layer) or RESULT not in layer.metadata]
        if not leading:
            images = [layer for layer in shown if isinstance(layer, Image | Labels)]
            leading = [*images, *filter(_is_volume, focus)]
        if not leading:
            return
        with_projection_axis = [layer for layer in (*shown, *focus) if layer.ndim > 3]

        ranges = [(point, point, 1.0) for point in dims.point]  # napari hides such a slider.
        for group in (with_projection_axis, leading):
            if group:
                extent = self.viewer.layers.get_extent(group)
                fitted = np.transpose([*extent.world, extent.step]).tolist()
                ranges[-len(fitted) :] = map(tuple, fitted)
        # A change makes napari slice every layer again, so only the visible sliders call for one.
        is_off = ~np.isclose(dims.range, ranges, 1e-9, 0)
        if np.isfinite(ranges).all() and is_off[list(dims.not_displayed)].any():
            point = dims.point
            dims.range = tuple(ranges)
            dims.point = point  # A slider that gets fewer steps jumps to its end.
        self._label_axes(max(reversed(leading), key=lambda layer: layer.ndim))

    def _label_axes(self, layer: Layer) -> None:
        dims = self.viewer.dims
        if layer.metadata.keys() & {DATASET, RESULT}:
            labels = (*AXES[: -layer.ndim], *layer.axis_labels)
            labels = (*dims.axis_labels[: -len(labels)], *labels)[-dims.ndim :]
            if labels != dims.axis_labels:
                dims.axis_labels = labels
