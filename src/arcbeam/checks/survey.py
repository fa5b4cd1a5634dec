"""What a sample of a scan's images shows, with no regard to its geometry."""

from functools import cached_property

import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray

from arcbeam.checks import air, pixels, values
from arcbeam.checks.grades import CLEARLY, FAINT, MARKED, MUCH, Scale
from arcbeam.checks.lighting import Mask, ends_of, largest_box, lit_mask
from arcbeam.checks.ranks import median, median_of_five, quantile
from arcbeam.checks.sampling import Sample, binned, noise_of, sample_of
from arcbeam.geometry import Geometry
from arcbeam.geometry.orbit import Floats
from arcbeam.scans.stack import Block, Stack, Views

#: Shapes are judged at about this width, which averages the noise of a large detector away.
_COLUMNS = 256
#: Keeps the logarithm of no counts finite.
_LEAST_LIGHT = 1e-4
#: A scan keeps this many surveys: of its stored values, and with different corrections.
_KEPT = 6

#: A glance keeps so many rows, and judges shapes at about this width.
_GLANCED_ROWS, _GLANCED_COLUMNS = 16, 128


def survey_of(stack: Stack, is_logged: bool | None = None) -> "Survey":
    """Of the whole scan. Corrections that would take a pass over the data are left out.

    `is_logged` says whether it holds line integrals, where that is not to be guessed.
    """
    stack = stack.unmended()
    key = stack.name, is_logged, "logarithm" in stack.done
    return stack.estimates.get(
        "projection statistics", key, lambda: Survey(sample_of(stack), stack, is_logged), _KEPT
    )


def glance_at(stack: Stack) -> "Survey":
    """A survey of fewer rows, to tell whether the whole one is needed.

    An array that its owner may change has a new name each time, so this goes by the values.
    """
    stack = stack.unmended()
    sample = sample_of(stack, most=_GLANCED_ROWS)
    key = tokenize(tuple(sample)), stack.shape, "logarithm" in stack.done
    return stack.estimates.get(
        "quick projection statistics",
        key,
        lambda: Survey(sample, stack, columns=_GLANCED_COLUMNS),
        keep=2,
    )


def middle_row(stack: Stack, geometry: Geometry) -> int:
    """A row amid the object, as near to the source's plane as that allows."""
    survey = survey_of(stack)
    held = survey.rows[survey.object_rows]
    wanted = np.clip(geometry.detector.center[0], *quantile(held, [0.3, 0.7]))
    return int(held[np.argmin(np.abs(held - wanted))])


