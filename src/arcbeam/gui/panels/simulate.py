"""The Simulate tab: from a phantom or an image layer to a scan, with its truth."""

import numpy as np
from magicgui.widgets import CheckBox, FloatSpinBox
from magicgui.widgets.bases import ValueWidget
from napari.layers import Layer
from qtpy.QtGui import QShowEvent

from arcbeam.gui.panels.panel import Panel, wrapped_label
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.viewer.layer_io import DATASET, values_of
from arcbeam.gui.widgets.fields import button, calibration_fields, choice, column, number
from arcbeam.simulation import PHANTOMS
from arcbeam.simulation.setup import Setup, Subject
from arcbeam.workflow.comparison import suited_methods
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.simulating import simulate


class SimulatePanel(Panel):
    def __init__(self, active: ActiveScan) -> None:
        super().__init__(active)

        def fitted(label: str, unit: str, tooltip: str, decimals: int = 0) -> FloatSpinBox:
            return number(
                label, unit, limits=(0, 1e5), decimals=decimals, unset="fit", tooltip=tooltip
            )

        self.subject = choice(
            "object", self._subjects, tooltip="A phantom, or an image layer whose scale is in mm."
        )
        self.setup: dict[str, ValueWidget] = {
            "arc_deg": fitted(
                "arc", "°", "From the first view to the last; 360 is a full turn.", 1
            ),
            "views": fitted("views", "", "How many projections."),
            "feed_per_turn": number(
                "helix feed", "mm/turn", tooltip="0 is a circle; negative is left-handed."
            ),
            "source_to_axis": fitted(
                "source to axis", "mm", "Three times the object's radius if fitted.", 1
            ),
            "source_to_detector": fitted("to detector", "mm", "From the source.", 1),
            "rows": fitted("rows", "", "1 is a fan beam."),
            "columns": fitted("columns", "", "Detector pixels in a row."),
            "pitch": fitted("pitch", "mm", "Detector pixel size.", 4),
            "curved": CheckBox(text="curved detector", tooltip="A cylinder about the source."),
            "parallel": CheckBox(text="parallel beam", tooltip="Over 180° if the arc is fitted."),
        }
        calibration = calibration_fields()
        self.noise: dict[str, ValueWidget] = {
            "photons": number(
                "photons",
                limits=(0, 1e9),
                decimals=0,
                step=1000,
                unset="no noise",
                tooltip="Counts in air, for Poisson noise.",
            ),
            "variance": number(
                "variance", limits=(0, 1e9), tooltip="Of Gaussian noise on the counts."
            ),
            "seed": number(
                "seed", limits=(0, 1e9), decimals=0, tooltip="The same seed gives the same noise."
            ),
        }
        self.add(column(self.subject, *self.setup.values(), *self.noise.values()))
        self.add_section("Calibration", column(*calibration.values()))
        self.setup |= calibration
        self.add(wrapped_label("The object becomes the scan's truth, the reference in Compare."))
        self.pin(button("Simulate", "Make the scan and reconstruct it.", self.simulate))

    def _subjects(self, _: object = None) -> list[tuple[str, str | Layer]]:
        images = [one for one in self.viewer.layers if hasattr(one, "rgb") and one.ndim in (2, 3)]
        images = [one for one in images if DATASET not in one.metadata]
        return [(name, name) for name in PHANTOMS] + [(f"layer: {one.name}", one) for one in images]

    def showEvent(self, event: QShowEvent | None) -> None:
        self.subject.reset_choices()

    def simulate(self) -> None:
        chosen = self.subject.value
        values = {name: field.value for name, field in self.setup.items()}
        values |= {name: int(values[name]) for name in ("views", "rows", "columns")}
        setup = Setup(**{name: value for name, value in values.items() if value})
        noise = {name: field.value for name, field in self.noise.items()}
        noise["seed"] = int(noise["seed"])
        name = chosen if isinstance(chosen, str) else chosen.name
        if not isinstance(chosen, str):
            sizes = np.abs(chosen.scale).tolist()
            chosen = (values_of(chosen), tuple(sizes[:1] * (3 - len(sizes)) + sizes))

        def work() -> Dataset:
            subject = Subject.phantom(chosen) if isinstance(chosen, str) else Subject.image(*chosen)
            dataset = simulate(subject, setup.geometry(subject), **noise)
            suited = suited_methods(dataset.scan.geometry)
            best = next((name for name in ("arc", "katsevich") if name in suited), suited[0])
            return dataset.updated(method=best)

        self.active.open(work, f"{name} scan", "Simulating", reconstruct=True)
