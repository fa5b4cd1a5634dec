"""The voxels of a volume."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arcbeam.geometry.arguments import lengths, numbers, sizes


@dataclass(frozen=True, init=False)
class Grid:
    """A box of voxels, indexed ``[z, y, x]``, each index rising with its coordinate.

    Parameters
    ----------
    shape
        Voxels as ``(z, y, x)``.
    spacing
        Voxel size in mm, one number or ``(z, y, x)``.
    center
        Position in mm of index ``(n - 1) / 2``. The rotation axis is at ``y = x = 0``.

    Examples
    --------
    >>> ab.Grid(shape=(3, 64, 64), spacing=0.5, center=(10, 0, 0)).z.tolist()
    [9.5, 10.0, 10.5]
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

    def _axis(self, axis: int) -> NDArray[np.float64]:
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
        """Position in mm of the centre of voxel ``[0, 0, 0]``."""
        return float(self.z[0]), float(self.y[0]), float(self.x[0])

    @property
    def radius(self) -> float:
        """Distance in mm from the rotation axis to the farthest voxel centre."""
        return float(np.hypot(np.abs(self.y).max(), np.abs(self.x).max()))

    def in_words(self, unit: str = "mm") -> str:
        sizes = self.spacing if np.ptp(self.spacing) > 1e-9 else self.spacing[:1]
        voxel = "×".join(f"{size:.4g}" for size in sizes)
        return f"{'×'.join(map(str, self.shape))} voxels of {voxel} {unit}"

    def slab(self, start: int, stop: int) -> "Grid":
        """The grid of some slices.

        Parameters
        ----------
        start, stop
            The first slice's index, and the index after the last.

        Returns
        -------
        Grid
            With those slices where they are in this one.
        """
        z = self.z[start:stop]
        center = ((z[0] + z[-1]) / 2, *self.center[1:])
        return Grid((len(z), *self.shape[1:]), self.spacing, center)
