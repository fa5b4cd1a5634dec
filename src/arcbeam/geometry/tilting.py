"""How a tilted grid lies in an upright one.

Any rotation is a *heading* about z, a *tilt* about the new x axis, and a *spin* about the new z
axis. The upright grid has the heading. Its voxels are cubes on a lattice that is tied to the
scanner, so that every part of a tilted grid has the same one.
"""

from itertools import combinations

import numpy as np

from arcbeam.geometry.frames import corners_of
from arcbeam.geometry.grid import Box, Grid, box_between
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.rotations import about, euler_angles

#: The edges of a box, as pairs of the corners that `corners_of` lists. Those differ in one bit.
_EDGES = np.array([(a, b) for a, b in combinations(range(8), 2) if (a ^ b).bit_count() == 1])
#: A deeper box is cut into pieces, because its sums would not stay in the processor's cache.
_DEEPEST = 256


def is_tilted(grid: Grid) -> bool:
    """Return whether the grid's z axis is not the scanner's."""
    return grid.is_rotated and bool(euler_angles(grid.axes)[1])


class Tilting:
    """A tilted grid, and the upright grid that holds it.

    Parameters
    ----------
    grid
        The tilted grid.
    step
        The upright grid's voxel size.
    reach
        The distance in voxels from which one interpolation takes its values.
    widest
        The upright grid ends at this y and x, in mm.
    anchor
        The z of one of its slices.
    """

    def __init__(self, grid: Grid, step: float, reach: int, widest: float, anchor: float) -> None:
        self.step = step
        self.reach = reach
        self.anchor = anchor
        heading, tilt, spin = euler_angles(grid.axes)
        self.spin = about(0, spin)
        self.tilt = about(2, tilt)
        corners = self._corners(grid)
        limit = np.floor(widest / step * np.array([np.inf, 1, 1]))
        first = np.clip(np.floor(corners.min(axis=0)) - reach, -limit, limit)
        last = np.clip(np.ceil(corners.max(axis=0)) + reach, -limit, limit)
        #: The position of the upright grid's first voxel, in steps.
        self.first = first.astype(int)
        shape = (last - first + 1).astype(int)
        center = tuple(step * (first + last) / 2 + (anchor, 0, 0))
        self.upright = Grid(tuple(shape), step, center, (heading, 0, 0))

    def _corners(self, part: Grid) -> Floats:
        """Return a part's corners in steps, with the margin that undoing the spin needs."""
        outward = np.sign(corners_of(Grid((2, 2, 2), 1))) * (0, 1, 1)
        corners = corners_of(part) / self.step + outward * self.reach * np.sqrt(2)
        return np.asarray(corners @ self.spin @ self.tilt - (self.anchor / self.step, 0, 0))

    def boxes_under(self, part: Grid, rows: int) -> list[Box]:
        """Return a staircase of upright boxes, each of so many rows, that holds a part."""
        starts, ends = (self._corners(part) - self.first)[_EDGES].transpose(1, 0, 2)
        rise = ends[:, 1] - starts[:, 1]
        rise[np.abs(rise) < 1e-9] = 1e-9
        shape = self.upright.shape
        boxes = []
        for top in range(0, shape[1], rows):
            band = np.array([top - self.reach, top + rows - 1 + self.reach])
            enter, leave = np.sort((band[:, None] - starts[:, 1]) / rise, axis=0)
            crosses = (enter <= 1) & (leave >= 0)
            if not crosses.any():
                continue
            along = np.clip([enter, leave], 0, 1)[:, :, None]
            points = (starts + along * (ends - starts))[:, crosses].reshape(-1, 3)
            low = np.maximum(np.floor(points.min(axis=0)) + 1 - self.reach, 0).astype(int)
            high = np.minimum(np.floor(points.max(axis=0)) + 1 + self.reach, shape).astype(int)
            low[1], high[1] = top, min(top + rows, shape[1])
            if (low < high).all():
                for z in range(low[0], high[0], _DEEPEST):
                    stop = min(z + _DEEPEST, high[0])
                    boxes.append(box_between((z, *low[1:]), (stop, *high[1:])))
        return boxes
