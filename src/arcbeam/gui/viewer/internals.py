"""Every use of napari's private API.

Each use has a test, and falls back to something harmless in a napari that lacks that API.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QDockWidget, QMainWindow, QWidget

from arcbeam.gui.logic.live.regions import Picture, Region

#: Takes the indices along each axis, the displayed axes, and the reduction of a thick slice.
PictureSource = Callable[[Region, tuple[int, ...], str], Picture]


def unwrapped(viewer: Viewer) -> Viewer:
    """Return the viewer behind the proxy that napari passes to plugins."""
    return getattr(viewer, "__wrapped__", viewer)


def when_closed(viewer: Viewer, callback: Callable[[], None]) -> None:
    """Call `callback` when the viewer closes, for which napari has no public signal.

    If this fails, background work stops only when the program ends.
    """
    with suppress(AttributeError):
        viewer.window._qt_window.destroyed.connect(lambda *_: callback())


def main_window(viewer: Viewer) -> QWidget | None:
    return getattr(viewer.window, "_qt_window", None)


def dock_mover(viewer: Viewer, height_fraction: float) -> Callable[[QWidget | None], None]:
    """Return a function that moves a new, wide dock below the canvas. Call this before it exists.

    napari puts a plugin's dock on the right, where it would take half of the workbench's height,
    and widen it. A dock that the user has put on the left or at the top stays there.
    """
    window = main_window(viewer)
    if not isinstance(window, QMainWindow):
        return lambda dock: None
    areas = Qt.DockWidgetArea
    widths = {one: one.width() for one in window.findChildren(QDockWidget) if one.isVisible()}

    def move(dock: QWidget | None) -> None:
        if not isinstance(dock, QDockWidget) or dock.isFloating():
            return
        if window.dockWidgetArea(dock) in (areas.LeftDockWidgetArea, areas.TopDockWidgetArea):
            return
        window.setCorner(Qt.Corner.BottomLeftCorner, areas.LeftDockWidgetArea)
        window.setCorner(Qt.Corner.BottomRightCorner, areas.RightDockWidgetArea)
        window.addDockWidget(areas.BottomDockWidgetArea, dock)
        height = round(height_fraction * window.height())
        window.resizeDocks([dock], [height], Qt.Orientation.Vertical)
        window.resizeDocks(list(widths), list(widths.values()), Qt.Orientation.Horizontal)

    return move


class _CloseFilter(QObject):
    def __init__(self, window: QWidget, allows: Callable[[], bool]) -> None:
        super().__init__(window)  # type: ignore[arg-type]
        self._allows = allows

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is None or event.type() != QEvent.Type.Close or self._allows():
            return False
        event.ignore()
        return True


def guard_closing(viewer: Viewer, allows: Callable[[Callable[[], object]], bool]) -> None:
    """Let the user close the window only if `allows` agrees. It gets a function that closes it.

    A script's ``viewer.close()`` and ``viewer.window.close()`` are never refused.
    """
    with suppress(AttributeError):
        window = viewer.window._qt_window
        canvas_area = viewer.window._qt_viewer

        def allows_now() -> bool:
            if canvas_area.isHidden():  # Both of those calls close it first.
                return True
            quit_app = getattr(window, "_quit_app", False)
            if allows(partial(window.close, quit_app=quit_app)):
                return True
            window._quit_app = False
            return False

        window.installEventFilter(_CloseFilter(window, allows_now))


def guard_deleting(
    viewer: Viewer, allows: Callable[[list[Layer], Callable[[], object]], bool]
) -> None:
    """Let napari's delete button and key remove layers only if `allows` agrees.

    It gets the layers, and a function that removes them. ``layers.remove`` is never refused.
    """
    layers = viewer.layers
    remove_selected = layers.remove_selected

    def remove_if_allowed() -> None:
        selected = list(layers.selection)

        def remove() -> None:
            layers.selection = [layer for layer in selected if layer in layers]
            remove_selected()

        if allows(selected, remove):
            remove_selected()

    layers.remove_selected = remove_if_allowed


def use_units_of_visible_layers(viewer: Viewer) -> Callable[[], None]:
    """Let only the visible layers decide the scale bar's unit. Return a function that updates it.

    If any two layers are in pixels and in mm, napari shows a warning, and a bar with no unit.
    """
    try:
        canvas = viewer.window._qt_viewer.canvas
        update_from_all_layers = canvas._update_world_units
        visuals = canvas.layer_to_visual
        overlays = canvas._viewer_overlay_to_visual
    except AttributeError:
        return lambda: None

    def update_bar() -> None:
        if viewer.layers.units is not None:
            return
        units = {layer.units[-1] for layer in viewer.layers if layer.visible}
        with suppress(AttributeError, TypeError):
            for bar in overlays.get(viewer.canvas.overlays.scale_bar, []):
                if len(units) == 1:
                    bar._unit = 1 * next(iter(units))
                    bar._on_size_or_zoom_change(force=True)
                else:
                    bar._on_unit_change()

    def update_world_units() -> None:
        if viewer.layers.units is not None:
            update_from_all_layers()
            return
        for visual in visuals.values():
            visual.world_units = None
        update_bar()

    canvas._update_world_units = update_world_units
    return update_bar


@contextmanager
def changed_at_once(viewer: Viewer, layer: Layer) -> Iterator[None]:
    """Slice a layer just once, after its data and place change. The caller fits the sliders.

    napari would slice it after each change, and again each time that it fits the sliders.
    """
    with ExitStack() as stack:
        with suppress(AttributeError):
            clear_extent = layer._clear_extent
            stack.enter_context(layer._block_refresh())
            stack.callback(clear_extent)
            for event in (layer.events.data, layer.events.scale, layer.events.translate):
                stack.enter_context(event.blocker(viewer._on_layers_change))
        yield
    layer.refresh(extent=False)


class _AnsweredRequest(NamedTuple):
    """A slice request whose response is ready."""

    id: int
    response: Any

    def __call__(self) -> Any:
        return self.response


def serve_slices(layer: Image, serves: Callable[[Any], bool], source: PictureSource) -> bool:
    """Let `source` answer napari's slicing at once, while `serves` is true of the layer's data.

    The data do not change, so all other code gets exact values. If this version of napari slices in
    another way, the result is False and the layer stays a plain lazy layer.
    """
    try:
        state = layer._slicing_state
        request_class = type(state)._slice_request_class
        get_value = type(layer)._get_value
    except AttributeError:
        return False

    def make_request(**fields: Any) -> Any:
        request = request_class(**fields)
        try:
            if not serves(request.data_at_data_level) or request._slice_out_of_bounds():
                return request
            picture = source(*_requested_region(request))
            return _AnsweredRequest(request.id, _response(request, picture))
        except (AttributeError, ImportError, TypeError):
            logging.getLogger("arcbeam").warning(
                "This version of napari cannot show partial pictures, so it computes whole slices.",
                exc_info=True,
            )
            del state._slice_request_class
            return request

    def get_value_in_picture(position: Any) -> Any:
        """Convert the position first, because napari takes the picture for the whole plane."""
        tile = layer._transforms["tile2data"]
        if len(position) == layer.ndim:
            position = np.floor((np.add(position, 0.5) - tile.translate) / tile.scale)
        return get_value(layer, position)

    state._slice_request_class = make_request
    layer._get_value = get_value_in_picture
    return True


def _requested_region(request: Any) -> tuple[Region, tuple[int, ...], str]:
    """Convert napari's slice request to the arguments of a `PictureSource`."""
    displayed = request.slice_input.displayed
    mode = str(request.projection_mode)
    if mode == "none":
        keys = request._point_to_slices(request.data_slice.point)
        keys = [key if isinstance(key, slice) else slice(key, key + 1) for key in keys]
    else:
        keys = request._data_slice_to_slices(request.data_slice, displayed)
    sizes = request.data_at_data_level.shape
    slices = tuple(
        range(size)[key] or range(size)[-1:] for size, key in zip(sizes, keys, strict=True)
    )
    is_thick = any(len(span) > 1 for axis, span in enumerate(slices) if axis not in displayed)
    return slices, tuple(sorted(displayed)), mode if is_thick else "mean"


