"""Helpers for the tests of the window."""

import threading

import numpy as np
import pytest
from helpers import ROOT

import arcbeam as ab
from arcbeam.methods.analytic.streaming import Streaming
from arcbeam.runtime.progress import checkpoint

SAMPLE = ROOT / "sample_data" / "cone-counts"


class Gate:
    """Blocks the computation of every slab until `open` is set, and records the threads."""

    def __init__(self, monkeypatch):
        self.open = threading.Event()
        self.reached = threading.Event()
        self.threads = set()
        slab = Streaming.slab

        def held(*args):
            self.threads.add(threading.current_thread())
            self.reached.set()
            is_worker = threading.current_thread() is not threading.main_thread()
            while is_worker and not self.open.wait(0.01):
                checkpoint()
            return slab(*args)

        monkeypatch.setattr(Streaming, "slab", held)


def codes(user):
    """Return the codes of the diagnostics that the window shows."""
    return {one.code for one in user.active.workspace.diagnostics}


def expected_slice(user):
    """Return the current slice as the library reconstructs it, for comparison with ``==``."""
    dataset = user.active.dataset
    volume = ab.reconstruct(dataset.scan, dataset.settings.method or "arc", dataset.grid, slab=1)
    return pytest.approx(
        volume[user.active.workspace.slice_index(dataset.grid)].compute(), abs=1e-6
    )


def drawn_grid(layer):
    """Return where napari draws the pixel centers of a layer's picture, in mm along two axes."""
    tile, axes = layer._slice.tile_to_data, layer._slice_input.displayed
    # napari draws an image from its corner.
    centers = (
        tile.translate[axis] - 0.5 + tile.scale[axis] * (np.arange(size) + 0.5)
        for axis, size in zip(axes, layer._slice.image.raw.shape, strict=True)
    )
    return [layer.translate[a] + layer.scale[a] * m for a, m in zip(axes, centers, strict=True)]
