"""A small drawing of the scanner along the rotation axis, with y pointing down as on the canvas."""

from collections.abc import Iterable

import numpy as np
from qtpy.QtCore import QPointF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import exact_fraction, field_radius
from arcbeam.geometry.orbit import TURN
from arcbeam.geometry.virtual_detector import upright_geometry
from arcbeam.gui.logic.top_view import (
    BEAM_COLOR,
    EXACT_COLOR,
    SOURCE_COLOR,
    beam_outline,
    on_circle,
    source_radius,
)
from arcbeam.gui.widgets.fields import GRAY


class Sketch(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.scan_geometry: Geometry | None = None
        self.setFixedSize(116, 116)
        self.setToolTip(
            "Orange: the source's trajectory. Blue: the beam of the first projection. Circle: the "
            "field of view, which is green where the scan allows an exact reconstruction."
        )

    def show_geometry(self, geometry: Geometry | None) -> None:
        self.scan_geometry = None if geometry is None else upright_geometry(geometry)
        self.setVisible(geometry is not None)
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        geometry = self.scan_geometry
        if geometry is None:
            return
        radius = source_radius(geometry)
        field = field_radius(geometry)
        start = geometry.orbit.start
        angular_range = min(geometry.orbit.span, TURN)
        circle = np.linspace(0, TURN, 73)
        scale = (self.width() / 2 - 6) / radius
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.translate(self.width() / 2, self.height() / 2)

        def polygon(points: Iterable[np.ndarray]) -> QPolygonF:
            return QPolygonF([QPointF(x * scale, y * scale) for y, x in points])

        def fill(points: Iterable[np.ndarray], color: str, alpha: int) -> None:
            brush = QColor(color)
            brush.setAlpha(alpha)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(brush)
            painter.drawPolygon(polygon(points))

        def stroke(points: Iterable[np.ndarray], pen: QPen) -> None:
            painter.setPen(pen)
            painter.drawPolyline(polygon(points))

        fill(beam_outline(geometry, 0, 12), BEAM_COLOR, 80)
        if exact_fraction(geometry) > 0:
            # The exact region is the part of the field between the source's arc and its chord.
            to_chord = -1 if geometry.is_parallel else radius * np.cos(angular_range / 2) / field
            half_angle = np.arccos(np.clip(to_chord, -1, 1))
            angles = start + angular_range / 2 + np.linspace(-half_angle, half_angle, 49)
            fill(on_circle(field, angles), EXACT_COLOR, 190)
        stroke(on_circle(field, circle), QPen(QColor(GRAY), 1))
        stroke(on_circle(radius, circle), QPen(QColor(GRAY), 1, Qt.PenStyle.DotLine))
        arc = on_circle(radius, start + circle * angular_range / TURN)
        stroke(arc, QPen(QColor(SOURCE_COLOR), 2.5))
        if not geometry.is_parallel:
            source = on_circle(radius, np.radians(geometry.angles_deg[0]))
            fill(source + on_circle(4.5 / scale, circle), SOURCE_COLOR, 255)
        painter.end()
