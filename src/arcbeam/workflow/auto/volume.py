"""Choices about the reconstruction: what the rows lack, the beam's hardening, and the method."""

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.coverage import exact_fraction, is_half_fan, scan_kind
from arcbeam.geometry.facing import axis_tilt, is_near_orbit
from arcbeam.survey import findings
from arcbeam.workflow.auto.advice import Advice
from arcbeam.workflow.pipeline import plan_for

#: Rows are extended if this share of them is cut off, by up to so much if most of them are.
_SOME_CUT, _MOSTLY_CUT = 0.03, 0.9
_EXTENSION, _INTERIOR_EXTENSION = 0.25, 1.0
#: Hardening is mended if it makes the material this uneven, most of that then goes, and so much
#: of the object is then of one value.
_CUPPED, _MOSTLY_GONE, _ONE_MATERIAL = 0.008, 0.85, 0.7
#: Or if nearly all is of one value, and the deepest shadow grows by this share.
_ALL_ONE_MATERIAL, _BENT = 0.97, 0.03
_STILL_UNEVEN = 0.016
#: Below this share of the field, it is worth estimating the missing views.
_NEARLY_EXACT = 0.98
_TRUNCATED = (
    "The object is wider than the detector. Its truncated rows are extended, but values stay "
    "approximate."
)


def choose_extension(advice: Advice) -> None:
    share = findings.truncated_share(advice.survey, advice.dataset.cropped.geometry)
    # With no air in view, the rows' ends were taken for air.
    share = share if advice.dataset.values.survey.has_air else 1.0
    if share <= _SOME_CUT or not advice.is_open("extend", "extend_fit"):
        return
    most = _INTERIOR_EXTENSION if share > _MOSTLY_CUT else _EXTENSION
    advice.choose(f"{share:.0%} of the object's rows are cut off", extend=most, extend_fit=True)
    if share > findings.OFTEN_CUT:
        advice.doubts.append(_TRUNCATED)


def choose_hardening(advice: Advice) -> None:
    dataset = advice.dataset
    if not advice.is_open("beam_hardening"):
        return
    # Heavy truncation, clipping and missing lines all make a material look uneven.
    geometry = dataset.cropped.geometry
    is_upright = is_near_orbit(geometry) and not axis_tilt(geometry)
    is_whole = is_upright and scan_kind(geometry) in ("full", "short")
    is_sure = not set(advice.doubts) - {_TRUNCATED} and dataset.values.survey.has_air
    if not (is_whole and is_sure) or list(dataset.values.cautions()):
        advice.untold.append("beam hardening, which other faults of this scan would mimic.")
        return
    try:
        found = dataset.hardening
    except ArcbeamError:
        advice.untold.append("beam hardening, as the object is too thin.")
        return
    cupping = float(np.sqrt(max(found.before**2 - found.after**2, 0)))
    # What is left of rings may hide the cupping from that measure, but not from the fit.
    bend = sum(found.coefficients[1:2]) * advice.survey.depth
    is_plain = found.even > _ALL_ONE_MATERIAL and bend > _BENT
    if found.even < _ONE_MATERIAL:
        advice.untold.append("beam hardening, as the object is not of one material.")
    elif (cupping > _CUPPED and found.after < _MOSTLY_GONE * found.before) or is_plain:
        reason = f"one material, {found.before:.1%} uneven without this and {found.after:.1%} with"
        advice.choose(reason, beam_hardening=found.coefficients)
        if found.after > _STILL_UNEVEN:
            advice.doubts.append(
                f"Beam hardening is estimated from a material that stays {found.after:.1%} uneven, "
                "so values may be a few percent off."
            )


def choose_method(advice: Advice) -> None:
    advice.choose("not all views see what is outside the field of view", mask=True)
    if not advice.is_open("method") or advice.dataset.settings.options:
        return
    geometry = advice.dataset.trimmed.geometry
    kind = scan_kind(geometry)
    if not is_near_orbit(geometry):
        advice.choose("no other method serves an orbit so far from a circle", method="sart")
    elif axis_tilt(geometry):
        advice.choose("it serves a tilted axis", method="fdk")
    elif is_half_fan(geometry):
        advice.choose("the axis is off the middle, and it serves a half-fan scan", method="fdk")
    elif kind == "full":
        advice.choose("the scan is a full turn", method="fdk")
    elif kind == "short" and geometry.is_parallel:
        advice.choose("half a turn of parallel rays is complete", method="fdk")
    elif kind == "helical" and _runs_cleanly(advice, "katsevich"):
        advice.choose("it is exact on a helix", method="katsevich")
    elif not geometry.orbit.planar:
        advice.choose("it serves any orbit", method="fdk")
    elif exact_fraction(geometry) >= _NEARLY_EXACT:
        advice.choose("it is exact on less than a turn", method="arc")
    else:
        reason = f"the arc determines {exact_fraction(geometry):.0%} of the field"
        advice.choose(f"{reason}, and it estimates the rest", method="arc-completed")


def _runs_cleanly(advice: Advice, method: str) -> bool:
    """Whether it runs, with nothing to say beyond what `fdk` has."""
    try:
        notes, usual = (plan_for(advice.dataset.updated(method=m)).notes for m in (method, "fdk"))
    except ArcbeamError:
        return False
    return set(notes) <= set(usual)
