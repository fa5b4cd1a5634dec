"""The Simulate page, which makes a scan with known truth from a phantom or an image layer."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, FloatSpinBox
from magicgui.widgets.bases import ValueWidget
from napari.layers import Layer
from qtpy.QtGui import QShowEvent

from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.viewer.layer_io import values_of
from arcbeam.gui.viewer.layer_keys import DATASET
from arcbeam.gui.widgets.fields import (
    button,
    calibration_fields,
    choice,
    column,
    number,
    wrapped_label,
)
from arcbeam.simulation import PHANTOMS
from arcbeam.simulation.setup import Setup, Subject
from arcbeam.workflow.comparison import suitable_methods
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.labels import label_of
from arcbeam.workflow.simulated_scans import simulate


class SimulatePanel(Panel):
    help_page = "workbench.md#simulate"

    def __init__(self, active: ActiveScan) -> None:
        super().__init__(active)
        self.subject = choice(
            "Object", self._subjects, tooltip="A phantom, or an image layer whose scale is in mm."
        )
        self.setup = _scanner_fields()
        self.noise = _noise_fields()
        fields = (self.subject, *self.setup.values(), *self.noise.values())
        self.add(column(*fields))
        calibration = calibration_fields()
        self.add_section("Misalignment", column(*calibration.values()))
        self.setup |= calibration
        self.add(wrapped_label("The object becomes the reference “truth” on the Compare page."))
        self.pin(button("Simulate", "Simulate the scan and reconstruct it.", self.simulate))

    def _subjects(self, _: object = None) -> list[tuple[str, str | Layer]]:
        choices: list[tuple[str, str | Layer]] = [(_phantom_label(name), name) for name in PHANTOMS]
        for layer in self.viewer.layers:
            if hasattr(layer, "rgb") and layer.ndim in (2, 3) and DATASET not in layer.metadata:
                choices.append((f"layer: {layer.name}", layer))
        return choices

    def showEvent(self, event: QShowEvent | None) -> None:
        self.subject.reset_choices()

    def simulate(self) -> None:
        values = {name: field.value for name, field in self.setup.items()}
        values |= {name: int(values[name]) for name in ("views", "rows", "columns")}
        setup = Setup(**{name: value for name, value in values.items() if value})
        noise = {name: field.value for name, field in self.noise.items()}
        noise["seed"] = int(noise["seed"])
        selected = self.subject.value
        image: tuple[Any, Any] | None = None
        if isinstance(selected, str):
            name = selected
        else:
            name = selected.name
            spacing = np.abs(selected.scale).tolist()
            if len(spacing) == 2:
                spacing.insert(0, spacing[0])
            image = (values_of(selected), tuple(spacing))

        def work() -> Dataset:
            subject = Subject.phantom(name) if image is None else Subject.image(*image)
            dataset = simulate(subject, setup.geometry(subject), **noise)
            suited = suitable_methods(dataset.stored.geometry)
            method = next((one for one in ("arc", "katsevich") if one in suited), suited[0])
            return dataset.updated(method=method)

        self.active.open(work, f"{name} scan", "Simulating", reconstruct=True)


def _phantom_label(name: str) -> str:
    return name.title().replace("-2D", ", 2D")


def _automatic(label: str, unit: str, tooltip: str, decimals: int = 0) -> FloatSpinBox:
    """Return a field whose value is fitted to the object, unless the user enters one."""
    return number(label, unit, limits=(0, 1e5), decimals=decimals, unset="auto", tooltip=tooltip)


def _scanner_fields() -> dict[str, ValueWidget]:
    """Return the fields for the arguments of `Setup`."""
    return {
        "arc_deg": _automatic(
            "Angular range", "°", "From the first projection to the last. 360 is a full turn.", 1
        ),
        "views": _automatic("Projections", "", "The number of projections."),
        "feed_per_turn": number(
            label_of("feed_per_turn"),
            "mm/turn",
            tooltip="0 is a circle. A negative feed is a left-handed helix.",
        ),
        "source_to_axis": _automatic(
            label_of("source_to_axis"),
            "mm",
            "By default, it is three times the object's radius.",
            1,
        ),
        "source_to_detector": _automatic(
            label_of("source_to_detector"), "mm", "It sets the magnification.", 1
        ),
        "rows": _automatic("Detector rows", "", "The number of detector rows. 1 gives a fan beam."),
        "columns": _automatic("Detector columns", "", "The number of detector columns."),
        "pitch": _automatic(label_of("pitch"), "mm", "The detector pixel size.", 4),
        "curved": CheckBox(text=label_of("curved"), tooltip="A cylinder centered on the source."),
        "parallel": CheckBox(
            text=label_of("parallel"), tooltip="Its default angular range is 180°."
        ),
    }


def _noise_fields() -> dict[str, ValueWidget]:
    return {
        "photons": number(
            "Photons per pixel",
            limits=(0, 1e9),
            decimals=0,
            step=1000,
            unset="no noise",
            tooltip="The unattenuated intensity (I₀) in counts, for Poisson noise.",
        ),
        "variance": number(
            "Electronic noise variance",
            limits=(0, 1e9),
            tooltip="The variance of Gaussian noise on the counts.",
        ),
        "seed": number(
            "Random seed",
            limits=(0, 1e9),
            decimals=0,
            tooltip="The same seed gives the same noise.",
        ),
    }
