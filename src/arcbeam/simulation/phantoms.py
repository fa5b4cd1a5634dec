"""The standard phantoms. Each fits inside the unit ball or the unit cylinder."""

from arcbeam.errors import ArcbeamError
from arcbeam.simulation.ellipsoids import Ellipsoid, Phantom

# The Shepp-Logan head phantom with Toft's contrasts, in its usual 3D extension.
#   value, x, y, z, semi-axes in x, y and z, angle
_SHEPP_LOGAN = (
    (1.0, 0.0, 0.0, 0.0, 0.69, 0.92, 0.81, 0),
    (-0.8, 0.0, -0.0184, 0.0, 0.6624, 0.874, 0.78, 0),
    (-0.2, 0.22, 0.0, 0.0, 0.11, 0.31, 0.22, -18),
    (-0.2, -0.22, 0.0, 0.0, 0.16, 0.41, 0.28, 18),
    (0.1, 0.0, 0.35, -0.15, 0.21, 0.25, 0.41, 0),
    (0.1, 0.0, 0.1, 0.25, 0.046, 0.046, 0.05, 0),
    (0.1, 0.0, -0.1, 0.25, 0.046, 0.046, 0.05, 0),
    (0.1, -0.08, -0.605, 0.0, 0.046, 0.023, 0.05, 0),
    (0.1, 0.0, -0.606, 0.0, 0.023, 0.023, 0.02, 0),
    (0.1, 0.06, -0.605, 0.0, 0.023, 0.046, 0.02, 0),
)

# Bronnikov describes his two phantoms without listing them; these fit his description.
#   value, (z, y, x), radius
_BALLS = (
    (2.0, (0, 0, 0), 0.9),
    (-0.98, (0, 0, 0), 0.82),
    (0.02, (0.0, -0.3, 0.35), 0.16),
    (-0.02, (0.0, -0.25, -0.35), 0.12),
    (0.02, (0.0, 0.45, 0.0), 0.07),
    (0.02, (-0.35, 0.25, -0.3), 0.15),
    (-0.02, (-0.35, 0.25, 0.3), 0.15),
    (0.02, (0.55, 0.1, 0.22), 0.12),
    (-0.02, (0.55, -0.15, -0.2), 0.12),
)

PHANTOMS = {
    "shepp-logan": Phantom(
        tuple(
            Ellipsoid(v, (z, y, x), (c, b, a), angle) for v, x, y, z, a, b, c, angle in _SHEPP_LOGAN
        )
    ),
    "shepp-logan-2d": Phantom(
        tuple(
            Ellipsoid(v, (0, y, x), (1e4, b, a), angle)
            for v, x, y, _, a, b, _, angle in _SHEPP_LOGAN
        )
    ),
    "balls": Phantom(tuple(Ellipsoid(v, center, (r, r, r)) for v, center, r in _BALLS)),
    "discs": Phantom(
        tuple(Ellipsoid(1.0, (0.24 * k, 0, 0), (0.07, 0.65, 0.65)) for k in range(-3, 4))
    ),
}


def phantom(name: str, radius: float = 1.0, value: float = 1.0) -> Phantom:
    """Return a standard phantom by its name.

    Parameters
    ----------
    name
        ``shepp-logan``, ``shepp-logan-2d``, ``balls`` (low contrast) or ``discs``.
    radius
        The radius of the ball or cylinder that holds it, in mm.
    value
        The attenuation in 1/mm that corresponds to the value 1 in the phantom's definition.

    Returns
    -------
    Phantom

    Examples
    --------
    >>> discs = ab.simulation.phantom("discs", radius=50, value=0.02)
    >>> round(float(discs.render(ab.Grid((1, 8, 8), 1)).max().compute()), 3)
    0.02
    """
    if name not in PHANTOMS:
        raise ArcbeamError(f"There is no phantom {name!r}. Choose from {', '.join(PHANTOMS)}.")
    return PHANTOMS[name].scaled(radius, value)
