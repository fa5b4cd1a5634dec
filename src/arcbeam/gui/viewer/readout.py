"""What tells the values of a volume on the canvas: the readout under the mouse, and a color bar."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Layer, Shapes

from arcbeam.gui.logic.measurements import Plane
from arcbeam.gui.viewer.layer_keys import RESULT
from arcbeam.gui.viewer.live_layer import LiveLayer
from arcbeam.gui.viewer.volume_planes import (
    VOLUME_AXES,
    displayed_axes,
    side_plane_of,
    units_of,
    visible_planes,
)
from arcbeam.gui.viewer.workspace import Workspace

#: The three planes leave this corner of the canvas empty.
_CORNER = "top_left"


def add_units_to_readout(workspace: Workspace, layer: Layer) -> None:
    """Make napari's status bar give positions and values with units while a volume is selected."""
    if RESULT not in layer.metadata:
        return
    napari_status: Callable[..., dict[str, str]] = type(layer).get_status

    def get_status(position: Any = None, **options: Any) -> dict[str, str]:
        status = napari_status(layer, position, **options)
        if position is not None and options.get("world"):
            status |= _status_at(workspace, layer, tuple(position))
        return status

    layer.get_status = get_status


def _status_at(
    workspace: Workspace, selected: Layer, position: tuple[float, ...]
) -> dict[str, str]:
    """Describe the voxel under the mouse. The three planes count as one volume."""
    axes = displayed_axes(workspace)
    is_shapes = isinstance(selected, Shapes)
    if axes is None or not (is_shapes or units_of(workspace, selected)):
        return {}
    point = [position[axis - 3] for axis in axes]
    for layer, plane in visible_planes(workspace).items():
        is_related = side_plane_of(workspace, layer) or side_plane_of(workspace, selected)
        index = np.rint(plane.indices_of([point])[0])
        is_inside = ((index >= 0) & (index < plane.shape)).all()
        if is_inside and (layer is selected or is_shapes or is_related):
            place = _place_text(workspace, layer, plane, index)
            value = _value_text(workspace, layer, plane, position)
            return {"coords": place, "value": value, "coordinates": f"{place}:  {value}"}
    return {}


def _place_text(workspace: Workspace, layer: Layer, plane: Plane, index: np.ndarray) -> str:
    """Return the position of a voxel's center in the volume."""
    side_plane = side_plane_of(workspace, layer)
    if side_plane is None:
        names = VOLUME_AXES.replace(plane.normal, "")
        along = np.array(plane.origin) + index * plane.spacing
    else:
        names = "zx" if plane.normal == "y" else "yz"
        axes = [VOLUME_AXES.index(name) for name in names]
        volume = side_plane.volume
        along = np.take(volume.translate, axes) + index * np.take(volume.scale, axes)
    coordinates = dict(zip(names, along, strict=True)) | {plane.normal: plane.position}
    decimals = max(1 - int(np.floor(np.log10(min(map(abs, plane.spacing))))), 0)
    listed = ", ".join(f"{name} = {coordinates[name]:z.{decimals}f}" for name in VOLUME_AXES)
    return f"{listed} {plane.units.short_length}"


def _value_text(
    workspace: Workspace, layer: Layer, plane: Plane, position: tuple[float, ...]
) -> str:
    value = layer.get_value(position, world=True)
    if isinstance(value, tuple):  # A multiscale layer also gives its level.
        value = value[1]
    if value is None:
        return ""
    live = workspace.live.get(layer)
    is_preview = isinstance(live, LiveLayer) and not live.shows_exact_values
    return f"{'≈ ' if is_preview else ''}{plane.units.value_text(float(value))}"


class ColorBar:
    """One color bar for the top volume, with the unit of its values."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self._layer: Layer = None
        self._unit = ""

    def show(self, volume: Layer | None) -> None:
        """Move the bar to this layer. None hides it."""
        if volume is not self._layer:
            if self._layer is not None:
                self._layer.colorbar.visible = False
            if volume is not None:
                volume.colorbar.update({"size": (12, 120), "position": _CORNER, "visible": True})
            self._layer = volume
        units = None if volume is None else units_of(self.workspace, volume)
        unit = units.value if units else ""
        title = self.workspace.viewer.canvas.overlays.text
        # The viewer has one such text, so leave it alone if something else has written there.
        if unit != self._unit and title.text == self._unit:
            title.update({"text": unit, "position": _CORNER, "visible": bool(unit)})
            self._unit = unit
