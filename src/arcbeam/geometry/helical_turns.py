"""The 360° of views from which each slice of a helical or other non-planar scan is made."""

import numpy as np

from arcbeam.geometry.orbit import TURN, Floats, Orbit

#: If the mean heights of the turns span less than this fraction of the orbit's height, the source
#: only wobbles and does not travel along z.
_MIN_TRAVEL = 0.2


def has_whole_turn(orbit: Orbit) -> bool:
    """Return whether the views cover at least 360°."""
    # Views at 0°, 3°, ... 357° make a whole turn although they span a step less.
    return orbit.span >= TURN - 1.5 * orbit.step


def _cell_edges(orbit: Orbit) -> tuple[Floats, Floats]:
    """Return the start and end angles of the cells, with whole cells for the end views."""
    extension = 0.0 if orbit.closed else max(orbit.step, TURN - orbit.span) / 2
    return (
        np.where(orbit.low == orbit.start, orbit.start - extension, orbit.low),
        np.where(orbit.high == orbit.stop, orbit.stop + extension, orbit.high),
    )


def _candidate_turns(orbit: Orbit) -> tuple[Floats, Floats]:
    """Return the start angles of possible turns, and the source's mean height over each."""
    low, high = _cell_edges(orbit)
    edges, first = np.unique(low, return_index=True)
    edges = np.r_[edges, high[-1]]
    integral = np.r_[0, np.cumsum(np.diff(edges) * orbit.heights[first])]
    starts = np.linspace(edges[0], max(edges[-1] - TURN, edges[0]), len(edges))
    rise = np.interp(starts + TURN, edges, integral) - np.interp(starts, edges, integral)
    return starts, rise / TURN


def covered_heights(orbit: Orbit) -> tuple[float, float] | None:
    """Return the z of the lowest and highest slice on which a whole turn is centered.

    Return None if the source does not travel along z. The detector then sets the limits.
    """
    if orbit.planar or not has_whole_turn(orbit):
        return None
    means = _candidate_turns(orbit)[1]
    if np.ptp(means) < _MIN_TRAVEL * np.ptp(orbit.heights):
        return None
    return float(means.min()), float(means.max())


def turn_fractions(orbit: Orbit, z: Floats) -> Floats:
    """Return the fraction of each view's cell that is in the turn centered on each slice.

    The result is ``[view, slice]``.
    """
    starts, means = _candidate_turns(orbit)
    steps = np.diff(means)
    if (steps > 0).all() or (steps < 0).all():
        order = np.argsort(means)
        start = np.interp(z, means[order], starts[order])
    else:
        start = np.array([starts[np.argmin(np.abs(means - height))] for height in z])
    low, high = (edge[:, None] for edge in _cell_edges(orbit))
    inside = np.minimum(high, start + TURN) - np.maximum(low, start)
    return inside.clip(0) / (orbit.high - orbit.low)[:, None]
