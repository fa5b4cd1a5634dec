"""The Reconstruct tab: scan, views, method, geometry and grid."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Container, FloatSpinBox, LineEdit, RangeSlider
from napari.layers import Layer
from qtpy.QtWidgets import QFileDialog, QHBoxLayout, QWidget

from arcbeam.geometry.coverage import describe
from arcbeam.geometry.detector import Detector
from arcbeam.gui.panels.auto_setup import AutoSetup
from arcbeam.gui.panels.output import OutputControls
from arcbeam.gui.panels.panel import Panel, wrapped_label
from arcbeam.gui.panels.view_tools import ViewTools
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.viewer.layer_io import is_scan, name_for
from arcbeam.gui.widgets import fields
from arcbeam.gui.widgets.bindings import Bindings
from arcbeam.gui.widgets.fields import button, choice, column, number, row
from arcbeam.gui.widgets.sketch import Sketch
from arcbeam.methods.registry import METHODS, OPTIONS, get_method
from arcbeam.settings.fields import parse_value
from arcbeam.settings.keys import OPENING_KEYS, Settings, describe_key
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.geometry_from import gives_poses, lists_angles

_WELCOME = "Open a scan, choose a layer of projections, or try File > Open Sample > arcbeam."


class ReconstructPanel(Panel):
    def __init__(self, active: ActiveScan) -> None:
        super().__init__(active)
        self.bindings, self.output = Bindings(active), OutputControls(self)
        self._last_opened: Path | None = None
        self.scan = choice("scan", self._scans, tooltip="The layer that holds the projections.")
        self.scan.native.activated.connect(lambda *_: active.choose(self.scan.value))
        opening = row(
            button("Open folder…", "A folder of projections.", self._open_folder),
            button("Open file…", "A scanner's file, a stack or a scan.toml.", self._open_file),
        )
        self.sketch, self.words, summary = Sketch(), wrapped_label(_WELCOME), QWidget()
        beside = QHBoxLayout(summary)
        beside.setContentsMargins(0, 0, 0, 0)
        beside.addWidget(self.sketch)
        beside.addWidget(self.words, 1)

        self.views = RangeSlider(
            label="views",
            min=0,
            max=360,
            value=(0, 360),
            tooltip="The views to use. Drag an end to shorten the scan.",
        )
        slider = self.views.native
        # Over the handles, the numbers would be cut off at the slider's ends.
        slider.setEdgeLabelMode(slider.EdgeLabelMode.LabelIsValue)
        slider.setHandleLabelPosition(slider.LabelPosition.NoLabel)
        self.views.changed.connect(self._on_views)
        self.method = self.bindings.plain("method", choice("method", list(METHODS)), "arc")
        self.options = {name: fields.option_field(option) for name, option in OPTIONS.items()}
        for name, field in self.options.items():
            field.changed.connect(lambda value, name=name: self._on_option(name, value))
        self.auto_tv = CheckBox(
            text="let the data choose tv", tooltip="By views that are left out."
        )
        self.auto_tv.changed.connect(
            lambda on: self._on_option("tv", "auto" if on else self.options["tv"].value)
        )
        self.auto = AutoSetup(self)
        self.add(column(self.scan), opening, self.auto.button, self.auto.reasons, summary)
        self.add(column(self.views, self.method, *self.options.values(), self.auto_tv))
        self.add_section("Files", self._file_fields())
        self.add_section("Geometry", self._geometry_fields())
        self.add_section("Calibration", self._calibration_fields())
        self.add_section("Grid", self._grid_fields())
        self.add_section("Workers and export", self.output.fields)
        tip = "Show a volume that is computed as you scroll, and that follows every edit."
        self.view_tools = ViewTools(self)
        main = button("Reconstruct", tip, active.reconstruct)
        self.pin(main, self.view_tools.buttons, self.output.buttons, self.output.expectation)

        self.listen(active.edited, self._on_edited)
        self.listen(active.prepared, self._on_prepared)
        for event in (self.viewer.layers.events.inserted, self.viewer.layers.events.removed):
            self.listen(event, self._list_scans)
        self._on_edited()
        self._on_prepared()

    def _file_fields(self) -> Container:
        """Those in `opening` may be what a scan needs to open at all, so they are never greyed."""
        hints = {"array": "its name", "channel": "green, luminance…", "order_by": "1, 2…"}
        hints |= {"raw_shape": "rows, columns", "raw_type": "uint16…", "raw_header": "bytes"}
        self.opening = {
            key: fields.text(key.replace("_", " "), hints[key], tooltip=describe_key(key))
            for key in OPENING_KEYS
        }
        for field in self.opening.values():
            field.native.editingFinished.connect(partial(self._open_again, field))
        return column(
            *self.opening.values(),
            self.bindings.typed("axis_order", "axis order", "view, row, column"),
        )

    def _open_again(self, edited: LineEdit) -> None:
        if edited.native.isModified() and self._last_opened is not None:
            edited.native.setModified(False)
            self.open(self._last_opened)

    def _geometry_fields(self) -> Container:
        bindings, far = self.bindings, (0, 1e6)

        def distance(key: str, label: str) -> FloatSpinBox:
            box = number(label, "mm", limits=far, decimals=3, unset="not set")
            return bindings.plain(key, box, optional=True)

        def pitch(dataset: Dataset) -> Sequence[float] | None:
            value = dataset.settings.pitch
            if (fitted := self._fitted(dataset)) is not None:
                value = fitted.pitch
            return None if value is None else np.broadcast_to(value, 2).tolist()

        def center(dataset: Dataset) -> Sequence[float] | None:
            if (fitted := self._fitted(dataset)) is not None:
                return fitted.center
            return dataset.settings.center or [(n - 1) / 2 for n in dataset.shape[1:]]

        def step(dataset: Dataset) -> float:
            settings = dataset.settings
            return -360 if lists_angles(settings) else settings.step_deg or 360 / dataset.shape[0]

        sizes = [
            number(unit="mm", limits=far, decimals=4, step=0.01, unset="not set") for _ in "rc"
        ]
        return column(
            bindings.tick("parallel", "parallel beam"),
            distance("source_to_axis", "source to axis"),
            distance("source_to_detector", "to detector"),
            bindings.several("pitch", "pitch (r, c)", sizes, pitch, linked=True),
            bindings.several(
                "center", "centre (r, c)", [number(unit="px", step=0.25) for _ in "rc"], center
            ),
            bindings.plain(
                "tilt_deg", number("tilt", "°", limits=(-45, 45), decimals=3, step=0.05)
            ),
            bindings.plain(
                "rotation_axis", choice("axis in images", ("vertical", "horizontal")), "vertical"
            ),
            bindings.plain("start_deg", number("first angle", "°", decimals=3)),
            bindings.bind(
                "step_deg",
                number(
                    "angle step", "°", limits=(-360, 360), decimals=6, step=0.1, unset="from a list"
                ),
                step,
                lambda value: {"step_deg": value},
            ),
            bindings.typed("angles_file", "angle list", "a text or CSV file"),
            bindings.plain(
                "angles_in_names",
                number("angle in names", limits=(0, 99), decimals=0, unset="no"),
                optional=True,
            ),
            bindings.plain("feed_per_turn", number("helix feed", "mm/turn", decimals=3)),
            row(bindings.tick("curved", "curved"), bindings.tick("flip_rows", "flip rows")),
        )

    def _fitted(self, dataset: Dataset) -> Detector | None:
        """The detector that vectors or matrices come to, once they have been read."""
        state = self.active.state
        is_read = state is not None and state.dataset is dataset and state.geometry is not None
        return (
            dataset.stored.geometry.detector if is_read and gives_poses(dataset.settings) else None
        )

    def _calibration_fields(self) -> Container:
        bindings = self.bindings
        return column(
            *(bindings.plain(key, field) for key, field in fields.calibration_fields().items()),
            bindings.typed("vectors_file", "vectors", "a text file"),
            bindings.typed("matrices_file", "matrices", "a text file"),
        )

    def _grid_fields(self) -> Container:
        def of_grid(name: str) -> Callable[[Dataset], Sequence[float] | None]:
            def current(dataset: Dataset) -> Sequence[float] | None:
                state = self.active.state
                chosen = getattr(
                    dataset.settings,
                    {"shape": "grid_shape", "spacing": "voxel_size", "center": "grid_center"}[name],
                )
                if chosen is not None:
                    return np.broadcast_to(chosen, 3).tolist()
                return getattr(state.grid, name) if state and state.grid else None

            return current

        bindings = self.bindings
        counts = [number(limits=(1, 65_536), decimals=0) for _ in "zyx"]
        sizes = [number(limits=(1e-4, 1e4), decimals=4, step=0.01) for _ in "zyx"]
        clear = dict.fromkeys(("grid_shape", "voxel_size", "grid_center", "mask_radius"))
        return column(
            bindings.several("grid_shape", "voxels: z, y, x", counts, of_grid("shape")),
            bindings.several("voxel_size", "size, mm", sizes, of_grid("spacing"), linked=True),
            bindings.several(
                "grid_center", "centre, mm", [number() for _ in "zyx"], of_grid("center")
            ),
            button(
                "Fit the field of view",
                "At the detector's resolution.",
                lambda: self.active.edit(**clear),
            ),
        )

    def _scans(self, _: object = None) -> list[tuple[str, str | Layer]]:
        return [(layer.name, layer) for layer in self.viewer.layers if is_scan(layer)]

    def _list_scans(self) -> None:
        self.scan.reset_choices()
        if self.active.layer in self.scan.choices:
            self.scan.value = self.active.layer

    def open(self, path: Path) -> None:
        if self._last_opened not in (None, path):  # they were typed for the other scan
            for field in self.opening.values():
                field.value = ""
        self._last_opened = path
        typed: dict[str, Any] = {
            key: text for key, field in self.opening.items() if (text := field.value.strip())
        }
        if "raw_shape" in typed:
            typed["raw_shape"] = parse_value(typed["raw_shape"].replace("x", " "))
        self.active.open(
            lambda: Dataset.open(path, **typed), name_for(path), f"Opening {path.name}"
        )

    def _open_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Open a scan"):
            self.open(Path(name))

    def _open_file(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "Open a scan")[0]:
            self.open(Path(name))

    def _on_views(self, value: tuple[int, int]) -> None:
        start, stop = (int(end) for end in value)
        self.active.edit(views=None if (start, stop) == (0, self.views.max) else (start, stop))

    def _on_option(self, name: str, value: str | float) -> None:
        if (dataset := self.active.dataset) is not None:
            value = OPTIONS[name].typed(value)
            self.active.edit(options=(dataset.settings.options or {}) | {name: value})

    def _on_edited(self) -> None:
        self._list_scans()
        dataset = self.active.dataset
        self.views.enabled = dataset is not None
        settings = dataset.settings if dataset else Settings()
        method = get_method(settings.method if settings.method in METHODS else "arc")
        self.bindings.refresh()
        self.method.tooltip = method.summary
        own = {option.name: option for option in method.options}
        for name, field in self.options.items():
            field.visible, field.enabled = name in own, dataset is not None
            if name in own and (value := own[name].or_default(settings.options)) != "auto":
                fields.set_quietly(field, value)
        is_tuned = "tv" in own and own["tv"].or_default(settings.options) == "auto"
        fields.set_quietly(self.auto_tv, is_tuned)
        self.auto_tv.visible, self.options["tv"].enabled = (
            "tv" in own,
            dataset is not None and not is_tuned,
        )
        if dataset is not None:
            with self.views.changed.blocked():
                self.views.max = dataset.shape[0]
                self.views.value = tuple(
                    np.clip(
                        dataset.settings.views or (0, dataset.shape[0]), 0, dataset.shape[0]
                    ).tolist()
                )
            if dataset.lacking:
                self.sections["Geometry"].expand(animate=False)

    def _on_prepared(self) -> None:
        state, dataset = self.active.state, self.active.dataset
        self.bindings.refresh()
        self.sketch.show_geometry(state.geometry if state else None)
        if state and state.geometry and state.grid:
            unit = state.dataset.length_unit
            self.bindings.fields["voxel_size"].label = f"size, {unit}"
            self.bindings.fields["grid_center"].label = f"centre, {unit}"
            lines = [describe(state.geometry, unit), f"{state.grid.in_words(unit)}."]
            if steps := state.dataset.steps():
                lines.append(f"Corrected: {', '.join(steps)}.")
            self.words.setText("\n".join(lines))
        else:
            self.words.setText(
                _WELCOME if dataset is None else "{} views of {}×{} pixels.".format(*dataset.shape)
            )
