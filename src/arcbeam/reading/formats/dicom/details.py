"""The acquisition details in the tags of a DICOM projection."""

from collections.abc import Sequence

from arcbeam.reading.files.acquisition_details import (
    AcquisitionDetails,
    details_from,
    iso_date,
    positive_number,
)
from arcbeam.reading.files.dicom_frames import Frame


def acquisition_details(frame: Frame) -> AcquisitionDetails:
    def text(*names: str) -> str:
        return " ".join(filter(None, (_text_of(frame, name) for name in names)))

    def number(*factor_by_name: tuple[str, float]) -> float | None:
        numbers = (positive_number(text(name), factor) for name, factor in factor_by_name)
        return next(filter(None, numbers), None)

    date = text("AcquisitionDate", "AcquisitionTime") or text("StudyDate", "StudyTime")
    return details_from(
        scanner=text("Manufacturer", "ManufacturerModelName"),
        date=iso_date(date.partition(".")[0], "%Y%m%d %H%M%S", "%Y%m%d"),
        target=text("AnodeTargetMaterial"),
        voltage_kv=text("KVP"),
        current_ua=number(
            ("XRayTubeCurrentInuA", 1), ("XRayTubeCurrentInmA", 1000), ("XRayTubeCurrent", 1000)
        ),
        filter=text("FilterMaterial") or text("FilterType"),
        detector=text("DetectorDescription"),
        exposure_ms=number(("ExposureTimeInuS", 0.001), ("ExposureTime", 1)),
    )


def _text_of(frame: Frame, name: str) -> str:
    try:
        value = frame.get(name, "")
    except Exception:  # pydicom raises many kinds of error for a damaged tag.
        return ""
    if isinstance(value, Sequence) and not isinstance(value, str):
        return ", ".join(map(str, value))
    return str(value)
