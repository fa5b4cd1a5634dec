"""A scan that is open in the workbench: its settings, their history, and whether they are saved."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from arcbeam.diagnostics import PAGES, Diagnostic
from arcbeam.gui.logic.angular_range import RangeReadings
from arcbeam.gui.logic.estimate_results import is_applied
from arcbeam.gui.logic.history import History, SideEffect
from arcbeam.gui.logic.remembered import Remembered
from arcbeam.gui.logic.revision import Revision
from arcbeam.settings.estimates import fingerprint
from arcbeam.settings.keys import Settings
from arcbeam.workflow.auto.state import CHOSEN
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.export_options import ExportOptions
from arcbeam.workflow.save_settings import save_settings

#: The key of the remembered diagnostics, which belong to one version of one scan.toml.
_FINDINGS = "findings"
#: The key of the remembered choices of the Export page.
_EXPORT = "export"


class OpenScan:
    """`on_restore` is called after an undo or a redo has changed `dataset`."""

    def __init__(self, dataset: Dataset, on_restore: Callable[[], None]) -> None:
        self.dataset = dataset
        self.remembered = Remembered.of(dataset)
        self.history = History(Revision.opened(dataset, self._recall_findings()), self._restore)
        #: What the scan would have if it were opened again. None if that is not known.
        self.saved: Settings | None = dataset.chosen
        #: The file to which `save` writes by default.
        self.settings_file = dataset.home
        self.range_readings = RangeReadings()
        self._on_restore = on_restore
        path = dataset.read_from or dataset.chosen.source
        if path is not None:
            self.remembered.add_to_recent(Path(path))

    @property
    def revision(self) -> Revision:
        return self.history.current

    @property
    def has_unsaved_settings(self) -> bool:
        """A scan that has no files, such as a sample, has nowhere to save them."""
        return self.settings_file is not None and self.dataset.chosen != self.saved

    @property
    def export_options(self) -> ExportOptions:
        return ExportOptions.from_json(self.remembered.get(_EXPORT)).for_unit(self.dataset.unit)

    def remember_export_options(self, options: ExportOptions) -> None:
        self.remembered[_EXPORT] = options.to_json()

    def edit(
        self, dataset: Dataset, drag: Hashable | None = None, export: ExportOptions | None = None
    ) -> None:
        """Take a step to this dataset, and to these export options if there are any.

        Changes of the same keys during one drag make one step.
        """
        before = self.dataset
        effect = None
        if export is not None and export != self.export_options:
            remember = self.remember_export_options
            effect = SideEffect(partial(remember, self.export_options), partial(remember, export))
            effect.redo()
        self.dataset = dataset
        if dataset.layers == before.layers and effect is None:
            return
        changed = [key for key, value in dataset.settings if value != getattr(before.settings, key)]
        gesture = None if drag is None else (drag, *changed)
        self.history.add(self.revision.with_dataset(dataset), gesture, effect)

    def adopt(self, revision: Revision, dataset: Dataset, is_step: bool) -> None:
        """Take an estimate's result. One that the user did not ask for is not a step."""
        was_saved = not self.has_unsaved_settings
        is_changed = dataset.layers != self.dataset.layers
        self.dataset = dataset
        if is_step and is_changed:
            self.history.add(revision.with_dataset(dataset))
            return
        self.history.amend(revision.with_dataset(dataset))
        if was_saved:  # The saved settings would lead to the same estimate.
            self.saved = dataset.chosen

    def _restore(self) -> None:
        self.dataset = self.revision.working_copy()
        self._on_restore()

    def save(self, path: Path | None = None) -> Path:
        """Save the settings, and return their file. Raise `ArcbeamError` if that fails."""
        file = save_settings(self.dataset, path or self.settings_file)
        self.saved = self.dataset.chosen
        self.settings_file = file
        self.remembered.add_to_recent(file)
        self._remember_findings(file)
        return file

    def _remember_findings(self, file: Path) -> None:
        """Keep what the estimates found, as scan.toml holds only the reasons for Auto's choices."""
        revision = self.revision
        report = [one for one in revision.auto_report if one.code != CHOSEN]
        still_open = [
            one
            for one in dict.fromkeys([*revision.diagnostics, *report])
            if not (one.fix and is_applied(one, self.dataset.settings))
        ]
        adapter = TypeAdapter(list[Diagnostic])
        with suppress(OSError, ValueError):
            self.remembered[_FINDINGS] = {
                "file": fingerprint(file.read_bytes()),
                "diagnostics": adapter.dump_python(still_open, mode="json", fallback=_as_list),
            }

    def _recall_findings(self) -> list[Diagnostic]:
        stored = self.remembered.get(_FINDINGS)
        file = self.dataset.read_from
        if file is None or not isinstance(stored, dict):
            return []
        with suppress(OSError, ValueError):
            if stored.get("file") == fingerprint(file.read_bytes()):
                found = TypeAdapter(list[Diagnostic]).validate_python(stored.get("diagnostics"))
                for one in found:
                    Settings().updated(**one.fix)  # It raises an error if the file was damaged.
                return [one for one in found if one.code.partition(".")[0] in PAGES]
        return []


def _as_list(array: Any) -> Any:
    return array.tolist()
