"""Where source and detector are in every view."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import poses as posing
from arcbeam.geometry.arguments import finite_array, lean, lengths, numbers
from arcbeam.geometry.detector import Detector
from arcbeam.geometry.orbit import Floats, Orbit, unwrap_deg
from arcbeam.geometry.vectors import fit_poses, vectors_of, vectors_of_matrices

#: Stands for a distance that a scan's files do not give. Such a scan opens but does not run.
UNKNOWN_DISTANCE = 1e9
#: A view's number, a slice, a list of numbers or a mask.
ViewIndex = int | slice | Sequence[int] | NDArray[np.integer] | NDArray[np.bool_]
_PER_VIEW = ("angles_deg", "source_z", "center_shifts", "poses", "wander", "sample_shifts")
_MOVES = ("source_offset", "stage_offset", "axis_tilt_deg")
#: Formulas take a parallel beam as their limit, with the source so many pixels away. In double
#: precision that errs by under 10⁻⁵ pixel; the kernels, in single precision, have their own way.
_LIMIT_PIXELS = 1e10

Result = TypeVar("Result")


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
    source_offset
        How far the source is moved along the columns, in mm, with all else left in place.
    stage_offset
        The same for the rotation axis. `Detector.center` stays the pixel that faces the source.
    axis_tilt_deg
        How far the axis's top leans toward the source, in degrees, as in laminography.
    poses, wander, sample_shifts
        Set by `from_vectors`, the methods and `corrections.follow_motion`. Not a stable interface.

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
    source_offset: float
    stage_offset: float
    axis_tilt_deg: float
    #: ``[view, 4, 3]``; see `arcbeam.geometry.poses`.
    poses: Floats | None
    #: ``[view, 2]``: how far source and detector together are off the orbit, outward and up, in mm.
    wander: Floats | None
    #: ``[view, 3]``: how far the sample has moved up, along the columns and to the source, in mm.
    sample_shifts: Floats | None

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
        source_offset: float = 0.0,
        stage_offset: float = 0.0,
        axis_tilt_deg: float = 0.0,
        poses: ArrayLike | None = None,
        wander: ArrayLike | None = None,
        sample_shifts: ArrayLike | None = None,
    ) -> None:
        radius = distance = math.inf
        if not all(np.array_equal(one, math.inf) for one in (source_to_axis, source_to_detector)):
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
            source_offset=numbers("source_offset", source_offset, 1)[0],
            stage_offset=numbers("stage_offset", stage_offset, 1)[0],
            axis_tilt_deg=lean("axis_tilt_deg", axis_tilt_deg),
            poses=_per_view("poses", poses, (len(angles), 4, 3)),
            wander=_per_view("wander", wander, (len(angles), 2)),
            sample_shifts=_per_view("sample_shifts", sample_shifts, (len(angles), 3)),
        )
        is_moved = detector.slant_deg or detector.nod_deg or source_offset or stage_offset
        if self.is_parallel and (detector.curved or is_moved or np.ptp(self.heights)):
            raise ArcbeamError(
                "A parallel beam takes a flat detector that faces it. Leave out curved, "
                "slant_deg, nod_deg, the offsets and any helix."
            )
        if detector.curved and self.is_posed:
            raise ArcbeamError(
                "slant_deg, nod_deg, the offsets and axis_tilt_deg are for a flat detector only."
            )

    @classmethod
    def parallel(cls, detector: Detector, angles_deg: ArrayLike) -> "Geometry":
        """A parallel beam, whose rays run along ``-(cos λ, sin λ, 0)``. Half a turn is complete.

        Parameters
        ----------
        detector
            Its `center` is where the axis is seen, at ``z = 0``.
        angles_deg
            λ for each view, in degrees.

        Returns
        -------
        Geometry
            Both its distances are infinite.

        Examples
        --------
        >>> geometry = ab.Geometry.parallel(ab.Detector((1, 256), 0.1), np.arange(180.0))
        >>> geometry.is_parallel, geometry.magnification
        (True, 1.0)
        """
        return cls(math.inf, math.inf, detector, angles_deg)

    @classmethod
    def from_vectors(
        cls, vectors: ArrayLike, shape: Sequence[int], *, parallel: bool | None = None
    ) -> "Geometry":
        """Any source and flat detector in each view, as in ASTRA's ``cone_vec``.

        Parameters
        ----------
        vectors
            ``[view, 12]``: the source, the detector's middle, the step from one column to the
            next and that from one row to the next, each as ``(x, y, z)`` in mm. The volume is in
            their frame. A circle may be about any axis, but a helix only about z.
        shape
            The detector's ``(rows, columns)``.
        parallel
            Whether the first three numbers are the rays' direction, as in ``parallel3d_vec``.
            None takes them so if they are of length 1 and make no sense as a source.

        Returns
        -------
        Geometry
            Its distances, angles and detector are those of the nearest ideal scanner.

        Examples
        --------
        >>> ideal = ab.Geometry(150, 300, ab.Detector((8, 16), 1.0), [0, 90])
        >>> ideal.to_vectors()[0].tolist()
        [150.0, 0.0, 0.0, -150.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
        >>> ab.Geometry.from_vectors(ideal.to_vectors(), (8, 16)).magnification
        2.0
        """
        *nearest, poses = fit_poses(vectors, shape, parallel)
        return cls(*nearest, poses=poses)  # type: ignore[arg-type]

    @classmethod
    def from_matrices(
        cls, matrices: ArrayLike, shape: Sequence[int], pitch: float | Sequence[float]
    ) -> "Geometry":
        """A projection matrix for each view, as a calibration gives them.

        Parameters
        ----------
        matrices
            ``[view, 3, 4]``. Each takes ``(x, y, z, 1)`` in mm to ``(column, row, 1)`` in pixels,
            up to scale. The volume is in their frame.
        shape
            The detector's ``(rows, columns)``.
        pitch
            The pixel size in mm, one number or ``(row, column)``. It places the detector along
            the rays, and changes none of them.

        Returns
        -------
        Geometry
        """
        return cls.from_vectors(vectors_of_matrices(matrices, shape, pitch), shape, parallel=False)

    def to_vectors(self) -> Floats:
        """What `from_vectors` takes, with every tilt, shift and offset in it.

        Returns
        -------
        numpy.ndarray
            ``[view, 12]``, as ASTRA's ``cone_vec``. For a parallel beam the rays' direction
            stands in place of the source, as in ``parallel3d_vec``.
        """
        return vectors_of(
            self.local_poses, self.detector, self.angles_deg, self.heights, self.is_parallel
        )

    @cached_property
    def local_poses(self) -> Floats:
        """Each view's pose, with all settings applied. Not a stable interface."""
        poses = self.poses
        if poses is None:
            ideal = [[self.radius, 0, 0], [self.radius - self.distance, 0, 0], [0, 1, 0], [0, 0, 1]]
            poses = np.tile(np.array(ideal, float), (len(self), 1, 1))
        elif self.is_parallel:  # `radius` follows the pitch, so the source is placed only now
            poses = posing.far_source(poses, self.radius)
        moves = [getattr(self, name) for name in _MOVES]
        per_view = (self.center_shifts, self.wander, self.sample_shifts)
        return posing.moved(poses, self.detector, *per_view, *moves)

    @cached_property
    def still(self) -> "Geometry":
        """Without the sample's motion. Not a stable interface."""
        return self if self.sample_shifts is None else replace(self, sample_shifts=None)

    @cached_property
    def _derived(self) -> dict[str, Any]:
        """The results of the functions that are `cached_on_geometry`, by name."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what is cached, so that a pickle does not depend on earlier calls."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __len__(self) -> int:
        return len(self.angles_deg)

    def __getitem__(self, views: ViewIndex) -> "Geometry":
        kept = self.view_indices(views)
        arrays = {name: getattr(self, name) for name in _PER_VIEW}
        return replace(self, **{name: a[kept] for name, a in arrays.items() if a is not None})

    def __dask_tokenize__(self) -> tuple[object, ...]:
        arrays = [getattr(self, name) for name in _PER_VIEW]
        if self.sample_shifts is None:  # as an unfinished export of an earlier release has it
            arrays.pop()
        fixed: tuple[object, ...] = (
            self.source_to_axis,
            self.source_to_detector,
            repr(self.detector),
        )
        fixed += tuple(getattr(self, name) for name in _MOVES)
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
        arrays += "".join(f", {name}={by}" for name in _MOVES if (by := getattr(self, name)))
        if self.is_parallel:
            return f"Geometry.parallel(detector={self.detector}{arrays})"
        return (
            f"Geometry(source_to_axis={self.source_to_axis}, "
            f"source_to_detector={self.source_to_detector}, detector={self.detector}{arrays})"
        )

    def require_known(self) -> None:
        if UNKNOWN_DISTANCE in (self.source_to_axis, self.source_to_detector):
            raise ArcbeamError(
                "This scan's geometry is not known. Give source_to_axis, source_to_detector and "
                "pitch, or parallel: in a scan.toml beside the images, to load(), or as options."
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
        return self.distance / self.radius

    @property
    def is_parallel(self) -> bool:
        """Whether the rays are parallel, as `parallel` makes them."""
        return self.source_to_axis == math.inf

    @property
    def is_posed(self) -> bool:
        """Whether the detector may be other than upright and facing the source across the axis."""
        leans = self.detector.slant_deg or self.detector.nod_deg
        return bool(leans or self.poses is not None or any(getattr(self, m) for m in _MOVES))

    @property
    def radius(self) -> float:
        """`source_to_axis`, but finite even for a parallel beam. Not a stable interface."""
        return _LIMIT_PIXELS * self.detector.pitch[1] if self.is_parallel else self.source_to_axis

    @property
    def distance(self) -> float:
        """The same for `source_to_detector`. Not a stable interface."""
        return self.radius if self.is_parallel else self.source_to_detector

    @property
    def axis_column(self) -> float:
        """About where the axis is seen, which an offset moves. Not a stable interface."""
        moved = self.stage_offset * self.magnification - self.source_offset * (
            self.magnification - 1
        )
        return self.detector.center[1] + moved / self.detector.pitch[1]

    @property
    def heights(self) -> NDArray[np.float64]:
        """`source_z`, or zeros."""
        return np.zeros(len(self)) if self.source_z is None else self.source_z

    @property
    def fan_angles(self) -> NDArray[np.float64]:
        """γ for each column, in radians."""
        ratio = self.detector.u / self.distance
        return ratio if self.detector.curved else np.arctan(ratio)

    @cached_property
    def orbit(self) -> Orbit:
        """The views in order along the source's path."""
        orbit = Orbit.of(self.angles_deg, self.heights)
        return orbit.with_half_turn_closed() if self.is_parallel else orbit


def cached_on_geometry(function: Callable[[Geometry], Result]) -> Callable[[Geometry], Result]:
    """Make `function` act as a cached property of its geometry.

    The result is stored in the geometry and is freed with it. The modules that build on this one
    use it, because a real property would have to import them.
    """
    name = f"{function.__module__}.{function.__name__}"

    @wraps(function)
    def cached(geometry: Geometry) -> Result:
        if name not in geometry._derived:
            geometry._derived[name] = function(geometry)
        return geometry._derived[name]

    return cached


def _per_view(name: str, value: object, shape: tuple[int, ...]) -> NDArray[np.float64] | None:
    if value is None:
        return None
    array = finite_array(name, value)
    if array.shape != shape:
        raise ArcbeamError(
            f"{name} has shape {array.shape}, but {shape[0]} angles need {shape}: one per view."
        )
    return array
