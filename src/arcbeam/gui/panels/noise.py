"""The controls that measure the noise and the resolution, and save a trained denoiser."""

from pathlib import Path

from arcbeam.denoising.quality import Quality, quality_of
from arcbeam.gui.logic.messages import NOT_READY, file_written
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.widgets.fields import button, row, wrapped_label
from arcbeam.gui.widgets.plots import Plot
from arcbeam.runtime.progress import Progress
from arcbeam.workflow.reconstruction import linear_plan_for
from arcbeam.writing.denoisers import weights_target, write_weights


class NoiseControls:
    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.active = panel.active
        self.workspace = panel.workspace
        self.measure_button = button(
            "Measure noise",
            "Measure the noise and the resolution, without denoising.",
            self.measure,
        )
        self.save_button = button(
            "Save weights…", "Save the trained network, to use on a similar scan.", self._ask_save
        )
        self.summary = wrapped_label()
        self.plot = Plot(panel.viewer, "cycles per voxel", "correlation")
        self.widgets = (row(self.measure_button, self.save_button), self.summary, self.plot)
        panel.listen(self.active.edited, self._on_edited)
        panel.listen(panel.viewer.events.theme, self.plot.redraw)
        panel.on_undock(lambda: self.workspace.jobs.cancel("quality"))
        self._on_edited()

    def _on_edited(self) -> None:
        dataset = self.active.dataset
        self.save_button.enabled = dataset is not None and dataset.settings.denoiser == "learned"
        self.workspace.jobs.cancel("quality")
        self.summary.hide()
        self.plot.draw({})

    def measure(self) -> None:
        state = self.active.ready
        if state is None:
            self.workspace.report("quality", NOT_READY)
            return
        dataset = state.dataset

        def work(progress: Progress) -> Quality:
            return quality_of(linear_plan_for(dataset), progress)

        def show(quality: Quality) -> None:
            self.summary.setText(quality.in_words(dataset.length_unit))
            self.summary.show()
            self.plot.draw(
                {
                    "half-scans": (quality.frequencies, quality.correlation),
                    "half-bit threshold": (quality.frequencies, quality.threshold),
                }
            )

        self.workspace.clear_messages("quality")
        self.workspace.jobs.start("quality", work, show, "Measuring the noise")

    def save(self, path: Path) -> None:
        """Save the weights of the learned denoiser."""
        state = self.active.ready
        plan = state.plan if state else None
        self.workspace.jobs.start(
            "weights",
            lambda progress: write_weights(plan, weights_target(path, True), progress),
            lambda _: self.workspace.report("weights", file_written(path)),
        )

    def _ask_save(self) -> None:
        suggested = Path.home() / "denoiser.json"
        answer = self.panel.ask_save_path("Save weights", suggested, "JSON (*.json)")
        if answer:
            self.save(answer[0])
