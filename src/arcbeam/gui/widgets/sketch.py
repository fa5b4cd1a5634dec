"""Drawings of the scan from above, with y down as on the canvas."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike
from qtpy.QtCore import QPointF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import chord_ends, field_radius
from arcbeam.geometry.orbit import TURN

SOURCE, EXACT, FAN = "#f28e2b", "#2fb56b", "#4e9be6"


def on_circle(radius: float, angles: ArrayLike) -> np.ndarray:
    """Points as ``(y, x)``."""
    return radius * np.stack([np.sin(angles), np.cos(angles)], axis=-1)


def rays_in_view(
    geometry: Geometry, view: int, point: tuple[float, ...] | None
) -> Iterator[tuple[np.ndarray, str]]:
    """The source, its fan and a point's chords, as polylines of ``(y, x)`` points and a colour."""
    radius, orbit = geometry.source_to_axis, geometry.orbit
    angle, turn = np.radians(geometry.angles_deg[view]), np.linspace(0, TURN, 49)
    source, edges = (
        on_circle(radius, angle),
        on_circle(radius, angle + np.pi - 2 * geometry.fan_angles[[0, -1]]),
    )
    yield np.array([edges[0], source, edges[1]]), FAN
    yield on_circle(radius, orbit.start + turn * min(orbit.span / TURN, 1)), SOURCE
    for size in (0.008, 0.016, 0.024):
        yield source + on_circle(size * radius, turn[::6]), SOURCE
    if point is not None and orbit.planar:
        first, second = chord_ends(geometry, *point[1:])
        yield on_circle(radius, np.array([orbit.start, first])), "magenta"
        yield on_circle(radius, np.array([orbit.stop, second])), "cyan"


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
        self.geometry_shown = geometry
        self.setVisible(geometry is not None)
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if (geometry := self.geometry_shown) is None:
            return
        radius, orbit, field = geometry.source_to_axis, geometry.orbit, field_radius(geometry)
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

        first, gamma = np.radians(geometry.angles_deg[0]), geometry.fan_angles[[0, -1]]
        source, turn = on_circle(radius, first), np.linspace(0, TURN, 73)
        fill(
            [source, *on_circle(radius, first + np.pi - 2 * np.linspace(gamma[0], gamma[1], 12))],
            FAN,
            80,
        )
        span = min(orbit.span, TURN)
        if field > 0:
            half = np.arccos(np.clip(radius * np.cos(span / 2) / field, -1, 1))
            fill(
                on_circle(field, orbit.start + span / 2 + np.linspace(-half, half, 49)), EXACT, 190
            )
        painter.setPen(QPen(QColor("#8a8f98"), 1))
        painter.drawPolyline(path(on_circle(field, turn)))
        painter.setPen(QPen(QColor("#8a8f98"), 1, Qt.PenStyle.DotLine))
        painter.drawPolyline(path(on_circle(radius, turn)))
        painter.setPen(QPen(QColor(SOURCE), 2.5))
        painter.drawPolyline(path(on_circle(radius, orbit.start + turn * span / TURN)))
        fill(source + on_circle(4.5 / scale, turn), SOURCE, 255)
        painter.end()
