"""A line plot in napari's colours."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from napari import Viewer
from napari.utils.theme import get_theme
from qtpy.QtWidgets import QVBoxLayout, QWidget

from arcbeam.geometry.orbit import Floats

if TYPE_CHECKING:
    from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg


class Plot(QWidget):
    """Hidden, and free of matplotlib's import time, until it has something to show."""

    def __init__(self, viewer: Viewer, x_label: str, y_label: str) -> None:
        super().__init__()
        self.viewer, self.labels = viewer, (x_label, y_label)
        self.curves: Mapping[str, tuple[Floats, Floats]] = {}
        self._canvas: FigureCanvasQTAgg | None = None
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self.setFixedHeight(200)
        self.hide()

    def draw(self, curves: Mapping[str, tuple[Floats, Floats]]) -> None:
        self.curves = curves
        self.setVisible(bool(curves))
        if curves:
            self.redraw()

    def redraw(self) -> None:
        if not self.curves:
            return
        if self._canvas is None:
            from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
            from matplotlib.figure import Figure

            self._canvas = FigureCanvasQTAgg(Figure((2, 2)))
            self._canvas.figure.add_axes((0.2, 0.2, 0.77, 0.6))
            self._layout.addWidget(self._canvas)
        theme, figure = get_theme(self.viewer.theme), self._canvas.figure
        ink, axes = theme.text.as_hex(), figure.axes[0]
        figure.set_facecolor(theme.background.as_hex())
        axes.clear()
        axes.set_facecolor("none")
        for name, (x, y) in self.curves.items():
            axes.plot(x, y, label=name, linewidth=1.2, color=ink if name == "truth" else None)
        axes.tick_params(colors=ink, labelsize=7)
        axes.spines[:].set_color("#8a8f98")
        axes.set_xlabel(self.labels[0], color=ink, fontsize=8)
        axes.set_ylabel(self.labels[1], color=ink, fontsize=8)
        axes.legend(
            loc="lower center",
            bbox_to_anchor=(0.42, 1),
            ncols=3,
            fontsize=7,
            frameon=False,
            labelcolor=ink,
            columnspacing=1,
            handlelength=1.2,
        )
        self._canvas.draw_idle()
