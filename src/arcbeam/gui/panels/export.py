"""The Export page: it writes the volume, computes it into memory, and saves the settings."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QMessageBox

from arcbeam.diagnostics import Diagnostic, error, reported_to
from arcbeam.errors import ArcbeamError, sized
from arcbeam.gui.logic.export_question import question_before_export
from arcbeam.gui.logic.messages import NO_SCAN, NO_SLICE, file_written, from_exception
from arcbeam.gui.panels.gray_range import HISTOGRAM_JOB, GrayRangeControls
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.panels.templates import TemplateMenu
from arcbeam.gui.viewer.active_scan import ActiveScan
from arcbeam.gui.viewer.workspace import EXPORT, single_shot_timer
from arcbeam.gui.widgets.destination import Destination, folder_beside
from arcbeam.gui.widgets.fields import button, choice, column, row, set_quietly, text, wrapped_label
from arcbeam.reports.pages import report_beside
from arcbeam.reports.volume import write_report
from arcbeam.runtime.progress import Progress
from arcbeam.scans.stack import Block
from arcbeam.volumes.execution import compute_volume
from arcbeam.volumes.time_estimate import expected_seconds, in_words
from arcbeam.workflow.estimate import estimate
from arcbeam.workflow.export_options import ExportOptions
from arcbeam.workflow.labels import label_of
from arcbeam.workflow.process import Result
from arcbeam.workflow.reconstruction import plan_for, volume_for
from arcbeam.writing.formats import FORMATS, format_for
from arcbeam.writing.formats.tiff import size_warnings
from arcbeam.writing.volumes import output_bytes

#: The job that checks the form before an export, and the task that reports a refusal.
_FORM = "export form"
#: The trial for the forecast waits for these jobs, as a busy CPU would distort it.
_HEAVY_JOBS = {"reconstruct", "estimate", "compute", EXPORT}
#: The time and the histogram are computed once there has been no edit for this long.
_DEBOUNCE_MS = 120
_LABEL_WIDTH = 82
#: The name of the report's checkbox in what is remembered of each scan.
_WANTS_REPORT = "report"
BIT_DEPTHS = (("8-bit integer", "uint8"), ("16-bit integer", "uint16"), ("32-bit float", "float32"))
_EXPORT_RUNNING = error("workbench.export-running", "An export is running. Wait, or cancel it.")
_NO_FILES = error(
    "workbench.no-files", "Settings are saved with a scan's files, and this scan has none."
)


class ExportPanel(Panel):
    help_page = "workbench.md#export"

    def __init__(self, active: ActiveScan) -> None:
        super().__init__(active)
        self.options = ExportOptions()
        self._scan_layer = None
        self._timer = single_shot_timer(self._start_background_work, self)
        self._add_form()
        self._add_resources()
        self._add_buttons()
        self.listen(active.edited, self._on_edited)
        self.listen(active.prepared, self._refresh)
        self.listen(active.reconstructed, self._refresh)
        self.on_undock(lambda: self.workspace.jobs.cancel("forecast", HISTOGRAM_JOB, _FORM))
        self.bindings.refresh()
        self._on_edited()

    def _add_form(self) -> None:
        formats = [(entry.label, name) for name, entry in FORMATS.items()]
        self.format = choice("Format", formats, tooltip="Fiji and most other programs open TIFF.")
        self.destination = Destination()
        self.dtype = choice(
            "Bit depth",
            BIT_DEPTHS,
            tooltip="Floats keep every value. Integers span the gray range, and the file records "
            "their scale. DICOM always has 16 bits.",
        )
        self.size_warning = wrapped_label()
        self.gray_range = GrayRangeControls(self.active, _LABEL_WIDTH)
        fields = (self.format, self.destination.folder_row, self.destination.name, self.dtype)
        self.add(column(*fields, label_width=_LABEL_WIDTH), self.size_warning)
        self.with_report = CheckBox(
            text="Write a report",
            tooltip="Write an HTML page beside the volume, with pictures, every setting, the "
            "diagnostics and a methods paragraph.",
        )
        self.add(self.gray_range.widget, self.with_report)
        self.with_report.changed.connect(self._remember_report)
        self.format.changed.connect(lambda name: self.choose(format=name))
        self.dtype.changed.connect(lambda name: self.choose(dtype=name))
        self.destination.format_typed.connect(lambda name: self.choose(format=name))
        self.gray_range.changed.connect(lambda ends: self.choose(value_range=ends))

    def _add_resources(self) -> None:
        self.fast = CheckBox(text=label_of("fast"))
        self.add(self.bindings.value("fast", self.fast, False, optional=True))
        self.workers = text(
            "Workers",
            "threads",
            tooltip="Either threads, local for a cluster of processes, or the address of a Dask "
            "scheduler as tcp://HOST:PORT.",
        )
        self.memory = text(
            "Memory limit",
            "a quarter of RAM",
            value=self.workspace.memory or "",
            tooltip="A size such as 2GB. It limits the slabs, the estimates and the caches.",
        )
        self.memory.native.editingFinished.connect(self._on_memory)
        self.add_section("Workers and memory", column(self.workers, self.memory))

    def _add_buttons(self) -> None:
        self.forecast = wrapped_label()
        self.forecast.setWordWrap(False)  # A second line would move the buttons.
        self.export_button = button(
            "Export", "Compute the whole volume, and write it.", self._ask_export
        )
        self.save_button = button(
            "Save settings…", "Write a scan.toml that reproduces this result.", self._ask_save
        )
        self.compute_button = button(
            "Compute volume", "Compute every slice and keep it in memory.", self.compute
        )
        self.templates = TemplateMenu(self)
        self._outer_layout.addWidget(self.forecast)
        others = row(self.save_button, self.templates.button, self.compute_button)
        self.pin(self.export_button, others)

    @property
    def busy(self) -> bool:
        return self._timer.isActive()

    @property
    def _workers(self) -> str:
        return str(self.workers.value).strip() or "threads"

    # The form

    def choose(self, **changes: Any) -> None:
        """Change these fields of `options`, and remember them for this scan."""
        self.options = replace(self.options, **changes)
        self.active.export_options = self.options
        self.workspace.clear_messages(EXPORT)
        self._refresh()

    def _remember_report(self, is_wanted: bool) -> None:
        self.active.remembered[_WANTS_REPORT] = is_wanted

    def showEvent(self, event: QShowEvent | None) -> None:
        super().showEvent(event)
        self._refresh()

    def _on_edited(self) -> None:
        dataset = self.active.dataset
        if dataset is not None:
            self.options = self.active.export_options
            if self.active.layer is not self._scan_layer:
                self.destination.suggest(self.active.layer.name, folder_beside(dataset))
                set_quietly(self.with_report, self.active.remembered.get(_WANTS_REPORT) is True)
        self._scan_layer = self.active.layer
        self._refresh()

    def _refresh(self) -> None:
        options = self.options
        set_quietly(self.format, options.format)
        set_quietly(self.dtype, options.stored_dtype)
        self.dtype.enabled = len(FORMATS[options.format].dtypes) > 1
        self.destination.show_format(options.format)
        self.gray_range.widget.setVisible(options.stored_dtype != "float32")
        self.gray_range.forget_stale_values()
        self.gray_range.show_range(options.value_range, options.unit)

        size = self._output_bytes()
        warnings = size_warnings(options.format, size)
        self.size_warning.setText(" ".join(one.message for one in warnings))
        self.size_warning.setVisible(bool(warnings))
        self.workspace.jobs.cancel("forecast")
        self.forecast.setText(sized(size) if size else " ")
        if self.isVisible():  # Otherwise this work would only slow the browsing.
            self._timer.start(_DEBOUNCE_MS)

    def _output_bytes(self) -> int:
        """Return the size of the output, or 0 while it is not known."""
        state = self.active.ready
        if state is None:
            return 0
        return output_bytes(state.dataset.grid, self.options.format, self.options.stored_dtype)

    def _start_background_work(self) -> None:
        """Make the histogram, and forecast the time from a short trial."""
        state = self.active.ready
        if state is None or state.plan is None or not self.isVisible():
            return
        running = self.workspace.jobs.running
        if self.workspace.pictures.is_pending or running.keys() & _HEAVY_JOBS:
            self._timer.start(_DEBOUNCE_MS)
            return
        plan = state.plan
        size = self._output_bytes()

        def work(_: Progress) -> str:
            exact = in_words(expected_seconds(plan, size))
            fast_plan = plan_for(state.dataset.updated(fast=True))
            if not fast_plan.traits.is_factorized:
                return f"{sized(size)} in about {exact}"
            fast = in_words(expected_seconds(fast_plan, size))
            if state.dataset.settings.fast:
                return f"{sized(size)} in about {fast} (exact: {exact})"
            return f"{sized(size)} in about {exact} (fast: {fast})"

        def show(forecast: str) -> None:
            self.forecast.setText(forecast)
            if self.options.stored_dtype != "float32":
                self.gray_range.update_histogram()

        self.workspace.jobs.start("forecast", work, show)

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

    # The buttons

    def _ask_export(self) -> None:
        """Export to the form's path, and ask first if that would replace anything."""
        dataset = self.active.dataset
        if dataset is None:
            self.workspace.report(_FORM, NO_SCAN)
            return
        if self._refuses_second_export():
            return
        try:
            path = self.destination.path()
        except ArcbeamError as exception:
            self.workspace.report(_FORM, from_exception(exception))
            return
        layer = self.active.layer
        format_name = self.options.format
        with_report = self.with_report.value

        def check(_: Progress) -> str:
            return question_before_export(dataset, path, format_name, with_report)

        def go_on(question: str) -> None:
            if self.active.layer is layer and (not question or self._confirm(question)):
                self.export(path, format_name, overwrite=bool(question))

        # The check looks at every projection's file, which is slow on a network drive.
        self.workspace.clear_messages(_FORM)
        self.workspace.jobs.start(_FORM, check, go_on, "Checking the folder")

    def _refuses_second_export(self) -> bool:
        """Say so if an export is running, as a new one would cancel it."""
        is_running = EXPORT in self.workspace.jobs.running
        if is_running:
            self.workspace.report(_FORM, _EXPORT_RUNNING)
        return is_running

    def _confirm(self, question: str) -> bool:
        buttons = QMessageBox.StandardButton
        answer = QMessageBox.question(
            self, "Export", question, buttons.Yes | buttons.No, buttons.No
        )
        return answer == buttons.Yes

    def export(self, path: Path, format: str | None = None, overwrite: bool = False) -> None:
        """Write the volume as the command would, after any estimates that are still to be made.

        Without a `format`, the name gives it. The type, the range and the choice of a report are
        those of the form.
        """
        dataset = self.active.dataset
        if dataset is None or self._refuses_second_export():
            return
        options = self.options
        workers = self._workers
        findings = self.active.findings
        page = report_beside(path) if self.with_report.value else None

        def work(progress: Progress) -> list[Diagnostic]:
            arguments = replace(options, format=format_for(path, format)).arguments()
            diagnostics: list[Diagnostic] = []
            with reported_to(diagnostics.append):
                estimated, found = estimate(dataset, progress=progress)
                known = [*findings, *found, *estimated.diagnostics()] if page else []
                result = Result(estimated, plan_for(estimated), known, progress=progress)
                result.save(path, overwrite=overwrite, workers=workers, **arguments)
                if page is not None:
                    diagnostics.append(_written_report(result, page, overwrite))
            return diagnostics

        def report(diagnostics: list[Diagnostic]) -> None:
            self.workspace.clear_messages(_FORM)
            self.workspace.report(EXPORT, file_written(path), *diagnostics)
            self.workspace.jobs.cancel("forecast")
            self.forecast.setText(f"Wrote {path.name}")

        self.workspace.clear_messages(EXPORT, _FORM)
        self.workspace.jobs.start(EXPORT, work, report, "Exporting")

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

    def _ask_save(self) -> None:
        file = self.active.settings_file
        if file is None:
            self.workspace.report(_FORM, _NO_FILES)
            return
        answer = self.ask_save_path("Save settings", file, "Scan settings (*.toml)")
        if answer:
            self.active.save_settings(answer[0])


def _written_report(result: Result, path: Path, overwrite: bool) -> Diagnostic:
    """Write a report and say how that went. A failure must not hide that the volume is written."""
    try:
        write_report(result, path, overwrite=overwrite)
    except (ArcbeamError, MemoryError) as exception:
        return from_exception(exception)
    return file_written(path)
