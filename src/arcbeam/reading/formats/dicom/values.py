"""Interpreting a DICOM scan's pixel values, with warnings about processing that is irreversible."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from arcbeam.diagnostics import Diagnostic, warning
from arcbeam.errors import ArcbeamError
from arcbeam.preprocessing.intensity import find_air_in
from arcbeam.reading.files.dicom_frames import Frame, IntensityTransform
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.scans.stack import Block, Derived, Stack, Views

_ADVICE = "Export the raw projections if the scanner allows it."


def interpret_values(stored: StoredScan, frames: list[Frame]) -> StoredScan:
    """Return the scan as line integrals or as counts, as the tags of its `frames` say."""
    transforms = [IntensityTransform.from_frame(frame) for frame in frames]
    described = list(zip(frames, transforms, strict=True))
    warnings = [one for pair in described for one in _processing_warnings(*pair)]
    warnings += _dark_level_warnings(stored.images, transforms)
    stored = stored.with_diagnostics(*{one.code: one for one in warnings}.values())

    signs = [_sign_of_logarithm(*pair) for pair in described]
    odd = next((index for index, sign in enumerate(signs) if sign != signs[0]), None)
    if odd is not None:
        raise ArcbeamError(
            f"Projections 0 and {odd} differ in PixelIntensityRelationship or its sign, and no "
            f"lookup table makes their values comparable. {_ADVICE}"
        )
    if signs[0]:
        images = _log_to_line_integrals(stored.images, signs[0])
        return replace(stored, images=images, settings=stored.settings.updated(air="none"))
    if frames[0].get("BitsStored") is not None and not all(one.is_identity for one in transforms):
        # Integers that were rescaled to floats are still counts. An integer type makes later
        # steps treat them so, unless air is darker than the object.
        return replace(stored, dtype=np.dtype(np.uint32))
    return stored


def _sign_of_logarithm(frame: Frame, transform: IntensityTransform) -> int:
    """Return 1 if the values are logarithms that rise with the intensity, -1 if they fall, or 0."""
    if transform.relationship != "LOG" or transform.lut is not None:
        return 0
    has_positive_sign = frame.get("PixelIntensityRelationshipSign") != -1
    return 1 if has_positive_sign == (transform.slope > 0) else -1


def _processing_warnings(frame: Frame, transform: IntensityTransform) -> Iterator[Diagnostic]:
    relationship = transform.relationship
    if relationship == "LOG" and transform.lut is None:
        yield warning(
            "files.unknown-log-scale",
            "PixelIntensityRelationship is LOG, but no lookup table gives the scale of the "
            "logarithm. Air is set to 0, and the volume's values are correct only up to a factor. "
            f"{_ADVICE}",
        )
    elif relationship not in ("", "LIN") and transform.lut is None:
        yield warning(
            "files.processed-for-display",
            f"PixelIntensityRelationship is {relationship}, so the images were processed for "
            "display. That cannot be undone, and the volume's values are not attenuation "
            f"coefficients. {_ADVICE}",
        )
    elif frame.get("PresentationIntentType") == "FOR PRESENTATION":
        yield warning(
            "files.processed-for-display",
            "PresentationIntentType says that the images were processed for display, which cannot "
            f"be undone. {_ADVICE}",
        )
    if frame.get("LossyImageCompression") == "01":
        text = f"LossyImageCompression has changed the images' values. {_ADVICE}"
        yield warning("files.lossy-compression", text)


def _dark_level_warnings(
    images: Stack, transforms: list[IntensityTransform]
) -> Iterator[Diagnostic]:
    view = next((view for view, one in enumerate(transforms) if one.dark_level), None)
    if view is None:
        return
    # The dark level is wrong if the detector uses fewer bits than are stored. All inverted values
    # are then in the upper half of the range.
    dark_level = transforms[view].dark_level or 0
    if images.image(view).min() > dark_level * transforms[view].slope / 2:
        yield warning(
            "files.dark-level-assumed",
            "PixelIntensityRelationshipSign is -1, so the values decrease as the intensity rises. "
            f"From BitsStored, {dark_level} is assumed to mean zero intensity, but the images stay "
            "far from that value. If it is wrong, give a dark field as `dark`.",
            resolved_by=("dark",),
        )


def _log_to_line_integrals(images: Stack, sign: int) -> Stack:
    """Convert logarithms of the intensity to line integrals, by subtracting them from air's."""
    # The search for the level of air needs positive values in which air is the brightest.
    minimum = float((sign * images.image(0)).min())
    air = find_air_in(_Linear(images, sign, -minimum)) + minimum
    return _Linear(images, -sign, air)


class _Linear(Derived):
    """A stack with the values ``source * slope + intercept``."""

    token_name = "_Linear"

    def __init__(self, source: Stack, slope: float, intercept: float) -> None:
        super().__init__(source, slope, intercept)
        self.slope = np.float32(slope)
        self.intercept = np.float32(intercept)

    def read(self, views: Views, rows: slice) -> Block:
        return self.source.read(views, rows) * self.slope + self.intercept
