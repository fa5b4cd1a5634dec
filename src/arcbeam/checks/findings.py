"""What a survey shows to be wrong with a scan's data, in words that name the remedy."""

from collections.abc import Iterator

import numpy as np

from arcbeam.checks import motion
from arcbeam.checks.grades import FAINT, MARKED, MOST
from arcbeam.checks.pixels import NO_COUNTS
from arcbeam.checks.ranks import median, quantile
from arcbeam.checks.survey import Survey
from arcbeam.errors import counted
from arcbeam.geometry import Geometry
from arcbeam.geometry.coverage import is_half_fan, is_offset, narrow_side
from arcbeam.scans.stack import Stack

#: Shares of all pixels, from which clipping and zingers show in the image.
_CLIPPED, _ZINGERS = 0.005, 1e-4
#: A wire on the axis stays on one pixel, as a dead one does.
_ON_AXIS_PIXELS = 3

WRAPPED = (
    "The images are 16-bit counts stored as signed integers, so those above 32767 wrapped to "
    "negative values."
)
UNEVEN = (
    "The images are darker toward both sides, and alike there in every view. If that is the beam, "
    "values come out wrong: give flat fields. If it is a wide holder, set extend."
)


def data_findings(survey: Survey, geometry: Geometry, stack: Stack) -> list[str]:
    """About what is to be reconstructed, leaving out what its corrections already deal with."""
    if survey.is_wrapped:
        return [f"{WRAPPED} Use array.view('uint16'), or unwrap = true."]
    if not survey.is_logged:
        what = "raw counts" if survey.kind == "counts" else "transmission, like raw counts,"
        return [
            f"The projections look like {what} that were never logged: air is bright. Set the "
            "air level (air, or corrections.flat_field) to turn them into line integrals.",
            *clipping_findings(survey),
        ]
    # In the wrong order, the other signs mean nothing.
    return list(_order(survey, geometry)) or [
        *_turn(survey, geometry),
        *_coverage(survey, geometry, stack.done),
        *_levels(survey, stack.done),
        *_pixels(survey, geometry, stack),
    ]


def is_doubtful(glance: Survey) -> bool:
    """Whether more rows may show a fault of which these give only a hint."""
    return glance.has_outliers or motion.axis_in_images(glance, clearly=1) == "horizontal"


def clipping_findings(survey: Survey) -> Iterator[str]:
    saturated, starved = survey.clipped
    if saturated > _CLIPPED:
        yield (
            f"{saturated:.0%} of the pixels are clipped at {survey.images.max():g} counts, so "
            "thin parts are lost and values come out low. Give the true air level if it is known, "
            "or scan again with less exposure."
        )
    if starved > _CLIPPED:
        yield (
            f"{starved:.0%} of the pixels are clipped at no counts, which shows as streaks. Scan "
            "again with more exposure or a higher voltage."
        )


def overhangs_narrow_side(survey: Survey, geometry: Geometry) -> bool:
    """Whether the detector is offset and the object's shadow runs off its near edge alone."""
    if not (survey.is_logged and is_offset(geometry)):
        return False
    narrow = narrow_side(geometry)
    near, far = survey.row_ends[[narrow, 1 - narrow]].mean(axis=(1, 2))
    return bool(survey.cut_off[narrow] > MOST and near > 2 * far)


def reaches_narrow_side(survey: Survey, geometry: Geometry) -> bool:
    """Whether the shadow runs off an offset detector's near edge in any of the surveyed views."""
    if not (survey.is_logged and survey.has_object):
        return False
    ends = quantile(survey.row_ends[narrow_side(geometry)], 0.75, axis=1)
    return bool(np.sort(ends)[-2:].min() > survey.scale.level(MARKED / 2))


def truncated_share(survey: Survey, geometry: Geometry) -> float:
    """Of the object's rows, not counting the side that a half-fan turn makes up for."""
    if is_half_fan(geometry):
        return survey.cut_off[1 - narrow_side(geometry)]
    return max(survey.cut_off)


def has_zingers(survey: Survey) -> bool:
    return survey.zingers > _ZINGERS


def is_speckled(survey: Survey, mended: frozenset[str] = frozenset()) -> bool:
    """Whether single pixels are wrong, in any way that is not `mended`."""
    faults = {
        "dead pixels": len(survey.dead_pixels),
        "flicker": len(survey.flickering_pixels),
        "zingers": has_zingers(survey),
    }
    return any(is_there for name, is_there in faults.items() if name not in mended)


