"""Every use of napari's internals. Each has a test, and each fails softly in another napari."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer

from arcbeam.gui.logic.live.regions import Picture, Region

#: Given the indices along each axis, those that are shown, and a thick slice's reduction.
Painter = Callable[[Region, tuple[int, ...], str], Picture]


def unwrapped(viewer: Viewer) -> Viewer:
    """The viewer behind the proxy that plugins are handed."""
    return getattr(viewer, "__wrapped__", viewer)


def when_closed(viewer: Viewer, callback: Callable[[], None]) -> None:
    """napari has no public signal for a viewer's end. Without this, work ends with the program."""
    with suppress(AttributeError):
        viewer.window._qt_window.destroyed.connect(lambda *_: callback())


class _Answer(NamedTuple):
    """A slice request whose response is ready."""

    id: int
    response: Any

    def __call__(self) -> Any:
        return self.response


def serve_slices(layer: Image, serves: Callable[[Any], bool], paint: Painter) -> bool:
    """Have `paint` answer napari's slicing, at once, while `serves` holds for the layer's data.

    The data themselves are not touched, so all other code gets true values. If this napari slices
    in another way, the result is False and the layer stays a plain lazy one.
    """
    try:
        state = layer._slicing_state
        plain, value_at = type(state)._slice_request_class, type(layer)._get_value
    except AttributeError:
        return False

    def make_request(**fields: Any) -> Any:
        request = plain(**fields)
        try:
            if not serves(request.data_at_data_level) or request._slice_out_of_bounds():
                return request
            wanted = _wanted_by(request)
            return _Answer(request.id, _response(request, paint(*wanted)))
        except (AttributeError, ImportError, TypeError):
            logging.getLogger("arcbeam").warning("This napari gets whole slices.", exc_info=True)
            del state._slice_request_class
            return request

    def in_picture(position: Any) -> Any:
        """napari looks a position up in the picture as if that were the whole plane."""
        tile = layer._transforms["tile2data"]
        if len(position) == layer.ndim:
            position = np.floor((np.add(position, 0.5) - tile.translate) / tile.scale)
        return value_at(layer, position)

    state._slice_request_class, layer._get_value = make_request, in_picture
    return True


def _wanted_by(request: Any) -> tuple[Region, tuple[int, ...], str]:
    shown, mode = request.slice_input.displayed, str(request.projection_mode)
    if mode == "none":
        keys = request._point_to_slices(request.data_slice.point)
        keys = [key if isinstance(key, slice) else slice(key, key + 1) for key in keys]
    else:
        keys = request._data_slice_to_slices(request.data_slice, shown)
    sizes = request.data_at_data_level.shape
    slices = tuple(
        range(size)[key] or range(size)[-1:] for size, key in zip(sizes, keys, strict=True)
    )
    is_thick = any(len(span) > 1 for axis, span in enumerate(slices) if axis not in shown)
    return slices, tuple(sorted(shown)), mode if is_thick else "mean"


def _response(request: Any, picture: Picture) -> Any:
    """Placed as the tiles of a multiscale layer are."""
    from napari.layers._scalar_field._slice import _ScalarFieldSliceResponse, _ScalarFieldView
    from napari.utils.transforms import Affine

    count = request.slice_input.ndim
    scale, translate = np.ones(count), np.zeros(count)
    for axis, span in zip(picture.stage.axes, picture.spans, strict=True):
        # An image is drawn from its corner, and a volume from the middle of its first voxel.
        middle = (span.step - 1) / 2 if request.slice_input.ndisplay == 3 else 0
        scale[axis], translate[axis] = span.step, span.start + middle
    view = _ScalarFieldView.from_view(np.transpose(picture.values, request._get_order()))
    return _ScalarFieldSliceResponse(
        image=view,
        thumbnail=view,
        tile_to_data=Affine(name="tile2data", scale=scale, translate=translate, ndim=count),
        slice_input=request.slice_input,
        request_id=request.id,
    )


class Lines:
    """Thin lines on the canvas that are no layer. In another napari, they are just not drawn."""

    def __init__(self, viewer: Viewer, colour: str) -> None:
        self.viewer, self.colour, self.nodes = viewer, colour, list[Any]()

    def draw(self, over: list[Layer], segments: np.ndarray | None) -> None:
        """``[segment, end, (down, across)]`` in the world, in each grid cell of those layers."""
        from vispy.scene.visuals import Line

        with suppress(AttributeError, KeyError, RuntimeError):
            visuals = self.viewer.window._qt_viewer.canvas.layer_to_visual
            scenes = [] if segments is None else [visuals[layer].node.parent for layer in over]
            scenes = list(dict.fromkeys(scenes))
            while len(self.nodes) < len(scenes):
                self.nodes.append(node := Line(color=self.colour, width=1.5, connect="segments"))
                node.order = 1e6
                node.set_gl_state("translucent", depth_test=False)
            for index, node in enumerate(self.nodes):
                node.parent = scenes[index] if index < len(scenes) else None
                if segments is not None:
                    node.set_data(np.reshape(segments, (-1, 2))[:, ::-1].astype(np.float32))
            for scene in scenes:
                scene.update()
