"""The Reconstruct tab: the scan, its projections, the method, the geometry and the grid."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Container, FloatSpinBox, LineEdit, RangeSlider
from napari.layers import Layer
from qtpy.QtWidgets import QFileDialog

from arcbeam.geometry.coverage import describe
from arcbeam.geometry.detector import Detector
from arcbeam.gui.panels.auto_setup import AutoControls
from arcbeam.gui.panels.output import OutputControls
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.panels.view_tools import ViewTools
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.viewer.layer_io import is_scan, name_for
from arcbeam.gui.widgets.bindings import Bindings
from arcbeam.gui.widgets.fields import (
    WIDE_LABELS,
    button,
    calibration_fields,
    choice,
    column,
    label_of,
    number,
    option_field,
    row,
    set_quietly,
    side_by_side,
    text,
    wrapped_label,
)
from arcbeam.gui.widgets.sketch import Sketch
from arcbeam.methods.registry import METHODS, OPTIONS, get_method
from arcbeam.settings.fields import parse_value
from arcbeam.settings.keys import OPENING_KEYS, Settings, describe_key
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.scan_geometry import gives_poses, lists_angles

_WELCOME = "Open a scan, choose a layer of projections, or try File > Open Sample > arcbeam."
_PLACEHOLDERS = {
    "array": "its name",
    "channel": "green, luminance…",
    "order_by": "1, 2…",
    "raw_shape": "rows, columns",
    "raw_type": "uint16…",
    "raw_header": "bytes",
}
#: The lowest value of the angle step's field. It stands for angles that come from a list.
_STEP_FROM_LIST = -360


def _with_default_grid(dataset: Dataset) -> Dataset:
    """Clear the grid, and a mask that was fitted with it. A radius that the user stated stays."""
    dataset = dataset.without_estimates("mask_radius")
    return dataset.updated(grid_shape=None, voxel_size=None, grid_center=None)


class ReconstructPanel(Panel):
    def __init__(self, active: ActiveScan) -> None:
        super().__init__(active)
        self.bindings = Bindings(active)
        self.output = OutputControls(self)
        self._last_opened: Path | None = None

        self.scan = choice("scan", self._scans, tooltip="The layer that holds the projections.")
        self.scan.native.activated.connect(lambda *_: active.select(self.scan.value))
        open_buttons = row(
            button("Open folder…", "A folder of projections.", self._ask_folder),
            button(
                "Open file…", "A scanner's file, an image stack or a scan.toml.", self._ask_file
            ),
        )
        self.auto = AutoControls(self)
        self.sketch = Sketch()
        self.summary = wrapped_label(_WELCOME)
        self.add(column(self.scan), open_buttons, self.auto.button, self.auto.section)
        self.add(side_by_side(self.sketch, self.summary), self._method_fields())
        self.add_section("Files", self._file_fields())
        self.add_section("Geometry", self._geometry_fields())
        self.add_section("Calibration", self._calibration_fields())
        self.add_section("Grid", self._grid_fields())
        self.add_section("Workers and export", self.output.fields)
        self.view_tools = ViewTools(self)
        tooltip = "Show a volume that is computed as you scroll, and that follows every edit."
        self.pin(
            button("Reconstruct", tooltip, active.reconstruct),
            self.view_tools.buttons,
            self.output.buttons,
            self.output.forecast_row,
        )
        unbound = {"views": self.views, "fast": self.output.fast, **self.options, **self.opening}
        self.workspace.labels |= {key: label_of(field) for key, field in unbound.items()}

        self.listen(active.edited, self._on_edited)
        self.listen(active.prepared, self._on_prepared)
        for event in (self.viewer.layers.events.inserted, self.viewer.layers.events.removed):
            self.listen(event, self._list_scans)
        self._on_edited()
        self._on_prepared()

    def _method_fields(self) -> Container:
        self.views = RangeSlider(
            label="projections",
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
        self.method = self.bindings.value("method", choice("method", list(METHODS)), "arc")
        self.options = {name: option_field(option) for name, option in OPTIONS.items()}
        for name, field in self.options.items():
            field.changed.connect(partial(self._on_option, name))
        self.auto_tv = CheckBox(
            text="choose tv automatically",
            tooltip="Choose the total variation weight by cross-validation.",
        )
        self.auto_tv.changed.connect(self._on_auto_tv)
        return column(self.views, self.method, *self.options.values(), self.auto_tv)

    def _file_fields(self) -> Container:
        # A scan may need these keys to open at all, so their fields are never disabled.
        self.opening = {
            key: text(key.replace("_", " "), _PLACEHOLDERS[key], tooltip=describe_key(key))
            for key in OPENING_KEYS
        }
        for field in self.opening.values():
            field.native.editingFinished.connect(partial(self._reopen, field))
        axis_order = self.bindings.text("axis_order", "axis order", "view, row, column")
        return column(*self.opening.values(), axis_order)

    def _geometry_fields(self) -> Container:
        bindings = self.bindings

        def length(label: str = "", decimals: int = 3, step: float = 1) -> FloatSpinBox:
            return number(
                label, "mm", limits=(0, 1e6), decimals=decimals, step=step, unset="not set"
            )

        size_boxes = [length(decimals=4, step=0.01) for _ in ("row", "column")]
        center_boxes = [
            number(unit="px", step=0.25, tooltip=f"The detector {axis} of the center of rotation.")
            for axis in ("row", "column")
        ]
        tilt = number("detector tilt", "°", limits=(-45, 45), decimals=3, step=0.05)
        orientation = choice("rotation axis", ("vertical", "horizontal"))
        step_limits = (_STEP_FROM_LIST, 360)
        step = number(
            "angle step", "°", limits=step_limits, decimals=6, step=0.1, unset="from a list"
        )
        in_names = number("angle in names", limits=(0, 99), decimals=0, unset="no")
        return column(
            bindings.checkbox("parallel", "parallel beam"),
            bindings.value("source_to_axis", length("source to object"), optional=True),
            bindings.value("source_to_detector", length("source to detector"), optional=True),
            bindings.vector("pitch", "pixel size", size_boxes, self._pixel_size_of, linked=True),
            bindings.vector("center", "center of rotation", center_boxes, self._center_of),
            bindings.value("tilt_deg", tilt),
            bindings.value("rotation_axis", orientation, "vertical"),
            bindings.value("start_deg", number("first angle", "°", decimals=3)),
            bindings.bind("step_deg", step, _angle_step_of),
            bindings.text("angles_file", "angle list", "a text or CSV file"),
            bindings.value("angles_in_names", in_names, optional=True),
            bindings.value("feed_per_turn", number("helix feed", "mm/turn", decimals=3)),
            row(bindings.checkbox("curved", "curved"), bindings.checkbox("flip_rows", "flip rows")),
            label_width=WIDE_LABELS,
        )

    def _pixel_size_of(self, dataset: Dataset) -> Sequence[float] | None:
        detector = self._detector_from_poses(dataset)
        size = dataset.settings.pitch if detector is None else detector.pitch
        return None if size is None else np.broadcast_to(size, 2).tolist()

    def _center_of(self, dataset: Dataset) -> Sequence[float]:
        detector = self._detector_from_poses(dataset)
        if detector is not None:
            return detector.center
        return dataset.settings.center or [(size - 1) / 2 for size in dataset.shape[1:]]

    def _detector_from_poses(self, dataset: Dataset) -> Detector | None:
        """Return the detector that was fitted to vectors or matrices, once those have been read."""
        state = self.active.state
        is_read = state is not None and state.requested is dataset and state.geometry is not None
        if is_read and gives_poses(dataset.settings):
            return dataset.stored.geometry.detector
        return None

    def _calibration_fields(self) -> Container:
        return column(
            *(self.bindings.value(key, field) for key, field in calibration_fields().items()),
            self.bindings.text("vectors_file", "vectors", "a text file"),
            self.bindings.text("matrices_file", "matrices", "a text file"),
        )

    def _grid_fields(self) -> Container:
        def vector(
            key: str, attribute: str, label: str, linked: bool = False, **options: Any
        ) -> Container:
            boxes = [number(tooltip=f"Along {axis}.", **options) for axis in "zyx"]
            current = partial(self._grid_value, key, attribute)
            return self.bindings.vector(key, label, boxes, current, linked)

        sizes: dict[str, Any] = {"limits": (1e-4, 1e4), "decimals": 4, "step": 0.01}
        return column(
            vector("grid_shape", "shape", "voxels: z, y, x", limits=(1, 65_536), decimals=0),
            vector("voxel_size", "spacing", "voxel size, mm", linked=True, **sizes),
            vector("grid_center", "center", "grid center, mm"),
            button(
                "Fit the field of view",
                "Cover the whole field of view, at the detector's resolution.",
                lambda: self.active.apply(_with_default_grid),
            ),
        )

    def _grid_value(self, key: str, attribute: str, dataset: Dataset) -> Sequence[float] | None:
        """Return the setting if it is given, or else this attribute of the default grid."""
        value = getattr(dataset.settings, key)
        if value is not None:
            return np.broadcast_to(value, 3).tolist()
        state = self.active.state
        return getattr(state.grid, attribute) if state and state.grid else None

    def _scans(self, _: object = None) -> list[tuple[str, str | Layer]]:
        return [(layer.name, layer) for layer in self.viewer.layers if is_scan(layer)]

    def _list_scans(self) -> None:
        self.scan.reset_choices()
        if self.active.layer in self.scan.choices:
            self.scan.value = self.active.layer

    def open(self, path: Path) -> None:
        """Open a scan, with the keys that are entered under Files."""
        if self._last_opened not in (None, path):  # Those keys belong to the previous scan.
            for field in self.opening.values():
                field.value = ""
        self._last_opened = path
        keys: dict[str, Any] = {
            key: field.value.strip() for key, field in self.opening.items() if field.value.strip()
        }
        if "raw_shape" in keys:
            keys["raw_shape"] = parse_value(keys["raw_shape"].replace("x", " "))
        self.active.open(lambda: Dataset.open(path, **keys), name_for(path), f"Opening {path.name}")

    def _reopen(self, edited: LineEdit) -> None:
        if edited.native.isModified() and self._last_opened is not None:
            edited.native.setModified(False)
            self.open(self._last_opened)

    def _ask_folder(self) -> None:
        name = QFileDialog.getExistingDirectory(self, "Open a scan")
        if name:
            self.open(Path(name))

    def _ask_file(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self, "Open a scan")
        if name:
            self.open(Path(name))

    def _on_views(self, value: tuple[int, int]) -> None:
        views = (int(value[0]), int(value[1]))
        self.active.edit(views=None if views == (0, self.views.max) else views)

    def _on_option(self, name: str, value: str | float) -> None:
        dataset = self.active.dataset
        if dataset is not None:
            options = dataset.settings.options or {}
            self.active.edit(options=options | {name: OPTIONS[name].typed(value)})

    def _on_auto_tv(self, is_automatic: bool) -> None:
        self._on_option("tv", "auto" if is_automatic else self.options["tv"].value)

    def _on_edited(self) -> None:
        self._list_scans()
        self.bindings.refresh()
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
        if dataset.missing_keys:
            self.sections["Geometry"].expand(animate=False)

    def _show_options(self, dataset: Dataset | None) -> None:
        """Show the fields of the current method's options, and hide the others."""
        settings = dataset.settings if dataset else Settings()
        method = get_method(settings.method if settings.method in METHODS else "arc")
        self.method.tooltip = method.summary
        values = {option.name: option.or_default(settings.options) for option in method.options}
        for name, field in self.options.items():
            is_automatic = values.get(name) == "auto"
            field.visible = name in values
            field.enabled = dataset is not None and not is_automatic
            if name in values and not is_automatic:
                set_quietly(field, values[name])
        set_quietly(self.auto_tv, values.get("tv") == "auto")
        self.auto_tv.visible = "tv" in values

    def _on_prepared(self) -> None:
        state = self.active.state
        dataset = self.active.dataset
        self.bindings.refresh()
        self.sketch.show_geometry(state.geometry if state else None)
        if state and state.geometry and state.grid:
            unit = state.dataset.length_unit
            self.bindings.relabel("voxel_size", f"voxel size, {unit}")
            self.bindings.relabel("grid_center", f"grid center, {unit}")
            lines = [describe(state.geometry, unit), f"{state.grid.in_words(unit)}."]
            if state.corrections:
                lines.append(f"Corrections: {self.workspace.describe_settings(state.corrections)}.")
            self.summary.setText("\n".join(lines))
        elif dataset is not None:
            self.summary.setText("{} projections of {}×{} pixels.".format(*dataset.shape))
        else:
            self.summary.setText(_WELCOME)


def _angle_step_of(dataset: Dataset) -> float:
    if lists_angles(dataset.settings):
        return _STEP_FROM_LIST
    return dataset.settings.step_deg or 360 / dataset.shape[0]
