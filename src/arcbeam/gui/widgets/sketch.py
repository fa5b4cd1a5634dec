"""A drawing of the scan from above, with y down as on the canvas."""

from collections.abc import Iterable

import numpy as np
from qtpy.QtCore import QPointF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import exact_fraction, field_radius
from arcbeam.geometry.facing import ideal
from arcbeam.geometry.orbit import TURN
from arcbeam.gui.logic.top_view import EXACT, FAN, SOURCE, beam_outline, drawn_radius, on_circle


class Sketch(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.geometry_shown: Geometry | None = None
        self.setFixedSize(116, 116)
        self.setToolTip(
            "Orange: the source's arc. Blue: the first view's fan. Circle: the field of view, "
            "green where the scan determines the image."
        )

    def show_geometry(self, geometry: Geometry | None) -> None:
        self.geometry_shown = geometry and ideal(geometry)
        self.setVisible(geometry is not None)
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if (geometry := self.geometry_shown) is None:
            return
        radius, orbit, field = drawn_radius(geometry), geometry.orbit, field_radius(geometry)
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.translate(self.width() / 2, self.height() / 2)
        scale = (self.width() / 2 - 6) / radius

        def path(points: Iterable[np.ndarray]) -> QPolygonF:
            return QPolygonF([QPointF(x * scale, y * scale) for y, x in points])

        def fill(points: Iterable[np.ndarray], colour: str, alpha: int) -> None:
            brush = QColor(colour)
            brush.setAlpha(alpha)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(brush)
            painter.drawPolygon(path(points))

        source = on_circle(radius, np.radians(geometry.angles_deg[0]))
        span, turn = min(orbit.span, TURN), np.linspace(0, TURN, 73)
        fill(beam_outline(geometry, 0, 12), FAN, 80)
        if exact_fraction(geometry) > 0:
            chord = -1 if geometry.is_parallel else radius * np.cos(span / 2) / field
            half = np.arccos(np.clip(chord, -1, 1))
            fill(
                on_circle(field, orbit.start + span / 2 + np.linspace(-half, half, 49)), EXACT, 190
            )
        painter.setPen(QPen(QColor("#8a8f98"), 1))
        painter.drawPolyline(path(on_circle(field, turn)))
        painter.setPen(QPen(QColor("#8a8f98"), 1, Qt.PenStyle.DotLine))
        painter.drawPolyline(path(on_circle(radius, turn)))
        painter.setPen(QPen(QColor(SOURCE), 2.5))
        painter.drawPolyline(path(on_circle(radius, orbit.start + turn * span / TURN)))
        if not geometry.is_parallel:
            fill(source + on_circle(4.5 / scale, turn), SOURCE, 255)
        painter.end()
