"""The Measure page: lengths, profiles, the statistics of regions, the scale and the density."""

from functools import partial

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Layer
from napari.utils.events import Event
from qtpy.QtGui import QHideEvent
from qtpy.QtWidgets import QApplication

from arcbeam.gui.logic.measurements import Measurement, profile_table, results_table
from arcbeam.gui.panels.density import DensityControls
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.viewer.measurer import Measurer
from arcbeam.gui.viewer.readout import ColorBar, add_units_to_readout
from arcbeam.gui.widgets.fields import button, column, number, row, wrapped_label
from arcbeam.gui.widgets.measurement_table import MeasurementTable
from arcbeam.gui.widgets.plots import Plot
from arcbeam.workflow.labels import label_of
from arcbeam.workflow.scale import with_scale

#: The label and the tooltip of each tool, by napari's name for it.
_TOOLS = {
    "add_line": ("Line", "Drag a line, to measure its length and plot the values along it."),
    "add_rectangle": ("Rectangle", "Drag a rectangle, to measure the values in it."),
    "add_ellipse": ("Ellipse", "Drag an ellipse, to measure the values in it."),
    "add_polygon": ("Polygon", "Click each corner of a region, and double-click the last."),
    "select": ("Move", "Select, move or resize a shape. The Delete key removes it."),
}
_NO_PLANE = "Measuring needs one plane of a volume. Press Reconstruct, and leave the 3D view."
_NO_SHAPES = "Choose a tool, and draw on the image."
_NO_SCALE = "Lengths are in pixels. To set the scale, draw a line across a known length."


