"""The frame in which an orbit is a circle about z, where the user's frame is another."""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.acquisition import Geometry
from arcbeam.geometry.facing import is_near_orbit, wander_share
from arcbeam.geometry.grid import Grid
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.poses import ACROSS, SOURCE

#: Directions that differ by less than this, in radians, are the same but for rounding.
_ROUNDING = 1e-5
#: Sources that are nearer to a line than this share of their spread tell no circle.
_LEAST_BEND = 0.01
#: Another axis explains a wander if it leaves under this share of it.
_FAR_LESS = 0.1


class OwnFrame(NamedTuple):
    """Points and directions are ``(z, y, x)``, as a grid has them."""

    geometry: Geometry  #: the same views, in this frame
    axes: Floats  #: its z, y and x, a row each, in the user's frame
    origin: Floats

    @property
    def is_aligned(self) -> bool:
        """Whether its axes lie along the user's, so that the voxels can be the same."""
        return bool(np.isin(self.axes, (-1, 0, 1)).all())

    def of(self, points: Floats) -> Floats:
        """``[..., 3]`` of the user's points in this frame."""
        return (points - self.origin) @ self.axes.T

    def around(self, own: Grid) -> Grid:
        """The user's grid that holds one of this frame."""
        spacing = np.array(own.spacing)[np.abs(self.axes).argmax(axis=0)]
        spacing = spacing if self.is_aligned else np.full(3, min(own.spacing))
        extent = np.ptp(corners_of(own) @ self.axes, axis=0)
        shape = np.ceil(extent / spacing - _ROUNDING).astype(int) + 1
        return Grid(tuple(shape), tuple(spacing), tuple(own.center @ self.axes + self.origin))

    def in_words(self) -> str:
        way, place = (
            ", ".join(f"{one + 0.0:.4g}" for one in np.round(v[::-1], 4))
            for v in (self.axes[0], self.origin)
        )
        return f"Its axis runs along ({way}) through ({place}), as (x, y, z)."


def corners_of(grid: Grid) -> Floats:
    return np.array(list(product(*(axis[[0, -1]] for axis in (grid.z, grid.y, grid.x)))))


@lru_cache(maxsize=8)
def own_frame(geometry: Geometry) -> OwnFrame | None:
    """None if the source is near no circle, or if that is about z already."""
    if geometry.poses is None or len(geometry) < 3:
        return None
    vectors = geometry.to_vectors().reshape(-1, 4, 3)[..., ::-1]
    if (circle := _circle(vectors[:, SOURCE])) is None:
        return None
    normal, origin = circle[0], np.zeros(3) if geometry.is_parallel else circle[1]
    axes = _axes_about(normal)
    if (axes == np.eye(3)).all() and np.hypot(*origin[1:]) <= _ROUNDING * geometry.radius:
        return None
    vectors[:, :ACROSS] -= origin
    turned = (vectors @ axes.T)[..., ::-1].reshape(-1, 12)
    try:
        own = Geometry.from_vectors(turned, geometry.detector.shape, parallel=geometry.is_parallel)
        is_circle = own.orbit.planar and is_near_orbit(own)
    except ArcbeamError:
        return None
    return OwnFrame(own, axes, origin) if is_circle else None


def far_frame(geometry: Geometry) -> OwnFrame | None:
    """Only where the orbit is near no circle or helix about the user's z."""
    return None if is_near_orbit(geometry) else own_frame(geometry)


def is_about_another_axis(geometry: Geometry) -> bool:
    """Whether that is why the source is on no circle about z, and not because it wanders."""
    if (frame := own_frame(geometry)) is None:
        return False
    if not is_near_orbit(geometry) or not geometry.orbit.planar:
        return True
    return wander_share(frame.geometry) < _FAR_LESS * wander_share(geometry)


def in_own_frame(geometry: Geometry) -> Geometry:
    """For asking what kind of scan it is."""
    frame = far_frame(geometry)
    return geometry if frame is None else frame.geometry


def _circle(points: Floats) -> tuple[Floats, Floats] | None:
    """The normal and the middle of the nearest circle."""
    mean = points.mean(axis=0)
    _, spreads, axes = np.linalg.svd(points - mean, full_matrices=False)
    if spreads[1] <= _LEAST_BEND * spreads[0]:
        return None
    flat = (points - mean) @ axes[:2].T
    terms = np.c_[2 * flat, np.ones(len(flat))]
    middle = np.linalg.lstsq(terms, (flat**2).sum(axis=1), rcond=None)[0][:2]
    return axes[2] * np.sign(axes[2, np.abs(axes[2]).argmax()]), mean + middle @ axes[:2]


def _axes_about(normal: Floats) -> Floats:
    """By the least turn that takes z there. It is never more than 125°."""
    about = np.cross((1, 0, 0), normal)
    cross = np.cross(np.eye(3), about)
    axes = (np.eye(3) + cross + cross @ cross / (1 + normal[0])).T
    is_aligned = np.abs(axes - np.rint(axes)).max() < _ROUNDING
    return np.asarray(np.rint(axes) if is_aligned else axes)
