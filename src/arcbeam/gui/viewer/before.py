"""The slice as it was before the last change of the settings."""

from collections.abc import Callable

import numpy as np

from arcbeam.diagnostics import error, note
from arcbeam.gui.logic.live.lazy_image import LazyImage
from arcbeam.gui.logic.prepared_scan import initial_contrast, prepare
from arcbeam.gui.viewer.scan_layers import Contrast, ScanLayers
from arcbeam.gui.viewer.workspace import Workspace
from arcbeam.runtime.progress import Progress
from arcbeam.volumes.execution import solve_here
from arcbeam.workflow.dataset import Dataset

_TASK = "before"
BEFORE_SHOWN = note("workbench.before", "The image is from before the last change.")
_NO_IMAGE = error("workbench.no-before", "The settings before the last change give no image.")


class BeforeView:
    """Lends the live volume's layer to earlier settings.

    `on_toggle` is called when `is_on` changes, and `on_shown` when the layer's image does.
    """

    def __init__(
        self, workspace: Workspace, on_toggle: Callable[[], None], on_shown: Callable[[], None]
    ) -> None:
        self.workspace = workspace
        self.is_on = False
        self._on_toggle = on_toggle
        self._on_shown = on_shown
        self._put_back: Callable[[], None] | None = None
        workspace.activity_changed.connect(self._end_if_cancelled)

    def show(self, layers: ScanLayers, dataset: Dataset) -> None:
        shown = layers.shown_dataset
        if self.is_on or shown is None:
            return
        z = shown.grid.z[self.workspace.slice_index(shown.grid)]

        def work(progress: Progress) -> tuple[LazyImage, Contrast] | None:
            state = prepare(dataset, progress)
            if state.plan is None or state.lazy is None:
                return None
            solve_here(state.plan, progress)
            index = int(np.abs(state.plan.grid.z - z).argmin())
            pictures = self.workspace.pictures
            return state.lazy, initial_contrast(state.lazy, state.dataset, index, pictures)

        def lend(result: tuple[LazyImage, Contrast] | None) -> None:
            if result is None:
                self.workspace.report(_TASK, _NO_IMAGE)
            else:
                self._lend(layers, *result)

        self.workspace.clear_messages(_TASK)
        self.workspace.jobs.start(_TASK, work, lend, "Reconstructing")
        self.is_on = True
        self._on_toggle()

    def _lend(self, layers: ScanLayers, lazy: LazyImage, contrast: Contrast) -> None:
        live = layers.live
        if live is None:
            return
        current = live.lazy
        data = live.layer.data
        limits = live.layer.contrast_limits
        z = self.workspace.viewer.dims.point[-3]

        def put_back() -> None:
            if layers.live is not live:
                return
            layers.show_volume(current, limits, reset_contrast=False)
            if isinstance(data, np.ndarray):  # The user had computed the whole volume.
                live.show_computed(current, data)
            if not has_same_slices:  # The earlier box may have pushed the slider.
                self.workspace.sliders.fit()
                self.workspace.viewer.dims.set_point(-3, z)
            self._on_shown()

        has_same_slices = (len(lazy.array), lazy.translate[0]) == (len(data), current.translate[0])
        self._put_back = put_back
        layers.show_volume(lazy, contrast, reset_contrast=False)
        live.layer.name += " (before)"
        live.layer.visible = True
        self.workspace.report(_TASK, BEFORE_SHOWN)
        self._on_shown()

    def end(self) -> None:
        """Show the image that the layer had before."""
        if not self.is_on:
            return
        self.is_on = False
        self.workspace.jobs.cancel(_TASK)
        put_back = self._put_back
        self._put_back = None
        if put_back is not None:
            self.workspace.clear_messages(_TASK)
            put_back()
        self._on_toggle()

    def _end_if_cancelled(self) -> None:
        if self._put_back is None and _TASK not in self.workspace.jobs.running:
            self.end()
