"""Finding δ/β by eye: a slider that the live slice follows, and a sweep."""

from collections.abc import Iterator

import numpy as np
from magicgui.widgets import Slider

from arcbeam.gui.panels.panel import Panel, wrapped_label
from arcbeam.gui.panels.sweep import Candidate, Sweep
from arcbeam.gui.widgets.fields import row, set_quietly
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.sweeping import phase_candidates, phase_key

#: For each key, its value at each of the slider's stops.
_STOPS = {
    key: [0.0, *(float(f"{value:.3g}") for value in np.geomspace(*ends, 81))]
    for key, ends in {"paganin": (1, 1e4), "paganin_length": (0.3, 30)}.items()
}


def _candidates(dataset: Dataset) -> Iterator[Candidate]:
    quick = dataset.updated(fast=False, denoise="off", metal=False)
    for key, value in phase_candidates(dataset):
        words = f"δ/β = {value:g}" if key == "paganin" else f"{value:g} pixels"
        yield Candidate(words, {key: value}, quick.updated(**{key: value}))


class PhaseRetrievalControls:
    def __init__(self, panel: Panel) -> None:
        self.active = panel.active
        tip = "δ/β, or the length where the energy, the distance or the pixel size is not known."
        self.slider = Slider(min=0, max=len(_STOPS["paganin"]) - 1, readout=False, tooltip=tip)
        self.slider.changed.connect(self._on_slide)
        self.sweep = Sweep(panel, "phase filter", _candidates)
        self.widgets = (
            wrapped_label("Drag until the bright rims just go:"),
            self.slider,
            row(self.sweep.button, self.sweep.use_button),
            self.sweep.slider,
        )
        panel.listen(self.active.edited, self._on_edited)
        self._on_edited()

    def _on_slide(self, stop: int) -> None:
        if (dataset := self.active.dataset) is not None:
            key = phase_key(dataset)
            self.active.edit(**{key: _STOPS[key][stop]})

    def _on_edited(self) -> None:
        dataset = self.active.dataset
        self.slider.enabled = dataset is not None
        if dataset is not None:
            key = phase_key(dataset)
            apart = np.subtract(_STOPS[key], getattr(dataset.settings, key) or 0)
            set_quietly(self.slider, int(np.abs(apart).argmin()))
