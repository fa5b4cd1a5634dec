"""The Volume page: the method and its options, the projections that it uses, and the grid."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Container, FloatSpinBox, RangeSlider
from qtpy.QtWidgets import QHBoxLayout, QLabel, QWidget

from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import describe
from arcbeam.gui.logic.angular_range import RangeReadings
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.panels.stitching import StitchingFields
from arcbeam.gui.panels.view_tools import ViewTools
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.widgets.fields import (
    button,
    choice,
    column,
    heading,
    number,
    option_field,
    row,
    set_quietly,
    set_unit,
    side_by_side,
    wrapped_label,
)
from arcbeam.gui.widgets.origin_badge import OriginBadge
from arcbeam.gui.widgets.sketch import Sketch
from arcbeam.methods.registry import METHODS, OPTIONS, get_method
from arcbeam.settings.estimates import Origin
from arcbeam.settings.keys import DEFAULT_METHOD, Settings
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.labels import label_of, menu_of, with_labels
from arcbeam.workflow.volume_grid import box_keys

#: The keys of the grid, each with the options of its three fields.
_GRID_FIELDS: dict[str, dict[str, Any]] = {
    "grid_shape": {"limits": (1, 65_536), "decimals": 0},
    "voxel_size": {"limits": (1e-5, 1e4), "decimals": 5, "step": 0.01},
    "grid_center": {"decimals": 3},
    "grid_rotation_deg": {"limits": (-180, 180), "decimals": 3, "unit": "°"},
}


def _with_default_grid(dataset: Dataset) -> Dataset:
    """Clear the grid, and a mask that was fitted with it. A radius that the user stated stays."""
    return dataset.without_estimates("mask_radius").updated(**dict.fromkeys(_GRID_FIELDS))


def _summary_of(dataset: Dataset, geometry: Geometry, readings: RangeReadings) -> str:
    """Describe the scan, and say why its angle is a step less than the Geometry page's range."""
    summary = describe(geometry, dataset.length_unit)
    step = dataset.settings.step_deg or 0
    if geometry.orbit.planar and step and not readings.includes_end(step, dataset.shape[0]):
        return f"{summary} The angle is from the first projection to the last."
    return summary