class MeasurePanel(Panel):
    help_page = "workbench.md#measuring"

    def __init__(self, active: ActiveScan) -> None:
        super().__init__(active)
        self.measurer = Measurer(active, self._show, parent=self)
        self._color_bar = ColorBar(self.workspace)
        self.tools = {
            mode: button(label, tooltip, partial(self._toggle_tool, mode))
            for mode, (label, tooltip) in _TOOLS.items()
        }
        for tool in self.tools.values():
            tool.native.setCheckable(True)
        *drawing_tools, move_tool = self.tools.values()
        self.clear_button = button("Clear", "Remove all shapes.", self.measurer.clear)
        self.copy_button = button(
            "Copy results", "Copy all measurements, for a spreadsheet.", self._copy_results
        )
        self.hint = wrapped_label()
        self.table = MeasurementTable(on_click=self.measurer.shapes.select)

        self.true_length = number(
            "This line is",
            "mm",
            limits=(0, 1e6),
            decimals=4,
            unset="? mm",
            tooltip="The true length of the selected line, or else of the last one.",
        )
        self.scale_button = button(
            "Set the scale",
            "Set the detector pixel size and the distances, so that the line has this length.",
            self._set_scale,
        )
        self.scale_row = column(row(self.true_length, self.scale_button, label="This line is"))
        self.plot = Plot(self.viewer, "", "")
        self.profile_button = button(
            "Copy profile", "Copy the plotted values, for a spreadsheet.", self._copy_profile
        )
        self.color_bar = CheckBox(
            text="Color bar", value=True, tooltip="Show which value each gray level stands for."
        )
        self.add(
            row(*drawing_tools),
            row(move_tool, self.clear_button, self.color_bar),
            self.hint,
            self.scale_row,
            self.table,
            self.plot,
            row(self.copy_button, self.profile_button),
        )

        self.density = DensityControls(self, self.measurer)
        self.add_section(label_of("density_points"), *self.density.widgets)

        self.color_bar.changed.connect(self._show)
        self.true_length.native.lineEdit().returnPressed.connect(self._set_scale)
        for signal in self.measurer.triggers:
            self.listen(signal, self.measurer.update_soon)
        self.listen(self.workspace.layer_removed, self.measurer.shapes.on_layer_removed)
        self.listen(self.workspace.rescaled, self.measurer.shapes.rescale)
        self.listen(self.viewer.layers.events.inserted, self._on_layer_inserted)
        self.listen(self.viewer.events.theme, self.plot.redraw)
        self.on_undock(self._on_undock)
        for layer in self.viewer.layers:
            add_units_to_readout(self.workspace, layer)
        self.measurer.update()

    @property
    def busy(self) -> bool:
        return self.measurer.is_pending

    def hideEvent(self, event: QHideEvent | None) -> None:
        """On the other pages, the mouse pans and picks as usual."""
        if self.workspace.gui_thread.is_open:
            self.measurer.shapes.put_tool_away(self.measurer.volume)
        super().hideEvent(event)

    def _on_layer_inserted(self, event: Event) -> None:
        layer: Layer = event.value
        add_units_to_readout(self.workspace, layer)

    def _on_undock(self) -> None:
        self._color_bar.show(None)
        self.measurer.close()

    def _toggle_tool(self, mode: str) -> None:
        shapes = self.measurer.shapes
        volume = self.measurer.volume
        if volume is None or shapes.tool == mode:
            shapes.put_tool_away(volume)
        else:
            shapes.use_tool(mode, volume)
        self.measurer.update()

    def _show(self) -> None:
        measurer = self.measurer
        self._color_bar.show(measurer.volume if self.color_bar.value else None)
        for mode, tool in self.tools.items():
            tool.enabled = measurer.volume is not None
            tool.native.setChecked(mode == measurer.shapes.tool)
        self.table.show_rows(measurer.rows, measurer.shapes.selected)
        self.copy_button.enabled = bool(self._results())

        lacks_scale = self._lacks_scale()
        hint = "" if measurer.rows else _NO_SHAPES
        if measurer.volume is None:
            hint = _NO_PLANE
        elif lacks_scale:
            hint = _NO_SCALE
        self.hint.setText(hint)
        self.hint.setVisible(bool(hint))
        self.scale_row.native.setVisible(lacks_scale)
        self.scale_row.enabled = measurer.current_line is not None
        self._plot_profile()
        self.density.refresh()

    def _plot_profile(self) -> None:
        line = self.measurer.current_line
        found = line.measurement if line else None
        self.profile_button.enabled = found is not None
        if line is None or line.plane is None:
            self.plot.draw({})
        elif found is not None and found.profile is not None:
            name = f"Line {line.number}"
            if self.plot.curves.get(name) is not found.profile:
                self.plot.x_label = f"Distance ({line.plane.units.length})"
                self.plot.y_label = line.plane.units.quantity
                self.plot.draw({name: found.profile})
        elif self.plot.curves and "Computing…" not in self.plot.curves:
            self.plot.draw({"Computing…": (np.empty(0), np.empty(0))})  # The page keeps its height.

    def _results(self) -> list[tuple[int, Measurement]]:
        """Return the numbered measurements, once all of them have been computed."""
        rows = [one for one in self.measurer.rows if one.plane is not None]
        results = [(one.number, one.measurement) for one in rows if one.measurement is not None]
        return results if len(results) == len(rows) else []

    def _copy_results(self) -> None:
        results = self._results()
        if results:
            _copy(results_table(results))

    def _copy_profile(self) -> None:
        line = self.measurer.current_line
        found = line.measurement if line else None
        if found is not None and found.profile is not None:
            _copy(profile_table(found.profile, found.plane.units))

    def _lacks_scale(self) -> bool:
        """Whether the canvas shows the active scan, and its lengths are in pixels."""
        dataset = self.active.dataset
        result = self.active.result
        if dataset is None or result is None or result.lazy.dataset is None:
            return False
        is_in_pixels = dataset.length_unit == result.lazy.dataset.length_unit == "pixel"
        return is_in_pixels and self.measurer.volume is result.layer

    def _set_scale(self) -> None:
        line = self.measurer.current_line
        self.true_length.native.interpretText()
        if line is not None and self._lacks_scale():
            mm_per_pixel = self.true_length.value / line.shape.length
            self.active.apply(partial(with_scale, mm_per_pixel=mm_per_pixel))


def _copy(text: str) -> None:
    clipboard = QApplication.clipboard()
    if clipboard is not None:
        clipboard.setText(text)
