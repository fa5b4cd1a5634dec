"""Choices about the reconstruction: what the rows lack, the beam's hardening, and the method."""

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.fitting.comparing import DECISIVE_GAIN, LEAST_GAIN
from arcbeam.fitting.masses import Masses, has_masses
from arcbeam.geometry.coverage import exact_fraction, is_half_fan, scan_kind
from arcbeam.geometry.facing import axis_tilt, is_near_orbit
from arcbeam.geometry.frames import in_own_frame
from arcbeam.survey import findings
from arcbeam.survey.sampling import FAINT
from arcbeam.workflow.auto.advice import Advice
from arcbeam.workflow.auto.trying import Trials
from arcbeam.workflow.pipeline import plan_for

#: Rows are extended if this share of them is cut off, by up to so much if most of them are.
_SOME_CUT, _MOSTLY_CUT = 0.03, 0.9
_EXTENSION, _INTERIOR_EXTENSION = 0.25, 1.0
#: Hardening in a lab scan takes about this share off the deepest shadow.
_USUAL_BEND = 0.2
#: Below this share of the field, it is worth estimating the missing views.
_NEARLY_EXACT = 0.98
_TRUNCATED = (
    "The object is wider than the detector. Its truncated rows are extended, but values stay "
    "approximate."
)


def choose_extension(advice: Advice, trials: Trials) -> None:
    if findings.has_uneven_air(advice.survey):
        return  # the survey says so, and an extension would hide that from it
    share = findings.truncated_share(advice.survey, advice.dataset.cropped.geometry)
    # With no air in view, the rows' ends were taken for air.
    share = share if advice.dataset.values.survey.has_air else 1.0
    if share <= _SOME_CUT or not advice.is_open("extend", "extend_fit"):
        return
    most = _INTERIOR_EXTENSION if share > _MOSTLY_CUT else _EXTENSION
    advice.choose(f"{share:.0%} of the object's rows are cut off", extend=most, extend_fit=True)
    if share > findings.OFTEN_CUT:
        advice.doubts.append(_TRUNCATED)


def choose_hardening(advice: Advice, trials: Trials) -> None:
    """An even material proposes a curve, but a graded one is uneven itself. The masses decide."""
    dataset, geometry = advice.dataset, advice.dataset.cropped.geometry
    if not advice.is_open("beam_hardening") or not is_near_orbit(geometry) or axis_tilt(geometry):
        return
    depth, plain = advice.survey.depth, (1.0,)

    def if_bent(terms: tuple[float, ...]) -> tuple[float, ...]:
        deepest = np.polynomial.Polynomial([0, *terms])(depth)
        return terms if deepest > (1 + FAINT) * depth else plain

    try:
        even, is_thin = if_bent(dataset.hardening), False
    except ArcbeamError:
        even, is_thin = plain, True
    is_cut = findings.truncated_share(advice.survey, geometry) > _SOME_CUT
    if has_masses(geometry) and dataset.values.survey.has_air and not is_cut:
        masses = Masses(dataset.cropped, trials.row)
        before, best = masses.unevenness(), plain
        # A curve that is fitted to the masses always gains something, so it must gain far more.
        for terms, gain in ((even, LEAST_GAIN), (if_bent(masses.evening(depth)), DECISIVE_GAIN)):
            best = terms if masses.unevenness(terms).beats(masses.unevenness(best), gain) else best
        if best != plain:
            spread = f"{before.value:.2%} to {masses.unevenness(best).value:.2%}"
            reason = (
                f"a slice's sum should be alike from all sides, and its spread falls from {spread}"
            )
            advice.choose(reason, beam_hardening=best)
        usual = even if even != plain else (1.0, _USUAL_BEND / depth)
        if best != plain or before.beats(masses.unevenness(usual), DECISIVE_GAIN):
            return
    if even != plain:
        reason = (
            "the object is darker inside, but the views do not tell hardening from a denser skin"
        )
        advice.offer(reason, beam_hardening=even)
    elif is_thin:
        advice.untold.append("beam hardening, as the object is too thin.")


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
