"""The controls that compute the whole volume, export it, and save the settings."""

import math
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox

from arcbeam.diagnostics import Diagnostic, error, note, reported_to
from arcbeam.errors import ArcbeamError, sized
from arcbeam.gui.logic.messages import NO_SCAN, NO_SLICE, NOT_READY, file_written, from_exception
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.viewer.workspace import single_shot_timer
from arcbeam.gui.widgets.fields import (
    button,
    choice,
    column,
    row,
    set_quietly,
    side_by_side,
    text,
    wrapped_label,
)
from arcbeam.runtime.progress import Progress
from arcbeam.scans.stack import Block
from arcbeam.settings.keys import describe_key
from arcbeam.volumes.execution import compute_volume
from arcbeam.volumes.time_estimate import expected_seconds, in_words
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimate import estimate
from arcbeam.workflow.process import Result
from arcbeam.workflow.reconstruction import plan_for, volume_for
from arcbeam.workflow.save_settings import save_settings
from arcbeam.writing.formats import FORMATS
from arcbeam.writing.volumes import output_bytes

#: The time of an export is forecast once there has been no edit for this long.
_DEBOUNCE_MS = 120
_ESTIMATED_RANGE = "uint16, estimated range"
#: The format that each filter of the file dialog stands for.
_FILTERS = {
    f"{entry.label} ({' '.join(f'*{suffix}' for suffix in entry.suffixes)})": name
    for name, entry in FORMATS.items()
}
_EXPORT_RUNNING = error("workbench.export-running", "An export is running. Wait, or cancel it.")
_NO_FILES = error(
    "workbench.no-files", "Settings are saved with a scan's files, and this scan has none."
)


