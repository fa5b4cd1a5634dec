"""The Correct tab's controls for denoising, and for measuring noise and resolution."""

from pathlib import Path

from arcbeam.denoising.quality import Quality, quality_of
from arcbeam.gui.logic.messages import NOT_READY, file_written
from arcbeam.gui.panels.panel import Panel
from arcbeam.gui.widgets.bindings import Bindings
from arcbeam.gui.widgets.fields import button, choice, column, number, row, wrapped_label
from arcbeam.gui.widgets.plots import Plot
from arcbeam.runtime.progress import Progress
from arcbeam.settings.keys import MAX_DENOISE_STRENGTH
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.reconstruction import linear_plan_for
from arcbeam.writing.denoisers import weights_target, write_weights


def _strength_of(dataset: Dataset) -> float:
    strength = dataset.settings.denoise_strength
    return 1 if strength is None else strength


class NoiseControls:
    def __init__(self, panel: Panel, bindings: Bindings) -> None:
        self.panel = panel
        self.active = panel.active
        self.workspace = panel.workspace
        denoiser = choice("denoise", ("off", "tv", "learned"))
        strength = number("strength", limits=(0, MAX_DENOISE_STRENGTH), step=0.1, value=1)
        fields = column(
            bindings.bind("denoise", denoiser, lambda dataset: dataset.settings.denoiser),
            bindings.bind("denoise_strength", strength, _strength_of),
            bindings.text("denoise_weights", "weights", "a file, or empty to train"),
        )
        self.measure_button = button(
            "Measure", "Measure the noise and the resolution, without denoising.", self.measure
        )
        self.save_button = button(
            "Save weights…", "Save the trained network, to use on a similar scan.", self._ask_save
        )
        self.summary = wrapped_label()
        self.plot = Plot(panel.viewer, "cycles per voxel", "correlation")
        self.widgets = (fields, row(self.measure_button, self.save_button), self.summary, self.plot)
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
