"""A parameter sweep: one layer that steps through values of a setting, to choose one by eye."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from magicgui.widgets import Slider
from napari.layers import Layer
from psygnal import Signal

from arcbeam.geometry import Grid
from arcbeam.gui.logic.live.lazy_image import LazyImage
from arcbeam.gui.logic.messages import NOT_READY
from arcbeam.gui.logic.prepared_scan import (
    estimate_for_display,
    initial_contrast,
    reconstruction_image,
)
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.viewer.live_layer import LiveLayer
from arcbeam.gui.widgets.fields import button
from arcbeam.runtime.progress import Progress
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.reconstruction import plan_for
from arcbeam.workflow.sweeps import CANDIDATES, on_grid

_MIDDLE = CANDIDATES // 2


class Candidate(NamedTuple):
    label: str
    changes: dict[str, Any]  #: The settings to change if the user chooses it.
    dataset: Dataset  #: The settings to display it with, which may leave out slow steps.


class Sweep:
    """The controls of a sweep of the setting called `name`.

    `make_candidates` is called on the GUI thread, and its iterator is consumed on a worker.
    """

    toggled = Signal(bool)  #: Whether the sweep is on the canvas.

    def __init__(
        self, panel: Panel, name: str, make_candidates: Callable[[Dataset], Iterator[Candidate]]
    ) -> None:
        self.active = panel.active
        self.workspace = panel.workspace
        self.viewer = panel.viewer
        self.name = name
        self.make_candidates = make_candidates
        self._live: LiveLayer | None = None
        self._candidates: list[Candidate] = []
        self._images: list[LazyImage] = []
        self._hidden_layer: Layer | None = None
        self.button = button(
            "Sweep", f"Reconstruct this slice with {CANDIDATES} values of the {name}.", self.start
        )
        self.slider = Slider(
            min=0, max=CANDIDATES - 1, readout=False, tooltip="Drag to the best image."
        )
        self.slider.changed.connect(self._show_candidate)
        self.use_button = button("Use", f"Use this {name}.", self._use)
        for signal in (self.active.edited, self.active.switching):
            panel.listen(signal, self._close)
        panel.listen(self.workspace.layer_removed, self._on_layer_removed)
        panel.on_undock(self._close)
        self._close()

    @property
    def layer(self) -> Layer | None:
        return self._live.layer if self._live else None

    def start(self) -> None:
        state = self.active.ready
        if state is None or state.grid is None:
            self.workspace.report("sweep", NOT_READY)
            return
        index = state.grid.shape[0] // 2
        if self.active.result:
            index = self.workspace.slice_index(state.grid)
        dataset = on_grid(state.dataset, state.grid)
        pending = self.make_candidates(dataset)
        stage = f"Sweeping the {self.name}"
        candidates: list[Candidate] = []
        images: list[LazyImage] = []

        def work(progress: Progress) -> tuple[float, float]:
            for candidate in pending:
                progress(stage, len(candidates) / CANDIDATES)
                estimated, _ = estimate_for_display(candidate.dataset)
                candidates.append(candidate)
                images.append(reconstruction_image(estimated, plan_for(estimated)))
            return initial_contrast(images[_MIDDLE], dataset, index, self.workspace.pictures)

        def show(contrast: tuple[float, float]) -> None:
            self.active.switching.emit()
            self.active.make_room(dataset.grid)
            self._candidates = candidates
            self._images = images
            self._add_layer(dataset.grid, index, contrast)

        self.workspace.clear_messages("sweep")
        self.workspace.jobs.start("sweep", work, show, stage)

    def _add_layer(self, grid: Grid, index: int, contrast: tuple[float, float]) -> None:
        result = self.active.result
        if result is not None:  # Hide it, or it would be computed behind the sweep.
            self._hidden_layer = result.layer
            result.layer.visible = False
            contrast = result.layer.contrast_limits
        name = f"{self.name} sweep"
        self._live = LiveLayer(
            self.workspace, self._images[_MIDDLE], name=name, contrast_limits=contrast
        )
        if result is None:
            self.workspace.go_to_slice(grid, index)
            self.workspace.zoom_to(self.layer)
        self.slider.enabled = True
        self.toggled.emit(True)
        self.use_button.enabled = True
        self.slider.value = _MIDDLE
        self._show_candidate()

    def _show_candidate(self) -> None:
        if self._live is None:
            return
        selected = self.slider.value
        by_distance = sorted(range(len(self._images)), key=lambda other: abs(other - selected))
        self._live.show(self._images[selected], [self._images[other] for other in by_distance[1:]])
        self.use_button.text = f"Use {self._candidates[selected].label}"

    def _use(self) -> None:
        if self.layer is not None:
            self.active.edit(**self._candidates[self.slider.value].changes)

    def _close(self) -> None:
        self.workspace.jobs.cancel("sweep")
        self.workspace.remove(self.layer)
        self._on_layer_removed(self.layer)

    def _on_layer_removed(self, layer: Layer) -> None:
        if layer is not self.layer:
            return
        self._live = None
        self._candidates = []
        self._images = []
        if self._hidden_layer is not None and self._hidden_layer in self.viewer.layers:
            self._hidden_layer.visible = True
        self._hidden_layer = None
        self.use_button.text = "Use"
        self.use_button.enabled = False
        self.slider.enabled = False
        self.toggled.emit(False)
