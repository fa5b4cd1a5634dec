"""A line plot in napari's colours."""

from collections.abc import Mapping
from typing import Any

from napari.utils.theme import get_theme
from qtpy.QtWidgets import QVBoxLayout, QWidget


class Plot(QWidget):
    """Hidden, and free of matplotlib's import time, until it has something to show."""

    def __init__(self, viewer: Any, x_label: str, y_label: str) -> None:
        super().__init__()
        self.viewer, self.labels = viewer, (x_label, y_label)
        self.curves: Mapping[str, tuple[Any, Any]] = {}
        self._canvas: Any = None
        self.setLayout(QVBoxLayout())
        self.setFixedHeight(200)
        self.hide()

    def draw(self, curves: Mapping[str, tuple[Any, Any]]) -> None:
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
            layout: Any = self.layout()
            layout.setContentsMargins(0, 0, 0, 0)
            layout.addWidget(self._canvas)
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
