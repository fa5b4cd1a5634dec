"""An even material proposes a curve, but a graded one is uneven itself. The masses decide."""

import numpy as np

from arcbeam.checks import findings
from arcbeam.checks.grades import FAINT, MUCH
from arcbeam.errors import ArcbeamError
from arcbeam.estimation.comparing import DECISIVE_GAIN, LEAST_GAIN
from arcbeam.estimation.masses import Masses, has_masses
from arcbeam.geometry.facing import axis_tilt, is_near_orbit
from arcbeam.workflow.auto.advice import Advice
from arcbeam.workflow.auto.trying import Trials

Curve = tuple[float, ...]
_STRAIGHT: Curve = (1.0,)


def choose_hardening(advice: Advice, trials: Trials) -> None:
    dataset, geometry, depth = advice.dataset, advice.dataset.cropped.geometry, advice.survey.depth
    is_upright = is_near_orbit(geometry) and not axis_tilt(geometry)
    if not (advice.is_open("beam_hardening") and is_upright and depth > 0):
        return
    try:
        even, is_thin = _if_bent(dataset.hardening, depth), False
    except ArcbeamError:
        even, is_thin = _STRAIGHT, True
    is_cut = findings.truncated_share(advice.survey, geometry) > FAINT
    is_whole = has_masses(geometry) and dataset.values.survey.has_air and not is_cut
    if is_whole and _is_decided(advice, Masses(dataset.cropped, trials.row, fold=True), even):
        return
    if even != _STRAIGHT:
        reason = (
            "the object is darker inside, but the views do not tell hardening from a denser skin"
        )
        advice.offer(reason, beam_hardening=even)
    elif is_thin:
        advice.untold.append("beam hardening, as the object is too thin.")


def _if_bent(curve: Curve, depth: float) -> Curve:
    deepest = np.polynomial.Polynomial([0, *curve])(depth)
    return curve if deepest > (1 + FAINT) * depth else _STRAIGHT


def _is_decided(advice: Advice, masses: Masses, even: Curve) -> bool:
    """Whether the masses tell, for a curve or against one."""
    if not masses.can_tell:
        return False
    depth, given, best = advice.survey.depth, masses.unevenness(), _STRAIGHT
    fitted = _if_bent(masses.evening(depth), depth)
    # A curve that is fitted to the masses always gains something. With no cupping in the slice to
    # bear it out, it must gain far more.
    for curve, gain in (
        (even, LEAST_GAIN),
        (fitted, DECISIVE_GAIN if even == _STRAIGHT else LEAST_GAIN),
    ):
        if masses.unevenness(curve).beats(masses.unevenness(best), gain):
            best = curve
    if best == _STRAIGHT:
        rival = even if even != _STRAIGHT else (1.0, MUCH / depth)
        return given.beats(masses.unevenness(rival), DECISIVE_GAIN)
    advice.choose(
        f"a slice's sum differs between sides by {masses.unevenness(best).value:.2%} so, and not "
        f"{given.value:.2%}",
        beam_hardening=best,
    )
    return True
