"""The Geometry page: the scanner's distances and angles, and the center of rotation."""

from collections.abc import Sequence

import numpy as np
from magicgui.widgets import CheckBox, Container, FloatSpinBox

from arcbeam.geometry import Geometry
from arcbeam.gui.logic.messages import tooltip_of
from arcbeam.gui.panels.calibration import CalibrationControls
from arcbeam.gui.panels.center import CenterControls
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.panels.unknown_distances import UnknownDistances
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.widgets.fields import (
    button,
    calibration_fields,
    choice,
    column,
    number,
    set_quietly,
    set_unit,
    set_unset_text,
)
from arcbeam.gui.widgets.scanner_drawing import ScannerDrawing
from arcbeam.settings.keys import ANGLE_KEYS, DISTANCE_KEYS
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.scan_geometry import gives_poses, lists_angles, uses_cone_angle

#: The lowest value of the angles' fields. It stands for a list of angles that is not read yet.
_FROM_LIST = -100_000
_REQUIRED = "required, in mm"
_DRAWN_KEYS = (*DISTANCE_KEYS, "pitch", "step_deg", "center", "rotation_axis", "parallel")
_RANGE_TOOLTIP = (
    "How far the object turned during the scan. It is negative if the angles decrease. A value "
    "that you type replaces a list of angles."
)
_END_TOOLTIP = (
    "Check this if a scan over 360° has a projection at both 0° and 360°. Most scanners stop one "
    "step before the end."
)


