"""The Correct tab's part on noise: denoising, and how good the scan is."""

from pathlib import Path

from arcbeam.denoising.quality import Quality, quality_of
from arcbeam.gui.panels.panel import Panel, wrapped_label
from arcbeam.gui.widgets.bindings import Bindings
from arcbeam.gui.widgets.fields import button, choice, column, number, row
from arcbeam.gui.widgets.plots import Plot
from arcbeam.runtime.progress import Progress
from arcbeam.settings.keys import MOST_DENOISING
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.pipeline import linear_plan_for
from arcbeam.writing.denoisers import weights_target, write_weights


def _strength(dataset: Dataset) -> float:
    return 1 if (strength := dataset.settings.denoise_strength) is None else strength


class NoiseControls:
    def __init__(self, panel: Panel, bindings: Bindings) -> None:
        self.panel, self.active, self.workspace = panel, panel.active, panel.workspace
        kinds = choice("denoise", ("off", "tv", "learned"))
        strength = number("strength", limits=(0, MOST_DENOISING), step=0.1, value=1)
        fields = column(
            bindings.bind(
                "denoise", kinds, lambda one: one.settings.denoiser, lambda kind: {"denoise": kind}
            ),
            bindings.bind(
                "denoise_strength", strength, _strength, lambda by: {"denoise_strength": by}
            ),
            bindings.typed("denoise_weights", "weights", "trained anew, or a file"),
        )
        self.measure_button = button(
            "Measure", "The plain image's noise, and its resolution.", self.measure
        )
        self.save_button = button(
            "Save weights…", "Keep the learned network for a like scan.", self._ask_save
        )
        self.words, self.plot = wrapped_label(), Plot(panel.viewer, "cycles a voxel", "correlation")
        self.widgets = (fields, row(self.measure_button, self.save_button), self.words, self.plot)
        panel.listen(self.active.edited, self._on_edited)
        panel.listen(panel.viewer.events.theme, self.plot.redraw)
        panel.on_undock(lambda: self.workspace.jobs.cancel("quality"))
        self._on_edited()

    def _on_edited(self) -> None:
        dataset = self.active.dataset
        self.save_button.enabled = dataset is not None and dataset.settings.denoiser == "learned"
        self.workspace.jobs.cancel("quality")
        self.words.hide()
        self.plot.draw({})

    def measure(self) -> None:
        if (state := self.active.ready) is None:
            self.workspace.say("quality", "This needs settings that can be reconstructed.")
            return
        dataset, memory = state.dataset, self.active.memory

        def work(progress: Progress) -> Quality:
            return quality_of(linear_plan_for(dataset, memory), progress)

        def show(quality: Quality) -> None:
            self.words.setText(quality.in_words(dataset.length_unit))
            self.words.show()
            curves = {"the halves": quality.correlation, "half a bit": quality.threshold}
            self.plot.draw({name: (quality.frequencies, one) for name, one in curves.items()})

        self.workspace.say("quality")
        self.workspace.jobs.start("quality", work, show, "Measuring the noise")

    def save(self, path: Path) -> None:
        plan = state.plan if (state := self.active.ready) else None
        self.workspace.jobs.start(
            "weights",
            lambda progress: write_weights(plan, weights_target(path, True), progress),
            lambda _: self.workspace.say("weights", f"Wrote {path}", "note"),
        )

    def _ask_save(self) -> None:
        suggestion = Path.home() / "denoiser.json"
        if answer := self.panel.ask_save_path("Save weights", suggestion, "JSON (*.json)"):
            self.save(answer[0])
