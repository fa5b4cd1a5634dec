"""The layers that the Inspect tab lays over the slice and beside it."""

import numpy as np
from napari.layers import Layer

from arcbeam.geometry import Geometry, Grid
from arcbeam.gui.logic.inspect_images import WEIGHTS, InspectImage
from arcbeam.gui.logic.live.lazy_image import Placement
from arcbeam.gui.logic.top_view import EXACT, rays_in_view
from arcbeam.gui.viewer.live_layer import LiveLayer
from arcbeam.gui.viewer.workspace import Workspace

REGION, RAYS, CAPTIONS = "exact region", "source", "captions"
#: Each image, after the name of the tick that it belongs to.
Built = list[tuple[str, InspectImage]]


class InspectLayers:
    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.by_name: dict[str, Layer] = {}
        self.owners: dict[str, str] = {}  #: the tick that each layer belongs to

    def show(self, built: Built, region: np.ndarray, plane: Placement, ticked: list[str]) -> None:
        workspace, layers = self.workspace, self.by_name
        self.keep_only([*ticked, *(image.name for _, image in built)])
        for owner, (name, lazy, style, _) in built:
            if name in layers:
                workspace.live[layers[name]].show(lazy)
                if owner not in WEIGHTS:
                    layers[name].contrast_limits = style["contrast_limits"]
            else:
                layers[name] = LiveLayer(workspace, lazy, name=name, **style).layer
            self.owners[name] = owner
        if "ϖ" in layers:
            layers["ϖ"].colorbar.visible = True
        self._caption({image.name: image.caption for _, image in built if image.caption})
        if REGION in layers:
            workspace.place(layers[REGION], region, plane)
        elif REGION in ticked:
            colours = {1: EXACT, None: "transparent"}
            layer = layers[REGION] = workspace.add(
                "labels", region, plane, name=REGION, colormap=colours, opacity=1
            )
            layer.contour, layer.editable = max(1, len(region) // 200), False
        if RAYS in ticked and RAYS not in layers:
            layers[RAYS] = workspace.add_plane(
                "vectors", np.zeros((1, 2, 2)), name=RAYS, vector_style="line", opacity=1
            )
        if RAYS in layers and (listed := workspace.viewer.layers)[-1] is not layers[RAYS]:
            listed.move(listed.index(layers[RAYS]), len(listed))

    def _caption(self, corners: dict[str, tuple[float, float]]) -> None:
        """`keep_only` has removed the last ones."""
        if corners:
            text = {"string": list(corners), "size": 9, "color": "#b8bec7", "anchor": "upper_left"}
            layer = self.by_name[CAPTIONS] = self.workspace.add_plane(
                "points", np.array(list(corners.values())), name=CAPTIONS, size=0, text=text
            )
            layer.editable = False

    def keep_only(self, names: list[str]) -> None:
        layers = self.by_name
        self.workspace.remove(*[layers.pop(name) for name in list(layers) if name not in names])

    def draw_rays(
        self, geometry: Geometry, grid: Grid, view: int, point: tuple[float, float, float] | None
    ) -> None:
        if (layer := self.by_name.get(RAYS)) is None:
            return
        lines = list(rays_in_view(geometry, view, point))
        segments = [np.stack([points[:-1], np.diff(points, axis=0)], axis=1) for points, _ in lines]
        layer.data = np.concatenate(segments)
        layer.edge_color = [colour for points, colour in lines for _ in points[1:]]
        layer.edge_width = grid.radius / 120
