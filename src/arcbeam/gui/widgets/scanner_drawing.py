"""A labeled drawing of a scanner, which highlights the part that a field describes."""

from qtpy.QtCore import QEvent, QLineF, QObject, QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from arcbeam.gui.logic.top_view import BEAM_COLOR, SOURCE_COLOR
from arcbeam.gui.widgets.fields import GRAY

#: The drawing is made at this size, and is centered in the widget. It is not to scale.
_WIDTH = 300
_HEIGHT = 132
_SOURCE_X = 22
_OBJECT_X = 135
_DETECTOR_X = 226
_BEAM_Y = 56
_PIXEL = 11
_PIXELS = 7
_DETECTOR_TOP = _BEAM_Y - _PIXELS * _PIXEL / 2
_DETECTOR_BOTTOM = _BEAM_Y + _PIXELS * _PIXEL / 2
#: This green is legible in both themes, and differs from the colors of the source and the beam.
_HIGHLIGHT = "#17a05d"


class ScannerDrawing(QWidget):
    """Shows the scanner along its rotation axis. It needs no geometry."""

    def __init__(self) -> None:
        super().__init__()
        self.is_parallel = False
        self.highlighted: str | None = None  #: The key whose field has the focus.
        self._keys: dict[QObject, str] = {}
        self.setMinimumWidth(_WIDTH)
        self.setFixedHeight(_HEIGHT)
        self.setToolTip("The scanner, seen along its rotation axis. It is not drawn to scale.")

    def follow(self, field: QWidget, key: str) -> None:
        """Highlight this key's part of the drawing while the field has the focus."""
        self._keys[field] = key
        field.installEventFilter(self)

    def show_beam(self, is_parallel: bool) -> None:
        self.is_parallel = is_parallel
        self.update()

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if watched and event and event.type() in (QEvent.Type.FocusIn, QEvent.Type.FocusOut):
            has_focus = event.type() == QEvent.Type.FocusIn
            self.highlighted = self._keys[watched] if has_focus else None
            self.update()
        return False

    def paintEvent(self, event: QPaintEvent | None) -> None:
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.translate((self.width() - _WIDTH) / 2, 0)
        self._draw_beam(painter)
        self._draw_object(painter)
        self._draw_detector(painter)
        if not self.is_parallel:
            self._draw_distance(painter, "source_to_axis", "SOD", _OBJECT_X, 106)
            self._draw_distance(painter, "source_to_detector", "SDD", _DETECTOR_X, 123)
        painter.end()

    def _use_style_of(self, painter: QPainter, key: str = "") -> None:
        is_highlighted = key == self.highlighted
        if is_highlighted:
            painter.setPen(QPen(QColor(_HIGHLIGHT), 2.5))
        else:
            painter.setPen(QPen(self.palette().windowText().color(), 1))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        font = self.font()
        font.setPixelSize(11)
        font.setBold(is_highlighted)
        painter.setFont(font)

    def _draw_beam(self, painter: QPainter) -> None:
        outline = [QPointF(_DETECTOR_X, _DETECTOR_TOP), QPointF(_DETECTOR_X, _DETECTOR_BOTTOM)]
        if self.is_parallel:
            outline += [QPointF(_SOURCE_X, _DETECTOR_BOTTOM), QPointF(_SOURCE_X, _DETECTOR_TOP)]
        else:
            outline.append(QPointF(_SOURCE_X, _BEAM_Y))
        color = QColor(BEAM_COLOR)
        color.setAlpha(110 if self.highlighted == "parallel" else 55)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(color)
        painter.drawPolygon(QPolygonF(outline))
        if not self.is_parallel:
            painter.setBrush(QColor(SOURCE_COLOR))
            painter.drawEllipse(QPointF(_SOURCE_X, _BEAM_Y), 5, 5)
        self._use_style_of(painter, "parallel")
        _write(painter, "Beam" if self.is_parallel else "Source", _SOURCE_X + 2, _BEAM_Y - 16)

    def _draw_object(self, painter: QPainter) -> None:
        middle = QPointF(_OBJECT_X, _BEAM_Y)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(GRAY))
        painter.drawEllipse(middle, 16, 13)
        self._use_style_of(painter, "rotation_axis")
        painter.drawEllipse(middle, 2, 2)
        _write(painter, "Object", _OBJECT_X - 22, _BEAM_Y + 31)

        self._use_style_of(painter, "step_deg")
        radius = 26
        circle = QRectF(_OBJECT_X - radius, _BEAM_Y - radius, 2 * radius, 2 * radius)
        painter.drawArc(circle, -40 * 16, 220 * 16)  # Qt counts sixteenths of a degree.
        _draw_arrowhead(painter, QPointF(_OBJECT_X - radius, _BEAM_Y), QPointF(0, 1))
        _write(painter, "Angular range", _OBJECT_X, _BEAM_Y - radius - 10)

    def _draw_detector(self, painter: QPainter) -> None:
        self._use_style_of(painter)
        _write(painter, "Detector", _DETECTOR_X + 4, _DETECTOR_TOP - 10)
        for index in range(_PIXELS):
            painter.drawRect(QRectF(_DETECTOR_X, _DETECTOR_TOP + index * _PIXEL, 8, _PIXEL))

        self._use_style_of(painter, "pitch")
        painter.drawRect(QRectF(_DETECTOR_X, _DETECTOR_BOTTOM - _PIXEL, 8, _PIXEL))
        _write(painter, "Pixel size", _DETECTOR_X + 42, _DETECTOR_BOTTOM - _PIXEL / 2)

        self._use_style_of(painter, "center")
        _write(painter, "Center of\nrotation", _DETECTOR_X + 42, _BEAM_Y)
        pen = painter.pen()
        pen.setStyle(Qt.PenStyle.DashLine)
        painter.setPen(pen)
        painter.drawLine(QLineF(_SOURCE_X + 6, _BEAM_Y, _DETECTOR_X + 8, _BEAM_Y))

    def _draw_distance(self, painter: QPainter, key: str, name: str, end: int, y: int) -> None:
        painter.setPen(QPen(QColor(GRAY), 1, Qt.PenStyle.DotLine))
        for x in (_SOURCE_X, end):
            painter.drawLine(QLineF(x, _BEAM_Y + 6, x, y + 4))
        self._use_style_of(painter, key)
        middle = (_SOURCE_X + end) / 2
        for x, direction in ((_SOURCE_X, -1), (end, 1)):
            painter.drawLine(QLineF(middle + 18 * direction, y, x, y))
            _draw_arrowhead(painter, QPointF(x, y), QPointF(direction, 0))
        _write(painter, name, middle, y)


def _write(painter: QPainter, words: str, x: float, y: float) -> None:
    """Draw text that is centered on a point."""
    painter.drawText(QRectF(x - 60, y - 20, 120, 40), Qt.AlignmentFlag.AlignCenter, words)


def _draw_arrowhead(painter: QPainter, tip: QPointF, direction: QPointF) -> None:
    across = QPointF(-direction.y(), direction.x()) * 3
    base = tip - direction * 6
    painter.drawPolyline(QPolygonF([base + across, tip, base - across]))
