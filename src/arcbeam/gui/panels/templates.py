"""The menu that saves the settings as a template, applies one, or hands them to the Batch dock."""

from dataclasses import replace
from pathlib import Path

from psygnal import Signal
from qtpy.QtWidgets import QFileDialog, QMenu

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.errors import ArcbeamError
from arcbeam.gui.logic.estimate_results import with_stated
from arcbeam.gui.logic.messages import from_exception
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.widgets.destination import folder_beside
from arcbeam.gui.widgets.fields import menu_button
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.export_options import ExportOptions
from arcbeam.workflow.templates import (
    Template,
    read_template,
    save_template,
    template_changes,
    template_of,
)

TEMPLATE_FILTER = "Templates and scan settings (*.toml)"
_TASK = "template"
_TOOLTIP = "A template holds the settings that a series of scans shares."


class TemplateMenu:
    batch_requested = Signal()  #: The user wants these settings for other scans.

    def __init__(self, page: Panel) -> None:
        self._page = page
        self.active = page.active
        self._last_path: Path | None = None
        self.button, self.menu = menu_button("Template", _TOOLTIP)
        self.menu.aboutToShow.connect(self._refill)

    def _refill(self) -> None:
        self.menu.clear()
        self.add_to(self.menu)

    def add_to(self, menu: QMenu) -> None:
        entries = {
            "Save as a template…": self._ask_save,
            "Apply a template…": self._ask_apply,
            "Apply these settings to…": lambda: self.batch_requested.emit(),
        }
        menu.addSeparator()
        for label, run in entries.items():
            action = menu.addAction(label, run)
            assert action is not None
            action.setEnabled(self.active.dataset is not None)

    def _suggested_path(self) -> Path:
        """Suggest a file beside the scans, as a template belongs to none of them."""
        dataset = self.active.dataset
        if self._last_path is not None:
            return self._last_path
        folder = Path.home() if dataset is None else folder_beside(dataset)
        return folder / "series.toml"

    def _ask_save(self) -> None:
        suggested = self._suggested_path()
        answer = self._page.ask_save_path("Save as a template", suggested, "Templates (*.toml)")
        if answer:
            self.save(answer[0])

    def _ask_apply(self) -> None:
        folder = str(self._suggested_path().parent)
        name, _ = QFileDialog.getOpenFileName(
            self._page, "Apply a template", folder, TEMPLATE_FILTER
        )
        if name:
            self.apply(Path(name))

    def save(self, path: Path) -> None:
        """Save what other scans can share, with the Export page's format, type and gray range."""
        dataset = self.active.dataset
        if dataset is None:
            return
        if not path.suffix:  # Not every system's dialog adds it.
            path = path.with_suffix(".toml")
        try:
            template = template_of(dataset, self.active.export_options)
            self._last_path = save_template(template, path)
        except (ArcbeamError, OSError) as exception:
            self._report(from_exception(exception))
            return
        saved = note("workbench.template-saved", f"Saved the template {path}")
        self._report(saved, *template.diagnostics)

    def apply(self, path: Path) -> None:
        """Apply a template to the active scan, as one step that can be undone."""
        dataset = self.active.dataset
        if dataset is None:
            return
        try:
            template = read_template(path)
            changes, notes = template_changes(template, dataset)
            export, warnings = _export_options_for(dataset.updated(**changes), template)
        except (ArcbeamError, OSError) as exception:
            self._report(from_exception(exception))
            return
        self._last_path = path
        if self.active.apply(lambda current: with_stated(current, **changes), export):
            applied = note("workbench.template-applied", f"Applied the template {path.name}.")
            self._report(applied, *notes, *warnings)

    def _report(self, *diagnostics: Diagnostic) -> None:
        self.active.workspace.report(_TASK, *diagnostics)


def _export_options_for(
    dataset: Dataset, template: Template
) -> tuple[ExportOptions, list[Diagnostic]]:
    """Return the template's export options, and a warning if its gray range does not apply."""
    export = replace(template.export, unit=template.export.unit or dataset.unit)
    warnings = []
    try:
        export.check_unit(dataset.unit)
    except ArcbeamError as exception:
        warnings.append(warning("export.range-unit", exception.text))
    return export.for_unit(dataset.unit), warnings
