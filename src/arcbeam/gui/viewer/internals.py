"""Every use of napari's internals. Check each when napari is upgraded."""

import sys
from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
from napari import Viewer

#: How napari's slicing indexes a layer's data.
Key = tuple[int | slice, ...]


def unwrapped(viewer: Viewer) -> Viewer:
    """The viewer behind the proxy that plugins are handed."""
    return getattr(viewer, "__wrapped__", viewer)


def when_closed(viewer: Viewer, callback: Callable[[], None]) -> None:
    """napari has no public signal for a viewer's end."""
    viewer.window._qt_window.destroyed.connect(lambda *_: callback())


class LiveArray(da.Array):
    """Answers napari's own slicing with `peek`. To all other code it is a Dask array."""

    peek: Callable[[Key], np.ndarray]

    def __getitem__(self, key: Any) -> Any:
        if sys._getframe(1).f_globals.get("__name__", "").startswith("napari.layers."):
            return self.peek(key if isinstance(key, tuple) else (key,))
        return super().__getitem__(key)
