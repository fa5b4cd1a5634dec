"""Statistics of a sample of a scan's projections. They do not depend on its geometry."""

from functools import cached_property

import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray

from arcbeam.checks import air, defects, value_kinds
from arcbeam.checks.illumination import Mask, ends_of, illuminated_mask, largest_box
from arcbeam.checks.interpolation import filled
from arcbeam.checks.module_gaps import find_gaps
from arcbeam.checks.quantiles import median, median_of_five, quantile
from arcbeam.checks.sampling import Sample, binned, noise_of, sample_bytes, sample_of
from arcbeam.checks.thresholds import CLEAR_FACTOR, LARGE, MODERATE, SLIGHT, SignalScale
from arcbeam.geometry import Geometry
from arcbeam.geometry.orbit import Floats
from arcbeam.runtime.memory import cache_budget, require_memory
from arcbeam.scans.stack import Block, Stack, Views

#: Rows are binned to about this many columns, which averages out the noise of a large detector.
_COLUMNS = 256
#: The quick statistics use only this many rows, binned to about this many columns.
_QUICK_ROWS = 16
_QUICK_COLUMNS = 128
#: The noise at the end of a row is measured over this many binned columns.
_END_COLUMNS = 5
#: Transmission is clipped at this, which keeps the logarithm of zero counts finite.
_MIN_TRANSMISSION = 1e-4
#: A scan caches at least two results, for its stored values and for its line integrals. If the
#: memory limit allows, it caches more, for different corrections.
_MIN_CACHED = 2
_MAX_CACHED = 6
#: A result holds about this many arrays of the sample's shape, with the columns binned.
_BINNED_ARRAYS = 4
#: While it is computed, there are up to this many more copies of the sample, and of a whole image.
_WORKING_COPIES = 4


def projection_stats(stack: Stack, is_logged: bool | None = None) -> "ProjectionStats":
    """Return the statistics of a whole scan, without its slow corrections of single pixels.

    `is_logged` says whether it holds line integrals. If it is None, that is guessed.
    """
    stack = stack.without_fault_corrections()
    key = (stack.name, is_logged, "logarithm" in stack.applied_steps)
    fitting = cache_budget() // statistics_bytes(stack)
    return stack.estimates.get(
        "projection statistics",
        key,
        lambda: ProjectionStats(sample_of(stack), stack, is_logged),
        keep=min(max(fitting, _MIN_CACHED), _MAX_CACHED),
    )


def stats_within_limit(stack: Stack, work: str) -> "ProjectionStats":
    """Return `projection_stats` for an estimate, or refuse that `work` if they do not fit."""
    require_memory(statistics_peak_bytes(stack), work)
    return projection_stats(stack)


def statistics_peak_bytes(stack: Stack) -> int:
    """Return the peak memory of `projection_stats`, with the results that it always caches."""
    image_bytes = stack.block_bytes(1, stack.shape[1])
    working = _WORKING_COPIES * (sample_bytes(stack) + image_bytes)
    return working + _MIN_CACHED * statistics_bytes(stack)


