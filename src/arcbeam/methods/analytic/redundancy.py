"""Weights that share a line between the two rays that measure it.

Angles are in radians, with λ on the scale of ``geometry.orbit.angles``. The ray ``(λ, γ)``
is measured again as ``(λ + π - 2γ, -γ)``.
"""

import numpy as np

from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import fan_sides, is_offset
from arcbeam.geometry.orbit import TURN, Floats, Orbit

#: Beside a gap, a ray's weight passes to its opposite over this angle.
_GAP_TAPER = np.radians(10)
#: It keeps this share, so that its row's weights still rise smoothly where it has no opposite.
_LEAST_TRUST = 0.3


def _rise(distance: Floats, width: Floats | float) -> Floats:
    """From 0 to 1 over `width`, smoothly. With no width to rise over, 1."""
    wide = np.asarray(width) > 1e-12
    return (
        np.where(wide, np.sin(np.pi / 2 * (distance / np.where(wide, width, 1)).clip(0, 1)), 1) ** 2
    )


def _halves(angle: Floats, gamma: Floats) -> Floats:
    return np.full(np.broadcast_shapes(angle.shape, gamma.shape), 0.5)


def parker(orbit: Orbit, angle: Floats, gamma: Floats) -> Floats:
    """Parker's weights, with Silver's virtual fan angle so that every view counts."""
    if orbit.closed:
        return _halves(angle, gamma)
    extra, half_cells = (
        orbit.span - np.pi,
        (orbit.high[0] - orbit.start, orbit.stop - orbit.low[-1]),
    )
    first = _rise_from_an_end(angle - orbit.start, extra + 2 * gamma, half_cells[0])
    return first * _rise_from_an_end(orbit.stop - angle, extra - 2 * gamma, half_cells[1])


def _rise_from_an_end(distance: Floats, width: Floats, half_cell: float) -> Floats:
    """`_rise`, but an end view whose cell holds all of it takes the mean over its cell.

    Its own value would jump from 1 to 0 along the row, and in a nearly parallel beam that jump
    is on the axis, where it draws a line.
    """
    within = np.clip(width / half_cell, 0, 2)
    return np.where(distance > 0, _rise(distance, width), 1 - within / 2)


def across_a_gap(geometry: Geometry, angle: Floats, gamma: Floats) -> Floats:
    """Half-fan weights for a turn with a gap. Beside it, the opposite ray takes over if it can."""
    orbit = geometry.orbit

    def trust(beta: Floats) -> Floats:
        inside = np.minimum(beta, orbit.span - beta).clip(0)
        return _LEAST_TRUST + _rise(inside, _GAP_TAPER)

    beta, share = (angle - orbit.start + 1e-9) % TURN, half_fan(geometry, gamma)
    own, other = share * trust(beta), (1 - share) * trust((beta + np.pi - 2 * gamma) % TURN)
    return own / (own + other)


def noo(orbit: Orbit, angle: Floats, gamma: Floats, taper: float) -> Floats:
    """Noo's weights (Wang et al., eq. 7 and 8). A ray with no partner has weight 1."""
    if orbit.closed:
        return _halves(angle, gamma)

    # Half a turn of parallel rays has no pairs, though rounding would make some of its ends.
    if orbit.span + 2 * np.abs(gamma).max() < np.pi + 1e-5:
        return 2 * _halves(angle, gamma)

    def window(beta: Floats) -> Floats:
        return _rise(np.minimum(beta, orbit.span - beta), taper)

    beta = angle - orbit.start
    partner = (beta + np.pi - 2 * gamma + 1e-9) % TURN - 1e-9
    # The floor settles 0 / 0 where both rays lie on the arc's ends.
    own, other = window(beta) + 1e-15, window(partner) + 1e-15
    return np.where(partner <= orbit.span + 1e-9, own / (own + other), 1)


def half_fan(geometry: Geometry, gamma: Floats) -> Floats:
    """Weights for whole turns: ½, but going to 0 and 1 where only one side is measured."""
    if not is_offset(geometry):
        return np.full(gamma.shape, 0.5)
    narrow, wide = fan_sides(geometry)
    # A small offset needs only a narrow blend, which keeps most rays at ½ and the noise low.
    width = min(narrow, wide - narrow)
    toward_wide = np.sign(gamma * geometry.fan_angles.sum())
    return 0.5 + 0.5 * toward_wide * _rise(np.abs(gamma) - (narrow - width), width)
