"""What there is to say about a scan's files, given the settings on top of them."""

import numpy as np

from arcbeam.geometry.orbit import unwrap_deg
from arcbeam.reading.files.stored_scan import Caution, StoredScan
from arcbeam.settings.keys import ADJUSTMENTS, ANGLE_KEYS, FIXED_BY_POSES, POSE_KEYS, Settings
from arcbeam.workflow.geometry_from import gives_angles, is_in_pixels

#: Angles in the names agree with the assumed ones if they are within this share of a step.
_AGREEING_STEPS = 0.25
_PER_PIXEL = (
    "The pixel size is not known, so lengths are in pixels and values are per pixel. Give pitch "
    "to have them in mm."
)


def notes_on(source: StoredScan, settings: Settings) -> list[str]:
    offer = _angles_on_offer(source, settings)
    return [*source.notes, *([offer.text] if offer and not offer.unless else [])]


def cautions_on(source: StoredScan, settings: Settings, chosen: Settings) -> list[str]:
    offer, given = _angles_on_offer(source, settings), chosen.given()
    cautions = [*source.cautions, *([offer] if offer and offer.unless else [])]
    if is_in_pixels(settings):
        cautions.append(Caution(_PER_PIXEL))
    if given.keys() & POSE_KEYS:
        given |= dict.fromkeys((*FIXED_BY_POSES, *ADJUSTMENTS))
    return [text for text, unless in cautions if not given.keys() & unless]


def _angles_on_offer(source: StoredScan, settings: Settings) -> Caution | None:
    """It has keys to settle it, and so is a caution, if the names gainsay the assumed step."""
    names = source.name_numbers
    if names is None or names.angle is None or gives_angles(settings):
        return None
    angles = unwrap_deg(np.array(names.values[names.angle - 1]))
    step = 360 / len(angles)
    agrees = np.ptp(angles - step * np.arange(len(angles))) < _AGREEING_STEPS * step
    text = (
        f"The files' names seem to hold angles, from {angles[0]:g}° to {angles[-1]:g}°, but "
        f"one even turn from 0° is assumed. To use them, set angles_in_names = {names.angle}."
    )
    return Caution(text, ANGLE_KEYS if names.surely_angle and not agrees else ())
