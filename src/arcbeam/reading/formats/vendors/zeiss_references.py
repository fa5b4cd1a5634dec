"""The exposure times of a Zeiss scan, and when its reference images (flat fields) were taken."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np
import olefile

from arcbeam.scans.stack import Block, Derived, Stack, Views

#: Exposure times that differ by less than this fraction are equal.
_SAME_EXPOSURE = 1e-4
_DATE_BYTES = 40
#: Files have the month first. The others are in case the scanner's computer has another locale.
_DAY_FORMATS = ("%m/%d/%Y", "%m/%d/%y", "%d/%m/%Y", "%d/%m/%y", "%Y/%m/%d")


def read_exposures(ole: olefile.OleFileIO, storage: str, count: int) -> np.ndarray | None:
    """Return the exposure time of each image in a storage, or None if the file has none."""
    for name in ("ImageInfo/ExpTimes", "ImageInfo/ExpTime", "ExpTimes", "ExpTime"):
        data = _stream(ole, storage + name)
        times = np.frombuffer(data, "<f4", len(data) // 4).astype(float)
        times = np.repeat(times, count) if len(times) == 1 else times[:count]
        if len(times) == count and (np.isfinite(times) & (times > 0)).all():
            return times
    return None


def at_exposure(images: Stack, exposures: np.ndarray, wanted: float) -> Stack:
    """Return the counts that the images would have with the `wanted` exposure time."""
    factors = wanted / exposures
    if np.abs(factors - 1).max() < _SAME_EXPOSURE:
        return images
    return _Scaled(images, factors.astype(np.float32))


class _Scaled(Derived):
    """A stack with each image multiplied by its own factor."""

    token_name = "ExposureScaled"

    def __init__(self, source: Stack, factors: Block) -> None:
        super().__init__(source, factors)
        self.factors = factors

    def read(self, views: Views, rows: slice) -> Block:
        return self.source.read(views, rows) * self.factors[views, None, None]


def reference_times(
    ole: olefile.OleFileIO, storage: str, count: int, views: int
) -> tuple[float, ...] | None:
    """Return when each reference was taken, from 0 at the first projection to 1 at the last.

    The result is None if the file's dates do not tell.
    """
    texts = [*_dates(ole, "", views), *_dates(ole, storage, count)]
    seconds = _as_seconds(texts)
    if seconds is None or len(seconds) != views + count:
        return None
    projections, references = seconds[:views], seconds[views:]
    duration = projections[-1] - projections[0]
    if duration <= 0 or (np.diff(projections) < 0).any() or not np.ptp(references):
        return None
    # The projections are not evenly spaced in time, as the scan pauses for each reference.
    within = np.interp(references, projections, np.linspace(0, 1, views))
    beyond = references - references.clip(projections[0], projections[-1])
    return tuple((within + beyond / duration).tolist())


def _stream(ole: olefile.OleFileIO, name: str) -> bytes:
    return bytes(ole.openstream(name).read()) if ole.exists(name) else b""


def _dates(ole: olefile.OleFileIO, storage: str, count: int) -> list[str]:
    data = _stream(ole, f"{storage}ImageInfo/Date")[: count * _DATE_BYTES]
    records = (data[start : start + _DATE_BYTES] for start in range(0, len(data), _DATE_BYTES))
    # The bytes after the end of each text are arbitrary.
    return [record.partition(b"\0")[0].decode("latin-1").strip() for record in records]


def _as_seconds(texts: Sequence[str]) -> np.ndarray | None:
    """Parse dates such as 11/09/15 18:19:21.5, in the format that puts them closest together."""
    readings = []
    for day_format in _DAY_FORMATS:
        with suppress(ValueError):
            readings.append(np.array([_seconds_of(text, day_format) for text in texts]))
    return min(readings, key=np.ptp, default=None) if texts else None


def _seconds_of(text: str, day_format: str) -> float:
    time_format = "%H:%M:%S.%f" if "." in text else "%H:%M:%S"
    moment = datetime.strptime(text, f"{day_format} {time_format}")
    return (moment - datetime(2000, 1, 1)).total_seconds()