def _response(request: Any, picture: Picture) -> Any:
    """Return napari's response, which places the picture like a tile of a multiscale layer."""
    from napari.layers._scalar_field._slice import _ScalarFieldSliceResponse, _ScalarFieldView
    from napari.utils.transforms import Affine

    ndim = request.slice_input.ndim
    scale = np.ones(ndim)
    translate = np.zeros(ndim)
    for axis, span in zip(picture.spec.axes, picture.spec.spans, strict=True):
        scale[axis] = span.step
        translate[axis] = span.start
        # napari draws an image from its corner, but a volume from the center of its first voxel.
        if request.slice_input.ndisplay == 3:
            translate[axis] += (span.step - 1) / 2
    view = _ScalarFieldView.from_view(np.transpose(picture.values, request._get_order()))
    return _ScalarFieldSliceResponse(
        image=view,
        thumbnail=view,
        tile_to_data=Affine(name="tile2data", scale=scale, translate=translate, ndim=ndim),
        slice_input=request.slice_input,
        request_id=request.id,
    )


class LineOverlay:
    """Thin lines on the canvas that are not a layer. If the API is missing, none are drawn."""

    def __init__(self, viewer: Viewer, color: str) -> None:
        self.viewer = viewer
        self.color = color
        self.nodes: list[Any] = []

    def draw(self, layers: list[Layer], segments: np.ndarray | None) -> None:
        """Draw the segments in each grid cell that holds one of the layers. None removes them.

        `segments` are world positions, indexed as ``[segment, end, (vertical, horizontal)]``.
        """
        from vispy.scene.visuals import Line

        with suppress(AttributeError, KeyError, RuntimeError):
            visuals = self.viewer.window._qt_viewer.canvas.layer_to_visual
            scenes = []
            if segments is not None:
                scenes = list(dict.fromkeys(visuals[layer].node.parent for layer in layers))
            while len(self.nodes) < len(scenes):
                node = Line(color=self.color, width=1.5, connect="segments")
                node.order = 1e6
                node.set_gl_state("translucent", depth_test=False)
                self.nodes.append(node)
            for index, node in enumerate(self.nodes):
                node.parent = scenes[index] if index < len(scenes) else None
                if segments is not None:
                    node.set_data(np.reshape(segments, (-1, 2))[:, ::-1].astype(np.float32))
            for scene in scenes:
                scene.update()

    def clear(self) -> None:
        self.draw([], None)


class TextOverlay:
    """Small labels on the canvas that are not a layer. If the API is missing, none are drawn."""

    def __init__(self, viewer: Viewer, **style: Any) -> None:
        self.viewer = viewer
        self.style = style  #: The arguments of vispy's `Text`.
        self.node: Any = None

    def draw(self, layer: Layer, labels: list[tuple[np.ndarray, str]]) -> None:
        """Draw each text at its world position ``(vertical, horizontal)``, in the layer's scene."""
        from vispy.scene.visuals import Text

        if not labels:
            self.clear()
            return
        with suppress(AttributeError, KeyError, RuntimeError):
            scene = self.viewer.window._qt_viewer.canvas.layer_to_visual[layer].node.parent
            if self.node is None:
                self.node = Text(font_size=8, **self.style)
                self.node.order = 1e6
            self.node.text = [text for _, text in labels]
            self.node.pos = np.array([position[::-1] for position, _ in labels])
            self.node.parent = scene

    def clear(self) -> None:
        if self.node is not None:
            with suppress(RuntimeError):
                self.node.parent = None
