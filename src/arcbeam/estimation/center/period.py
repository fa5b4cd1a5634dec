"""The period of a scan that goes on past one turn, so that its projections repeat."""

import numpy as np

from arcbeam.geometry.orbit import Floats

#: A turn has at least this number of projections.
_MIN_PERIOD = 16
#: A period is a whole number of projections if that moves the last one by less than this many.
_WHOLE_PERIOD_TOLERANCE = 0.15


def find_period(sinogram: Floats) -> float | None:
    """Return the number of evenly spaced lines after which a sinogram repeats, if it does.

    That is one turn, or a part of one for an object with a symmetry.
    """
    lines = sinogram - sinogram.mean(axis=1, keepdims=True)
    count = len(lines)
    # A tenth of the lines must overlap.
    lags = range(1, round(0.9 * count))
    squares = np.array([0, *(np.mean((lines[lag:] - lines[:-lag]) ** 2) for lag in lags)])
    if len(squares) <= _MIN_PERIOD + 1:
        return None
    # At a period, the lines are as alike as neighbors are. Before it, they were far less alike.
    alike = 2 * squares[1]
    is_dip = (squares < alike) & (np.maximum.accumulate(squares) > 2 * alike)
    is_dip[1:-1] &= squares[1:-1] <= np.minimum(squares[:-2], squares[2:])
    dips = _MIN_PERIOD + np.flatnonzero(is_dip[_MIN_PERIOD:-1])
    if not dips.size:
        return None
    # An object that is nearly symmetric matches itself early too, but not as well.
    depths = np.array([_vertex(squares, dip)[1] for dip in dips.tolist()])
    best = int(dips[np.argmax(depths <= depths.min() + squares[1] / 2)])
    period = _vertex(squares, best)[0]
    if abs(period - round(period)) * count / period < _WHOLE_PERIOD_TOLERANCE:
        return round(period)
    return period


def _vertex(values: Floats, index: int) -> tuple[float, float]:
    """Return the place and the value of the parabola's vertex at a local minimum."""
    before, here, after = values[index - 1 : index + 2]
    offset = (before - after) / (2 * (before - 2 * here + after) or np.inf)
    return float(index + offset), float(here - (before - after) * offset / 4)
