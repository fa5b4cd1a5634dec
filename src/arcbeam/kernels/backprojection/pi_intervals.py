"""Weights that vary by slice, such as the π-intervals of Katsevich's helical formula.

On a helix, a view's weight is the fraction of its angular cell that is in the voxel's π-interval.
"""

from typing import NamedTuple

import numpy as np

from arcbeam.kernels.backprojection.views import EDGES, HEIGHT, LOW, Frame, X, Y, seen_from
from arcbeam.kernels.vectors.sampling import column_adder
from arcbeam.kernels.vectors.simd import Lanes, Pointer, arctan, clip, inline, load, sqrt

_PI = np.float32(np.pi)


class Ramps(NamedTuple):
    """Two ramps in the slice index. Their difference is a cell's fraction in the π-interval."""

    enter: Lanes
    per_enter: Lanes
    leave: Lanes
    per_leave: Lanes


class SliceWeights(NamedTuple):
    """A view's weight for each slice: from `ramps` if `rise` is not 0, and else from `table`."""

    table: Pointer
    rise: float
    ramps: Ramps


@inline
def _pi_ends(points: Pointer, view: Pointer, edge: int, frame: Frame) -> tuple[Lanes, Lanes]:
    """Return the slices whose π-intervals start and end at one edge of the view's cell."""
    cos, sin = view[EDGES + 2 * edge], view[EDGES + 2 * edge + 1]
    depth, across = seen_from(load(points, X), load(points, Y), cos, sin, frame.radius)
    square = depth * depth + across * across
    twice_gamma = 4 * arctan(across / (sqrt(square) + depth))
    along = square / (depth * (2 * frame.radius))  # The voxel's position on the chord, from 0 to 1.
    source = (view[LOW + edge] * frame.rise - view[HEIGHT]) / frame.slice_step
    along *= frame.rise / frame.slice_step
    return source + along * (_PI - twice_gamma), source - along * (_PI + twice_gamma)


@inline
def pi_window(points: Pointer, view: Pointer, frame: Frame) -> tuple[Ramps, Lanes, Lanes]:
    """Return the view's ramps, and the lowest and highest slice that they reach."""
    enter_low, leave_low = _pi_ends(points, view, np.intp(0), frame)
    enter, leave = _pi_ends(points, view, np.intp(1), frame)
    ramps = Ramps(enter, 1 / (enter - enter_low), leave, 1 / (leave - leave_low))
    return (ramps, leave_low, enter) if frame.rise > 0 else (ramps, enter, leave_low)


@inline
def pi_fraction(index: Lanes, ramps: Ramps) -> Lanes:
    """Return the fraction of the view's cell that is in the π-interval of these slices."""
    entered = clip((ramps.enter - index) * ramps.per_enter, 0, 1)
    return entered - clip((ramps.leave - index) * ramps.per_leave, 0, 1)


@inline
def _by_slice(value: Lanes, index: Lanes, start: int, weights: SliceWeights) -> Lanes:
    return value * (
        pi_fraction(index, weights.ramps) if weights.rise else load(weights.table, start)
    )


add_weighted = column_adder(_by_slice)
