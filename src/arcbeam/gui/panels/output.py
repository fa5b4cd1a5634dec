"""Computing the whole volume, exporting it, and saving the settings."""

import math
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QHBoxLayout, QWidget

from arcbeam.diagnostics import reported_to
from arcbeam.errors import ArcbeamError, sized
from arcbeam.gui.panels.panel import Panel, wrapped_label
from arcbeam.gui.widgets.fields import button, choice, column, row, set_quietly, text
from arcbeam.runtime.progress import Progress
from arcbeam.scans.stack import Block
from arcbeam.settings.keys import describe_key
from arcbeam.volumes.estimating import expected_seconds, in_words
from arcbeam.volumes.execution import compute_volume
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.pipeline import export, plan_for, volume_for
from arcbeam.workflow.saving_settings import save_settings
from arcbeam.workflow.value_range import proposed_range
from arcbeam.writing.formats import FORMATS
from arcbeam.writing.volumes import output_bytes

#: The time of an export is worked out once edits have stopped for this long.
_SETTLE_MS = 120
_GUESSED = "uint16, guessed range"
_FILTERS = {
    f"{entry.label} ({' '.join(f'*{suffix}' for suffix in entry.suffixes)})": name
    for name, entry in FORMATS.items()
}


class OutputControls:
    def __init__(self, panel: Panel) -> None:
        self.panel, self.active, self.workspace = panel, panel.active, panel.workspace
        self.workers = text(
            "workers",
            "threads",
            tooltip="threads, local for a cluster of processes, or a Dask scheduler's tcp://HOST:PORT.",
        )
        self.memory = text(
            "memory limit",
            "a quarter of RAM",
            tooltip="Such as 2GB. It sets the size of slabs and how many run at once.",
        )
        self.memory.native.editingFinished.connect(self._on_memory)
        self.dtype = choice(
            "export as",
            ("float32", "uint16", _GUESSED),
            tooltip="uint16 is scaled, with its scale recorded. A guessed range needs no temporary "
            "copy, but may clip. DICOM is always uint16.",
        )
        self.fields = column(self.workers, self.memory, self.dtype)
        self.compute_button = button(
            "Compute volume", "Compute every slice and keep it in memory.", self.compute
        )
        self.export_button = button(
            "Export…", "Write TIFF, OME-Zarr, NIfTI or DICOM.", self._ask_export
        )
        self.save_button = button(
            "Save settings",
            "Write a scan.toml, from which this result can be made again.",
            self._ask_save,
        )
        self.buttons = row(self.compute_button, self.export_button, self.save_button)
        self.fast = CheckBox(text="fast", tooltip=f"For Export and Compute. {describe_key('fast')}")
        self.fast.changed.connect(lambda value: self.active.edit(fast=value or None))
        self.expected, self.expectation = wrapped_label(), QWidget()
        beside = QHBoxLayout(self.expectation)
        beside.setContentsMargins(0, 0, 0, 0)
        beside.addWidget(self.fast.native)
        beside.addWidget(self.expected, 1)
        self._settle = QTimer(panel)
        self._settle.setSingleShot(True)
        self._settle.timeout.connect(self._estimate)
        self.dtype.changed.connect(self._estimate_soon)
        panel.listen(self.active.prepared, self._estimate_soon)
        panel.on_undock(lambda: self.workspace.jobs.cancel("estimate"))
        self._estimate_soon()

    @property
    def busy(self) -> bool:
        return self._settle.isActive()

    def _estimate_soon(self) -> None:
        state = self.active.ready
        self.workspace.jobs.cancel("estimate")
        self.fast.enabled = state is not None
        set_quietly(self.fast, bool(self.active.dataset and self.active.dataset.settings.fast))
        self.expected.setText(" " if state is None else f"{sized(self._bytes(state.dataset))}")
        self._settle.start(_SETTLE_MS)

    @property
    def _dtype(self) -> str | None:
        return None if self.dtype.value == "float32" else "uint16"

    def _bytes(self, dataset: Dataset) -> int:
        return output_bytes(dataset.grid, "tiff", self._dtype)

    def _estimate(self) -> None:
        if (state := self.active.ready) is None or state.plan is None:
            return
        if self.workspace.pictures.waiting or "reconstruct" in self.workspace.jobs.running:
            self._settle.start(_SETTLE_MS)  # busy cores would spoil the trial
            return
        plan, size = state.plan, self._bytes(state.dataset)

        def work(_: Progress) -> str:
            fast = plan_for(state.dataset.updated(fast=True), plan.memory)
            words = f"{sized(size)} in about {in_words(expected_seconds(plan, size))}"
            if not fast.is_factorised:
                return f"{words}; fast gains nothing"
            return f"{words}; fast, {in_words(expected_seconds(fast, size))}"

        self.workspace.jobs.start("estimate", work, self.expected.setText)

    def _on_memory(self) -> None:
        if (memory := self.memory.value.strip() or None) != self.active.memory:
            self.active.memory = memory
            self.active.edit()

    def _workers(self) -> str:
        return str(self.workers.value).strip() or "threads"

    def compute(self) -> None:
        state, live, workers = self.active.ready, self.active.result, self._workers()
        if state is None or state.plan is None or live is None or state.lazy is not live.lazy:
            self.workspace.say("compute", "Press Reconstruct first, and wait for the slice.")
            return
        plan, lazy = state.plan, live.lazy
        if (size := 4 * math.prod(plan.grid.shape)) > plan.memory:
            self.workspace.say(
                "compute",
                f"The volume takes {size / 1e9:.3g} GB, over the memory limit. "
                "Export it, or raise the limit.",
            )
            return

        def work(progress: Progress) -> Block:
            chosen = plan_for(state.dataset, plan.memory) if state.dataset.settings.fast else plan
            return compute_volume(volume_for(state.dataset, chosen), workers, progress)

        self.workspace.say("compute")
        self.workspace.jobs.start(
            "compute", work, lambda values: live.hold(lazy, values), "Reconstructing"
        )

    def export(self, path: Path, format: str | None = None, overwrite: bool = False) -> None:
        if (dataset := self.active.dataset) is None:
            return
        if "export" in self.workspace.jobs.running:
            self.workspace.say("export", "An export is running. Wait for it, or cancel it.")
            return
        memory, is_guessed = self.active.memory, self.dtype.value == _GUESSED
        options: dict[str, Any] = {
            "format": format,
            "dtype": self._dtype,
            "overwrite": overwrite,
            "workers": self._workers(),
        }

        def work(progress: Progress) -> list[str]:
            options["value_range"] = (
                proposed_range(dataset, memory, progress) if is_guessed else None
            )
            cautions: list[str] = []
            with reported_to(cautions.append):
                export(dataset, plan_for(dataset, memory), path, progress=progress, **options)
            return cautions

        def tell(cautions: list[str]) -> None:
            if cautions:
                self.workspace.say("export", " ".join([f"Wrote {path}.", *cautions]), "warning")
            else:
                self.workspace.say("export", f"Wrote {path}", "note")

        self.workspace.say("export")
        self.workspace.jobs.start("export", work, tell, "Exporting")

    def _ask_export(self) -> None:
        if (dataset := self.active.dataset) is None:
            self.workspace.say("export", "Open a scan first.")
            return
        # Not into the scan's folder, where a volume could be mistaken for projections.
        folder = dataset.home.parent.parent if dataset.home else Path.home()
        if answer := self.panel.ask_save_path("Export", folder / "volume", ";;".join(_FILTERS)):
            path, name = answer[0], _FILTERS.get(answer[1], "tiff")
            named = path if path.suffix else path.with_suffix(FORMATS[name].suffixes[0])
            # The dialog confirmed only the name as typed.
            self.export(
                named, None if path.suffix else name, overwrite=named == path and path.exists()
            )

    def save(self, path: Path) -> None:
        if (dataset := self.active.dataset) is None:
            return
        if self.active.ready is None:
            self.workspace.say("export", "Only settings that can be reconstructed are saved.")
            return
        try:
            save_settings(dataset, path)
        except ArcbeamError as error:
            self.workspace.say("export", str(error))
        else:
            self.workspace.say("export", f"Saved the settings in {path}", "note")

    def _ask_save(self) -> None:
        dataset = self.active.dataset
        if dataset is None or dataset.home is None:
            self.workspace.say(
                "export", "Settings belong to a scan's files, and this scan has none."
            )
        elif answer := self.panel.ask_save_path(
            "Save settings", dataset.home, "Scan settings (*.toml)"
        ):
            self.save(answer[0])