class VolumePanel(Panel):
    help_page = "methods.md"

    def __init__(self, active: ActiveScan) -> None:
        super().__init__(active)
        self.view_tools = ViewTools(self)
        self._grid_boxes: dict[str, list[FloatSpinBox]] = {}
        self._mask_radius = number(unit="mm", limits=(0, 1e6), unset="none")
        self.sketch = Sketch()
        self.summary = wrapped_label()
        self.grid_summary = wrapped_label()
        self.whole_button = button(
            "Whole field of view",
            "Cover the whole field of view, at the detector's resolution.",
            lambda: active.apply(_with_default_grid),
        )
        tools = self.view_tools
        self.add(self._method_fields(), self._titled("views"), self._views_slider())
        self.add(side_by_side(self.sketch, self.summary))
        self.add(heading("Region to reconstruct"), self.grid_summary)
        self.add(row(tools.box_button, tools.object_button))
        self.add(row(tools.rotate_button, tools.orient_button))
        self.add(row(self.whole_button, tools.planes_button))
        self.add_section("Voxel grid", *self._grid_fields())
        self.stitching = StitchingFields(self)
        self.add_section("Stitching", *self.stitching.widgets)
        self.listen(active.edited, self._on_edited)
        self.listen(active.prepared, self._on_prepared)
        self._on_edited()
        self._on_prepared()

    def _titled(self, key: str, suffix: str = "") -> QWidget:
        """Return a line with a key's label and badge, for a field that needs the whole width."""
        line = QWidget()
        layout = QHBoxLayout(line)
        layout.setContentsMargins(0, 0, 2, 0)
        layout.addWidget(QLabel(label_of(key) + suffix), 1)
        layout.addWidget(self.bindings.badge(key))
        return line

    def _method_fields(self) -> Container:
        menu = choice("", menu_of("method", tuple(METHODS)))
        self.method = self.bindings.value("method", menu, DEFAULT_METHOD)
        self.options = {name: option_field(option) for name, option in OPTIONS.items()}
        self.option_badges = {}
        for name, field in self.options.items():
            field.changed.connect(partial(self._set_option, name))
            self.bindings.register(name, field)
            self.option_badges[name] = OriginBadge(partial(self._set_option, name, None))
            self.option_badges[name].place_in(field.native)
        self.bindings.register("options", self.method)
        self.auto_tv = CheckBox(
            text="Choose the TV weight automatically",
            tooltip="Choose the total variation weight by cross-validation.",
        )
        self.auto_tv.changed.connect(self._on_auto_tv)
        return column(self.method, *self.options.values(), self.auto_tv)

    def _views_slider(self) -> RangeSlider:
        self.views = RangeSlider(
            min=0,
            max=360,
            value=(0, 360),
            tooltip="The range of projections to use. Drag an end to shorten the scan.",
        )
        slider = self.views.native
        # Above the handles, the numbers would be cut off at the slider's ends.
        slider.setEdgeLabelMode(slider.EdgeLabelMode.LabelIsValue)
        slider.setHandleLabelPosition(slider.LabelPosition.NoLabel)
        self.views.changed.connect(self._on_views)
        self.bindings.register("views", self.views)
        return self.views

    def _grid_fields(self) -> list[QWidget | Container]:
        widgets: list[QWidget | Container] = []
        for key, options in _GRID_FIELDS.items():
            word = "About" if key == "grid_rotation_deg" else "Along"
            boxes = [number(tooltip=f"{word} {axis}.", **options) for axis in "zyx"]
            self._grid_boxes[key] = boxes
            current = partial(self._grid_value, key)
            widgets.append(self._titled(key, " (z, y, x)"))
            widgets.append(self.bindings.vector(key, boxes, current, linked=key == "voxel_size"))
        widgets.append(column(self.bindings.value("mask_radius", self._mask_radius, optional=True)))
        return widgets

    def _grid_value(self, key: str, dataset: Dataset) -> Sequence[float]:
        """Return the setting if it is given, or else the value of the default grid."""
        value = getattr(dataset.settings, key)
        if value is not None:
            return np.broadcast_to(value, 3).tolist()
        state = self.active.state
        if state is not None and state.grid is not None:
            values = box_keys(state.grid) | {"grid_rotation_deg": (0, 0, 0)}
            return list(values[key])
        return [box.value for box in self._grid_boxes[key]]

    def _on_views(self, value: tuple[int, int]) -> None:
        views = (int(value[0]), int(value[1]))
        self.active.edit(views=None if views == (0, self.views.max) else views)

    def _set_option(self, name: str, value: str | float | None) -> None:
        """Set one option of the method. None returns it to its default."""
        dataset = self.active.dataset
        if dataset is None:
            return
        options = dict(dataset.settings.options or {})
        if value is None:
            options.pop(name, None)
        else:
            options[name] = OPTIONS[name].typed(value)
        self.active.edit(options=options or None)

    def _on_auto_tv(self, is_automatic: bool) -> None:
        self._set_option("tv", "auto" if is_automatic else self.options["tv"].value)

    def _on_edited(self) -> None:
        dataset = self.active.dataset
        self._show_options(dataset)
        self.views.enabled = dataset is not None
        if dataset is None:
            return
        count = dataset.shape[0]
        views = np.clip(dataset.settings.views or (0, count), 0, count)
        with self.views.changed.blocked():
            self.views.max = count
            self.views.value = tuple(views.tolist())

    def _show_options(self, dataset: Dataset | None) -> None:
        """Show the fields of the current method's options, and hide the others."""
        settings = dataset.settings if dataset else Settings()
        method = get_method(settings.method if settings.method in METHODS else DEFAULT_METHOD)
        self.method.tooltip = with_labels(method.summary)
        values = {option.name: option.or_default(settings.options) for option in method.options}
        for name, field in self.options.items():
            is_automatic = values.get(name) == "auto"
            field.visible = name in values
            field.enabled = dataset is not None and not is_automatic
            if name in values and not is_automatic:
                set_quietly(field, values[name])
            origin = Origin.DEFAULT
            if dataset is not None and name in (settings.options or {}):
                origin = dataset.origin("options")
            self.option_badges[name].show_origin(origin)
        set_quietly(self.auto_tv, values.get("tv") == "auto")
        self.auto_tv.visible = "tv" in values

    def _on_prepared(self) -> None:
        state = self.active.state
        self.bindings.refresh()
        self.sketch.show_geometry(state.geometry if state else None)
        if state is None or state.geometry is None or state.grid is None:
            self.summary.clear()
            self.grid_summary.setText("The region is known once the geometry is complete.")
            return
        unit = state.dataset.length_unit
        boxes = self._grid_boxes
        for box in (*boxes["voxel_size"], *boxes["grid_center"], self._mask_radius):
            set_unit(box, unit)
        self.summary.setText(_summary_of(state.dataset, state.geometry, self.active.range_readings))
        self.grid_summary.setText(state.grid.in_words(unit))
