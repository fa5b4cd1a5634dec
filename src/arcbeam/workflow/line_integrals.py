"""From stored values to line integrals: what they are, and the air level or flats to divide by."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from arcbeam import preprocessing
from arcbeam.checks.findings import WRAPPED, clipping_findings
from arcbeam.checks.motion import axis_in_images
from arcbeam.checks.survey import Survey, survey_of
from arcbeam.checks.values import air_is_zero, look_byte_swapped
from arcbeam.errors import ArcbeamError
from arcbeam.preprocessing.intensity import Unwrapped, find_air_in
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.runtime.memory import ArrayCache
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Stack, ViewSubset
from arcbeam.settings.keys import Settings

# Every edit of the settings starts afresh, and most leave the images as they are.
_air_levels: dict[str, float] = {}
_fields, _FIELDS_BYTES = ArrayCache(), 128 * 2**20


class StoredValues:
    def __init__(self, stored: StoredScan, as_filed: Stack, settings: Settings) -> None:
        """`stored` is turned so that rows run along z, and `as_filed` is its images before that."""
        self._stored, self._as_filed, self.settings = stored, as_filed, settings

    @cached_property
    def unwraps(self) -> bool:
        if self.settings.unwrap is not None or self._stored.dtype != np.int16:
            return bool(self.settings.unwrap)
        return survey_of(self._stored.images.afresh()).is_wrapped

    @cached_property
    def stored(self) -> StoredScan:
        stored = self._stored
        if not self.unwraps:
            return stored
        flats, darks = (stack and Unwrapped(stack) for stack in (stored.flats, stored.darks))
        return replace(stored, images=Unwrapped(stored.images), flats=flats, darks=darks)

    @cached_property
    def survey(self) -> Survey:
        """A stated level of air settles what the values are, unless air is zero in them."""
        images = self.stored.images.afresh()
        guessed = survey_of(images)
        if (
            guessed.is_logged
            and self.settings.air not in (None, "none")
            and not air_is_zero(guessed.smooth)
        ):
            return survey_of(images, is_logged=False)
        return guessed

    @cached_property
    def air(self) -> float | str:
        """A level in counts, "flat" or "none"."""
        air = self.settings.air or self._guessed_air()
        if air != "auto":
            return air
        images = Unwrapped(self._as_filed) if self.unwraps else self._as_filed
        if (name := images.afresh().name) not in _air_levels:
            _air_levels[name] = find_air_in(images)
        return _air_levels[name]

    def _guessed_air(self) -> str:
        """Whole numbers are counts, unless air is dark in them. Floats are taken as they are."""
        if self.stored.flats is not None:
            return "flat"
        return "auto" if self.stored.dtype.kind in "iu" and not self.survey.is_logged else "none"

    def logged(self, scan: Scan) -> Scan:
        flats, darks = self.stored.flats, self.stored.darks
        if self.air == "none":
            return (
                Scan(scan.stack.with_done("logarithm"), scan.geometry)
                if self.settings.air
                else scan
            )
        dark = 0.0 if darks is None else _mean(darks)
        if self.air != "flat":
            return preprocessing.flat_field(scan, self.air, dark)
        if flats is None:
            raise ArcbeamError("air is 'flat', but there are no flat fields. Name them in flat.")
        if not self.settings.interpolate_flats:
            return preprocessing.flat_field(scan, _mean(flats), dark)
        times = self._flat_times(flats.shape[0])
        taken = np.unique(times)
        means = [_mean(ViewSubset(flats, np.flatnonzero(times == time))) for time in taken]
        return preprocessing.flat_field(scan, np.stack(means), dark, taken * (len(scan) - 1))

    def _flat_times(self, count: int) -> np.ndarray:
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
        """The `raw_type` that raw pixels look more likely to be of."""
        if (given := self.settings.raw_type) is None:
            return None
        pixels = self._as_filed.image(self._as_filed.shape[0] // 2)
        if not look_byte_swapped(pixels, np.dtype(given.removesuffix("-be"))):
            return None
        return given.removesuffix("-be") if given.endswith("-be") else f"{given}-be"

    def cautions(self) -> Iterator[str]:
        """What only the stored values show, and their line integrals no longer do."""
        settings = self.settings
        if self.unwraps and settings.unwrap is None:
            yield f"{WRAPPED} They are taken as unsigned. Set unwrap to say whether that is right."
        if (other := self.other_byte_order) is not None:
            yield f"The pixels are far smoother with their bytes swapped. Set raw_type = '{other}'."
            return
        if settings.interpolate_flats and self.air != "flat":
            yield "interpolate_flats does nothing here, as no flat fields are in use."
        elif settings.interpolate_flats and self.stored.flat_times is None:
            yield "The first half of the flats is taken to be from before the scan, the rest after."
        if self.air == "none":
            return
        if self.survey.is_logged and self.survey.has_object and self.air != "flat":
            yield "Air is dark, so the images look like line integrals already. Set air = 'none'."
            return
        yield from clipping_findings(self.survey)
        is_found = settings.air in (None, "auto") and self.air != "flat"
        # With the axis on its side, the object covers both ends of every row.
        if is_found and not self.survey.has_air and axis_in_images(self.survey) != "horizontal":
            yield (
                f"No air is in view, so the brightest part of the object, {self.air:g}, is taken "
                "for it and all values come out low. Give the air level, or flat fields."
            )


def _mean(stack: Stack) -> Block:
    key = (stack.afresh().name,)
    if (mean := _fields.get(key)) is None:
        rows = slice(0, stack.shape[1])
        total = sum(stack.read(views, rows).sum(axis=0) for views in stack.batches())
        mean = np.asarray(total / stack.shape[0], np.float32)
        _fields.put(key, mean, _FIELDS_BYTES)
    return mean