class Survey:
    """Arrays are ``[view, row, column]`` of the sample, with the columns binned by `factor`."""

    def __init__(
        self, sample: Sample, stack: Stack, is_logged: bool | None = None, columns: int = _COLUMNS
    ) -> None:
        self.shape, self.whole, self.is_finite = stack.shape, sample.whole, sample.is_finite
        self.views, self.rows, self.images = sample.views, sample.rows, sample.images
        self.factor = max(1, self.shape[2] // columns)
        self.are_whole = bool((self.images == np.rint(self.images)).all())
        # The median spares single bad pixels, and a mean over many needs no help with them.
        lines = binned(self.images, self.factor)
        self.smooth = median_of_five(lines)
        self._lines = lines
        self.top = values.top_of(self.smooth)
        # That the logarithm has been taken is believed, unless the images clearly gainsay it.
        if is_logged is None and "logarithm" in stack.done and not self.are_whole:
            is_logged = None if values.has_bright_rim(self.smooth) else True
        stated = {True: "line integrals", False: values.unlogged_kind(self.top), None: None}
        self.kind = stated[is_logged] or values.kind_of(self.smooth, self.top)
        # In counts, a dead pixel behind a dense object would hardly stand out.
        extremes = (self.logged(sample.least), self.logged(sample.greatest))
        self._stuck, self.has_outliers = pixels.stuck(*extremes, self.depth)
        self._rows_read = self.rows if len(sample.least) == len(self.rows) else None

    @property
    def is_logged(self) -> bool:
        return self.kind == "line integrals"

    @cached_property
    def is_wrapped(self) -> bool:
        return self.are_whole and values.are_wrapped(self.images)

    def logged(self, images: Block) -> Block:
        if self.is_logged:
            return images
        return -np.log(np.maximum(images / np.float32(self.top), _LEAST_LIGHT))

    @cached_property
    def shadows(self) -> Block:
        """Line integrals, whatever is stored, without single bad pixels."""
        return self.logged(self.smooth)

    @cached_property
    def lit(self) -> Mask:
        """``[row, column]``: not behind a collimator, and not part of a dead edge."""
        # Not smoothed, as a dead edge may be one column wide.
        # The second brightest view, as the brightest may be a zinger.
        order = np.sort(self.images[:: 1 + len(self.views) // 12], axis=0)
        second = min(1, len(order) - 1)
        least = self.logged(order[second if self.is_logged else -1 - second])
        if self.is_logged and self.top > values.MOST_LINE_INTEGRAL:  # in units of their own
            least = least * (2 / self.top)
        return lit_mask(np.exp(-np.clip(least, -1, 20)))

    @cached_property
    def lit_box(self) -> tuple[tuple[int, int], tuple[int, int]]:
        """The detector's rows and columns, as start and stop, that are lit all over."""
        rows, columns = largest_box(self.lit)
        first = 0 if rows.start == 0 else int(self.rows[rows.start])
        stop = self.shape[1] if rows.stop == len(self.rows) else int(self.rows[rows.stop - 1]) + 1
        return (first, stop), (columns.start, columns.stop)

    @cached_property
    def usable(self) -> Mask:
        """`lit`, for the binned columns."""
        usable = binned(self.lit.astype(np.float32), self.factor) == 1
        return usable if usable.any() else ~usable

    @cached_property
    def noise(self) -> float:
        """Of one of `shadows`."""
        lines = self.logged(self._lines[:: max(1, len(self.views) // 4)])
        return noise_of(lines[:, self.usable.any(axis=1)])

    @cached_property
    def floors(self) -> Floats:
        """Each view's least shadow, which is air if there is any."""
        return quantile(self.shadows[:, self.usable], 0.005, axis=1)

    @cached_property
    def depth(self) -> float:
        """The object's deepest shadow."""
        return float(quantile(self.shadows[:, self.usable] - self.floors[:, None], 0.999))

    @cached_property
    def scale(self) -> Scale:
        return Scale(self.depth, self.noise)

    @cached_property
    def has_object(self) -> bool:
        return self.depth > CLEARLY**2 * self.noise

    @cached_property
    def object_rows(self) -> Mask:
        above = np.where(self.usable, self.shadows - self.floors[:, None, None], 0)
        deepest = median(above.max(axis=2), axis=0)
        deepest -= min(5 * self.noise, deepest.max() / 2)
        return np.asarray(deepest >= MUCH * deepest.max()) & self.usable.any(axis=1)

    @cached_property
    def has_air(self) -> bool:
        if not self.has_object or (self.lit.all() and air.shows_edges(*self._profiles)):
            return True
        lines = self.logged(self._lines)
        return air.has_air(lines, self.shadows, self.usable, self.scale)

    @cached_property
    def _profiles(self) -> tuple[Block, Scale]:
        """One line across the object for each view."""
        lines = self.logged(self._lines)[:, self.object_rows]
        return median(lines, axis=1), Scale(self.depth, self.noise / np.sqrt(lines.shape[1]))

    @cached_property
    def steady_air(self) -> Mask:
        """``[row, column]`` that are air in every view, but for a few that may be spoilt."""
        above = self.shadows - self.floors[:, None, None]
        return air.steady_air(above, self.usable, self.scale) & self.has_air

    @cached_property
    def _levels_at_ends(self) -> Floats | None:
        return air.levels_at_ends(*self._profiles) if self.has_air and self.lit.all() else None

    @cached_property
    def air_levels(self) -> Floats:
        """Air's line integral in each view, which should be zero. Zero too if there is no air."""
        if self.steady_air.any():
            return median(self.shadows[:, self.steady_air], axis=1)
        if self._levels_at_ends is not None:
            return self._levels_at_ends
        # A few views show air at their ends, or else it is amid the object.
        ends = median(self._ends(self.logged(self._lines)), axis=2)
        level = float(min(quantile(ends, 0.1), median(self.floors) + 2 * self.noise))
        level = level if self.has_air else 0.0
        level = min(level, 0.0) if self.is_logged else level  # it may be the object after all
        return np.full(len(self.views), level)

    @property
    def air_reading(self) -> float:
        """In counts or transmission."""
        return self.top * float(np.exp(-median(self.air_levels)))

    @cached_property
    def drift(self) -> float:
        """By how much air's line integral changes between views, beyond what noise explains."""
        # However many pixels there are, a part that is fainter than the noise may cross them.
        count = self.steady_air.sum() or self.object_rows.sum()
        by_chance = self.noise * max(8 / np.sqrt(max(count, 1)), 0.7)
        # A ray at the detector's edge may graze the object, and pass for air.
        by_chance += 0 if self.steady_air.any() else FAINT * self.depth
        # Something that crosses the air in a few views moves neither the brightest part of those
        # views nor, by as much, their mean.
        means = self.shadows[:, self.usable].mean(axis=1)
        change = min(np.ptp(self.air_levels), np.ptp(self.floors) + self.noise, 2 * np.ptp(means))
        return max(float(change - by_chance), 0.0)

    @property
    def can_be_levelled(self) -> bool:
        """Whether enough air shows for `remove_drift`."""
        return bool(self.steady_air.any()) or self._levels_at_ends is not None

    @cached_property
    def has_uneven_air(self) -> bool:
        """Whether both sides, where nothing moves, darken again beyond the object's outline."""
        lines = median((self.shadows - self.floors[:, None, None])[:, self.object_rows], axis=1)
        return air.rises_toward_sides(
            lines[:, self.usable[self.object_rows].all(axis=0)], self.scale
        )

    @cached_property
    def row_ends(self) -> Floats:
        """``[side, view, row]``: the shadow at the lit ends of the object's rows."""
        # The smoothed end alone may be the object's, and the end alone may be a bad pixel.
        ends = self._ends(np.minimum(self.shadows, self.logged(self._lines)))
        return np.asarray(ends - self.air_levels[:, None])

    @cached_property
    def attenuation_above_air(self) -> Block:
        """The line integrals without intensity drift. They are zero in unusable pixels."""
        above_air = self.shadows - self.air_levels[:, None, None]
        return np.where(self.usable, above_air, 0).astype(np.float32)

    @cached_property
    def sum_variations(self) -> tuple[float, float]:
        """How much the sums of rows, and those of columns, change between views."""
        moving = self.attenuation_above_air - median(self.attenuation_above_air, axis=0)

        def variation(sums: Block) -> float:
            sums = sums - sums.mean(axis=1, keepdims=True)
            typical = median(np.mean(sums**2, axis=1))
            return float(np.sqrt(max(typical - noise_of(sums) ** 2, MARKED * typical)))

        return variation(moving.mean(axis=2)), variation(moving.mean(axis=1))

    def _ends(self, lines: Block) -> Block:
        rows = np.flatnonzero(self.object_rows)
        starts, stops = ends_of(self.usable[rows])
        return np.stack([lines[:, rows, at] for at in (starts, stops - 1)])

    @cached_property
    def cut_off(self) -> tuple[float, float]:
        """For the first and the last column, the share of the object's rows that it cuts off."""
        peak = self.depth if self.has_air else self.depth + float(median(self.floors))
        if not self.has_object:
            return 0.0, 0.0
        shares = (self.row_ends > Scale(peak, self.noise).level(MARKED)).mean(axis=(1, 2))
        return float(shares[0]), float(shares[1])

    @cached_property
    def clipped(self) -> tuple[float, float]:
        """The shares of the lit pixels that are saturated, and that got no counts."""
        if self.kind != "counts":
            return 0.0, 0.0
        starved = (self.smooth <= 0)[:, self.usable]
        return values.saturated_share(self.images[::3]), float(median(starved.mean(axis=1)))

    @cached_property
    def neighbours(self) -> Views:
        """Positions in the sample whose next one is the next view."""
        return np.flatnonzero(np.diff(self.views) == 1)

    @cached_property
    def dead_pixels(self) -> NDArray[np.intp]:
        """``(row, column)`` of lit pixels that are wrong in every view."""
        stuck = self._stuck.copy()
        if self._rows_read is not None:
            stuck[:, 0] = self._rows_read[stuck[:, 0]]
        nearest = np.searchsorted(self.rows, stuck[:, 0]).clip(0, len(self.rows) - 1)
        flickers = np.isin(stuck @ (self.shape[2], 1), self.flickering_pixels @ (self.shape[2], 1))
        return stuck[self.lit[nearest, stuck[:, 1]] & ~flickers]

    @cached_property
    def _flickering(self) -> Mask:
        return pixels.flickering(self.logged(self.images), self.depth) & self.lit

    @cached_property
    def flickering_pixels(self) -> NDArray[np.intp]:
        """``(row, column)`` of lit pixels, in the sampled rows, that are wrong in some views."""
        found = np.argwhere(self._flickering)
        found[:, 0] = self.rows[found[:, 0]]
        return found

    @cached_property
    def zingers(self) -> float:
        """The share of pixels that outshine air, each in one view alone."""
        pairs = self.neighbours[:4]
        if not pairs.size:
            return 0.0
        first, second = (self.logged(self.images[at]) for at in (pairs, pairs + 1))
        floor = float(self.floors.min())
        hits = pixels.hits(first, second, floor, self.depth)
        hits |= pixels.hits(second, first, floor, self.depth)
        return float(hits[:, self.lit & ~self._flickering].mean() / 2)
