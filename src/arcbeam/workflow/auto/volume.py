"""Choices about the reconstruction: what the rows lack, and the method."""

from arcbeam.checks import findings
from arcbeam.checks.grades import FAINT, MARKED
from arcbeam.errors import ArcbeamError
from arcbeam.geometry.coverage import exact_fraction, is_half_fan, scan_kind
from arcbeam.geometry.facing import axis_tilt, is_near_orbit
from arcbeam.geometry.frames import in_own_frame
from arcbeam.workflow.auto.advice import Advice
from arcbeam.workflow.auto.trying import Trials
from arcbeam.workflow.pipeline import plan_for

#: Rows are extended by up to this share of their width, and by more if nearly all are cut off.
_EXTENSION, _INTERIOR_EXTENSION = 0.25, 1.0
_TRUNCATED = (
    "The object is wider than the detector. Its truncated rows are extended, but values stay "
    "approximate."
)


def choose_extension(advice: Advice, trials: Trials) -> None:
    if advice.survey.has_uneven_air:
        return  # the survey says so, and an extension would hide that from it
    share = findings.truncated_share(advice.survey, advice.dataset.cropped.geometry)
    # With no air in view, the rows' ends were taken for air.
    share = share if advice.dataset.values.survey.has_air else 1.0
    if share <= FAINT or not advice.is_open("extend", "extend_fit"):
        return
    most = _INTERIOR_EXTENSION if share > 1 - MARKED else _EXTENSION
    advice.choose(f"{share:.0%} of the object's rows are cut off", extend=most, extend_fit=True)
    if share > MARKED:
        advice.doubts.append(_TRUNCATED)


def choose_method(advice: Advice) -> None:
    advice.choose("some views miss what is outside the field of view", mask=True)
    if not advice.is_open("method") or advice.dataset.settings.options:
        return
    geometry = in_own_frame(advice.dataset.trimmed.geometry)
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
    elif exact_fraction(geometry) >= 1 - FAINT:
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
