"""The reconstruction grid: the number, size and position of a volume's voxels."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.rotations import axes_of, rotation_in_words
from arcbeam.geometry.validation import lengths, numbers, sizes

#: A box of a grid's voxels. Each slice has a start and a stop, and no step.
Box = tuple[slice, slice, slice]


@dataclass(frozen=True, init=False, repr=False)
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
    rotation_deg
        Turns the grid's axes against the scanner's, by angles about ``(z, y, x)``: first about x,
        then about y, then about z. Every position of the grid, `center` too, is then measured
        along its own axes, from the scanner's origin.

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
    rotation_deg: tuple[float, float, float]

    def __init__(
        self,
        shape: Sequence[int],
        spacing: float | Sequence[float],
        center: Sequence[float] = (0.0, 0.0, 0.0),
        rotation_deg: Sequence[float] = (0.0, 0.0, 0.0),
    ) -> None:
        vars(self).update(
            shape=sizes("Grid shape (z, y, x)", shape, 3),
            spacing=lengths("Grid spacing", spacing, 3),
            center=numbers("Grid center (z, y, x)", center, 3),
            rotation_deg=numbers("Grid rotation_deg (z, y, x)", rotation_deg, 3),
        )

    def as_record(self) -> dict[str, Any]:
        """Return the arguments that give this grid. Not a stable interface."""
        record = asdict(self)
        if not self.is_rotated:  # Stored records and fingerprints have no such entry.
            del record["rotation_deg"]
        return record

    def __repr__(self) -> str:
        return f"Grid({', '.join(f'{key}={value}' for key, value in self.as_record().items())})"

    def with_voxels(self, shape: Any, spacing: Any, center: Any) -> "Grid":
        """Return another grid with the same rotation. Not a stable interface."""
        return Grid(tuple(shape), tuple(spacing), tuple(center), self.rotation_deg)

    @property
    def is_rotated(self) -> bool:
        """Whether the grid's axes are turned against the scanner's."""
        return any(self.rotation_deg)

    @property
    def axes(self) -> NDArray[np.floating]:
        """The grid's z, y and x directions in the scanner's frame, one in each row.

        ``position @ grid.axes`` converts a ``(z, y, x)`` of the grid to the scanner's frame.
        """
        return axes_of(self.rotation_deg)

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
        return self.with_voxels(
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
        return self.with_voxels((1, *self.shape[1:]), self.spacing, self.center)

    def in_words(self, unit: str = "mm") -> str:
        """Return the grid's shape and voxel size as a phrase for the user."""
        sizes = self.spacing if np.ptp(self.spacing) > 1e-9 else self.spacing[:1]
        voxel = "×".join(f"{size:.4g}" for size in sizes)
        words = f"{'×'.join(map(str, self.shape))} voxels of {voxel} {unit}"
        return (
            f"{words}, rotated {rotation_in_words(self.rotation_deg)}" if self.is_rotated else words
        )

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
        return self.with_voxels((len(z), *self.shape[1:]), self.spacing, center)


def index_map(grid: Grid, other: Grid) -> tuple[NDArray[np.floating], NDArray[np.floating]]:
    """Return the matrix and the offset that turn a voxel's index in `grid` into that in `other`."""
    to_other = other.axes @ grid.axes.T
    spacing = np.array(other.spacing)
    matrix = to_other * grid.spacing / spacing[:, None]
    return matrix, (to_other @ grid.origin - other.origin) / spacing


def box_between(starts: Iterable[Any], stops: Iterable[Any]) -> Box:
    z, y, x = (slice(int(start), int(stop)) for start, stop in zip(starts, stops, strict=True))
    return z, y, x
