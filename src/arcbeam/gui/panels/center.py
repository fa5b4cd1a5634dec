"""The two ways to find the center of rotation: from the data, and by eye."""

from collections.abc import Iterator

from magicgui.widgets import CheckBox, Label

from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.panels.sweep import Candidate, Sweep
from arcbeam.gui.widgets.fields import button, checkbox_grid, column, number, row, wrapped_label
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.labels import label_of
from arcbeam.workflow.sweeps import candidate_columns, candidates

#: The keys that the search for the center can also fit.
_EXTRA_KEYS = ("feed_per_turn", "axis_tilt_deg", "slant_deg", "nod_deg")
_EXTRA_TOOLTIP = "It is changed only if the fitted change is larger than its uncertainty."
_FIND_TOOLTIP = (
    "Estimate the center of rotation, the detector's tilt and the direction of rotation from the "
    "data."
)


class CenterControls:
    def __init__(self, panel: Panel) -> None:
        self.active = panel.active
        self.find_button = button("Find the center", _FIND_TOOLTIP, self.find)
        self.sweep = Sweep(panel, "center of rotation", self._candidates)
        self.sweep.button.text = "Choose it by eye"
        self.also_fit = {
            key: CheckBox(text=label_of(key), tooltip=_EXTRA_TOOLTIP) for key in _EXTRA_KEYS
        }
        self.sweep_step = number(
            "Step when choosing by eye",
            "px",
            limits=(0.05, 100),
            step=0.25,
            value=0.5,
            tooltip="The distance between the centers that are tried.",
        )
        self._choice = column(
            Label(value="Drag to the sharpest image:"),
            row(self.sweep.slider, self.sweep.use_button),
            labels=False,
            visible=False,
        )
        self.sweep.toggled.connect(self._show_choice)
        self.widgets = (row(self.find_button, self.sweep.button), self._choice)
        self.options = (
            wrapped_label("When finding the center, also fit:"),
            checkbox_grid(list(self.also_fit.values()), 2),
            column(self.sweep_step),
        )

    def _show_choice(self, is_sweeping: bool) -> None:
        self._choice.native.setVisible(is_sweeping)

    def find(self) -> None:
        also = [key for key, box in self.also_fit.items() if box.value]
        self.active.estimate("Finding the center of rotation", align=True, also=also)

    def _candidates(self, dataset: Dataset) -> Iterator[Candidate]:
        columns = candidate_columns(dataset, self.sweep_step.value)

        def generate() -> Iterator[Candidate]:
            for center, one in zip(columns, candidates(dataset, columns), strict=True):
                yield Candidate(f"column {center:.2f}", {"center": one.settings.center}, one)

        return generate()
