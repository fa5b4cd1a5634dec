"""The Compare tab: tiles, differences, a table and a profile."""

from functools import partial
from pathlib import Path

from magicgui.widgets import CheckBox, Table
from napari.layers import Layer
from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QHeaderView, QStyledItemDelegate

from arcbeam.errors import ArcbeamError
from arcbeam.gui.logic.comparison import Comparison, prepare_comparison, profiles, scores
from arcbeam.gui.logic.live.lazy_image import volume_image
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.viewer.layer_io import DATASET, is_scan, values_of
from arcbeam.gui.viewer.tile_grid import TileGrid
from arcbeam.gui.widgets.fields import button, checkbox_grid, choice, column, row, set_quietly, text
from arcbeam.gui.widgets.plots import Plot
from arcbeam.methods.registry import METHODS
from arcbeam.runtime.progress import Progress
from arcbeam.workflow import comparison
from arcbeam.writing.output.staging import Target

#: Scoring waits this long for the slider to come to rest.
_SETTLE_MS = 250
_HEADER = ("method", "PSNR", "SSIM", "RMSE", "s")
_REGIONS = (("all pixels", "image"), ("the field", "field"), ("exact part", "exact"))


class ComparePanel(Panel):
    def __init__(self, active: ActiveScan) -> None:
        super().__init__(active)
        self.tiles = TileGrid(active, self._profile)
        self.compared: Comparison | None = None
        self.rows: list[comparison.Row] = []
        self._suggested: tuple[Layer, tuple[str, ...]] | None = None
        self._scored: tuple[int | None, str] | None = None  # the slice and the region
        self.methods = {name: CheckBox(text=name, tooltip=m.summary) for name, m in METHODS.items()}
        boxes = list(self.methods.values())
        self.variants = text(
            "also",
            "fdk window=hann; arc denoise=tv",
            tooltip="More settings to compare, separated by semicolons.",
        )
        self.reference = choice(
            "reference", self._references, tooltip="What the others are scored against."
        )
        self.scope = choice("score", ("this slice", "volume"), tooltip="What the table measures.")
        self.region = choice("over", _REGIONS, tooltip="The pixels that count in the table.")
        self.differences = CheckBox(text="differences from the reference")
        self.table = Table(
            columns=_HEADER, tooltip="PSNR in dB, RMSE in the image's units, and seconds."
        )
        self.table.read_only = True
        # magicgui's own delegate would reformat the numbers.
        self.table.native.setItemDelegate(QStyledItemDelegate(self.table.native))
        self.table.native.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.table.native.setStyleSheet("font-size: 8pt;")
        self.table.native.verticalHeader().hide()
        self.table.native.verticalHeader().setDefaultSectionSize(22)
        header = self.table.native.horizontalHeader()
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.plot = Plot(self.viewer, "mm along the line", "value")
        self.add(checkbox_grid(boxes, 3))
        self.add(
            column(self.variants, self.reference, self.scope, self.region),
            self.differences,
            self.table,
            self.plot,
        )
        self.line_button = button("Draw a profile", "Drag a line across any tile.", self.draw_line)
        self.close_button = button("Single view", "Remove the tiles.", self.close_tiles)
        self.side_button = button("Side view", "Show the tiles' vertical planes.", self._turn)
        self.side_button.native.setCheckable(True)
        self.pin(
            button("Compare", "Show the ticked methods side by side.", self.compare),
            row(self.side_button, self.line_button),
            row(button("Export CSV…", "Save the table.", self._ask_csv), self.close_button),
        )
        self._settle = QTimer(self)
        self._settle.setSingleShot(True)
        self._settle.timeout.connect(self._measure)
        for field in (*boxes, self.differences):
            field.changed.connect(self._on_choice)
        self.reference.native.activated.connect(lambda *_: self._on_choice())
        self.variants.native.editingFinished.connect(self._on_choice)
        for menu in (self.scope, self.region):
            menu.changed.connect(self._measure_soon)
        self.listen(active.prepared, self._on_prepared)
        self.listen(active.switching, self.close_tiles)
        self.listen(self.workspace.removed, self._on_removed)
        self.listen(self.viewer.dims.events.point, self._measure_soon)
        for event in (self.viewer.dims.events.order, self.viewer.dims.events.ndisplay):
            self.listen(event, self.tiles.draw_line)
        self.listen(self.viewer.events.theme, self.plot.redraw)
        self.on_undock(self.close_tiles)
        self._show_rows([])
        self._on_prepared()

    @property
    def busy(self) -> bool:
        return self._settle.isActive()

    def _chosen(self) -> list[str]:
        ticked = [name for name, box in self.methods.items() if box.value]
        typed = (" ".join(part.split()) for part in self.variants.value.split(";"))
        names, dataset = list(dict.fromkeys([*ticked, *filter(None, typed)])), self.active.dataset
        return comparison.beside_plain(dataset, names) if dataset else names

    def _references(self, _: object = None) -> list[tuple[str, str | Layer]]:
        dataset = self.active.dataset
        names = ["truth"] if dataset and comparison.has_truth(dataset) else []
        names += self._chosen() if hasattr(self, "variants") else []
        own = [one for one in self.viewer.layers if is_scan(one) and DATASET not in one.metadata]
        return [(name, name) for name in names] + [
            (f"layer: {one.name}", one) for one in own if one is not self.active.layer
        ]

    def showEvent(self, event: QShowEvent | None) -> None:
        self.reference.reset_choices()

    def _on_prepared(self) -> None:
        state = self.active.state
        if state and state.geometry and not self.active.tiled:
            suited = comparison.suited_methods(state.geometry)
            if (self.active.layer, suited) != self._suggested:
                self._suggested = (self.active.layer, suited)
                for name, box in self.methods.items():
                    set_quietly(box, name in suited)
                self.reference.reset_choices()
                self.reference.value = self._references()[0][1]
        self._on_choice()

    def _on_choice(self) -> None:
        self.reference.reset_choices()
        if self.active.tiled:
            self.compare(asked=False)

    def compare(self, asked: bool = True) -> None:
        state, dataset = self.active.state, self.active.dataset
        if dataset is None or state is None or state.grid is None:
            self.workspace.say("compare", "Open a scan and give its geometry first.")
            return
        variants, reference, planes = self._chosen(), self.reference.value, self.workspace.pictures
        if hasattr(reference, "data"):
            reference = (f"layer: {reference.name}", values_of(reference))
        placed = self.active.tiled or self.active.result is not None
        index = self.workspace.slice_index(state.grid) if placed else state.grid.shape[0] // 2

        def work(progress: Progress) -> Comparison:
            within = min(index, dataset.grid.shape[0] - 1)
            return prepare_comparison(dataset, variants, reference, within, asked, planes, progress)

        def show(compared: Comparison) -> None:
            if self.active.dataset is dataset:
                self._show(compared, index, placed)
            else:  # it was edited meanwhile
                self.compare(asked)

        self.workspace.jobs.cancel("scores")
        self._show_rows([])
        self.workspace.jobs.start("compare", work, show, "Comparing")

    def _show(self, compared: Comparison, index: int, placed: bool) -> None:
        self.compared, grid, images = compared, compared.dataset.grid, dict(compared.images)
        self.workspace.say("compare", " ".join(compared.problems))
        first = images[compared.reference]
        for name, lazy in compared.images.items() if self.differences.value else ():
            if lazy is not first:
                images[f"{name} − {compared.reference}"] = volume_image(
                    lazy.array - first.array,
                    grid,
                    sampler=lazy.sampler,
                    difference_of=(lazy, first),
                )
        if not self.active.tiled:
            self.active.make_room(grid)
        self.tiles.show(images, compared.window)
        if not placed:
            self.workspace.go_to_slice(grid, index)
        self._scored = None
        self._measure_soon()

    def _turn(self) -> None:
        if self.compared is None or self.compared.dataset.grid.shape[0] == 1:
            self.workspace.say("compare", "Press Compare first, on more than one slice.")
            self.side_button.native.setChecked(False)
        else:
            self.tiles.show_side(self.side_button.native.isChecked())

    def close_tiles(self) -> None:
        self.workspace.jobs.cancel("compare", "scores", "profile")
        self.workspace.say("compare")
        self.compared = None
        self.tiles.close()
        self.side_button.native.setChecked(False)
        self.plot.draw({})

    def _on_removed(self, layer: Layer) -> None:
        self.tiles.forget(layer)
        if self.active.tiled and not self.tiles.live:
            self.compared = None
            self.workspace.jobs.cancel("compare", "scores", "profile")

    def _measure_soon(self) -> None:
        if (compared := self.compared) is None:
            return
        index = self.workspace.slice_index(compared.dataset.grid)
        if self._scored is not None and self._scored[0] not in (None, index):
            self.workspace.jobs.cancel("scores")  # the cores are for the new slice's pictures
            self._scored, self.table.enabled = None, False
        self._settle.start(_SETTLE_MS)

    def _measure(self) -> None:
        if (compared := self.compared) is None:
            return
        if self.workspace.pictures.waiting:
            self._settle.start(_SETTLE_MS)
            return
        self._profile()
        dataset, region, planes = compared.dataset, self.region.value, self.workspace.pictures
        index = (
            self.workspace.slice_index(dataset.grid) if self.scope.value == "this slice" else None
        )
        if self._scored == (index, region):
            return
        self._scored = (index, region)
        self.workspace.say("scores")
        self.table.enabled = False  # grey while it is another slice's
        self.workspace.jobs.start(
            "scores", partial(scores, compared, index, region, planes), self._show_rows, "Scoring"
        )

    def _show_rows(self, rows: list[comparison.Row]) -> None:
        self.rows = rows
        self.table.value = {
            name: [one.cells()[i] for one in rows] for i, name in enumerate(_HEADER)
        }
        native = self.table.native
        height = native.horizontalHeader().sizeHint().height() + native.verticalHeader().length()
        native.setFixedHeight(height + 2 * native.frameWidth() + 4)
        self.table.visible, self.table.enabled = bool(rows), True

    def export_csv(self, path: Path) -> None:
        try:
            comparison.write_csv(self.rows, Target(path, overwrite=True))
        except ArcbeamError as error:
            self.workspace.say("scores", str(error))
        else:
            self.workspace.say("scores", f"Wrote {path}", "note")

    def _ask_csv(self) -> None:
        if not self.rows:
            self.workspace.say("scores", "Press Compare first.")
        elif answer := self.ask_save_path(
            "Export the table", Path.home() / "comparison.csv", "CSV (*.csv)"
        ):
            self.export_csv(answer[0])

    def draw_line(self) -> None:
        if not self.tiles.live:
            self.workspace.say("compare", "Press Compare first.")
            return
        if self.side_button.native.isChecked():  # a profile runs through a slice
            self.side_button.native.click()
        self.tiles.ask_for_line()
        self.workspace.say("compare", "Drag a line across a tile.", "note")

    def _profile(self) -> None:
        if (compared := self.compared) is None or (line := self.tiles.line) is None:
            return
        self.workspace.say("compare", " ".join(compared.problems))
        index, planes = self.workspace.slice_index(compared.dataset.grid), self.workspace.pictures
        if (dataset := self.active.dataset) is not None:
            self.plot.labels = (f"{dataset.length_unit} along the line", "value")
        self.workspace.jobs.start(
            "profile", lambda _: profiles(compared, index, line, planes), self.plot.draw
        )
