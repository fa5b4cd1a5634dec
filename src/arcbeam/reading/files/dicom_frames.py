"""What a DICOM file says about each of its frames, and how their values relate to the beam."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from pydicom import Dataset


class Frame:
    """A frame's tags: its own functional groups first, then the shared ones, then the file's."""

    def __init__(self, sources: list["Dataset"]) -> None:
        self._sources = sources

    def get(self, name: str, default: Any = None) -> Any:
        values = (source.get(name) for source in self._sources)
        return next((value for value in values if value is not None and value != ""), default)

    def numbers(self, name: str) -> np.ndarray | None:
        return None if (value := self.get(name)) is None else np.array(value, float, ndmin=1)


def frame_count(tags: "Dataset") -> int:
    return int(tags.get("NumberOfFrames") or 1)


def frame_of(tags: "Dataset", index: int) -> Frame:
    own = tags.get("PerFrameFunctionalGroupsSequence") or ()
    groups = [*own[index : index + 1], *(tags.get("SharedFunctionalGroupsSequence") or ())]
    sources = [one.value[0] for group in groups for one in group if one.VR == "SQ" and one.value]
    exposures = tags.get("ExposureSequence") or ()  # where an RT image has each frame's angle
    if len(exposures) == frame_count(tags) > 1:
        sources.append(exposures[index])
    return Frame([*sources, *groups, tags])


class Intensity(NamedTuple):
    """The steps from stored values to ones that rise with the beam, by PS3.3 C.8.11.3.1.2."""

    relationship: str  #: LIN, LOG, DISP or OTHER, of the stored values; or "" if not stated
    table: "Dataset | None"  #: a LUT to linear values
    slope: float
    intercept: float
    #: If the stored values fall as the beam rises, the one that stands for no beam.
    darkest: int | None

    @classmethod
    def of(cls, frame: Frame) -> "Intensity":
        relationship = str(frame.get("PixelIntensityRelationship", "")).upper()
        tables = frame.get("PixelIntensityRelationshipLUTSequence", ())
        tables = [one for one in tables if one.get("LUTFunction") == "TO_LINEAR"]
        table = next(iter([*tables, *frame.get("ModalityLUTSequence", ())]), None)
        slope = float(frame.get("RescaleSlope") or 1)
        # A table, or a slope below zero, turns falling values round already.
        falls = frame.get("PixelIntensityRelationshipSign") == -1 and table is None and slope > 0
        bits = int(frame.get("BitsStored", 0)) - int(frame.get("PixelRepresentation", 0))
        darkest = 2**bits - 1 if falls and bits and relationship != "LOG" else None
        return cls(relationship, table, slope, float(frame.get("RescaleIntercept") or 0), darkest)

    @property
    def changes_nothing(self) -> bool:
        return self[1:] == (None, 1, 0, None)

    def applied(self, stored: np.ndarray) -> np.ndarray:
        if self.changes_nothing:
            return stored
        if self.table is not None:
            return _looked_up(self.table, stored)
        if self.darkest is not None:  # the intercept is that of the falling values
            return ((self.darkest - stored.astype(float)) * self.slope).astype(np.float32)
        return (stored * self.slope + self.intercept).astype(np.float32)


def _looked_up(table: "Dataset", stored: np.ndarray) -> np.ndarray:
    """Values beyond the table get its ends."""
    count, first, _ = table.LUTDescriptor
    data = table.LUTData
    if isinstance(data, bytes):
        order = ">" if table.original_encoding[1] is False else "<"
        data = np.frombuffer(data, "u1" if len(data) == count else f"{order}u2")
    values = np.array(data, np.float32, ndmin=1)[: count or None]  # 0 stands for 65536
    return values.take(stored.astype(np.intp) - first, mode="clip")
