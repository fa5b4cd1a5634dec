"""The source's orbit: the views sorted along its path, with the angular weight of each."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from arcbeam.errors import ArcbeamError

TURN = 2 * np.pi
_SAME_ANGLE_DEG = 1e-4
_SAME_HEIGHT_MM = 1e-9
#: Heights may deviate from a helix by this fraction of its feed, as an encoder's readings do.
_HELIX_TOLERANCE = 0.005
#: The largest ratio of two regular steps. Golden-angle sampling has three step sizes, each 1.62
#: times the one before.
_UNEVEN_STEPS = 1.7
#: A gap within both this number of typical steps and this number of degrees is only a few dropped
#: views.
DROPPED_STEPS = 6.001
_DROPPED_DEG = 10
#: Views at one angle are repeats if their heights agree to this fraction of the orbit's height.
_REPEAT_HEIGHT = 0.05
#: An orbit is closed if its ends differ in height by at most this number of its largest steps.
_CLOSING_STEPS = 3

Floats = NDArray[np.floating]
Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Orbit:
    """The views, sorted by rising angle. Every array has one entry per view, in that order.

    Angles are in radians. Each view represents an angular interval, its *cell*, which reaches
    halfway to each neighbor. The end views of an open arc have half cells. Views that were taken at
    the same angle share a cell.
    """

    views: Indices  #: The view's index in the scan.
    angles: Floats
    heights: Floats
    low: Floats  #: The angle at which the cell starts.
    high: Floats  #: The angle at which it ends.
    weights: Floats  #: The cell's width, divided among the views that share it.
    before: Indices  #: The neighbors, as indices in the scan. An end view is its own neighbor.
    after: Indices
    closed: bool  #: Whether the orbit is one full turn that ends where it began.
    planar: bool  #: Whether the source stays at one height.

    @classmethod
    def of(cls, angles_deg: Floats, heights: Floats, close: bool = False) -> "Orbit":
        """Sort the views into an orbit. With `close`, a circle is a full turn despite any gap."""
        planar = bool(np.ptp(heights) <= _SAME_HEIGHT_MM)
        if planar:
            along, closed = _on_circle(angles_deg)
        else:
            along, closed = _on_cylinder(angles_deg, heights)
        closed = closed or (close and planar)
        views = np.argsort(along, kind="stable")
        along = along[views]

        # The views at one angle form a group.
        is_first = np.r_[True, np.diff(along) > _SAME_ANGLE_DEG]
        first = np.flatnonzero(is_first)
        group = np.cumsum(is_first) - 1
        count = np.diff(np.r_[first, len(along)])
        group_angles = np.radians(along[first])
        ends = (
            (group_angles[-1] - TURN, group_angles[0] + TURN)
            if closed
            else (group_angles[0], group_angles[-1])
        )
        padded = np.r_[ends[0], group_angles, ends[1]]
        edges = (padded[:-1] + padded[1:]) / 2
        repeat = np.arange(len(along)) - first[group]

        def neighbor(step: int) -> Indices:
            other = (group + step) % len(first) if closed else (group + step).clip(0, group[-1])
            return views[first[other] + repeat % count[other]]

        return cls(
            views=views,
            angles=group_angles[group],
            heights=heights[views],
            low=edges[group],
            high=edges[group + 1],
            weights=(np.diff(edges) / count)[group],
            before=neighbor(-1),
            after=neighbor(1),
            closed=closed,
            planar=planar,
        )

    def with_half_turn_closed(self) -> "Orbit":
        """Extend the end cells to 180° if only the last step is missing.

        In a parallel beam, the view at 180° would only mirror the first view, so it is not needed.
        """
        gap = np.pi - self.span
        if gap <= 0 or not _is_regular_step(np.degrees(gap), np.degrees(np.diff(self.angles))):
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
        """The angular range, in radians."""
        return self.stop - self.start

    @property
    def step(self) -> float:
        """The median angle between neighboring views."""
        return _typical_step(np.diff(self.angles))

    @property
    def feed(self) -> float | None:
        """The rise per turn in mm if the orbit is a helix of constant pitch, or else None."""
        if self.planar or self.closed or not self.span:
            return None
        slope, offset = np.polyfit(self.angles, self.heights, 1)
        deviation = np.abs(self.heights - offset - slope * self.angles).max()
        return float(slope * TURN) if deviation <= _HELIX_TOLERANCE * abs(slope * TURN) else None

    def in_scan_order(self, values: Floats) -> Floats:
        """Reorder per-view values from the orbit's order to the scan's order."""
        return values[np.argsort(self.views)]


def unwrap_deg(angles_deg: Floats) -> Floats:
    """Remove the jumps from angles that wrap around at 360°."""
    return angles_deg if np.ptp(angles_deg) > 361 else np.unwrap(angles_deg, period=360)


def _typical_step(gaps: Floats) -> float:
    distinct = gaps[gaps > np.radians(_SAME_ANGLE_DEG)]
    return float(np.median(distinct)) if distinct.size else 0.0


def _is_regular_step(gap: float, gaps: Floats) -> bool:
    """Return whether a gap, in degrees, is a step of the scan and not the end of its arc."""
    gaps = gaps[gaps > _SAME_ANGLE_DEG]
    if len(gaps) < 2:
        return False
    like_the_others = gap <= _UNEVEN_STEPS * np.quantile(gaps, 0.9)
    a_few_dropped = gap <= min(DROPPED_STEPS * float(np.median(gaps)), _DROPPED_DEG)
    return bool(like_the_others or a_few_dropped)


def _on_circle(angles_deg: Floats) -> tuple[Floats, bool]:
    """Return angles that rise along a circular arc, and whether the arc is a full turn."""
    turn = np.mod(angles_deg + _SAME_ANGLE_DEG, 360) - _SAME_ANGLE_DEG
    ordered = np.sort(turn)
    gaps = np.diff(np.r_[ordered, ordered[0] + 360])
    widest = int(np.argmax(gaps))
    if _is_regular_step(gaps[widest], np.delete(gaps, widest)):
        return turn, True
    start = ordered[(widest + 1) % len(ordered)]
    return np.where(turn < start, turn + 360, turn), False


def _on_cylinder(angles_deg: Floats, heights: Floats) -> tuple[Floats, bool]:
    """Return the unwrapped angles of a non-planar orbit, and whether the orbit is closed."""
    along = unwrap_deg(angles_deg)
    order = np.argsort(along, kind="stable")
    gaps = np.diff(along[order])
    rises = np.diff(heights[order])
    if np.any((gaps <= _SAME_ANGLE_DEG) & (np.abs(rises) > _REPEAT_HEIGHT * np.ptp(heights))):
        raise ArcbeamError(
            "source_z has two heights at one angle. List the projections in the order of "
            "acquisition, and let the angles of later turns continue past 360°."
        )
    last_gap = 360 - float(np.ptp(along))
    completes_turn = last_gap >= -_SAME_ANGLE_DEG and _is_regular_step(last_gap, gaps)
    height_between_ends = abs(heights[order[0]] - heights[order[-1]])
    returns = height_between_ends <= _CLOSING_STEPS * np.abs(rises).max()
    return along, bool(completes_turn and returns)
