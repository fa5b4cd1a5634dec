"""The planes of volumes that the canvas shows: of reconstructions, and of saved volumes."""

from functools import partial

import numpy as np
from napari.layers import Layer

from arcbeam.gui.logic.live.lazy_image import LazyImage
from arcbeam.gui.logic.live.picture_cache import PictureCache
from arcbeam.gui.logic.live.regions import PictureSpec, Region, covering_tiles, replace_spans
from arcbeam.gui.logic.live.samplers import VerticalPlane
from arcbeam.gui.logic.measurements import Plane, Units
from arcbeam.gui.viewer.layer_io import values_of
from arcbeam.gui.viewer.layer_keys import RECORD, is_in_pixels
from arcbeam.gui.viewer.live_layer import LiveLayer
from arcbeam.gui.viewer.workspace import Workspace
from arcbeam.scans.arrays import Array
from arcbeam.scans.stack import Block

VOLUME_AXES = "zyx"


def displayed_axes(workspace: Workspace) -> tuple[int, ...] | None:
    """Return which two of z, y and x the canvas shows, in that order. None for any other view."""
    dims = workspace.viewer.dims
    axes = tuple(sorted(axis - dims.ndim + 3 for axis in dims.displayed))
    return axes if dims.ndim >= 3 and len(axes) == 2 and axes[0] >= 0 else None


def side_plane_of(workspace: Workspace, layer: Layer) -> VerticalPlane | None:
    """Return what the layer shows, if it is one of the two vertical planes beside the slice."""
    live = workspace.live.get(layer)
    sampler = live.lazy.sampler if isinstance(live, LiveLayer) else None
    return sampler if isinstance(sampler, VerticalPlane) else None


def units_of(workspace: Workspace, layer: Layer) -> Units | None:
    """Return the units of a volume or of one of its planes. Any other layer has none."""
    live = workspace.live.get(layer)
    if isinstance(live, LiveLayer):
        side_plane = side_plane_of(workspace, layer)
        dataset = (side_plane.volume if side_plane else live.lazy).dataset
        return None if dataset is None else Units(dataset.length_unit, dataset.unit)
    if RECORD in layer.metadata and layer.ndim == 3:
        length = "pixel" if is_in_pixels(layer) else "mm"
        return Units(length, layer.metadata[RECORD].get("unit", f"1/{length}"))
    return None


def visible_planes(workspace: Workspace) -> dict[Layer, Plane]:
    """Return the plane of each visible volume, with the top layer first."""
    layers = [layer for layer in reversed(workspace.viewer.layers) if layer.visible]
    planes = {layer: plane_of(workspace, layer) for layer in layers}
    return {layer: plane for layer, plane in planes.items() if plane is not None}


def plane_of(workspace: Workspace, layer: Layer) -> Plane | None:
    """Return the plane that the sliders select in a volume, if they are within it."""
    units = units_of(workspace, layer)
    axes = displayed_axes(workspace)
    if units is None or axes is None:
        return None
    values = values_of(layer)
    region = tuple(map(range, values.shape))
    side_plane = side_plane_of(workspace, layer)
    if side_plane is None:
        (normal,) = {0, 1, 2}.difference(axes)
        index = round(float(layer.world_to_data(workspace.viewer.dims.point)[normal]))
        if index not in region[normal]:
            return None
        region = replace_spans(region, (normal,), [range(index, index + 1)])
        position = layer.translate[normal] + index * layer.scale[normal]
    else:
        axes = (0, 1)
        normal = side_plane.axis
        volume = side_plane.volume
        position = volume.translate[normal] + side_plane.index * volume.scale[normal]

    live = workspace.live.get(layer)
    if isinstance(live, LiveLayer) and values is live.lazy.array:
        read = partial(_reconstruct, workspace.pictures.cache, live.lazy, PictureSpec(region, axes))
    else:
        read = partial(_read, values, region, axes)
    return Plane(
        source=getattr(values, "name", id(values)),
        name=layer.name,
        normal=VOLUME_AXES[normal],
        position=float(position),
        shape=tuple(values.shape[axis] for axis in axes),
        origin=tuple(float(layer.translate[axis]) for axis in axes),
        spacing=tuple(float(layer.scale[axis]) for axis in axes),
        units=units,
        read=read,
    )


def _reconstruct(cache: PictureCache, lazy: LazyImage, whole: PictureSpec, *spans: range) -> Block:
    """Compute whole tiles, which the cache shares with the canvas and with the next measurement."""
    if lazy.sampler is None or cache.has(lazy, whole):
        spec = whole
    else:
        sizes = zip(whole.shape, spans, strict=True)
        tiles = [covering_tiles(size, 1, span.start, span.stop) for size, span in sizes]
        spec = whole.with_spans(tiles)._replace(tiled=True)
    rows, columns = (
        slice(span.start - computed.start, span.stop - computed.start)
        for span, computed in zip(spans, spec.spans, strict=True)
    )
    return cache.compute(lazy, spec).values[rows, columns]


def _read(values: Array, region: Region, axes: tuple[int, ...], *spans: range) -> Block:
    box = tuple(slice(span.start, span.stop) for span in replace_spans(region, axes, list(spans)))
    return np.asarray(values[box], np.float32).reshape([len(span) for span in spans])
