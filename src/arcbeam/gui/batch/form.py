"""The Batch dock's fields: the template, Auto, how the volumes are stored, and the two folders."""

from collections.abc import Callable
from pathlib import Path

from magicgui.widgets import CheckBox
from qtpy.QtWidgets import QFileDialog, QHBoxLayout, QLabel, QVBoxLayout, QWidget

from arcbeam.gui.batch.controller import BatchController
from arcbeam.gui.batch.request import GrayRange, Request
from arcbeam.gui.panels.export import BIT_DEPTHS
from arcbeam.gui.panels.templates import TEMPLATE_FILTER
from arcbeam.gui.widgets.fields import button, choice, row, set_quietly, text
from arcbeam.workflow.labels import short_unit
from arcbeam.workflow.templates import Template
from arcbeam.writing.formats import FORMATS

_NONE = "none"
_CURRENT = "current"
_FROM_FILE = "file"
_FROM_WORKBENCH = "workbench"
_TEMPLATE_TOOLTIP = "The settings that the scans share. A scan's own saved settings override them."
_AUTO_TOOLTIP = "Choose the center of rotation and the corrections for each scan from its data."
_RANGE_TOOLTIP = (
    "With one range for all scans, equal materials have equal gray levels. Floats keep every "
    "value, and need no range."
)
_OUTPUT_TOOLTIP = "The volumes, the reports and the queue are kept in this folder."
_WATCH_TOOLTIP = (
    "After Start, the scans in this folder join the queue once their files have stopped changing. "
    "That goes on until you press Stop."
)


class _FolderField:
    def __init__(
        self, title: str, placeholder: str, tooltip: str, on_chosen: Callable[[str], None]
    ) -> None:
        self._title = title
        self._on_chosen = on_chosen
        self.path = text("", placeholder, tooltip=tooltip)
        self.path.native.editingFinished.connect(self.commit)
        self.browse_button = button("…", "Choose a folder.", self._browse)
        self.browse_button.native.setFixedWidth(24)
        self.row = row(self.path, self.browse_button)

    def show_path(self, path: str) -> None:
        if not self.path.native.isModified() and path != self.path.value:
            self.path.value = path

    def commit(self) -> None:
        """Take what has been typed."""
        if self.path.native.isModified():
            self.path.native.setModified(False)
            self._on_chosen(self.path.value.strip().strip('"'))  # Windows copies with quotes.

    def _browse(self) -> None:
        chosen = QFileDialog.getExistingDirectory(self.path.native, self._title, self.path.value)
        if chosen:
            self._on_chosen(str(Path(chosen)))


class BatchForm(QWidget):
    """`use_workbench` makes the settings of the workbench's scan the template."""

    def __init__(self, controller: BatchController, use_workbench: Callable[[], None]) -> None:
        super().__init__()
        self._controller = controller
        self._use_workbench = use_workbench
        self._request = Request()
        self.template = choice("", self._templates, tooltip=_TEMPLATE_TOOLTIP)
        self.auto = CheckBox(text="Auto", value=self._request.auto, tooltip=_AUTO_TOOLTIP)
        self.dtype = choice("", BIT_DEPTHS, tooltip="The bit depth of the volumes.")
        self.gray_range = choice("", self._gray_ranges, tooltip=_RANGE_TOOLTIP)
        self.output = _FolderField(
            "Output folder", "beside the scans", _OUTPUT_TOOLTIP, controller.choose_output
        )
        self.watched = _FolderField(
            "Watch a folder", "none", _WATCH_TOOLTIP, lambda path: controller.change(watched=path)
        )
        self._lay_out()
        self.template.native.activated.connect(lambda *_: self._on_template())
        self.auto.changed.connect(lambda is_on: controller.change(auto=is_on))
        self.dtype.changed.connect(lambda dtype: controller.change(dtype=dtype))
        self.gray_range.changed.connect(lambda kind: controller.change(gray_range=GrayRange(kind)))

    def _lay_out(self) -> None:
        settings = QHBoxLayout()
        settings.addWidget(QLabel("Template"))
        settings.addWidget(self.template.native, 5)
        settings.addWidget(self.auto.native)
        settings.addWidget(self.dtype.native, 4)
        settings.addWidget(self.gray_range.native, 5)
        folders = QHBoxLayout()
        folders.addWidget(QLabel("Output folder"))
        folders.addWidget(self.output.row.native, 3)
        folders.addWidget(QLabel("Watch folder"))
        folders.addWidget(self.watched.row.native, 2)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        layout.addLayout(settings)
        layout.addLayout(folders)

    def commit(self) -> None:
        """Take what has been typed. A click on a button does not do that on every system."""
        self.output.commit()
        self.watched.commit()

    def show_request(self, request: Request) -> None:
        is_new = request is not self._request
        self._request = request
        self.output.show_path(request.out)
        self.watched.show_path(request.watched)
        if not is_new:
            return
        for menu in (self.template, self.gray_range):
            with menu.changed.blocked():
                menu.reset_choices()
        self._show_template()
        export = request.base.export.updated(dtype=request.dtype)
        set_quietly(self.auto, request.auto)
        set_quietly(self.dtype, export.stored_dtype)
        set_quietly(self.gray_range, request.gray_range.value)
        self.dtype.enabled = len(FORMATS[export.format].dtypes) > 1
        self.gray_range.enabled = export.stored_dtype != "float32"

    def _show_template(self) -> None:
        self.template.value = _CURRENT if self._request.template_name else _NONE

    def _templates(self, _: object = None) -> list[tuple[str, str]]:
        name = self._request.template_name
        choices = [(name, _CURRENT)] if name else []
        choices.append(("none", _NONE))
        choices.append(("Choose a file…", _FROM_FILE))
        choices.append(("Take the workbench's settings", _FROM_WORKBENCH))
        return choices

    def _gray_ranges(self, _: object = None) -> list[tuple[str, str]]:
        choices = [("one gray range", GrayRange.SERIES), ("a range per scan", GrayRange.OWN)]
        export = self._request.base.export
        if isinstance(export.value_range, tuple):
            low, high = export.value_range
            label = f"{low:.4g} to {high:.4g} {short_unit(export.unit)}"
            choices.append((label, GrayRange.TEMPLATE))
        return [(label, kind.value) for label, kind in choices]

    def _on_template(self) -> None:
        chosen = self.template.value
        self._show_template()  # The new one is shown once it has been read.
        if chosen == _NONE:
            self._controller.choose_template(Template(), "")
        elif chosen == _FROM_WORKBENCH:
            self._use_workbench()
        elif chosen == _FROM_FILE:
            name, _ = QFileDialog.getOpenFileName(
                self, "Choose a template", self._request.template_file, TEMPLATE_FILTER
            )
            if name:
                self._controller.choose_template_file(Path(name))
