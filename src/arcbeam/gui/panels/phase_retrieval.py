"""The controls for choosing δ/β of Paganin phase retrieval by eye: a slider and a sweep."""

from collections.abc import Iterator

import numpy as np
from magicgui.widgets import Slider

from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.panels.sweep import Candidate, Sweep
from arcbeam.gui.widgets.fields import row, set_quietly, wrapped_label
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.sweeps import phase_candidates, phase_key


def _slider_values(low: float, high: float) -> list[float]:
    """Return 0, which is off, and then a logarithmic scale with three significant digits."""
    return [0.0, *(float(f"{value:.3g}") for value in np.geomspace(low, high, 81))]


#: For each key, its value at each position of the slider.
_SLIDER_VALUES = {"paganin": _slider_values(1, 1e4), "paganin_length": _slider_values(0.3, 30)}


def _candidates(dataset: Dataset) -> Iterator[Candidate]:
    quick = dataset.updated(fast=False, denoise="off", metal=False)
    for key, value in phase_candidates(dataset):
        label = f"δ/β = {value:g}" if key == "paganin" else f"{value:g} pixels"
        yield Candidate(label, {key: value}, quick.updated(**{key: value}))


class PhaseRetrievalControls:
    def __init__(self, panel: Panel) -> None:
        self.active = panel.active
        self.slider = Slider(
            min=0,
            max=len(_SLIDER_VALUES["paganin"]) - 1,
            readout=False,
            tooltip="Sets δ/β. If the energy, the distance or the pixel size is not known, it sets "
            "the filter's length.",
        )
        self.slider.changed.connect(self._on_slider)
        self.sweep = Sweep(panel, "phase filter", _candidates)
        self.widgets = (
            wrapped_label("Drag until the bright edges just disappear:"),
            self.slider,
            row(self.sweep.button, self.sweep.use_button),
            self.sweep.slider,
        )
        panel.listen(self.active.edited, self._on_edited)
        self._on_edited()

    def _on_slider(self, position: int) -> None:
        dataset = self.active.dataset
        if dataset is not None:
            key = phase_key(dataset)
            self.active.edit(**{key: _SLIDER_VALUES[key][position]})

    def _on_edited(self) -> None:
        dataset = self.active.dataset
        self.slider.enabled = dataset is not None
        if dataset is not None:
            key = phase_key(dataset)
            differences = np.subtract(_SLIDER_VALUES[key], getattr(dataset.settings, key) or 0)
            set_quietly(self.slider, int(np.abs(differences).argmin()))
