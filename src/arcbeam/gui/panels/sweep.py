"""One layer that steps through several values of a setting, to pick one by eye."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from magicgui.widgets import Slider
from napari.layers import Layer

from arcbeam.gui.logic.live.lazy_image import LazyImage
from arcbeam.gui.logic.prepared_scan import initial_contrast, reconstruction_image
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.viewer.live_layer import LiveLayer
from arcbeam.gui.widgets.fields import button
from arcbeam.runtime.progress import Progress
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.pipeline import plan_for
from arcbeam.workflow.sweeping import CANDIDATES, on_grid


class Candidate(NamedTuple):
    words: str
    keys: dict[str, Any]  #: that taking it sets
    shown: Dataset


class Sweep:
    """`candidates` is called in the window's thread, and what it returns is run on a worker."""

    def __init__(
        self, panel: Panel, name: str, candidates: Callable[[Dataset], Iterator[Candidate]]
    ) -> None:
        self.active, self.workspace, self.viewer = panel.active, panel.workspace, panel.viewer
        self.name, self.candidates = name, candidates
        self.button = button(
            "Sweep", f"Reconstruct this slice for each {name} in turn.", self.start
        )
        self.slider = Slider(
            min=0, max=CANDIDATES - 1, readout=False, tooltip="Drag to the best picture."
        )
        self.slider.changed.connect(self._show_candidate)
        self.use_button = button("Use", f"Take this {name}.", self._use)
        self._swept: LiveLayer | None = None
        self._tried: list[tuple[Candidate, LazyImage]] = []
        self._hidden: Layer | None = None
        for signal in (self.active.edited, self.active.switching):
            panel.listen(signal, self._end)
        panel.listen(self.workspace.removed, self._on_removed)
        panel.on_undock(self._end)
        self._end()

    @property
    def layer(self) -> Layer | None:
        return self._swept.layer if self._swept else None

    def start(self) -> None:
        if (state := self.active.ready) is None or state.grid is None:
            self.workspace.say("sweep", "The sweep needs settings that can be reconstructed.")
            return
        index = state.grid.shape[0] // 2
        if self.active.result:
            index = self.workspace.slice_index(state.grid)
        dataset, memory = on_grid(state.dataset, state.grid), self.active.memory
        candidates, stage = self.candidates(dataset), f"Sweeping the {self.name}"
        tried: list[tuple[Candidate, LazyImage]] = []

        def work(progress: Progress) -> tuple[float, float]:
            for one in candidates:
                progress(stage, len(tried) / CANDIDATES)
                tried.append((one, reconstruction_image(one.shown, plan_for(one.shown, memory))))
            return initial_contrast(
                tried[CANDIDATES // 2][1], dataset, index, self.workspace.pictures
            )

        def show(window: tuple[float, float]) -> None:
            self.active.switching.emit()
            self.active.make_room(dataset.grid)
            self._tried, live = tried, self.active.result
            if live is not None:  # it would be computed for nothing, behind the sweep
                self._hidden, live.layer.visible = live.layer, False
                window = live.layer.contrast_limits
            self._swept = LiveLayer(
                self.workspace,
                tried[CANDIDATES // 2][1],
                name=f"{self.name} sweep",
                contrast_limits=window,
            )
            if live is None:
                self.workspace.go_to_slice(dataset.grid, index)
                self.workspace.fit(self.layer)
            self.slider.enabled = self.use_button.enabled = True
            self.slider.value = CANDIDATES // 2
            self._show_candidate()

        self.workspace.say("sweep")
        self.workspace.jobs.start("sweep", work, show, stage)

    def _show_candidate(self) -> None:
        if self._swept is not None:
            tried, at = self._tried, self.slider.value
            nearest = sorted(range(len(tried)), key=lambda other: abs(other - at))[1:]
            self._swept.show(tried[at][1], [tried[other][1] for other in nearest])
            self.use_button.text = f"Use {tried[at][0].words}"

    def _use(self) -> None:
        if self.layer is not None:
            self.active.edit(**self._tried[self.slider.value][0].keys)

    def _end(self) -> None:
        self.workspace.jobs.cancel("sweep")
        self.workspace.remove(self.layer)
        self._on_removed(self.layer)

    def _on_removed(self, layer: Layer) -> None:
        if layer is self.layer:
            self._swept, self._tried = None, []
            if self._hidden is not None and self._hidden in self.viewer.layers:
                self._hidden.visible = True
            self._hidden, self.use_button.text = None, "Use"
            self.slider.enabled = self.use_button.enabled = False
