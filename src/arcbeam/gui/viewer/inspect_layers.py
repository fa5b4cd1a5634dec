"""The layers that the Inspect page shows over the slice and beside it."""

from typing import NamedTuple

import numpy as np
from napari.layers import Layer

from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.frames import in_frame_of
from arcbeam.geometry.tilting import is_tilted
from arcbeam.gui.logic.inspect_images import WEIGHTS, InspectImage
from arcbeam.gui.logic.live.lazy_image import LazyImage, Placement
from arcbeam.gui.logic.top_view import EXACT_COLOR, view_polylines
from arcbeam.gui.viewer.canvas_axes import Axis, CanvasAxes
from arcbeam.gui.viewer.internals import LineOverlay
from arcbeam.gui.viewer.live_layer import LiveLayer
from arcbeam.gui.viewer.workspace import Workspace

EXACT_REGION = "exact region"
SOURCE = "source"
CAPTIONS = "captions"


class Contents(NamedTuple):
    """What the layers are to show."""

    checked: list[str]  #: The names of the checkboxes that are on.
    images: dict[str, list[InspectImage]]  #: By the name of their checkbox.
    exact_region: np.ndarray
    region_placement: Placement


class InspectLayers:
    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.by_name: dict[str, Layer] = {}
        #: The name of each image layer's checkbox. One checkbox can have several layers.
        self.checkbox_of: dict[str, str] = {}
        self.axes = CanvasAxes(workspace.viewer)
        self.marker = LineOverlay(workspace.viewer, "#ffd23f")
        self._sinograms: list[InspectImage] = []

    def show(self, contents: Contents) -> None:
        """Add, update and remove layers, so that they show exactly these contents."""
        images = [image for group in contents.images.values() for image in group]
        self.keep_only([*contents.checked, *(image.name for image in images)])
        for checkbox, group in contents.images.items():
            for image in group:
                self._show_image(checkbox, image)
        self._sinograms = [image for image in images if image.geometry is not None]
        if "ϖ" in self.by_name:
            self.by_name["ϖ"].colorbar.visible = True
        self._add_captions({image.name: image.caption_at for image in images if image.caption_at})
        if EXACT_REGION in contents.checked:
            self._show_exact_region(contents.exact_region, contents.region_placement)
        if SOURCE in contents.checked:
            self._show_source_on_top()

    def keep_only(self, names: list[str]) -> None:
        unwanted = [name for name in self.by_name if name not in names]
        self.workspace.remove(*[self.by_name.pop(name) for name in unwanted])

    def draw_source(
        self, geometry: Geometry, grid: Grid, view: int, point: tuple[float, float, float] | None
    ) -> None:
        """Draw one view's source and beam, and the point's chords, if that layer exists."""
        layer = self.by_name.get(SOURCE)
        if layer is None:
            return
        if is_tilted(grid):  # The beam does not lie in the plane of the canvas.
            layer.data = np.empty((0, 2, 2))
            return
        lines = list(view_polylines(in_frame_of(geometry, grid)[0], view, point))
        vectors = [np.stack([points[:-1], np.diff(points, axis=0)], axis=1) for points, _ in lines]
        layer.data = np.concatenate(vectors)
        layer.edge_color = [color for points, color in lines for _ in points[1:]]
        layer.edge_width = grid.radius / 120

    def draw_axes(self, angle_deg: float | None) -> None:
        """Draw the axes of the visible sinograms, and mark the projection at this angle in each."""
        layers = []
        axes = []
        marks = []
        for image in self._sinograms if self.workspace.shows_slices else ():
            layer = self.by_name.get(image.name)
            if layer is None or not layer.visible or image.geometry is None:
                continue
            across, down = _sinogram_axes(image.lazy, image.geometry, self.workspace.length_unit)
            layers.append(layer)
            axes += [across, down]
            if angle_deg is not None and len(image.geometry) > 1:
                angles = np.degrees(image.geometry.orbit.angles)
                row = np.interp(angle_deg, angles, np.arange(len(angles)))
                y = image.lazy.translate[-2] + row * image.lazy.scale[-2]
                marks.append([(y, x) for _, x in across.ends])
        self.axes.draw(next(iter(layers), None), axes)
        self.marker.draw(layers[:1], np.array(marks) if marks else None)

    def _show_image(self, checkbox: str, image: InspectImage) -> None:
        layer = self.by_name.get(image.name)
        if layer is None:
            live = LiveLayer(self.workspace, image.lazy, name=image.name, **image.style)
            self.by_name[image.name] = live.layer
        else:
            self.workspace.live[layer].show(image.lazy)
            if checkbox not in WEIGHTS:
                layer.contrast_limits = image.style["contrast_limits"]
        self.checkbox_of[image.name] = checkbox

    def _add_captions(self, positions: dict[str, tuple[float, float]]) -> None:
        if not positions:
            return
        text = {"string": list(positions), "size": 9, "color": "#b8bec7", "anchor": "upper_left"}
        points = np.array(list(positions.values()))
        layer = self.workspace.add_plane("points", points, name=CAPTIONS, size=0, text=text)
        layer.editable = False
        self.by_name[CAPTIONS] = layer

    def _show_exact_region(self, mask: np.ndarray, placement: Placement) -> None:
        if EXACT_REGION in self.by_name:
            self.workspace.replace_data(self.by_name[EXACT_REGION], mask, placement)
            return
        colors = {1: EXACT_COLOR, None: "transparent"}
        layer = self.workspace.add(
            "labels", mask, placement, name=EXACT_REGION, colormap=colors, opacity=1
        )
        layer.contour = max(1, mask.shape[-2] // 200)
        layer.editable = False
        self.by_name[EXACT_REGION] = layer

    def _show_source_on_top(self) -> None:
        if SOURCE not in self.by_name:
            self.by_name[SOURCE] = self.workspace.add_plane(
                "vectors", np.zeros((1, 2, 2)), name=SOURCE, vector_style="line", opacity=1
            )
        layers = self.workspace.viewer.layers
        if layers[-1] is not self.by_name[SOURCE]:
            layers.move(layers.index(self.by_name[SOURCE]), len(layers))


def _sinogram_axes(lazy: LazyImage, geometry: Geometry, unit: str) -> tuple[Axis, Axis]:
    """Return the axis of the position on the detector, and that of the angle."""
    top, left = lazy.translate[-2:]
    bottom, right = (top, left) + (np.array(lazy.array.shape[-2:]) - 1) * lazy.scale[-2:]
    below = bottom + lazy.scale[-2] / 2
    beside = right + lazy.scale[-1] / 2
    positions = geometry.detector.u
    angles = np.degrees(geometry.orbit.angles)
    title = f"Detector position ({unit})"
    across = Axis(((below, left), (below, right)), (positions[0], positions[-1]), title)
    # The rows are evenly spaced on the canvas, even where their angles are not.
    down = Axis(((top, beside), (bottom, beside)), tuple(angles), "Angle", "°")
    return across, down
