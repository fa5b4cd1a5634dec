"""The fields of the Volume page that stitch scans taken at several heights."""

from contextlib import suppress

from qtpy.QtWidgets import QFileDialog

from arcbeam.errors import ArcbeamError
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.widgets.fields import button, column, row, wrapped_label
from arcbeam.methods.base.stitched import Coverage
from arcbeam.settings.keys import PART_KEYS
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.part_settings import other_parts

_ONE_SCAN = "If the object was scanned at several heights, add the other scans here."


def _with_part(dataset: Dataset, path: str) -> Dataset:
    paths = [part.source for part in other_parts(dataset.settings, dataset.source)]
    added = dataset.updated(stitch=None, part_poses=None, part_levels=None, parts=[*paths, path])
    _ = added.others  # A scan that does not open is refused now, and is not added.
    return added


def _list_of_parts(dataset: Dataset) -> str:
    lines = []
    for name, (part, pose) in zip(dataset.part_names, dataset.placed_parts, strict=True):
        lines.append((Coverage(part.trimmed.geometry, pose).midplane, name))
    unit = dataset.length_unit
    return "\n".join(f"z = {height:.5g} {unit}: {name}" for height, name in sorted(lines)[::-1])


class StitchingFields:
    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.active = panel.active
        self.linked = panel.bindings.checkbox("stitch")
        self.summary = wrapped_label()
        self.add_button = button(
            "Add a part…", "Choose the folder of a scan at another height.", self._ask_part
        )
        self.remove_button = button("Remove the parts", "Keep this scan alone.", self._remove)
        for key in PART_KEYS:
            panel.bindings.register(key, self.add_button)
        self._linked_row = column(self.linked)
        self.widgets = (self._linked_row, self.summary, row(self.add_button, self.remove_button))
        panel.listen(self.active.prepared, self._on_prepared)
        self._on_prepared()

    def _ask_part(self) -> None:
        home = self.active.settings_file
        start = str(home.parent.parent) if home else ""
        name = QFileDialog.getExistingDirectory(self.panel, "Add a part", start)
        if name:
            self.active.apply(lambda dataset: _with_part(dataset, name))

    def _remove(self) -> None:
        dataset = self.active.dataset
        is_asked_by_files = dataset is not None and dataset.source.settings.stitch
        self.active.edit(stitch=False if is_asked_by_files else None, **dict.fromkeys(PART_KEYS))

    def _on_prepared(self) -> None:
        dataset = self.active.dataset
        state = self.active.state
        self._linked_row.native.setVisible(bool(dataset and dataset.source.linked))
        self.add_button.enabled = self.active.settings_file is not None
        self.remove_button.enabled = dataset is not None and dataset.settings.is_stitched
        self.summary.setText(_ONE_SCAN)
        with suppress(ArcbeamError):  # The list of problems says what is wrong.
            if state is not None and state.grid is not None and state.dataset.others:
                self.summary.setText(_list_of_parts(state.dataset))
