"""What the pixels' relation to the beam means for a scan, and what of it cannot be undone."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from arcbeam.diagnostics import Diagnostic, warning
from arcbeam.preprocessing.intensity import find_air_in
from arcbeam.reading.files.dicom_frames import Frame, Intensity
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.scans.stack import Block, Derived, Stack, Views

_TAG = "PixelIntensityRelationship"
_ADVICE = "Export the raw projections if the scanner can."


def with_values_understood(stored: StoredScan, frame: Frame) -> StoredScan:
    intensity = Intensity.of(frame)
    diagnostics = (*stored.diagnostics, *_warnings(stored.images, frame, intensity))
    if intensity.relationship == "LOG" and intensity.table is None:
        rises = (frame.get(f"{_TAG}Sign") != -1) == (intensity.slope > 0)
        images = _below_air(stored.images, rises)
        return replace(
            stored,
            images=images,
            settings=stored.settings.updated(air="none"),
            diagnostics=diagnostics,
        )
    # Rescaled whole numbers are still counts, unless air is dark in them.
    is_whole = frame.get("BitsStored") is not None and not intensity.changes_nothing
    return replace(
        stored, dtype=np.dtype(np.uint32) if is_whole else stored.dtype, diagnostics=diagnostics
    )


def _warnings(images: Stack, frame: Frame, intensity: Intensity) -> Iterator[Diagnostic]:
    relationship = intensity.relationship
    if relationship == "LOG" and intensity.table is None:
        yield warning(
            "files.unknown-log-scale",
            f"{_TAG} is LOG, and no LUT gives the logarithm's scale. Air is taken as 0, and the "
            f"volume's values are right only up to a factor. {_ADVICE}",
        )
    elif relationship not in ("", "LIN") and intensity.table is None:
        yield warning(
            "files.processed-for-display",
            f"{_TAG} is {relationship}: the images were processed for display, which cannot be "
            f"undone, so the volume's values are not attenuation. {_ADVICE}",
        )
    elif frame.get("PresentationIntentType") == "FOR PRESENTATION":
        text = "PresentationIntentType says that the images were processed for display"
        yield warning("files.processed-for-display", f"{text}, which cannot be undone. {_ADVICE}")
    if intensity.darkest is not None:
        no_beam = intensity.darkest * intensity.slope
        if images.image(0).min() > no_beam / 2:  # the detector may use fewer bits than are stored
            text = (
                f"{_TAG}Sign is -1, so values fall as the beam rises. {intensity.darkest} is taken "
                "for no beam, by BitsStored, though the images stay far from it. If that is wrong, "
                "give a dark field."
            )
            yield warning("files.dark-level-assumed", text, resolved_by=("dark",))
    if frame.get("LossyImageCompression") == "01":
        yield warning(
            "files.lossy-compression",
            f"LossyImageCompression has changed the images' values. {_ADVICE}",
        )


def _below_air(images: Stack, rises: bool) -> Stack:
    """Logarithms of the beam, as line integrals. `rises` says whether they rise with the beam."""
    sign = 1 if rises else -1
    floor = float((sign * images.image(0)).min())
    air = find_air_in(_Linear(images, sign, -floor)) + floor
    return _Linear(images, -sign, air)


class _Linear(Derived):
    def __init__(self, source: Stack, slope: float, intercept: float) -> None:
        super().__init__(source, slope, intercept)
        self.slope, self.intercept = np.float32(slope), np.float32(intercept)

    def read(self, views: Views, rows: slice) -> Block:
        return self.source.read(views, rows) * self.slope + self.intercept