def off_axis(pixels: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Those on the axis, or with a twin across it, may be a wire or a centred tube's wall."""
    rows, columns = pixels.T
    width = geometry.shape[2]
    twins = np.rint(2 * geometry.axis_column - columns)
    places = rows * width + columns
    about = (width * np.arange(-3, 4)[:, None] + np.arange(-1, 2)).ravel()
    twinned = np.isin((rows * width + twins)[:, None] + about, places).any(axis=1)
    on_axis = np.abs(columns - twins) <= 2 * _ON_AXIS_PIXELS
    return pixels[~twinned & ~on_axis]


def _order(survey: Survey, geometry: Geometry) -> Iterator[str]:
    # Vectors say how the images lie, and about a tilted axis things do move up and down.
    is_told = geometry.poses is not None or geometry.axis_tilt_deg
    if is_told or not (survey.whole and geometry.orbit.planar):
        return
    if motion.axis_in_images(survey) == "horizontal":
        yield (
            "The shadows move up and down, so the rotation axis seems to be horizontal in these "
            "images. Set rotation_axis = 'horizontal', or swap the array's rows and columns."
        )
    elif motion.views_are_across(survey) and not is_offset(geometry):
        yield (
            "The first and last views show nothing of the object. If the views are not the first "
            "axis, set axis_order; if these are blank frames, list them in skip_views."
        )


def _turn(survey: Survey, geometry: Geometry) -> Iterator[str]:
    orbit = geometry.orbit
    if survey.whole and geometry.angles_assumed and orbit.closed and motion.turn_is_open(survey):
        yield (
            "The angles were assumed to make one full turn, but the last view does not lead on to "
            "the first. Give step_deg, or let auto find the span."
        )


def _coverage(survey: Survey, geometry: Geometry, done: frozenset[str]) -> Iterator[str]:
    if "extension" in done:
        return  # the rows' ends are made up
    if (~survey.lit[survey.object_rows].all(axis=1)).mean() > MOST:
        # These are not the detector's own columns any more if it was cropped, binned or mirrored.
        columns = "" if "resampling" in done else " = [{}, {}]".format(*survey.lit_box[1])
        yield (
            "The detector's edge is dark in every view, as behind a collimator or where columns "
            f"are dead, and would shift all values. Leave it out with crop_columns{columns}."
        )
    elif survey.has_uneven_air:
        yield UNEVEN
        return  # the sides would pass for truncation too
    if overhangs_narrow_side(survey, geometry) and not is_half_fan(geometry):
        yield (
            "The object overhangs the narrow side of an offset (half-fan) detector, which takes "
            "a full turn to make up for. Use all views, with 'fdk'."
        )
    elif (share := truncated_share(survey, geometry)) > MARKED:
        one_sided = min(survey.cut_off) < MARKED and share > MOST
        hint = " If this is a half-fan scan, give its center." if one_sided else ""
        yield (
            f"The object is wider than the detector: {share:.0%} of its rows are truncated, so the "
            f"rim comes out bright and values are off. Set extend (corrections.extend_rows).{hint}"
        )


def _levels(survey: Survey, done: frozenset[str]) -> Iterator[str]:
    if done & {"drift", "extension"}:
        return
    level = float(median(survey.air_levels))
    if NO_COUNTS < survey.floors.max() - level < 2 * NO_COUNTS and survey.depth < NO_COUNTS:
        yield "Some views are blank, with no light at all. List them in skip_views, as auto does."
        return
    if survey.has_object and abs(level) > MARKED * survey.depth + survey.drift:
        remedy = ", or set drift = true to take it from each view" if survey.can_be_levelled else ""
        yield (
            f"Air has a line integral of {level:.3g}, not 0. Check the air level or the flat "
            f"fields{remedy}."
        )
    if survey.drift > FAINT * max(1, survey.depth / 2) and survey.can_be_levelled:
        # No source fades to less than half, so such values are in units of their own.
        is_intensity = survey.drift < np.log(2)
        change = (
            f"source's intensity drifts by {np.expm1(survey.drift):.0%}"
            if is_intensity
            else f"level of air changes by {survey.drift:.3g}"
        )
        yield f"The {change} between views. Set drift = true (corrections.remove_drift)."


def _pixels(survey: Survey, geometry: Geometry, stack: Stack) -> Iterator[str]:
    mended = stack.mended
    if not survey.is_finite:
        return  # reconstruction will name the pixel
    # A fringe is as thin as a bad pixel's line, and phase retrieval smooths both away.
    if not mended & {"dead pixels", "fringes"} and (
        count := len(off_axis(survey.dead_pixels, geometry))
    ):
        yield (
            f"The detector has {counted(count, 'dead or hot pixel')}, each of which makes a ring. "
            "Set bad_pixels = true (corrections.repair_pixels)."
        )
    if "flicker" not in mended and len(survey.flickering_pixels):
        yield (
            "Some pixels are dead in only some of the views, which makes parts of rings. Set "
            "flicker = true (corrections.repair_flicker)."
        )
    # Beside the smooth ends that were made up, noise would pass for hits.
    if "zingers" not in mended and "extension" not in stack.done and has_zingers(survey):
        yield (
            f"About {survey.zingers:.2%} of the pixels are bright hits in single views, which make "
            "streaks. Set zingers = true (corrections.remove_zingers)."
        )
