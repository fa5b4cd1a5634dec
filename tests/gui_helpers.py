"""What the tests of the window share."""

import threading

import numpy as np
import pytest
from helpers import ROOT

import arcbeam as ab
from arcbeam.methods.analytic.streaming import Streaming
from arcbeam.runtime.progress import checkpoint

SAMPLE = ROOT / "sample_data" / "cone-counts"


class Gate:
    """Holds every slab until it is opened, and notes the threads that make them."""

    def __init__(self, monkeypatch):
        self.open, self.reached, self.threads = threading.Event(), threading.Event(), set()
        slab = Streaming.slab

        def held(*args):
            self.threads.add(threading.current_thread())
            self.reached.set()
            while threading.current_thread() is not threading.main_thread() and not self.open.wait(
                0.01
            ):
                checkpoint()
            return slab(*args)

        monkeypatch.setattr(Streaming, "slab", held)


def expected_slice(user):
    dataset = user.active.dataset
    volume = ab.reconstruct(dataset.scan, dataset.settings.method or "arc", dataset.grid, slab=1)
    return pytest.approx(
        volume[user.active.workspace.slice_index(dataset.grid)].compute(), abs=1e-6
    )


def drawn_grid(layer):
    """Where napari draws the pixels of a layer's picture: their middles along two axes, in mm."""
    tile, axes = layer._slice.tile_to_data, layer._slice_input.displayed
    # An image is drawn from its corner.
    middles = (
        tile.translate[axis] - 0.5 + tile.scale[axis] * (np.arange(size) + 0.5)
        for axis, size in zip(axes, layer._slice.image.raw.shape, strict=True)
    )
    return [layer.translate[a] + layer.scale[a] * m for a, m in zip(axes, middles, strict=True)]
