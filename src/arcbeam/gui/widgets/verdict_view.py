"""The verdict in words, above a plot of what is left unexplained in each view."""

from napari import Viewer
from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

from arcbeam.estimation.verdict import Verdict
from arcbeam.gui.widgets.plots import Plot
from arcbeam.runtime.progress import Progress
from arcbeam.workflow.checking import verdict_of
from arcbeam.workflow.dataset import Dataset


class ResidualPlot(QWidget):
    def __init__(self, viewer: Viewer, words: QLabel) -> None:
        super().__init__()
        self.words, self.plot = words, Plot(viewer, "view", "% of the data")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.words)
        layout.addWidget(self.plot)
        self._last: tuple[Dataset, Verdict] | None = None
        self.hide()

    def verdict(self, dataset: Dataset, progress: Progress) -> Verdict:
        """For a worker. It takes seconds, so ticking another layer does not repeat it."""
        last = self._last
        if last is None or last[0] is not dataset:
            last = self._last = dataset, verdict_of(dataset, progress)
        return last[1]

    def present(self, verdict: Verdict | None) -> None:
        self.setVisible(verdict is not None)
        if verdict is not None:
            self.words.setText(verdict.in_words())
            self.plot.draw({"unexplained": (verdict.views.astype(float), 100 * verdict.by_view)})
