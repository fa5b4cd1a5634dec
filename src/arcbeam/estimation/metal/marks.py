"""A mask of the voxels that the user marked as metal, and its text form as a setting."""

import base64
import json
import math
import zlib
from typing import NamedTuple

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Grid
from arcbeam.geometry.grid import index_map
from arcbeam.scans.arrays import Array

#: The mask is binned until its bounding box has at most this number of voxels.
_MAX_VOXELS = 2**24
#: No volume has more voxels along one axis.
_MAX_SIDE = 2**16


class Marks(NamedTuple):
    """A boolean mask, and the grid of its voxels."""

    marked: np.ndarray
    grid: Grid

    @classmethod
    def of(cls, labels: Array, grid: Grid) -> "Marks":
        """Return the nonzero voxels of `labels`, cropped to their box. It reads slice by slice."""
        if grid.shape not in (tuple(labels.shape), (1, *labels.shape)):
            raise ArcbeamError(f"The mask has shape {tuple(labels.shape)}, its grid {grid.shape}.")
        if len(labels.shape) != 3:
            labels = np.asarray(labels)[None]
        used = [np.zeros(size, bool) for size in grid.shape]
        for z in range(grid.shape[0]):
            image = np.asarray(labels[z]) != 0
            used[0][z] = image.any()
            used[1] |= image.any(axis=1)
            used[2] |= image.any(axis=0)
        if not used[0].any():
            raise ArcbeamError("Nothing is marked as metal. Paint it, or leave the mask out.")
        box = tuple(slice(at[0], at[-1] + 1) for at in map(np.flatnonzero, used))
        part = grid[box]
        by = math.ceil((math.prod(part.shape) / _MAX_VOXELS) ** (1 / 3))
        firsts = part[::by, ::by, ::by]
        marked = np.zeros(firsts.shape, bool)
        for z in range(part.shape[0]):
            y, x = np.nonzero(np.asarray(labels[box[0].start + z])[box[1:]])
            marked[z // by, y // by, x // by] = True
        center = firsts.center + np.array(part.spacing) * (by - 1) / 2
        return cls(marked, firsts.with_voxels(firsts.shape, firsts.spacing, center.tolist()))

    def on(self, grid: Grid) -> np.ndarray:
        """Resample the mask onto another grid.

        A voxel is marked if it holds the center of a marked voxel, or if its own center lies in
        one.
        """
        if grid.rotation_deg != self.grid.rotation_deg:
            return self._on_rotated(grid)
        marked = self.marked
        # The axes that shrink go first, so that no step is larger than both grids.
        for axis in np.argsort(np.divide(grid.shape, self.grid.shape)).tolist():
            wanted = getattr(grid, "zyx"[axis])
            present = getattr(self.grid, "zyx"[axis])
            reach = max(grid.spacing[axis], self.grid.spacing[axis]) / 2 * (1 + 1e-6)
            starts = np.searchsorted(present, wanted - reach, "left")
            stops = np.searchsorted(present, wanted + reach, "right")
            layers = np.moveaxis(marked, axis, 0)
            merged = [layers[a:b].any(axis=0) for a, b in zip(starts, stops, strict=True)]
            marked = np.stack(merged, axis)
        return marked

    def _on_rotated(self, grid: Grid) -> np.ndarray:
        from scipy import ndimage

        matrix, offset = index_map(grid, self.grid)
        values = self.marked.view(np.uint8)
        marked = ndimage.affine_transform(
            values, matrix, offset, grid.shape, order=0, mode="grid-constant"
        )
        matrix, offset = index_map(self.grid, grid)
        for z, image in enumerate(self.marked):
            points = np.insert(np.argwhere(image), 0, z, axis=1)
            nearest = np.rint(points @ matrix.T + offset).astype(int)
            is_inside = ((nearest >= 0) & (nearest < grid.shape)).all(axis=1)
            marked[tuple(nearest[is_inside].T)] = 1
        return np.asarray(marked.view(bool))

    def as_text(self) -> str:
        """Return the mask and its grid, compressed, as the value of `metal_labels`."""
        head = json.dumps(self.grid.as_record()).encode()
        packed = zlib.compress(head + b"\n" + np.packbits(self.marked).tobytes())
        return base64.b64encode(packed).decode()

    @classmethod
    def from_text(cls, text: str) -> "Marks":
        try:
            return cls._parsed(text)
        except (ValueError, TypeError, OverflowError, RecursionError, zlib.error):
            raise ArcbeamError(
                "`metal_labels` is damaged. Delete it, or mark the metal again in the workbench."
            ) from None

    @classmethod
    def _parsed(cls, text: str) -> "Marks":
        decompressor = zlib.decompressobj()
        unpacked = decompressor.decompress(base64.b64decode(text), _MAX_VOXELS)
        head, _, bits = unpacked.partition(b"\n")
        grid = Grid(**json.loads(head))
        count = math.prod(grid.shape)
        is_complete = decompressor.eof and len(bits) == math.ceil(count / 8)
        if not is_complete or max(grid.shape) > _MAX_SIDE or not any(bits):
            raise ValueError("No mask is stored in this way.")
        marked = np.unpackbits(np.frombuffer(bits, np.uint8), count=count)
        return cls(marked.reshape(grid.shape).view(bool), grid)
