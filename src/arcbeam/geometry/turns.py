"""On an orbit that leaves its plane, the one turn that each slice is made from."""

import numpy as np

from arcbeam.geometry.orbit import TURN, Floats, Orbit

#: If the turns' mean heights span less than this share of the orbit's, it only wobbles.
_LEAST_TRAVEL = 0.2


def has_whole_turn(orbit: Orbit) -> bool:
    # Views at 0°, 3°, ... 357° make a whole turn although they span a step less.
    return orbit.span >= TURN - 1.5 * orbit.step


def _cells(orbit: Orbit) -> tuple[Floats, Floats]:
    """Cell edges, with the end views given whole cells."""
    spare = 0.0 if orbit.closed else max(orbit.step, TURN - orbit.span) / 2
    return (
        np.where(orbit.low == orbit.start, orbit.start - spare, orbit.low),
        np.where(orbit.high == orbit.stop, orbit.stop + spare, orbit.high),
    )


def _candidates(orbit: Orbit) -> tuple[Floats, Floats]:
    """Starts of whole turns along the orbit, and the source's mean height over each."""
    low, high = _cells(orbit)
    edges, first = np.unique(low, return_index=True)
    edges = np.r_[edges, high[-1]]
    integral = np.r_[0, np.cumsum(np.diff(edges) * orbit.heights[first])]
    starts = np.linspace(edges[0], max(edges[-1] - TURN, edges[0]), len(edges))
    rise = np.interp(starts + TURN, edges, integral) - np.interp(starts, edges, integral)
    return starts, rise / TURN


def covered_heights(orbit: Orbit) -> tuple[float, float] | None:
    """The lowest and highest slice that has a turn centred on it.

    None where the source does not travel along z, so that the detector sets the limits.
    """
    if orbit.planar or not has_whole_turn(orbit):
        return None
    means = _candidates(orbit)[1]
    if np.ptp(means) < _LEAST_TRAVEL * np.ptp(orbit.heights):
        return None
    return float(means.min()), float(means.max())


def turn_shares(orbit: Orbit, z: Floats) -> Floats:
    """``[view, slice]``: how much of each view's cell lies in the turn centred on the slice."""
    starts, means = _candidates(orbit)
    steps = np.diff(means)
    if (steps > 0).all() or (steps < 0).all():
        order = np.argsort(means)
        start = np.interp(z, means[order], starts[order])
    else:
        start = np.array([starts[np.argmin(np.abs(means - height))] for height in z])
    low, high = (edge[:, None] for edge in _cells(orbit))
    inside = np.minimum(high, start + TURN) - np.maximum(low, start)
    return inside.clip(0) / (orbit.high - orbit.low)[:, None]
