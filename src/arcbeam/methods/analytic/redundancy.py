"""Redundancy weights, which divide a line's weight between the two rays that measure it.

Angles are in radians, with λ on the scale of ``geometry.orbit.angles``. The conjugate of the ray
``(λ, γ)`` is ``(λ + π - 2γ, -γ)``.
"""

import numpy as np

from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import fan_extents, is_offset
from arcbeam.geometry.orbit import TURN, Floats, Orbit

#: Next to a gap in the angles, a ray's weight passes to its conjugate over this angle.
_GAP_TAPER = np.radians(10)
#: The ray keeps this much, so that weights still rise smoothly along a row without conjugates.
_MIN_GAP_WEIGHT = 0.3


def _rise(distance: Floats, width: Floats | float) -> Floats:
    """Return a smooth rise from 0 to 1 over `width`. It is 1 where the width is zero."""
    wide = np.asarray(width) > 1e-12
    fraction = (distance / np.where(wide, width, 1)).clip(0, 1)
    return np.where(wide, np.sin(np.pi / 2 * fraction), 1) ** 2


def _halves(angle: Floats, gamma: Floats) -> Floats:
    return np.full(np.broadcast_shapes(angle.shape, gamma.shape), 0.5)


def parker(orbit: Orbit, angle: Floats, gamma: Floats) -> Floats:
    """Return Parker weights, with Silver's virtual fan angle so that every view counts."""
    if orbit.closed:
        return _halves(angle, gamma)
    extra = orbit.span - np.pi
    half_cells = (orbit.high[0] - orbit.start, orbit.stop - orbit.low[-1])
    first = _rise_from_an_end(angle - orbit.start, extra + 2 * gamma, half_cells[0])
    return first * _rise_from_an_end(orbit.stop - angle, extra - 2 * gamma, half_cells[1])


def _rise_from_an_end(distance: Floats, width: Floats, half_cell: float) -> Floats:
    """Return `_rise`, but give an end view the mean over its cell if the whole rise is in it.

    The view's own value would jump from 1 to 0 along the row. In a nearly parallel beam that jump
    is at the center of rotation, where it draws a line.
    """
    within = np.clip(width / half_cell, 0, 2)
    return np.where(distance > 0, _rise(distance, width), 1 - within / 2)


def across_a_gap(geometry: Geometry, angle: Floats, gamma: Floats) -> Floats:
    """Return half-fan weights for a turn with a gap. Next to it, conjugate rays take over."""
    orbit = geometry.orbit

    def taper(beta: Floats) -> Floats:
        inside = np.minimum(beta, orbit.span - beta).clip(0)
        return _MIN_GAP_WEIGHT + _rise(inside, _GAP_TAPER)

    beta = (angle - orbit.start + 1e-9) % TURN
    fan_weight = half_fan(geometry, gamma)
    own = fan_weight * taper(beta)
    other = (1 - fan_weight) * taper((beta + np.pi - 2 * gamma) % TURN)
    return own / (own + other)


def noo(orbit: Orbit, angle: Floats, gamma: Floats, taper: float) -> Floats:
    """Return Noo's weights (Wang et al., eq. 7 and 8). A ray with no conjugate has weight 1."""
    if orbit.closed:
        return _halves(angle, gamma)

    # Half a turn of parallel rays has no conjugates, but rounding would pair its two ends.
    if orbit.span + 2 * np.abs(gamma).max() < np.pi + 1e-5:
        return 2 * _halves(angle, gamma)

    def window(beta: Floats) -> Floats:
        return _rise(np.minimum(beta, orbit.span - beta), taper)

    beta = angle - orbit.start
    conjugate = (beta + np.pi - 2 * gamma + 1e-9) % TURN - 1e-9
    # The tiny constant avoids 0 / 0 where both rays lie on the ends of the arc.
    own = window(beta) + 1e-15
    other = window(conjugate) + 1e-15
    return np.where(conjugate <= orbit.span + 1e-9, own / (own + other), 1)


def half_fan(geometry: Geometry, gamma: Floats) -> Floats:
    """Return weights for whole turns: ½, going to 0 and 1 where only one side is measured."""
    if not is_offset(geometry):
        return np.full(gamma.shape, 0.5)
    narrow, wide = fan_extents(geometry)
    # A small offset needs only a narrow blend, which keeps most rays at ½ and the noise low.
    width = min(narrow, wide - narrow)
    toward_wide = np.sign(gamma * geometry.fan_angles.sum())
    return 0.5 + 0.5 * toward_wide * _rise(np.abs(gamma) - (narrow - width), width)
