"""The tags of one frame of a DICOM file, and the conversion of its pixels to X-ray intensity."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from pydicom import Dataset


class Frame:
    """The tags that apply to one frame.

    A tag is looked up in the frame's own functional groups, then in the shared functional groups,
    and then at the top level of the file.
    """

    def __init__(self, sources: list["Dataset"]) -> None:
        self._sources = sources

    def get(self, name: str, default: Any = None) -> Any:
        """Return the first value of this tag that is not empty."""
        for source in self._sources:
            value = source.get(name)
            if value is not None and value != "":
                return value
        return default

    def numbers(self, name: str) -> np.ndarray | None:
        """Return a tag's values as a 1D array, or None if the tag is absent."""
        value = self.get(name)
        return None if value is None else np.array(value, float, ndmin=1)


def frame_count(tags: "Dataset") -> int:
    return int(tags.get("NumberOfFrames") or 1)


def frame_at(tags: "Dataset", index: int) -> Frame:
    per_frame = tags.get("PerFrameFunctionalGroupsSequence") or ()
    shared = tags.get("SharedFunctionalGroupsSequence") or ()
    groups = [*per_frame[index : index + 1], *shared]
    # A functional group keeps its tags one level down, in sequences (SQ) of one item.
    sources = [tag.value[0] for group in groups for tag in group if tag.VR == "SQ" and tag.value]
    # A radiotherapy (RT) image keeps each frame's angle in this sequence.
    exposures = tags.get("ExposureSequence") or ()
    if len(exposures) == frame_count(tags) > 1:
        sources.append(exposures[index])
    return Frame([*sources, *groups, tags])


class IntensityTransform(NamedTuple):
    """The conversion from stored values to values that increase with the X-ray intensity.

    It follows the DICOM standard, PS3.3 C.8.11.3.1.2.
    """

    relationship: (
        str  #: How the stored values relate to the intensity: LIN, LOG, DISP, OTHER or "".
    )
    lut: "Dataset | None"  #: A lookup table that gives linear values.
    slope: float
    intercept: float
    #: The stored value for zero intensity, if the stored values decrease as the intensity rises.
    dark_level: int | None

    @classmethod
    def from_frame(cls, frame: Frame) -> "IntensityTransform":
        relationship = str(frame.get("PixelIntensityRelationship", "")).upper()
        intensity_luts = frame.get("PixelIntensityRelationshipLUTSequence", ())
        luts = [lut for lut in intensity_luts if lut.get("LUTFunction") == "TO_LINEAR"]
        luts.extend(frame.get("ModalityLUTSequence", ()))
        lut = luts[0] if luts else None
        slope = float(frame.get("RescaleSlope") or 1)
        intercept = float(frame.get("RescaleIntercept") or 0)

        # A lookup table or a negative slope already inverts values that decrease.
        decreases = frame.get("PixelIntensityRelationshipSign") == -1
        needs_inverting = decreases and lut is None and slope > 0
        sign_bits = int(frame.get("PixelRepresentation", 0))
        bits = int(frame.get("BitsStored", 0)) - sign_bits
        dark_level = None
        if needs_inverting and bits and relationship != "LOG":
            dark_level = 2**bits - 1
        return cls(relationship, lut, slope, intercept, dark_level)

    @property
    def is_identity(self) -> bool:
        is_rescaled = self.slope != 1 or self.intercept != 0
        return self.lut is None and self.dark_level is None and not is_rescaled

    def apply(self, stored: np.ndarray) -> np.ndarray:
        if self.is_identity:
            return stored
        if self.lut is not None:
            return _apply_lut(self.lut, stored)
        if self.dark_level is not None:
            # The intercept refers to the values before they are inverted, so it is not added.
            return ((self.dark_level - stored.astype(float)) * self.slope).astype(np.float32)
        return (stored * self.slope + self.intercept).astype(np.float32)


def _apply_lut(lut: "Dataset", stored: np.ndarray) -> np.ndarray:
    """Look the values up. Those outside the table get its first or last entry."""
    count, first_input, _ = lut.LUTDescriptor
    data = lut.LUTData
    if isinstance(data, bytes):
        byte_order = ">" if lut.original_encoding[1] is False else "<"
        data = np.frombuffer(data, "u1" if len(data) == count else f"{byte_order}u2")
    values = np.array(data, np.float32, ndmin=1)[: count or None]  # A count of 0 means 65536.
    return values.take(stored.astype(np.intp) - first_input, mode="clip")
