"""What a scanner's file says about how the scan was taken. None of it affects the volume."""

import math
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from datetime import datetime
from typing import Any

from arcbeam.reading.files.text import to_number

#: What scanners write if nobody filled a field in.
_PLACEHOLDERS = ("", "unknown", "n/a", "-")
_NO_FILTER = ("air", "no filter", "none", "open")
#: The number of milliseconds in each unit of time.
MS_PER_UNIT = {"s": 1000, "second": 1000, "seconds": 1000, "ms": 1, "us": 0.001, "µs": 0.001}


@dataclass(frozen=True)
class AcquisitionDetails:
    """Each detail is None if the file does not give it."""

    scanner: str | None = None
    #: As ``2023-05-30 09:58:20``, or as the file has it if day and month cannot be told apart.
    date: str | None = None
    tube: str | None = None
    #: The material of the tube's target.
    target: str | None = None
    voltage_kv: float | None = None
    current_ua: float | None = None
    power_w: float | None = None
    #: The filter in the beam, in the scanner's words. It is "none" if the file says there was none.
    filter: str | None = None
    #: The energy of a monochromatic beam.
    energy_kev: float | None = None
    detector: str | None = None
    objective: str | None = None
    #: The exposure time of one frame.
    exposure_ms: float | None = None
    frames_averaged: float | None = None

    def given(self) -> dict[str, Any]:
        """Return the details that are known."""
        return {name: value for name, value in asdict(self).items() if value is not None}


def details_from(**values: object) -> AcquisitionDetails:
    """Return the details for a file's raw values.

    A value that cannot be understood is left out, because it is no reason to refuse a scan.
    """
    numeric = {one.name for one in fields(AcquisitionDetails) if one.type == float | None}
    details: dict[str, Any] = {}
    for name, value in values.items():
        details[name] = positive_number(value) if name in numeric else _clean_text(value)
    if (details.get("filter") or "").lower() in _NO_FILTER:
        details["filter"] = "none"
    return AcquisitionDetails(**details)


def positive_number(value: object, factor: float | None = 1) -> float | None:
    """Return a number times the `factor` of its unit. Scanners write 0 for "not set"."""
    number = to_number(str(value))
    if number is None or factor is None or not 0 < number * factor < math.inf:
        return None
    return float(f"{number * factor:.6g}")


def _clean_text(value: object) -> str | None:
    text = " ".join(str("" if value is None else value).split())
    return None if text.lower() in _PLACEHOLDERS else text


def filter_of(material: object, thickness_mm: object) -> str | None:
    """Return the words for a filter whose material and thickness are given separately."""
    name = _clean_text(material)
    thickness = positive_number(thickness_mm)
    if name is None or thickness is None or name.lower() in _NO_FILTER:
        return name
    return f"{name} {thickness:g} mm"


def iso_date(text: str | None, *layouts: str) -> str | None:
    """Return a date in ISO order if it has one of these `strptime` layouts, or else unchanged."""
    text = _clean_text(text)
    for layout in layouts:
        with suppress(ValueError):
            return str(datetime.strptime(text or "", layout)).removesuffix(" 00:00:00")
    return text
