"""Where source and detector are in every view."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.arguments import finite_array, lengths, numbers
from arcbeam.geometry.detector import Detector
from arcbeam.geometry.orbit import Orbit, unwrap_deg

#: Stands for a distance that a scan's files do not give. Such a scan opens but does not run.
UNKNOWN_DISTANCE = 1e9
#: A view's number, a slice, a list of numbers or a mask.
ViewIndex = int | slice | Sequence[int] | NDArray[np.integer] | NDArray[np.bool_]
_PER_VIEW = ("angles_deg", "source_z", "center_shifts")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Geometry:
    """A source at ``(R cos λ, R sin λ, source_z)`` and the detector that travels with it.

    Indexing keeps those views: ``geometry[:181]``.

    Parameters
    ----------
    source_to_axis
        From the source to the rotation axis, in mm.
    source_to_detector
        From the source to the detector, along the ray through the axis, in mm.
    detector
        Its columns run along ``(-sin λ, cos λ, 0)`` and its rows along ``+z``.
    angles_deg
        λ for each view, in degrees. Angles may rise or fall, wrap, repeat or be uneven.
    source_z
        The source's height in mm for each view. None is a circle at ``z = 0``.
    center_shifts
        For each view, the ``(row, column)`` in pixels to add to ``detector.center``.
    angles_assumed
        Whether the angles are only a guess at one even turn, as `load` makes where nothing gives
        them. The axis finder then looks for the span too. Comparisons ignore this.

    Examples
    --------
    >>> geometry = ab.Geometry(150, 300, ab.Detector((128, 160), 1.4), np.arange(360.0))
    >>> geometry.magnification, geometry[:181].shape
    (2.0, (181, 128, 160))
    """

    source_to_axis: float
    source_to_detector: float
    detector: Detector
    angles_deg: NDArray[np.float64]
    source_z: NDArray[np.float64] | None
    center_shifts: NDArray[np.float64] | None
    angles_assumed: bool

    def __init__(
        self,
        source_to_axis: float,
        source_to_detector: float,
        detector: Detector,
        angles_deg: ArrayLike,
        source_z: ArrayLike | None = None,
        center_shifts: ArrayLike | None = None,
        *,
        angles_assumed: bool = False,
    ) -> None:
        (radius,) = lengths("source_to_axis", source_to_axis, 1)
        (distance,) = lengths("source_to_detector", source_to_detector, 1)
        if distance < radius:
            raise ArcbeamError(
                f"The detector is nearer than the axis: source_to_detector is {distance:g} mm "
                f"and source_to_axis {radius:g} mm. Measure both from the source; are they swapped?"
            )
        if not isinstance(detector, Detector):
            raise ArcbeamError(f"detector must be an arcbeam.Detector, not {detector!r}.")
        if detector.curved and np.abs(detector.u).max() / distance >= np.pi / 2:
            raise ArcbeamError(
                "The curved detector reaches 90° or more from the central ray. Its column "
                "pitch is arc length in mm at source_to_detector, not an angle."
            )
        angles = finite_array("angles_deg", angles_deg)
        if angles.ndim != 1 or not angles.size:
            raise ArcbeamError(
                "angles_deg must list one angle for each view, such as numpy.arange(360.0)."
            )
        vars(self).update(
            source_to_axis=radius,
            source_to_detector=distance,
            detector=detector,
            angles_deg=angles,
            source_z=_per_view("source_z", source_z, angles.shape),
            center_shifts=_per_view("center_shifts", center_shifts, (len(angles), 2)),
            angles_assumed=bool(angles_assumed),
        )

    def __len__(self) -> int:
        return len(self.angles_deg)

    def __getitem__(self, views: ViewIndex) -> "Geometry":
        kept = self.view_indices(views)
        arrays = {name: getattr(self, name) for name in _PER_VIEW}
        return replace(self, **{name: a[kept] for name, a in arrays.items() if a is not None})

    def __dask_tokenize__(self) -> tuple[object, ...]:
        arrays = (getattr(self, name) for name in _PER_VIEW)
        fixed = (self.source_to_axis, self.source_to_detector, repr(self.detector))
        return (*fixed, *(None if a is None else (a + 0.0).tobytes() for a in arrays))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Geometry) and self.__dask_tokenize__() == other.__dask_tokenize__()

    def __hash__(self) -> int:
        return hash(self.__dask_tokenize__())

    def __repr__(self) -> str:
        arrays = "".join(
            f", {name}={np.array2string(array, separator=', ', threshold=6, edgeitems=2)}"
            for name in _PER_VIEW
            if (array := getattr(self, name)) is not None
        )
        return (
            f"Geometry(source_to_axis={self.source_to_axis}, "
            f"source_to_detector={self.source_to_detector}, detector={self.detector}{arrays})"
        )

    def require_known(self) -> None:
        if UNKNOWN_DISTANCE in (self.source_to_axis, self.source_to_detector):
            raise ArcbeamError(
                "This scan's geometry is not known. Give source_to_axis, source_to_detector and "
                "pitch: in a scan.toml beside the images, to load(), or as options."
            )

    def view_indices(self, views: ViewIndex) -> NDArray[np.intp]:
        """The view numbers that an index, slice, list or mask picks."""
        if isinstance(views, tuple):
            raise ArcbeamError("Only views can be indexed. Use corrections.crop for pixels.")
        kept = np.atleast_1d(np.arange(len(self))[views])
        if not kept.size:
            raise ArcbeamError(f"That selection keeps none of the {len(self)} views.")
        return kept

    def with_helix(self, feed_per_turn: float, center_z: float = 0.0) -> "Geometry":
        """The same views on a helix.

        Parameters
        ----------
        feed_per_turn
            The rise in mm as the angle grows by 360°: positive for a right-handed helix and
            negative for a left-handed one.
        center_z
            The height of the helix's middle, in mm.

        Returns
        -------
        Geometry
            With `source_z` set.
        """
        (feed,) = numbers("feed_per_turn", feed_per_turn, 1)
        turns = unwrap_deg(self.angles_deg) / 360
        return replace(self, source_z=center_z + feed * (turns - (turns.min() + turns.max()) / 2))

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of the projections: ``(views, rows, columns)``."""
        return (len(self), *self.detector.shape)

    @property
    def magnification(self) -> float:
        """How many times larger something at the axis appears on the detector."""
        return self.source_to_detector / self.source_to_axis

    @property
    def heights(self) -> NDArray[np.float64]:
        """`source_z`, or zeros."""
        return np.zeros(len(self)) if self.source_z is None else self.source_z

    @property
    def fan_angles(self) -> NDArray[np.float64]:
        """γ for each column, in radians."""
        ratio = self.detector.u / self.source_to_detector
        return ratio if self.detector.curved else np.arctan(ratio)

    @cached_property
    def orbit(self) -> Orbit:
        """The views in order along the source's path."""
        return Orbit.of(self.angles_deg, self.heights)


def _per_view(name: str, value: object, shape: tuple[int, ...]) -> NDArray[np.float64] | None:
    if value is None:
        return None
    array = finite_array(name, value)
    if array.shape != shape:
        raise ArcbeamError(
            f"{name} has shape {array.shape}, but {shape[0]} angles need {shape}: one per view."
        )
    return array
