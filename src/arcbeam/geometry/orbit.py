"""Any list of angles, put in order along the source's path."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from arcbeam.errors import ArcbeamError

TURN = 2 * np.pi
_SAME_ANGLE_DEG = 1e-4
_SAME_HEIGHT_MM = 1e-9
#: Heights may stray from a helix by this share of its feed, as an encoder's readings do.
_HELIX_STRAY = 0.005
#: Golden-angle orders have three step sizes, each 1.62 times the last.
_UNEVEN_STEPS = 1.7
#: A gap of up to so many usual steps, if also under so many degrees, is a few dropped views.
DROPPED_STEPS, _DROPPED_DEG = 6.001, 10
#: Views at one angle are repeats if their heights agree to this share of the orbit's height.
_REPEAT_HEIGHT = 0.05
#: A path is closed if its ends are within so many of its largest rises of each other.
_RETURN_RISES = 3

Floats = NDArray[np.floating]
Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Orbit:
    """Views sorted by rising angle. Every array has one entry per view, in that order.

    Angles are in radians. A view stands for its *cell*, which reaches half-way to each
    neighbour; the end views of an open arc have half cells. Views taken at the same angle
    share a cell.
    """

    views: Indices  #: position in the scan
    angles: Floats
    heights: Floats
    low: Floats  #: where the cell starts
    high: Floats
    weights: Floats  #: the view's part of its cell's width
    before: Indices  #: the neighbours, as positions in the scan; an end view is its own
    after: Indices
    closed: bool  #: whether the path is one whole turn that ends where it began
    planar: bool

    @classmethod
    def of(cls, angles_deg: Floats, heights: Floats, close: bool = False) -> "Orbit":
        """With `close`, a circle is taken as a whole turn, whatever its gap."""
        planar = bool(np.ptp(heights) <= _SAME_HEIGHT_MM)
        along, closed = _on_circle(angles_deg) if planar else _on_cylinder(angles_deg, heights)
        closed = closed or (close and planar)
        views = np.argsort(along, kind="stable")
        along = along[views]
        is_first = np.r_[True, np.diff(along) > _SAME_ANGLE_DEG]
        first, group = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        count = np.diff(np.r_[first, len(along)])
        stops = np.radians(along[first])
        ends = (stops[-1] - TURN, stops[0] + TURN) if closed else (stops[0], stops[-1])
        padded = np.r_[ends[0], stops, ends[1]]
        edges = (padded[:-1] + padded[1:]) / 2
        repeat = np.arange(len(along)) - first[group]

        def neighbour(step: int) -> Indices:
            other = (group + step) % len(first) if closed else (group + step).clip(0, group[-1])
            return views[first[other] + repeat % count[other]]

        return cls(
            views=views,
            angles=stops[group],
            heights=heights[views],
            low=edges[group],
            high=edges[group + 1],
            weights=(np.diff(edges) / count)[group],
            before=neighbour(-1),
            after=neighbour(1),
            closed=closed,
            planar=planar,
        )

    def with_half_turn_closed(self) -> "Orbit":
        """In a parallel beam, the view at 180° would only mirror the first, so it is not missed."""
        gap = np.pi - self.span
        if gap <= 0 or not _is_step(np.degrees(gap), np.degrees(np.diff(self.angles))):
            return self
        low = np.where(self.low == self.start, self.start - gap / 2, self.low)
        high = np.where(self.high == self.stop, self.stop + gap / 2, self.high)
        weights = self.weights * (high - low) / (self.high - self.low)
        return replace(self, low=low, high=high, weights=weights)

    @property
    def start(self) -> float:
        return float(self.low[0])

    @property
    def stop(self) -> float:
        return float(self.high[-1])

    @property
    def span(self) -> float:
        return self.stop - self.start

    @property
    def step(self) -> float:
        """The usual angle between neighbours."""
        return _usual(np.diff(self.angles))

    @property
    def feed(self) -> float | None:
        """The rise per turn in mm if the path is a helix of constant pitch, else None."""
        if self.planar or self.closed or not self.span:
            return None
        slope, offset = np.polyfit(self.angles, self.heights, 1)
        stray = np.abs(self.heights - offset - slope * self.angles).max()
        return float(slope * TURN) if stray <= _HELIX_STRAY * abs(slope * TURN) else None

    def in_scan_order(self, values: Floats) -> Floats:
        """Per-view values of this orbit, put back in the scan's order."""
        return values[np.argsort(self.views)]


def unwrap_deg(angles_deg: Floats) -> Floats:
    """Angles with the jumps of a counter that wraps at 360° taken out."""
    return angles_deg if np.ptp(angles_deg) > 361 else np.unwrap(angles_deg, period=360)


def _usual(gaps: Floats) -> float:
    distinct = gaps[gaps > np.radians(_SAME_ANGLE_DEG)]
    return float(np.median(distinct)) if distinct.size else 0.0


def _is_step(gap: float, gaps: Floats) -> bool:
    """Whether a gap, in degrees, is one of the scan's steps and not the end of its arc."""
    gaps = gaps[gaps > _SAME_ANGLE_DEG]
    if len(gaps) < 2:
        return False
    like_the_others = gap <= _UNEVEN_STEPS * np.quantile(gaps, 0.9)
    a_few_dropped = gap <= min(DROPPED_STEPS * float(np.median(gaps)), _DROPPED_DEG)
    return bool(like_the_others or a_few_dropped)


def _on_circle(angles_deg: Floats) -> tuple[Floats, bool]:
    turn = np.mod(angles_deg + _SAME_ANGLE_DEG, 360) - _SAME_ANGLE_DEG
    ordered = np.sort(turn)
    gaps = np.diff(np.r_[ordered, ordered[0] + 360])
    widest = int(np.argmax(gaps))
    if _is_step(gaps[widest], np.delete(gaps, widest)):
        return turn, True
    start = ordered[(widest + 1) % len(ordered)]
    return np.where(turn < start, turn + 360, turn), False


def _on_cylinder(angles_deg: Floats, heights: Floats) -> tuple[Floats, bool]:
    along = unwrap_deg(angles_deg)
    order = np.argsort(along, kind="stable")
    gaps, rises = np.diff(along[order]), np.diff(heights[order])
    if np.any((gaps <= _SAME_ANGLE_DEG) & (np.abs(rises) > _REPEAT_HEIGHT * np.ptp(heights))):
        raise ArcbeamError(
            "source_z has two heights at one angle. List the views in the order they were "
            "taken, and let the angles of later turns run on past 360°."
        )
    left = 360 - float(np.ptp(along))
    returns = abs(heights[order[0]] - heights[order[-1]]) <= _RETURN_RISES * np.abs(rises).max()
    return along, bool(left >= -_SAME_ANGLE_DEG and _is_step(left, gaps) and returns)
