"""Flat-field correction: from the values in the files to line integrals.

What those values are (counts, transmission or line integrals), and the unattenuated intensity I₀,
are read from a small sample of the projections. No pass over the whole scan is needed.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from arcbeam import diagnostics, preprocessing
from arcbeam.checks.illumination import Mask
from arcbeam.checks.layout import axis_in_images
from arcbeam.checks.module_gaps import GAP_CHECK, GAP_FILLING, gaps_in_flat_field, gaps_of
from arcbeam.checks.projections import MODULE_GAPS, UNWRAPPED_BY_GUESS, clipping_diagnostics
from arcbeam.checks.stats import ProjectionStats, projection_stats
from arcbeam.checks.value_kinds import air_is_zero, look_byte_swapped
from arcbeam.diagnostics import Diagnostic
from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Detector, Geometry
from arcbeam.preprocessing.blind_pixels import without_blind_pixels
from arcbeam.preprocessing.intensity import Unwrapped, find_air_in
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.runtime.memory import cache_budget, pixel_cache
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Stack, ViewSubset
from arcbeam.settings.keys import Settings
from arcbeam.workflow import orientation
from arcbeam.workflow.lost_projections import for_sampling, with_lost_projections
from arcbeam.workflow.pixel_mask import PixelMask, read_pixel_mask


class StoredValues:
    """The values in a scan's files, and how these settings turn them into line integrals."""

    def __init__(self, as_read: StoredScan, settings: Settings) -> None:
        self.as_read = as_read
        self.settings = settings

    @cached_property
    def oriented(self) -> StoredScan:
        """The images, turned so that their rows are stacked along z."""
        oriented = orientation.oriented(self.as_read, self.settings)
        return with_lost_projections(oriented, self.settings)

    @cached_property
    def unwraps(self) -> bool:
        """Whether negative 16-bit values are taken as counts above 32767."""
        if self.settings.unwrap is not None or self.oriented.dtype != np.int16:
            return bool(self.settings.unwrap)
        return projection_stats(self.oriented.images.without_cache()).is_wrapped

    @cached_property
    def stored(self) -> StoredScan:
        """The oriented images, with any wrapped counts restored."""
        stored = self.oriented
        if not self.unwraps:
            return stored
        return replace(
            stored,
            images=Unwrapped(stored.images),
            flats=stored.flats and Unwrapped(stored.flats),
            darks=stored.darks and Unwrapped(stored.darks),
        )

    @cached_property
    def pixel_mask(self) -> PixelMask | None:
        return read_pixel_mask(self.oriented, self.settings)

    @cached_property
    def images(self) -> Stack:
        """The stored images, with the pixels in `pixel_mask` interpolated."""
        images = self.stored.images.without_cache()
        return without_blind_pixels(images, self.pixel_mask and self.pixel_mask.dead)

    @cached_property
    def gaps(self) -> Mask:
        """The gaps between the detector's modules, except for those in `pixel_mask`."""
        gaps = gaps_of(self.images) | self._gaps_in_flats
        return gaps if self.pixel_mask is None else gaps & ~self.pixel_mask.dead

    @property
    def _gaps_in_flats(self) -> Mask:
        flats, darks = self.stored.flats, self.stored.darks
        shape = self.images.shape[1:]
        # Fields of another shape are refused once they are applied.
        if flats is None or any(one.shape[1:] != shape for one in (flats, darks) if one):
            return np.zeros(shape, bool)

        def search() -> Mask:
            return gaps_in_flat_field(_mean_image(flats) - (_mean_image(darks) if darks else 0))

        names = tuple(one.without_cache().name for one in (flats, darks) if one)
        return self.images.estimates.get("gaps in the flat field", names, search, keep=1)

    @property
    def has_gaps(self) -> bool:
        """Whether there are `gaps` in the part of the detector that is used."""
        if not (self.stats.has_gaps or self._gaps_in_flats.any()):
            return False
        rows = self.settings.crop_rows or (0, None)
        columns = self.settings.crop_columns or (0, None)
        return bool(self.gaps[slice(*rows), slice(*columns)].any())

    @property
    def _fills_gaps(self) -> bool:
        return bool(self.settings.bad_pixels or self.settings.flicker)

    @cached_property
    def stats(self) -> ProjectionStats:
        """Statistics of the stored values.

        A stated I₀ means that they are not line integrals, unless the background is zero.
        """
        images = self.images.without_cache()
        guessed = projection_stats(images)
        states_intensity = self.settings.air not in (None, "none")
        if guessed.is_logged and states_intensity and not air_is_zero(guessed.smooth):
            return projection_stats(images, is_logged=False)
        return guessed

    @cached_property
    def line_integral_stats(self) -> ProjectionStats:
        """Statistics of the line integrals, before any correction."""
        images = self.stored.images.without_cache()
        any_geometry = Geometry.parallel(Detector(images.shape[1:], 1), np.zeros(images.shape[0]))
        return projection_stats(self.line_integrals(Scan(images, any_geometry)).stack)

    @property
    def has_air(self) -> bool:
        """Whether any rays miss the object. Behind a bowtie filter, only flat fields show that."""
        if self.air == "flat" and self.stored.flats is not None:
            return self.line_integral_stats.has_air
        return self.stats.has_air

    @cached_property
    def air(self) -> float | str:
        """I₀ in counts; or "flat" to use flat fields, or "none" for line integrals."""
        air = self.settings.air or self._default_air()
        if air != "auto":
            return air
        images = for_sampling(self.as_read)
        if self.unwraps:
            images = Unwrapped(images)
        if self.pixel_mask is not None:
            images = self.images
        return images.estimates.get("air", images.without_cache().name, lambda: find_air_in(images))

    def _default_air(self) -> str:
        """Integers are counts, unless the background is dark. Floats are line integrals."""
        if self.stored.flats is not None:
            return "flat"
        if self.stored.dtype.kind in "iu" and not self.stats.is_logged:
            return "auto"
        return "none"

    def line_integrals(self, scan: Scan) -> Scan:
        """Return the line integrals of `scan`, which holds the stored values.

        Blind pixels are interpolated here, before any correction can spread or measure them.
        """
        blind = self.pixel_mask and self.pixel_mask.dead
        if self._fills_gaps:
            blind = self.gaps if blind is None else blind | self.gaps
        stack = without_blind_pixels(self._flat_corrected(scan).stack, blind)
        step = GAP_FILLING if self._fills_gaps else GAP_CHECK
        return Scan(stack.with_applied_steps(step), scan.geometry)

    def _flat_corrected(self, scan: Scan) -> Scan:
        if self.air == "none":
            if self.settings.air is None:  # It is only a default, so the checks may question it.
                return scan
            return Scan(scan.stack.with_applied_steps("logarithm"), scan.geometry)

        flats, darks = self.stored.flats, self.stored.darks
        dark = 0.0 if darks is None else _mean_image(darks)
        if self.air != "flat":
            return preprocessing.flat_field(scan, self.air, dark)
        if flats is None:
            raise ArcbeamError(
                "`air` is 'flat', but there are no flat fields. Name them in `flat`."
            )
        if not self.settings.interpolate_flats:
            return preprocessing.flat_field(scan, _mean_image(flats), dark)

        times = self._flat_times(flats.shape[0])
        distinct = np.unique(times)
        groups = [ViewSubset(flats, np.flatnonzero(times == time)) for time in distinct]
        means = np.stack([_mean_image(group) for group in groups])
        return preprocessing.flat_field(scan, means, dark, distinct * (len(scan) - 1))

    def _flat_times(self, count: int) -> np.ndarray:
        """Return when each flat field was taken, from 0 at the scan's start to 1 at its end."""
        if self.stored.flat_times is not None:
            return np.array(self.stored.flat_times)
        if count % 2:
            raise ArcbeamError(
                "interpolate_flats needs flats from before and after the scan. Put 'before' and "
                "'after' in their names, or give equally many of each."
            )
        return np.repeat([0.0, 1.0], count // 2)

    @cached_property
    def other_byte_order(self) -> str | None:
        """The `raw_type` with the other byte order, if the pixels look as if they have that."""
        raw_type = self.settings.raw_type
        if raw_type is None:
            return None
        little_endian = raw_type.removesuffix("-be")
        images = for_sampling(self.as_read)
        if not look_byte_swapped(images.image(images.shape[0] // 2), np.dtype(little_endian)):
            return None
        return f"{raw_type}-be" if raw_type == little_endian else little_endian

    def diagnostics(self) -> Iterator[Diagnostic]:
        """Yield the problems that show in the stored values, but not in their line integrals."""
        if self.unwraps and self.settings.unwrap is None:
            yield UNWRAPPED_BY_GUESS
        if self.other_byte_order is not None:
            yield diagnostics.warning(
                "files.byte-order",
                "The pixels are far smoother with their bytes swapped. Set "
                f"`raw_type = '{self.other_byte_order}'`.",
                fix={"raw_type": self.other_byte_order},
            )
            return
        if not self._fills_gaps and self.has_gaps:
            yield MODULE_GAPS
        if self.pixel_mask is not None and self.pixel_mask.is_inverted:
            yield diagnostics.note(
                "files.pixel-mask-inverted",
                "Most pixels of `pixel_mask` are not zero, so its zeros are taken to be dead.",
            )
        if self.settings.interpolate_flats:
            yield from self._interpolation_diagnostics()
        if self.air != "none":
            yield from self._intensity_diagnostics()

    def _interpolation_diagnostics(self) -> Iterator[Diagnostic]:
        if self.air != "flat":
            yield diagnostics.warning(
                "settings.no-flats-to-interpolate",
                "`interpolate_flats` does nothing here, as no flat fields are in use.",
                fix={"interpolate_flats": False},
            )
        elif self.stored.flat_times is None:
            yield diagnostics.warning(
                "files.flat-times-assumed",
                "The first half of the flat fields is assumed to be from before the scan, and the "
                "second half from after it.",
            )

    def _intensity_diagnostics(self) -> Iterator[Diagnostic]:
        uses_flats = self.air == "flat"
        if self.stats.is_logged and self.stats.has_object and not uses_flats:
            yield diagnostics.warning(
                "projections.already-line-integrals",
                "The background is dark, so the images look like line integrals already. Set "
                "`air = 'none'`.",
                fix={"air": "none"},
            )
            return
        yield from clipping_diagnostics(self.stats)
        is_estimated = self.settings.air in (None, "auto") and not uses_flats
        # With a horizontal rotation axis, any long object covers both ends of every row.
        if is_estimated and not self.stats.has_air and axis_in_images(self.stats) != "horizontal":
            yield diagnostics.warning(
                "projections.no-open-beam",
                "No air is in view, so the unattenuated intensity is not known. The brightest part "
                f"of the object, {self.air:g}, is used in its place, and all values come out too "
                "low. Set `air` to the true intensity, or give flat fields in `flat`.",
            )


def _mean_image(stack: Stack) -> Block:
    """Return the mean of a stack of flat or dark fields."""
    key = ("mean field", stack.without_cache().name)
    mean = pixel_cache.get(key)
    if mean is None:
        rows = slice(0, stack.shape[1])
        total = sum(stack.read(views, rows).sum(axis=0) for views in stack.batches())
        mean = np.asarray(total / stack.shape[0], np.float32)
        pixel_cache.put(key, mean, cache_budget())
    return mean
