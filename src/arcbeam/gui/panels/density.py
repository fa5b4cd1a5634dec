"""The controls that calibrate the density from regions of known value, or measure water."""

import numpy as np

from arcbeam.analysis.density import DensityLine, Point, fit_density_line
from arcbeam.errors import ArcbeamError
from arcbeam.gui.logic.measurements import Shape
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.viewer.measurer import Measurer
from arcbeam.gui.viewer.volume_planes import displayed_axes
from arcbeam.gui.widgets.density_table import DensityTable
from arcbeam.gui.widgets.fields import button, column, row, text, wrapped_label
from arcbeam.gui.widgets.plots import Plot
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.density import conditions_of
from arcbeam.workflow.labels import with_labels

_KEYS = ("water", "density_points", "density_unit", "density_conditions")
_HOW = (
    "Draw a region in each material of a phantom, and type its known value. For Hounsfield "
    "units, one region in water is enough."
)
_NO_UNIT = "Type the unit of the known values."


class DensityControls:
    def __init__(self, panel: Panel, measurer: Measurer) -> None:
        self.active = panel.active
        self.measurer = measurer
        #: The values that were typed, by the number of their region.
        self.known: dict[int, float] = {}
        self._shapes: list[Shape] = []
        self._axes: tuple[int, ...] | None = None
        self.table = DensityTable(self._on_typed)
        self.unit = text("Unit", "such as HU or mg HA/cm³", tooltip=_NO_UNIT)
        self.unit.changed.connect(self.refresh)
        self.summary = wrapped_label()
        self.plot = Plot(panel.viewer, "", "")
        self.plot.as_dots = ("Regions",)
        self.apply_button = button(
            "Calibrate", "Convert the volume to this unit, by the fitted line.", self._calibrate
        )
        self.water_button = button(
            "This is water",
            "Convert to Hounsfield units. The selected region, or else the last one, is water.",
            self._measure_water,
        )
        self.remove_button = button(
            "Remove", "Show attenuation again.", lambda: self.active.edit(**dict.fromkeys(_KEYS))
        )
        buttons = row(self.apply_button, self.water_button, self.remove_button)
        self.widgets = (self.summary, self.table, column(self.unit), buttons, self.plot)
        for key in _KEYS[1:]:
            panel.bindings.register(key, self.unit)
        panel.listen(panel.viewer.events.theme, self.plot.redraw)

    @property
    def _shown(self) -> Dataset | None:
        """The active scan as the canvas shows it, if its volume is the one that is measured."""
        result = self.active.result
        is_measured = result is not None and self.measurer.volume is result.layer
        return result.lazy.dataset if result and is_measured else None

    def _attenuations(self) -> dict[int, float]:
        """Return each measured region's mean attenuation, whatever unit the volume is in."""
        dataset = self._shown
        if dataset is None:
            return {}
        slope, intercept = dataset.value_scale or (1, 0)
        return {
            one.number: (one.measurement.statistics.mean - intercept) / slope
            for one in self.measurer.rows
            if one.measurement and one.measurement.statistics and not one.shape.is_line
        }

    def _typed_points(self) -> dict[int, Point]:
        means = self._attenuations()
        return {n: (float(f"{means[n]:.6g}"), self.known[n]) for n in means if n in self.known}

    def _on_typed(self, number: int, value: float | None) -> None:
        self.known.pop(number, None)
        if value is not None:
            self.known[number] = value
        self.refresh()

    def _follow_shapes(self) -> None:
        """Keep each known value with its region when a deletion renumbers the regions."""
        shapes = list(self.measurer.shapes.shapes)
        axes = displayed_axes(self.active.workspace)  # Each kind of plane has shapes of its own.
        if len(shapes) < len(self._shapes) or axes != self._axes:
            by_shape = {self._shapes[number - 1]: value for number, value in self.known.items()}
            self.known = {n: by_shape[one] for n, one in enumerate(shapes, 1) if one in by_shape}
        self._shapes = shapes
        self._axes = axes

    def refresh(self) -> None:
        """Show the line through the typed values, or else the calibration that is in use."""
        self._follow_shapes()
        dataset = self.active.dataset
        typed = self._typed_points()
        points, unit = list(typed.values()), self.unit.value.strip()
        is_new = len(points) > 1
        if not is_new and dataset is not None:
            points, unit = list(dataset.settings.density_points or ()), dataset.unit

        line = None
        summary = _HOW
        if points and dataset is not None:
            try:
                line = fit_density_line(points)
                summary = line.in_words(unit, dataset.length_unit) if unit else _NO_UNIT
                self._draw(line, points, unit, dataset.length_unit)
            except ArcbeamError as error:
                summary = with_labels(error.text)
        if line is None:
            self.plot.draw({})
        self.summary.setText(summary)
        self._fill_table(dict(zip(typed, line.residuals, strict=True)) if line and is_new else {})
        self.apply_button.enabled = bool(line and is_new and unit)
        self.water_button.enabled = bool(self._attenuations())
        settings = dataset and dataset.settings
        self.remove_button.enabled = bool(settings and (settings.water or settings.density_points))

    def _draw(self, line: DensityLine, points: list[Point], unit: str, length_unit: str) -> None:
        attenuations, values = np.transpose(points)
        ends = np.array([attenuations.min(), attenuations.max()])
        self.plot.x_label = f"Attenuation (1/{length_unit})"
        self.plot.y_label = f"Known value ({unit})" if unit else "Known value"
        fitted = (ends, line.slope * ends + line.intercept)
        self.plot.draw({"Fitted line": fitted, "Regions": (attenuations, values)})

    def _fill_table(self, residuals: dict[int, float]) -> None:
        means = self._attenuations()
        regions = [one for one in self.measurer.rows if self._shown and not one.shape.is_line]
        cells = {}
        for number in (region.number for region in regions):
            cells[number] = (
                f"{means[number]:.5g}" if number in means else "…",
                f"{self.known[number]:g}" if number in self.known else "",
                f"{residuals[number]:+.3g}" if number in residuals and len(residuals) > 2 else "",
            )
        self.table.show_regions(cells)

    def _calibrate(self) -> None:
        points = list(self._typed_points().values())
        self._apply(density_points=points, density_unit=self.unit.value)

    def _measure_water(self) -> None:
        means = self._attenuations()
        selected = [number for number in means if number - 1 in self.measurer.shapes.selected]
        if means:
            self._apply(water=float(f"{means[(selected or list(means))[-1]]:.6g}"))

    def _apply(self, **keys: object) -> None:
        shown = self._shown
        if shown is not None:
            conditions = conditions_of(shown.settings, shown.source.acquisition)
            self.active.edit(**dict.fromkeys(_KEYS) | keys | {"density_conditions": conditions})