class GeometryPanel(Panel):
    help_page = "workbench.md#geometry"

    def __init__(self, active: ActiveScan) -> None:
        super().__init__(active)
        self.drawing = ScannerDrawing()
        self.center = CenterControls(self)
        self.includes_end = CheckBox(text="Last projection is at the end", tooltip=_END_TOOLTIP)
        self.includes_end.changed.connect(self._on_includes_end)
        self.unknown_distances = UnknownDistances(self)
        self.add(self.drawing, self._distance_fields(), self.unknown_distances)
        self.add(self._rotation_fields(), *self.center.widgets)
        self.add_section("Angles and helix", self._angle_fields())
        self.add_section("Detector and alignment", self._detector_fields())
        self.add_section("Search for the center", *self.center.options)
        self.calibration = CalibrationControls(self)
        self.add_section("Calibration with beads", *self.calibration.widgets)
        self.add_section("Files", *self._file_fields())
        for key in _DRAWN_KEYS:
            self.drawing.follow(self.bindings.fields[key].native, key)
        self.listen(active.edited, self._refresh)
        self.listen(active.prepared, self._refresh)
        self._refresh()

    def _distance_fields(self) -> Container:
        bindings = self.bindings
        return column(
            *(bindings.value(key, _length(), optional=True) for key in DISTANCE_KEYS),
            bindings.element("pitch", 1, _pixel_size(), self._pixel_size_of, linked=True),
            bindings.checkbox("parallel"),
        )

    def _rotation_fields(self) -> Container:
        bindings = self.bindings
        self.angular_range = _angle("", decimals=2, step=1, tooltip=_RANGE_TOOLTIP)
        center = number(
            unit="px",
            step=0.25,
            tooltip="The detector column onto which the rotation axis is projected.",
        )
        return column(
            bindings.bind(
                "step_deg", self.angular_range, self._range_of, self._step_for, ("angles_deg",)
            ),
            bindings.value("rotation_axis", choice("", ("vertical", "horizontal")), "vertical"),
            bindings.element("center", 1, center, self._center_of),
        )

    def _angle_fields(self) -> Container:
        bindings = self.bindings
        self.angle_step = _angle("Angle step", decimals=5, step=0.1, tooltip=tooltip_of("step_deg"))
        in_names = number(limits=(0, 99), decimals=0, unset="no")
        return column(
            self.includes_end,
            bindings.bind("step_deg", self.angle_step, self._step_of, also=("angles_deg",)),
            bindings.value("start_deg", number(unit="°", decimals=3)),
            bindings.text("angles_file", placeholder="text or CSV"),
            bindings.value("angles_in_names", in_names, optional=True),
            bindings.value("feed_per_turn", number(unit="mm/turn")),
            bindings.value("center_z", number(unit="mm")),
        )

    def _detector_fields(self) -> Container:
        bindings = self.bindings
        tilt = number(unit="°", limits=(-45, 45), decimals=3, step=0.05)
        central_row = number(
            "Central row", "px", step=0.25, tooltip="The detector row that the central ray hits."
        )
        height = _pixel_size("Pixel height", "Change this only if the pixels are not square.")
        return column(
            bindings.value("tilt_deg", tilt),
            bindings.element("center", 0, central_row, self._center_of),
            bindings.element("pitch", 0, height, self._pixel_size_of),
            *(bindings.value(key, field) for key, field in calibration_fields().items()),
            bindings.checkbox("curved"),
            bindings.checkbox("flip_rows"),
        )

    def _file_fields(self) -> tuple[Container, Container]:
        bindings = self.bindings
        fields = column(
            bindings.text("axis_order", placeholder="view, row, column"),
            bindings.text("vectors_file", placeholder="a text file"),
            bindings.text("matrices_file", placeholder="a text file"),
        )
        options = button(
            "Options for reading files…",
            "Choose an array or a color channel, or describe raw images.",
            self._show_file_options,
        )
        return fields, column(options, labels=False)

    def _show_file_options(self) -> None:
        self.workspace.clear_messages("open")  # They would be those of a scan that failed to open.
        self.setting_requested.emit("array")

    def _refresh(self) -> None:
        dataset = self.active.dataset
        if dataset is not None:
            self.drawing.show_beam(bool(dataset.settings.parallel))
            step = self._step_of(dataset)
            includes_end = self.active.range_readings.includes_end(step, dataset.shape[0])
            set_quietly(self.includes_end, includes_end)
            self.includes_end.enabled = not lists_angles(dataset.settings)
            for key in (*DISTANCE_KEYS, "pitch"):
                words = _REQUIRED if key in dataset.missing_keys else "not needed"
                if uses_cone_angle(dataset.settings):
                    words = "unknown"
                set_unset_text(self.bindings.fields[key], words)
            self._show_unit("px" if dataset.length_unit == "pixel" else "mm")
        self.bindings.refresh()

    def _show_unit(self, unit: str) -> None:
        """Label the lengths at the object. The distances and the pixel size are always in mm."""
        fields = self.bindings.fields
        set_unit(fields["feed_per_turn"], f"{unit}/turn")
        for key in ("center_z", "source_offset", "stage_offset"):
            set_unit(fields[key], unit)

    def _geometry_if_read(self, dataset: Dataset) -> Geometry | None:
        """Return the stored geometry once a worker has read it, as that may involve files."""
        state = self.active.state
        if state is not None and state.requested is dataset and state.geometry is not None:
            return dataset.stored.geometry
        return None

    def _step_of(self, dataset: Dataset) -> float:
        """Return the angle step, which for a list of angles is its mean."""
        settings = dataset.settings
        if not lists_angles(settings):
            return settings.step_deg or 360 / dataset.shape[0]
        geometry = self._geometry_if_read(dataset)
        angles = settings.angles_deg if geometry is None else geometry.angles_deg
        if angles is None or len(angles) < 2:
            return _FROM_LIST
        return float(np.diff(np.unwrap(angles, period=360)).mean())

    def _range_of(self, dataset: Dataset) -> float:
        step = self._step_of(dataset)
        if step == _FROM_LIST:
            return _FROM_LIST
        return self.active.range_readings.range_of(step, dataset.shape[0])

    def _step_for(self, angular_range: float) -> dict[str, float | None]:
        dataset = self.active.dataset
        if dataset is None or not angular_range:
            return dict.fromkeys(ANGLE_KEYS)
        readings = self.active.range_readings
        step = readings.step_for(angular_range, dataset.shape[0], self.includes_end.value)
        return {"step_deg": step}

    def _on_includes_end(self) -> None:
        """Keep the angular range, and change the step to suit it."""
        self.active.edit(**self._step_for(self.angular_range.value))

    def _pixel_size_of(self, dataset: Dataset) -> Sequence[float]:
        geometry = self._geometry_if_read(dataset)
        if geometry is not None and gives_poses(dataset.settings):
            return geometry.detector.pitch
        return np.broadcast_to(dataset.settings.pitch or 0, 2).tolist()

    def _center_of(self, dataset: Dataset) -> Sequence[float]:
        geometry = self._geometry_if_read(dataset)
        if geometry is not None and gives_poses(dataset.settings):
            return geometry.detector.center
        return dataset.settings.center or [(size - 1) / 2 for size in dataset.shape[1:]]


def _length() -> FloatSpinBox:
    return number(unit="mm", limits=(0, 1e6), decimals=3, unset=_REQUIRED)


def _pixel_size(label: str = "", tooltip: str = "The width of a detector pixel.") -> FloatSpinBox:
    return number(
        label, "mm", limits=(0, 1e3), decimals=5, step=0.01, unset="not set", tooltip=tooltip
    )


def _angle(label: str, decimals: int, step: float, tooltip: str) -> FloatSpinBox:
    limits = (_FROM_LIST, -_FROM_LIST)
    return number(
        label,
        "°",
        limits=limits,
        decimals=decimals,
        step=step,
        unset="from a list",
        tooltip=tooltip,
    )
