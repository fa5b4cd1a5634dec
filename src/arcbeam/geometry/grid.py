"""The reconstruction grid: the number, size and position of a volume's voxels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.validation import lengths, numbers, sizes


@dataclass(frozen=True, init=False)
class Grid:
    """A box of voxels, indexed ``[z, y, x]``. Each index rises with its coordinate.

    Indexing gives the grid of a region of interest, which is cheaper to reconstruct:
    ``grid[40, 100:200, 100:200]``, ``grid[:, 64, :]`` or ``grid[::4, ::4, ::4]``. The result always
    has three dimensions.

    Parameters
    ----------
    shape
        The number of voxels, as ``(z, y, x)``.
    spacing
        The voxel size in mm, as one number or ``(z, y, x)``.
    center
        The position in mm of index ``(n - 1) / 2``. The rotation axis is at ``y = x = 0``.

    Examples
    --------
    >>> ab.Grid(shape=(3, 64, 64), spacing=0.5, center=(10, 0, 0)).z.tolist()
    [9.5, 10.0, 10.5]
    >>> ab.Grid(shape=(3, 64, 64), spacing=0.5)[:, 10, 32:].shape
    (3, 1, 32)
    """

    shape: tuple[int, int, int]
    spacing: tuple[float, float, float]
    center: tuple[float, float, float]

    def __init__(
        self,
        shape: Sequence[int],
        spacing: float | Sequence[float],
        center: Sequence[float] = (0.0, 0.0, 0.0),
    ) -> None:
        vars(self).update(
            shape=sizes("Grid shape (z, y, x)", shape, 3),
            spacing=lengths("Grid spacing", spacing, 3),
            center=numbers("Grid center (z, y, x)", center, 3),
        )

    def __getitem__(self, index: int | slice | tuple[int | slice, ...]) -> "Grid":
        parts = index if isinstance(index, tuple) else (index,)
        if len(parts) > 3 or not all(isinstance(part, int | np.integer | slice) for part in parts):
            raise ArcbeamError(
                f"A grid is indexed by up to three integers or slices, not by {index!r}."
            )
        parts += (slice(None),) * (3 - len(parts))
        kept = []
        for part, size in zip(parts, self.shape, strict=True):
            picked = range(size)[part]
            kept.append(picked if isinstance(picked, range) else range(picked, picked + 1))
        if any(not span or span.step < 0 for span in kept):
            raise ArcbeamError(
                f"The index {index!r} selects no voxels of a grid of shape {self.shape}, or has a "
                "negative step."
            )
        middles = [(span[0] + span[-1]) / 2 for span in kept]
        return Grid(
            [len(span) for span in kept],
            np.multiply(self.spacing, [span.step for span in kept]).tolist(),
            (np.multiply(middles, self.spacing) + self.origin).tolist(),
        )

    def _axis(self, axis: int) -> NDArray[np.float64]:
        """Return the positions of the voxel centers along one axis."""
        steps = np.arange(self.shape[axis], dtype=np.float64) - (self.shape[axis] - 1) / 2
        return self.center[axis] + steps * self.spacing[axis]

    @property
    def z(self) -> NDArray[np.float64]:
        """Slice positions in mm."""
        return self._axis(0)

    @property
    def y(self) -> NDArray[np.float64]:
        """Row positions in mm."""
        return self._axis(1)

    @property
    def x(self) -> NDArray[np.float64]:
        """Column positions in mm."""
        return self._axis(2)

    @property
    def origin(self) -> tuple[float, float, float]:
        """The position in mm of the center of voxel ``[0, 0, 0]``."""
        return float(self.z[0]), float(self.y[0]), float(self.x[0])

    @property
    def radius(self) -> float:
        """The distance in mm from the z axis to the farthest voxel center."""
        return float(np.hypot(np.abs(self.y).max(), np.abs(self.x).max()))

    @property
    def middle_slice(self) -> "Grid":
        """A grid of one slice at this grid's center. Not a stable interface."""
        return Grid((1, *self.shape[1:]), self.spacing, self.center)

    def in_words(self, unit: str = "mm") -> str:
        """Return the grid's shape and voxel size as a phrase for the user."""
        sizes = self.spacing if np.ptp(self.spacing) > 1e-9 else self.spacing[:1]
        voxel = "×".join(f"{size:.4g}" for size in sizes)
        return f"{'×'.join(map(str, self.shape))} voxels of {voxel} {unit}"

    def slab(self, start: int, stop: int) -> "Grid":
        """Return the grid of a range of slices.

        Parameters
        ----------
        start, stop
            The first slice's index, and the index after the last.

        Returns
        -------
        Grid
            Its slices have the same positions as in this grid.
        """
        z = self.z[start:stop]
        center = ((z[0] + z[-1]) / 2, *self.center[1:])
        return Grid((len(z), *self.shape[1:]), self.spacing, center)
