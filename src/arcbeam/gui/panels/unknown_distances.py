"""The Geometry page's offer to estimate the cone angle, while the distances are not known."""

from qtpy.QtWidgets import QVBoxLayout, QWidget

from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.widgets.fields import button, column, wrapped_label
from arcbeam.workflow.scan_geometry import unknown_lengths, uses_cone_angle

_OFFER = "If you do not know these, the cone angle can be estimated from the data."
_IN_PIXELS = "The cone angle stands in for the distances, so lengths are in pixels."


class UnknownDistances(QWidget):
    def __init__(self, panel: Panel) -> None:
        super().__init__()
        self.active = panel.active
        self.text = wrapped_label()
        self.estimate_button = button(
            "Estimate the cone angle",
            "Estimate the cone angle, and run Auto. The volume's lengths will be in pixels.",
            self._estimate,
        )
        self.field = panel.bindings.text("cone_angle_deg", "Cone angle (°)", "auto")
        self._field_row = column(self.field)
        self.scale_button = button(
            "Set the scale from a known length…",
            "Draw a line on the Measure page, and enter its length in mm.",
            lambda: panel.page_requested.emit("measure"),
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        layout.addWidget(self.text)
        for widget in (self.estimate_button, self._field_row, self.scale_button):
            layout.addWidget(widget.native)
        panel.listen(self.active.edited, self._refresh)
        self._refresh()

    def _estimate(self) -> None:
        self.active.edit(cone_angle_deg="auto")
        self.active.run_auto()

    def _refresh(self) -> None:
        dataset = self.active.dataset
        self.setVisible(dataset is not None and bool(unknown_lengths(dataset.settings)))
        if dataset is None:
            return
        has_angle = uses_cone_angle(dataset.settings)
        self.text.setText(_IN_PIXELS if has_angle else _OFFER)
        self.estimate_button.native.setVisible(not has_angle)
        self._field_row.native.setVisible(has_angle)
        self.scale_button.native.setVisible(has_angle)
