"""The Corrections page."""

from functools import partial

from magicgui.widgets import CheckBox, Widget
from qtpy.QtWidgets import QWidget

from arcbeam.gui.logic.correction_list import GROUPS, Entry
from arcbeam.gui.panels.metal_labels import MetalLabelControls
from arcbeam.gui.panels.noise import NoiseControls
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.panels.phase_retrieval import PhaseRetrievalControls
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.widgets.correction_fields import correction_field, show_length_unit
from arcbeam.gui.widgets.correction_row import CorrectionRow
from arcbeam.gui.widgets.fields import column, heading, link
from arcbeam.gui.widgets.plots import MotionPlot
from arcbeam.settings.estimates import Origin


class CorrectPanel(Panel):
    help_page = "corrections.md"

    def __init__(self, active: ActiveScan) -> None:
        super().__init__(active)
        self.motion = MotionPlot(active)
        self.noise = NoiseControls(self)
        self.metal = MetalLabelControls(self)
        self.phase = PhaseRetrievalControls(self)
        tools: dict[str, tuple[Widget | QWidget, ...]] = {
            "denoise": self.noise.widgets,
            "metal": self.metal.widgets,
            "paganin": self.phase.widgets,
        }
        self.rows: dict[str, CorrectionRow] = {}  #: By the correction's key.
        for title, entries in GROUPS.items():
            self.add(heading(title))
            for entry in entries:
                self._add_row(entry, tools.get(entry.key, ()))
        self.add(heading("Hounsfield units (HU)"), column(correction_field("water", self.bindings)))
        measure = partial(self.setting_requested.emit, "density_points")
        self.add(
            link("Measure water, or calibrate the density", "Go to the Measure page.", measure)
        )
        self._details_in_use: set[str] = set()
        self.listen(active.edited, self._on_edited)
        self.listen(active.prepared, self.bindings.refresh)  # It may have estimated the scatter.
        self.bindings.refresh()
        self._on_edited()

    def _add_row(self, entry: Entry, tools: tuple[Widget | QWidget, ...]) -> None:
        field = correction_field(entry.key, self.bindings)
        if isinstance(field, CheckBox):
            field.text = entry.action
        details: list[Widget | QWidget] = []
        for key in entry.details:
            detail = correction_field(key, self.bindings)
            details.append(detail if isinstance(detail, CheckBox) else column(detail))
        natives = [self._native(widget) for widget in (*details, *tools)]
        self.rows[entry.key] = CorrectionRow(entry, self._native(field), natives)
        self.add(self.rows[entry.key])
        if entry.key == "motion":
            self.add(self.motion)

    def reveal(self, key: str) -> None:
        self._expand_row_with(key)
        super().reveal(key)

    def _expand_row_with(self, key: str) -> None:
        for row in self.rows.values():
            if key in row.entry.details:
                row.expand()

    def _on_edited(self) -> None:
        self.motion.refresh()
        dataset = self.active.dataset
        if dataset is None:
            return
        show_length_unit(self.bindings, dataset.length_unit)
        # A setting that comes into use is unfolded once, so that it does not act unseen.
        details = (key for row in self.rows.values() for key in row.entry.details)
        in_use = {key for key in details if dataset.origin(key) in (Origin.USER, Origin.ESTIMATE)}
        for key in in_use - self._details_in_use:
            self._expand_row_with(key)
        self._details_in_use = in_use
