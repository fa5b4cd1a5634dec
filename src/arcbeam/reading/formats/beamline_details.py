"""The acquisition details in a NeXus or a Data Exchange file."""

from contextlib import suppress

import h5py

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.acquisition_details import (
    MS_PER_UNIT,
    AcquisitionDetails,
    details_from,
    iso_date,
    positive_number,
)
from arcbeam.reading.files.hdf5_data import first_dataset, read_values, unit_of

_ISO_LAYOUTS = ("%Y-%m-%dT%H:%M:%S", "%Y-%m-%dT%H:%M:%S%z")


def of_nexus(
    entry: h5py.Group, detector: h5py.Group, first_view: int, energy_kev: float | None
) -> AcquisitionDetails:
    """Read the details. `first_view` is a frame that is a projection, and not a flat field."""
    return details_from(
        scanner=_value(entry, "instrument/name", "instrument/source/name"),
        date=iso_date(_value(entry, "start_time"), *_ISO_LAYOUTS),
        energy_kev=energy_kev,
        detector=_value(detector, "description"),
        exposure_ms=_milliseconds(detector, "count_time", first_view),
    )


def of_data_exchange(file: h5py.File, energy_kev: float | None) -> AcquisitionDetails:
    instrument = "measurement/instrument"
    scanner = _value(file, f"{instrument}/name", f"{instrument}/source/beamline")
    date = _value(file, "process/acquisition/start_date")
    return details_from(
        scanner=scanner,
        date=iso_date(date, *_ISO_LAYOUTS),
        energy_kev=energy_kev,
        detector=_value(file, f"{instrument}/detector/model"),
        # This format's unit is the second, unless another is stated.
        exposure_ms=_milliseconds(file, f"{instrument}/detector/exposure_time", default_unit="s"),
    )


def _value(group: h5py.Group, *names: str, index: int = 0) -> str | None:
    """Return one value of a dataset as text, or None if it is absent or cannot be read."""
    item = first_dataset(group, *names)
    if not isinstance(item, h5py.Dataset) or not item.size:
        return None
    with suppress(ArcbeamError, OSError, TypeError, ValueError):
        values = read_values(item)
        value = values[min(index, len(values) - 1)]
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return None


def _milliseconds(
    group: h5py.Group, name: str, index: int = 0, default_unit: str = ""
) -> float | None:
    value = _value(group, name, index=index)
    if value is None:
        return None
    return positive_number(value, MS_PER_UNIT.get(unit_of(group[name]) or default_unit))
