"""A histogram of a volume's values, with a range whose two ends can be dragged."""

import numpy as np
from napari import Viewer
from napari.utils.theme import get_theme
from psygnal import Signal
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QLinearGradient, QMouseEvent, QPainter, QPaintEvent, QPen
from qtpy.QtWidgets import QWidget

from arcbeam.gui.widgets.fields import GRAY

_BINS = 128
#: The axis extends beyond the values by this fraction of their range, on each side.
_AXIS_MARGIN = 0.06
#: The heights of the whole widget, of the gray ramp and of the axis's labels, in pixels.
_HEIGHT = 96
_RAMP_HEIGHT = 8
_LABEL_HEIGHT = 16
#: An orange that is visible in both the dark and the light theme.
_HANDLE_COLOR = "#e8871e"


class Histogram(QWidget):
    """The counts are on a logarithmic scale, as air would otherwise dwarf the object."""

    dragged = Signal()  #: The mouse has moved an end of `limits`.
    released = Signal()  #: The drag has ended.

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self.viewer = viewer
        self.limits = (0.0, 1.0)
        self._values: np.ndarray | None = None
        self._placeholder = ""
        self._axis = (0.0, 1.0)
        self._heights = np.zeros(_BINS)
        self._dragged_end: int | None = None
        self.setFixedHeight(_HEIGHT)
        self.setCursor(Qt.CursorShape.SizeHorCursor)
        self.setToolTip(
            "The values in a few slices, with logarithmic counts. Drag the two lines to choose the "
            "values that become black and white."
        )

    def show_text(self, text: str) -> None:
        """Show why there is no histogram."""
        self._values = None
        self._placeholder = text
        self.update()

    def show_values(self, values: np.ndarray, limits: tuple[float, float]) -> None:
        """Show these sorted values, on an axis that also holds the range."""
        self._values = values
        self.limits = limits
        low = min(float(values[0]), limits[0])
        high = max(float(values[-1]), limits[1])
        margin = _AXIS_MARGIN * (high - low)
        self._axis = (low - margin, high + margin)
        edges = np.linspace(*self._axis, _BINS + 1)
        counts = np.log1p(np.diff(np.searchsorted(values, edges)))
        self._heights = counts / counts.max()
        self.update()

    def x_of(self, value: float) -> float:
        """Return the position of a value, in pixels from the left edge."""
        return float(np.interp(value, self._axis, (0, self.width())))

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event is not None and self._values is not None:
            distances = [abs(self.x_of(end) - event.pos().x()) for end in self.limits]
            self._dragged_end = int(np.argmin(distances))
            self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event is None or self._dragged_end is None:
            return
        value = float(np.interp(event.pos().x(), (0, self.width()), self._axis))
        one_pixel = float(np.ptp(self._axis)) / self.width()
        low, high = self.limits
        if self._dragged_end == 0:
            self.limits = (min(value, high - one_pixel), high)
        else:
            self.limits = (low, max(value, low + one_pixel))
        self.update()
        self.dragged.emit()

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        if self._dragged_end is not None:
            self._dragged_end = None
            self.released.emit()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        text_color = QColor(*get_theme(self.viewer.theme).text.as_rgb_tuple(alpha=False))
        plot = QRectF(0, 0, self.width() - 1, _HEIGHT - _RAMP_HEIGHT - _LABEL_HEIGHT)
        with QPainter(self) as painter:
            painter.setPen(QColor(GRAY))
            painter.drawRect(plot)
            painter.setPen(text_color)
            if self._values is None:
                painter.drawText(plot, Qt.AlignmentFlag.AlignCenter, self._placeholder)
                return
            self._paint_labels(painter)
            self._paint_bars(painter, plot)
            self._paint_range(painter, plot)

    def _paint_labels(self, painter: QPainter) -> None:
        area = QRectF(0, _HEIGHT - _LABEL_HEIGHT, self.width(), _LABEL_HEIGHT)
        sides = (Qt.AlignmentFlag.AlignLeft, Qt.AlignmentFlag.AlignRight)
        for side, value in zip(sides, self._axis, strict=True):
            painter.drawText(area, side, np.format_float_positional(value, 3, True, False, "-"))

    def _paint_bars(self, painter: QPainter, plot: QRectF) -> None:
        width = self.width() / _BINS
        for index, fraction in enumerate(self._heights):
            height = fraction * (plot.height() - 2)
            bar = QRectF(index * width, plot.bottom() - height, width, height)
            painter.fillRect(bar, QColor(GRAY))

    def _paint_range(self, painter: QPainter, plot: QRectF) -> None:
        """Paint the gray level that each value gets, and a handle at each end of the range."""
        left, right = map(self.x_of, self.limits)
        ramp = QLinearGradient(left, 0, right, 0)
        ramp.setColorAt(0, QColor("black"))
        ramp.setColorAt(1, QColor("white"))
        painter.setPen(QColor(GRAY))
        painter.setBrush(ramp)
        painter.drawRect(QRectF(0, plot.bottom(), plot.width(), _RAMP_HEIGHT - 1))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QPen(QColor(_HANDLE_COLOR), 2))
        painter.setBrush(QColor(_HANDLE_COLOR))
        for x in (left, right):
            painter.drawLine(QPointF(x, 0), QPointF(x, plot.bottom() + _RAMP_HEIGHT))
            painter.drawEllipse(QPointF(x, plot.center().y()), 4, 4)