class OutputControls:
    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.active = panel.active
        self.workspace = panel.workspace
        self.workers = text(
            "workers",
            "threads",
            tooltip="Either threads, local for a cluster of processes, or the address of a Dask "
            "scheduler as tcp://HOST:PORT.",
        )
        self.memory = text(
            "memory limit",
            "a quarter of RAM",
            value=self.workspace.memory or "",
            tooltip="A size such as 2GB. It limits the slabs, the estimates and the caches.",
        )
        self.dtype = choice(
            "export as",
            ("float32", "uint16", _ESTIMATED_RANGE),
            tooltip="uint16 is scaled, and its scale is recorded. An estimated range needs no "
            "temporary copy, but may clip values. DICOM is always uint16.",
        )
        self.fields = column(self.workers, self.memory, self.dtype)
        self.compute_button = button(
            "Compute volume", "Compute every slice and keep it in memory.", self.compute
        )
        self.export_button = button(
            "Export…", "Write TIFF, OME-Zarr, NIfTI or DICOM.", self._ask_export
        )
        self.save_button = button(
            "Save settings", "Write a scan.toml that reproduces this result.", self._ask_save
        )
        self.buttons = row(self.compute_button, self.save_button)
        self.fast = CheckBox(text="fast", tooltip=f"For Export and Compute. {describe_key('fast')}")
        self.forecast = wrapped_label()
        self.forecast_row = side_by_side(self.fast.native, self.forecast)
        self._forecast_timer = single_shot_timer(self._update_forecast, panel)

        self.memory.native.editingFinished.connect(self._on_memory)
        self.fast.changed.connect(lambda value: self.active.edit(fast=value or None))
        self.dtype.changed.connect(self._update_forecast_soon)
        panel.listen(self.active.prepared, self._update_forecast_soon)
        panel.on_undock(lambda: self.workspace.jobs.cancel("forecast"))
        self._update_forecast_soon()

    @property
    def busy(self) -> bool:
        return self._forecast_timer.isActive()

    @property
    def _dtype(self) -> str | None:
        return None if self.dtype.value == "float32" else "uint16"

    @property
    def _workers(self) -> str:
        return str(self.workers.value).strip() or "threads"

    def _output_bytes(self, dataset: Dataset) -> int:
        return output_bytes(dataset.grid, "tiff", self._dtype)

    def _update_forecast_soon(self) -> None:
        state = self.active.ready
        dataset = self.active.dataset
        self.workspace.jobs.cancel("forecast")
        self.fast.enabled = state is not None
        set_quietly(self.fast, bool(dataset and dataset.settings.fast))
        self.forecast.setText(" " if state is None else sized(self._output_bytes(state.dataset)))
        self._forecast_timer.start(_DEBOUNCE_MS)

    def _update_forecast(self) -> None:
        """Show the size of an export, and its time as measured by a short trial."""
        state = self.active.ready
        if state is None or state.plan is None:
            return
        running = self.workspace.jobs.running
        if self.workspace.pictures.is_pending or running.keys() & {"reconstruct", "estimate"}:
            self._forecast_timer.start(_DEBOUNCE_MS)  # A busy CPU would distort the trial.
            return
        plan = state.plan
        size = self._output_bytes(state.dataset)

        def work(_: Progress) -> str:
            fast_plan = plan_for(state.dataset.updated(fast=True))
            forecast = f"{sized(size)} in about {in_words(expected_seconds(plan, size))}"
            if not fast_plan.traits.is_factorized:
                return f"{forecast}; fast: the same"
            return f"{forecast}; fast: {in_words(expected_seconds(fast_plan, size))}"

        self.workspace.jobs.start("forecast", work, self.forecast.setText)

    def _on_memory(self) -> None:
        memory = self.memory.value.strip() or None
        self.workspace.clear_messages("memory")
        if memory == self.workspace.memory:
            return
        try:
            self.workspace.set_memory(memory)
        except ArcbeamError as exception:
            self.workspace.report("memory", from_exception(exception))
        else:
            self.active.edit()  # Make the plan again, for the new limit.

    def compute(self) -> None:
        """Compute the whole volume, and put it in the live layer as a NumPy array."""
        state = self.active.ready
        live = self.active.result
        if state is None or state.plan is None or live is None or state.lazy is not live.lazy:
            self.workspace.report("compute", NO_SLICE)
            return
        plan = state.plan
        lazy = live.lazy
        workers = self._workers
        size = 4 * math.prod(plan.grid.shape)
        if size > plan.memory:
            message = (
                f"The volume takes {sized(size)}, which is over the memory limit. Export it, or "
                "raise the limit."
            )
            self.workspace.report("compute", error("memory.volume-too-large", message))
            return

        def work(progress: Progress) -> Block:
            # The displayed plan is never the fast one.
            chosen = plan_for(state.dataset) if state.dataset.settings.fast else plan
            return compute_volume(volume_for(state.dataset, chosen), workers, progress)

        self.workspace.clear_messages("compute")
        self.workspace.jobs.start(
            "compute", work, lambda values: live.show_computed(lazy, values), "Reconstructing"
        )

    def export(self, path: Path, format: str | None = None, overwrite: bool = False) -> None:
        """Write the volume as the command would, after any estimates that are still to be made."""
        dataset = self.active.dataset
        if dataset is None:
            return
        if "export" in self.workspace.jobs.running:
            self.workspace.report("export", _EXPORT_RUNNING)
            return
        options: dict[str, Any] = {
            "format": format,
            "dtype": self._dtype,
            "value_range": "auto" if self.dtype.value == _ESTIMATED_RANGE else None,
            "overwrite": overwrite,
            "workers": self._workers,
        }

        def work(progress: Progress) -> list[Diagnostic]:
            diagnostics: list[Diagnostic] = []
            with reported_to(diagnostics.append):
                estimated, _ = estimate(dataset, progress=progress)
                Result(estimated, plan_for(estimated)).save(path, progress=progress, **options)
            return diagnostics

        def report(diagnostics: list[Diagnostic]) -> None:
            self.workspace.report("export", file_written(path), *diagnostics)

        self.workspace.clear_messages("export")
        self.workspace.jobs.start("export", work, report, "Exporting")

    def _ask_export(self) -> None:
        dataset = self.active.dataset
        if dataset is None:
            self.workspace.report("export", NO_SCAN)
            return
        # Avoid the scan's own folder, where a volume could be mistaken for projections.
        folder = dataset.home.parent.parent if dataset.home else Path.home()
        answer = self.panel.ask_save_path("Export", folder / "volume", ";;".join(_FILTERS))
        if answer is None:
            return
        path, chosen_filter = answer
        if path.suffix:
            self.export(path, overwrite=path.exists())
            return
        # The dialog has confirmed overwriting only for the name as it was typed.
        format = _FILTERS.get(chosen_filter, "tiff")
        named = path.with_suffix(FORMATS[format].suffixes[0])
        self.export(named, format, overwrite=named == path and path.exists())

    def save(self, path: Path) -> None:
        """Save the settings, with the estimates and their inputs."""
        state = self.active.ready
        if state is None:
            self.workspace.report("export", NOT_READY)
            return
        try:
            save_settings(state.requested, path)
        except ArcbeamError as exception:
            self.workspace.report("export", from_exception(exception))
        else:
            self.workspace.report("export", note("settings.saved", f"Saved the settings in {path}"))

    def _ask_save(self) -> None:
        dataset = self.active.dataset
        if dataset is None or dataset.home is None:
            self.workspace.report("export", _NO_FILES)
            return
        answer = self.panel.ask_save_path("Save settings", dataset.home, "Scan settings (*.toml)")
        if answer:
            self.save(answer[0])


class ExportPanel(Panel):
    help_page = "writing.md"

    def __init__(self, active: ActiveScan) -> None:
        super().__init__(active)
        self.output = OutputControls(self)
        self.bindings.register("fast", self.output.fast)
        self.add(self.output.fields, self.output.forecast_row)
        self.pin(self.output.export_button, self.output.buttons)

    @property
    def busy(self) -> bool:
        return self.output.busy