def statistics_bytes(stack: Stack) -> int:
    """Return the memory that one result of `projection_stats` holds."""
    binning = max(1, stack.shape[2] // _COLUMNS)
    return max(sample_bytes(stack) + _BINNED_ARRAYS * sample_bytes(stack) // binning, 1)


def quick_projection_stats(stack: Stack) -> "ProjectionStats":
    """Return the statistics of fewer rows, which tell whether the full ones are needed."""
    stack = stack.without_fault_corrections()
    sample = sample_of(stack, max_rows=_QUICK_ROWS)
    # An array that its owner may edit gets a new name each time, so the key is the sample itself.
    key = (tokenize(tuple(sample)), stack.shape, "logarithm" in stack.applied_steps)
    return stack.estimates.get(
        "quick projection statistics",
        key,
        lambda: ProjectionStats(sample, stack, columns=_QUICK_COLUMNS),
        keep=2,
    )


def central_object_row(stack: Stack, geometry: Geometry) -> int:
    """Return a row well inside the object, as near to the central plane as that allows."""
    stats = projection_stats(stack)
    rows = stats.rows[stats.object_rows]
    target = np.clip(geometry.detector.center[0], *quantile(rows, [0.3, 0.7]))
    return int(rows[np.argmin(np.abs(rows - target))])


def _without_gaps(sample: Sample, gaps: Mask) -> Sample:
    in_kept_rows = gaps[sample.rows - sample.rows[0]] if len(gaps) > len(sample.rows) else gaps
    return sample._replace(
        images=filled(sample.images, in_kept_rows),
        minimum=filled(sample.minimum, gaps),
        maximum=filled(sample.maximum, gaps),
    )


class ProjectionStats:
    """What a sample of the projections shows: the kind of values, air, truncation and defects.

    Most of it is computed on first use. Unless stated otherwise, arrays are ``[view, row, column]``
    of the sample, with the columns binned.
    """

    def __init__(
        self, sample: Sample, stack: Stack, is_logged: bool | None = None, columns: int = _COLUMNS
    ) -> None:
        gaps = find_gaps(sample.minimum, sample.maximum)
        #: Whether the detector has blind gaps. All else describes it with those interpolated.
        self.has_gaps = bool(gaps.any())
        self._are_integers = bool((sample.images == np.rint(sample.images)).all())
        #: Whether the stored values are unsigned 16-bit counts that were read as signed.
        self.is_wrapped = self._are_integers and value_kinds.are_wrapped(sample.images)
        if self.has_gaps:
            sample = _without_gaps(sample, gaps)
        #: The shape of the whole scan.
        self.shape = stack.shape
        #: The scan's index of each sampled view, and of each sampled row.
        self.views = sample.views
        self.rows = sample.rows
        #: The stored values, not binned.
        self.images = sample.images
        self.covers_scan = sample.covers_scan
        self.is_finite = sample.is_finite
        #: The number of detector columns in each binned column.
        self.binning = max(1, self.shape[2] // columns)
        self._binned = binned(self.images, self.binning)
        #: The stored values, after a median filter that removes single defective pixels.
        self.smooth = median_of_five(self._binned)
        #: The highest stored value that a broad area reaches.
        self.maximum = value_kinds.robust_maximum(self.smooth)
        self.kind = self._find_kind(is_logged, "logarithm" in stack.applied_steps)

        # This uses line integrals, as in counts a dead pixel behind a dense object hardly shows.
        self._stuck_pixels, self.has_outliers = defects.find_stuck_pixels(
            self._as_line_integrals(sample.minimum),
            self._as_line_integrals(sample.maximum),
            self.max_attenuation,
        )
        if len(sample.minimum) == len(self.rows):  # Only the sampled rows were read.
            self._stuck_pixels[:, 0] = self.rows[self._stuck_pixels[:, 0]]

    # The kind of values

    def _find_kind(self, is_logged: bool | None, has_logarithm_step: bool) -> value_kinds.Kind:
        if is_logged is not None:
            return "line integrals" if is_logged else value_kinds.intensity_kind(self.maximum)
        # A logarithm among the scan's steps is trusted, unless the images clearly contradict it.
        is_trusted = has_logarithm_step and not self._are_integers
        # A bowtie filter raises the margins too, but to neither a transmission nor counts.
        is_above_transmission = value_kinds.intensity_kind(self.maximum) != "transmission"
        may_be_bowtie = is_above_transmission and self.maximum < value_kinds.MAX_LINE_INTEGRAL
        if is_trusted and (may_be_bowtie or not value_kinds.has_bright_margins(self.smooth)):
            return "line integrals"
        return value_kinds.guess_kind(self.smooth, self.maximum)

    @property
    def is_logged(self) -> bool:
        """Whether the stored values are line integrals."""
        return self.kind == "line integrals"

    @cached_property
    def clipped_fractions(self) -> tuple[float, float]:
        """The fractions of the illuminated pixels that are saturated, and that have no counts."""
        if self.kind != "counts":
            return 0.0, 0.0
        has_no_counts = (self.smooth <= 0)[:, self.usable]
        saturated = value_kinds.saturated_fraction(self.images[::3])
        return saturated, float(median(has_no_counts.mean(axis=1)))

    def _as_line_integrals(self, images: Block) -> Block:
        if self.is_logged:
            return images
        return -np.log(np.maximum(images / np.float32(self.maximum), _MIN_TRANSMISSION))

    @cached_property
    def line_integrals(self) -> Block:
        """`smooth` as line integrals, whatever kind of values is stored."""
        return self._as_line_integrals(self.smooth)

    # These two are not cached, to keep a cached result small.
    def _unsmoothed_line_integrals(self) -> Block:
        return self._as_line_integrals(self._binned)

    def _above_view_minimum(self) -> Floats:
        return self.line_integrals - self.view_minima[:, None, None]

    # The illuminated area

    @cached_property
    def illuminated(self) -> Mask:
        """The pixels that are not in a dark border, as ``[row, column]`` without binning."""
        # This uses unsmoothed values, because a dead border may be one column wide.
        ordered = np.sort(self.images[:: 1 + len(self.views) // 12], axis=0)
        if not self.is_logged:
            ordered = ordered[::-1]
        # The brightest value of a pixel may be a zinger, so take the second brightest.
        attenuation = self._as_line_integrals(ordered[min(1, len(ordered) - 1)])
        if (
            self.is_logged and self.maximum > value_kinds.MAX_LINE_INTEGRAL
        ):  # These are other units.
            attenuation = attenuation * (2 / self.maximum)
        return illuminated_mask(np.exp(-np.clip(attenuation, -1, 20)))

    @cached_property
    def illuminated_box(self) -> tuple[tuple[int, int], tuple[int, int]]:
        """The largest illuminated rectangle, as ``(start, stop)`` of detector rows and columns."""
        rows, columns = largest_box(self.illuminated)
        start = 0 if rows.start == 0 else int(self.rows[rows.start])
        stop = self.shape[1] if rows.stop == len(self.rows) else int(self.rows[rows.stop - 1]) + 1
        return (start, stop), (columns.start, columns.stop)

    @cached_property
    def usable(self) -> Mask:
        """The binned pixels that are fully illuminated, or all of them if there are none."""
        usable = binned(self.illuminated.astype(np.float32), self.binning) == 1
        return usable if usable.any() else ~usable

    # The object

    @cached_property
    def noise(self) -> float:
        """The standard deviation of the line integral in one binned pixel."""
        line_integrals = self._as_line_integrals(self._binned[:: max(1, len(self.views) // 4)])
        return noise_of(line_integrals[:, self.usable.any(axis=1)])

    @cached_property
    def view_minima(self) -> Floats:
        """The lowest line integral of each view, which is that of air if the view shows any."""
        return quantile(self.line_integrals[:, self.usable], 0.005, axis=1)

    @cached_property
    def max_attenuation(self) -> float:
        """The object's largest line integral, above the minimum of its view."""
        above_minimum = self.line_integrals[:, self.usable] - self.view_minima[:, None]
        return float(quantile(above_minimum, 0.999))

    @cached_property
    def scale(self) -> SignalScale:
        return SignalScale(self.max_attenuation, self.noise)

    @cached_property
    def has_object(self) -> bool:
        """Whether anything stands out clearly from the noise."""
        return self.max_attenuation > CLEAR_FACTOR**2 * self.noise

    @cached_property
    def object_rows(self) -> Mask:
        """For each sampled row, whether it shows the object."""
        attenuation = np.where(self.usable, self._above_view_minimum(), 0)
        peaks = median(attenuation.max(axis=2), axis=0)
        peaks -= min(5 * self.noise, peaks.max() / 2)
        return np.asarray(peaks >= LARGE * peaks.max()) & self.usable.any(axis=1)

    @cached_property
    def _profiles(self) -> tuple[Block, SignalScale]:
        """The median of the object's rows as ``[view, column]``, with its signal and noise."""
        rows = self._unsmoothed_line_integrals()[:, self.object_rows]
        scale = SignalScale(self.max_attenuation, self.noise / np.sqrt(rows.shape[1]))
        return median(rows, axis=1), scale

    @cached_property
    def attenuation_above_air(self) -> Block:
        """The line integrals without intensity drift. They are zero in unusable pixels."""
        above_air = self.line_integrals - self.air_levels[:, None, None]
        return np.where(self.usable, above_air, 0).astype(np.float32)

    @cached_property
    def sum_variations(self) -> tuple[float, float]:
        """How much the sums of the rows, and those of the columns, change between views."""
        changes = self.attenuation_above_air - median(self.attenuation_above_air, axis=0)

        def variation(sums: Block) -> float:
            sums = sums - sums.mean(axis=1, keepdims=True)
            variance = median(np.mean(sums**2, axis=1))
            return float(np.sqrt(max(variance - noise_of(sums) ** 2, MODERATE * variance)))

        return variation(changes.mean(axis=2)), variation(changes.mean(axis=1))

    # Air and the unattenuated intensity

    @cached_property
    def has_air(self) -> bool:
        """Whether any rays miss the object. None do in interior tomography."""
        if not self.has_object:
            return True
        if self.illuminated.all() and air.shows_object_edges(*self._profiles):
            return True
        unsmoothed = self._unsmoothed_line_integrals()
        return air.has_air(unsmoothed, self.line_integrals, self.usable, self.scale)

    @cached_property
    def steady_air(self) -> Mask:
        """The ``[row, column]`` pixels that are air in all views, except for a few bad frames."""
        return air.steady_air(self._above_view_minimum(), self.usable, self.scale) & self.has_air

    @cached_property
    def _air_levels_from_profiles(self) -> Floats | None:
        if not (self.has_air and self.illuminated.all()):
            return None
        return air.air_levels_from_row_ends(*self._profiles)

    @cached_property
    def air_levels(self) -> Floats:
        """The line integral of air in each view, which should be zero. Without air, it is zero."""
        if self.steady_air.any():
            return median(self.line_integrals[:, self.steady_air], axis=1)
        if self._air_levels_from_profiles is not None:
            return self._air_levels_from_profiles
        level = 0.0
        if self.has_air:
            # Only a few views end in air, or else the air is inside the object's outline.
            ends = median(self._at_row_ends(self._unsmoothed_line_integrals()), axis=2)
            level = float(min(quantile(ends, 0.1), median(self.view_minima) + 2 * self.noise))
        if self.is_logged:
            level = min(level, 0.0)  # A positive level may be the object after all.
        return np.full(len(self.views), level)

    @property
    def unattenuated_intensity(self) -> float:
        """The unattenuated intensity (I₀), in counts or as a transmission."""
        return self.maximum * float(np.exp(-median(self.air_levels)))

    @cached_property
    def drift(self) -> float:
        """The range of the line integral of air over the views, beyond what noise explains."""
        count = self.steady_air.sum() or self.object_rows.sum()
        # However many pixels are averaged, a part that is fainter than the noise may cross them.
        uncertainty = self.noise * max(8 / np.sqrt(max(count, 1)), 0.7)
        if not self.steady_air.any():
            # A ray at the detector's edge may graze the object, and be mistaken for air.
            uncertainty += SLIGHT * self.max_attenuation
        # A part that crosses the air in a few views changes neither the minimum of those views
        # nor, by as much, their mean. So both of these limit the drift.
        means = self.line_integrals[:, self.usable].mean(axis=1)
        change = min(
            np.ptp(self.air_levels), np.ptp(self.view_minima) + self.noise, 2 * np.ptp(means)
        )
        return max(float(change - uncertainty), 0.0)

    @property
    def can_correct_drift(self) -> bool:
        """Whether the projections show enough air for `remove_drift`."""
        return bool(self.steady_air.any()) or self._air_levels_from_profiles is not None

    @property
    def has_uneven_air(self) -> bool:
        return all(self.uneven_sides)

    @cached_property
    def uneven_sides(self) -> tuple[bool, bool]:
        """Whether the images get darker toward each side, outside the object and in every view."""
        usable_columns = self.usable[self.object_rows].all(axis=0)
        profiles = median(self.line_integrals[:, self.object_rows], axis=1)[:, usable_columns]
        # A view's minimum takes out any drift, unless a bowtie filter puts it inside the object.
        as_measured = air.rises_toward_sides(profiles, self.scale)
        without_drift = air.rises_toward_sides(profiles - self.view_minima[:, None], self.scale)
        return as_measured[0] or without_drift[0], as_measured[1] or without_drift[1]

    # Truncation

    @cached_property
    def row_ends(self) -> Floats:
        """The attenuation at both ends of the object's rows, as ``[side, view, row]``."""
        # Smoothing may carry the object out to the end, and an unsmoothed end may be a bad pixel.
        lower = np.minimum(self.line_integrals, self._unsmoothed_line_integrals())
        return np.asarray(self._at_row_ends(lower) - self.air_levels[:, None])

    def _at_row_ends(self, images: Block) -> Block:
        """Return the first and the last usable pixel of the object's rows."""
        rows = np.flatnonzero(self.object_rows)
        starts, stops = ends_of(self.usable[rows])
        return np.stack([images[:, rows, starts], images[:, rows, stops - 1]])

    @cached_property
    def truncated_rows(self) -> Mask:
        """Whether the object reaches each of the `row_ends`."""
        if not self.has_object:
            return np.zeros((2, len(self.views), 1), bool)
        peak = self.max_attenuation
        if not self.has_air:
            peak += float(median(self.view_minima))
        # Behind a bowtie filter, the ends of the rows get few photons and are much noisier.
        rows = self._unsmoothed_line_integrals()[:, self.object_rows]
        ends = rows[..., :_END_COLUMNS], rows[..., -_END_COLUMNS:]
        scales = (SignalScale(peak, max(self.noise, noise_of(end))) for end in ends)
        thresholds = np.array([scale.threshold(MODERATE) for scale in scales])
        return np.asarray(self.row_ends > thresholds[:, None, None])

    @property
    def truncated_fractions(self) -> tuple[float, float]:
        """The fractions of the object's rows that are truncated at the first and last column."""
        first, last = self.truncated_rows.mean(axis=(1, 2))
        return float(first), float(last)

    # Defective pixels

    @cached_property
    def first_of_pairs(self) -> Views:
        """The positions in the sample at which the next sampled view is the scan's next view."""
        return np.flatnonzero(np.diff(self.views) == 1)

    @cached_property
    def dead_pixels(self) -> NDArray[np.intp]:
        """The ``(row, column)`` of each illuminated pixel that is dead or hot in every view."""
        stuck = self._stuck_pixels
        sampled_rows = np.searchsorted(self.rows, stuck[:, 0]).clip(0, len(self.rows) - 1)
        to_flat_index = (self.shape[2], 1)
        flickers = np.isin(stuck @ to_flat_index, self.flickering_pixels @ to_flat_index)
        return stuck[self.illuminated[sampled_rows, stuck[:, 1]] & ~flickers]

    @cached_property
    def _flicker_mask(self) -> Mask:
        line_integrals = self._as_line_integrals(self.images)
        return defects.flicker_mask(line_integrals, self.max_attenuation) & self.illuminated

    @cached_property
    def flickering_pixels(self) -> NDArray[np.intp]:
        """The ``(row, column)`` of each sampled, illuminated pixel that is wrong in some views."""
        found = np.argwhere(self._flicker_mask)
        found[:, 0] = self.rows[found[:, 0]]
        return found

    @cached_property
    def zinger_fraction(self) -> float:
        """The fraction of the pixels that are far off in a single view."""
        pairs = self.first_of_pairs[:4]
        if not pairs.size:
            return 0.0
        first = self._as_line_integrals(self.images[pairs])
        second = self._as_line_integrals(self.images[pairs + 1])
        air_level = float(self.view_minima.min())
        in_either = defects.zinger_mask(first, second, air_level, self.max_attenuation)
        in_either |= defects.zinger_mask(second, first, air_level, self.max_attenuation)
        return float(in_either[:, self.illuminated & ~self._flicker_mask].mean() / 2)
