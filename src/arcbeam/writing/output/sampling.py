"""A small sample of a volume, which is collected from its slices while they are written.

A report is drawn from it, so that nothing is reconstructed or read a second time.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from arcbeam.scans.stack import Block

#: A plane keeps at most this number of voxels along each side.
_PLANE_SIDE = 1024
#: The lattice for the histogram has at most these numbers of voxels in z, y and x.
_LATTICE_SHAPE = (32, 160, 160)

Shape = tuple[int, int, int]


def _evenly_spaced(size: int, most: int) -> slice:
    step = math.ceil(size / most)
    return slice((size - 1) % step // 2, size, step)


def lattice_of(shape: Shape) -> tuple[slice, ...]:
    """Return the index of the voxels that stand for all the values of a volume."""
    return tuple(map(_evenly_spaced, shape, _LATTICE_SHAPE))


class SliceSample(NamedTuple):
    """What one slice adds to each part of a `VolumeSample`. None is nothing."""

    z: int
    xy: Block | None
    xz: Block | None
    yz: Block | None
    lattice: Block | None


def sample_slice(shape: Shape, z: int, image: Block) -> SliceSample:
    """Return the sample of slice `z`. It holds copies, and so does not keep the slab in memory."""
    depth, height, width = shape
    plane_z, plane_y, plane_x = (_evenly_spaced(size, _PLANE_SIDE) for size in shape)
    lattice_z, lattice_y, lattice_x = lattice_of(shape)
    xy = xz = yz = lattice = None
    if z == depth // 2:
        xy = np.array(image[plane_y, plane_x], np.float32)
    if z in range(depth)[plane_z]:
        xz = np.array(image[height // 2, plane_x], np.float32)
        yz = np.array(image[plane_y, width // 2], np.float32)
    if z in range(depth)[lattice_z]:
        lattice = np.array(image[lattice_y, lattice_x], np.float32)
    return SliceSample(z, xy, xz, yz, lattice)


def sample_slab(shape: Shape, start: int, slab: Block) -> list[SliceSample]:
    return [sample_slice(shape, z, image) for z, image in enumerate(slab, start)]


@dataclass
class VolumeSample:
    """The three planes through the middle of a volume, and a lattice of its voxels."""

    shape: Shape
    _slices: dict[int, SliceSample] = field(default_factory=dict, repr=False)

    def add(self, *slices: SliceSample) -> None:
        self._slices.update({one.z: one for one in slices})

    @property
    def missing_slices(self) -> list[int]:
        return [z for z in range(self.shape[0]) if z not in self._slices]

    def _stacked(self, part: str) -> Block:
        parts = (getattr(self._slices[z], part) for z in range(self.shape[0]))
        return np.stack([one for one in parts if one is not None])

    @property
    def planes(self) -> dict[str, Block]:
        """The planes by name. Their axes are ``[y, x]``, ``[z, x]`` and ``[z, y]``."""
        return {"xy": self._stacked("xy")[0], "xz": self._stacked("xz"), "yz": self._stacked("yz")}

    @property
    def lattice(self) -> Block:
        """The ``[z, y, x]`` voxels at `lattice_of`. They are not averaged, so they keep noise."""
        return self._stacked("lattice")
