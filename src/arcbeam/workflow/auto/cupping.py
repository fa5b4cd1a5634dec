"""The choice of a correction for cupping: of beam hardening, or of scatter.

One candidate is the polynomial that removes the cupping from a slice. But the object may really be
denser near its surface, so the zeroth-moment (Helgason-Ludwig) consistency condition decides: the
line integrals through a slice must have the same sum from every direction.

Scatter breaks that condition too. So a joint fit of both causes decides which one is corrected.
"""

import numpy as np

from arcbeam.checks import projections
from arcbeam.checks.thresholds import LARGE, SLIGHT
from arcbeam.diagnostics import note, suggestion
from arcbeam.errors import ArcbeamError, MemoryLimitError
from arcbeam.estimation.cupping import CuppingFits
from arcbeam.estimation.hardening import is_plausible
from arcbeam.estimation.scores import CLEAR_GAIN, DECISIVE_GAIN, MIN_GAIN
from arcbeam.estimation.zeroth_moments import ZerothMoments, has_zeroth_moments
from arcbeam.geometry.virtual_detector import axis_tilt, is_near_orbit
from arcbeam.workflow.auto.state import AutoSetup
from arcbeam.workflow.cupping import cupping_if_it_can_be_fitted, hardening_of, with_cupping
from arcbeam.workflow.dataset import keys_of_scatter
from arcbeam.workflow.estimators import fringe_length_of
from arcbeam.workflow.scores import Scorer

#: The coefficients of p, p², ... for a line integral p.
Coefficients = tuple[float, ...]
_NO_CORRECTION: Coefficients = (1.0,)


_CUPPING = "hardening.cupping"


def choose_cupping_correction(setup: AutoSetup, scorer: Scorer) -> None:
    """Choose or suggest a correction of beam hardening, unless the cause is or may be scatter."""
    before = setup.dataset
    has_cupping = _choose_beam_hardening(setup, scorer)
    is_proven = "beam_hardening" in setup.keys
    if not (is_proven or has_cupping):
        return
    fits = cupping_if_it_can_be_fitted(before)
    if fits is None:
        return
    if fits.needs_scatter:
        setup.undo("beam_hardening")
        setup.discard([_CUPPING])
        _correct_or_suggest_scatter(setup, fits, is_proven)
        if is_proven and fits.needs_hardening:
            _choose_beam_hardening(setup, scorer)
    elif fits.is_ambiguous and (is_proven or _CUPPING in {one.code for one in setup.diagnostics}):
        _suggest_either(setup, fits)


def _correct_or_suggest_scatter(setup: AutoSetup, fits: CuppingFits, is_proven: bool) -> None:
    keys = {key: value for key, value in keys_of_scatter(fits.model).items() if value is not None}
    cause = f"Scatter explains the cupping, and makes the values about {fits.gain:.0%} too low."
    if is_proven:
        setup.choose(f"{cause} Beam hardening alone does not explain it.", **keys)
        return
    text = f'{cause} Unless the object is denser near its surface, set `scatter = "auto"`.'
    setup.add(suggestion("scatter.suspected", text, fix={"scatter": "auto"}))


def _suggest_either(setup: AutoSetup, fits: CuppingFits) -> None:
    coefficients = setup.keys.get("beam_hardening")
    if coefficients is not None:
        setup.undo("beam_hardening")
        text = (
            "The object is darker inside (cupping), but the data do not tell beam hardening from "
            "scatter, so neither is corrected. In a small, dense object, hardening is more likely."
        )
        setup.add(suggestion(_CUPPING, text, fix={"beam_hardening": coefficients}))
    text = (
        "Scatter explains the cupping as well as beam hardening does, with values that differ by "
        f'{fits.difference:.0%}. For a large object near the detector, set `scatter = "auto"`.'
    )
    setup.add(suggestion("scatter.ambiguous", text, fix={"scatter": "auto"}))


def _choose_beam_hardening(setup: AutoSetup, scorer: Scorer) -> bool:
    """Correct beam hardening if the data prove it. If they cannot tell, only suggest that.

    Return whether a slice shows cupping, whatever its cause.
    """
    dataset = setup.dataset
    if dataset.settings.scatter == "auto":
        dataset = with_cupping(dataset).dataset
    geometry = dataset.cropped.geometry
    is_upright = is_near_orbit(geometry) and not axis_tilt(geometry)
    if not (setup.is_unset("beam_hardening") and is_upright and setup.stats.max_attenuation > 0):
        return False
    if fringe_length_of(dataset) is not None:
        return False  # Fringes look like cupping, and a polynomial would only strengthen them.
    is_too_thin = False
    try:
        from_cupping = _unless_negligible(hardening_of(dataset), setup.stats.max_attenuation)
    except MemoryLimitError:
        raise
    except ArcbeamError:
        from_cupping = _NO_CORRECTION
        is_too_thin = True

    is_truncated = projections.truncated_fraction(setup.stats, geometry) > SLIGHT
    if has_zeroth_moments(geometry) and dataset.values.has_air and not is_truncated:
        moments = ZerothMoments(dataset.cropped, scorer.row, fold=True)
        if _decide_by_moments(setup, moments, from_cupping):
            return from_cupping != _NO_CORRECTION
    if from_cupping != _NO_CORRECTION and _may_be_hardening(setup, scorer, from_cupping):
        coefficients = ", ".join(f"{value:g}" for value in from_cupping)
        setup.add(
            suggestion(
                _CUPPING,
                "The object is darker inside (cupping), but the data do not tell beam hardening "
                "from a denser surface layer. If it is of one material, set "
                f"`beam_hardening = [{coefficients}]`.",
                fix={"beam_hardening": from_cupping},
            )
        )
    elif is_too_thin:
        text = "The object is too thin for the data to show whether there is beam hardening."
        setup.add(note("hardening.too-thin", text))
    return from_cupping != _NO_CORRECTION


def _may_be_hardening(setup: AutoSetup, scorer: Scorer, coefficients: Coefficients) -> bool:
    """Return whether a spectrum could need this curve, and the data stay consistent with it."""
    if not is_plausible(coefficients, setup.stats.max_attenuation):
        return False
    corrected = scorer.reprojection_error(setup.dataset.updated(beam_hardening=coefficients))
    return not scorer.reprojection_error(setup.dataset).beats(corrected, CLEAR_GAIN)


def _unless_negligible(coefficients: Coefficients, max_line_integral: float) -> Coefficients:
    """Return the coefficients, or `_NO_CORRECTION` if they hardly raise the largest value."""
    corrected = np.polynomial.Polynomial([0, *coefficients])(max_line_integral)
    if corrected > (1 + SLIGHT) * max_line_integral:
        return coefficients
    return _NO_CORRECTION


def _decide_by_moments(
    setup: AutoSetup, moments: ZerothMoments, from_cupping: Coefficients
) -> bool:
    """Choose the correction that makes the zeroth moments most consistent, if any does.

    Return whether the moments settle the question, either for a correction or against one.
    """
    if not moments.shows_hardening:
        return False
    max_line_integral = setup.stats.max_attenuation
    has_cupping = from_cupping != _NO_CORRECTION
    uncorrected = moments.inconsistency()
    from_moments = _unless_negligible(moments.best_polynomial(max_line_integral), max_line_integral)
    # A polynomial that is fitted to the moments always improves them a little. Unless cupping in
    # the slice supports it, it must improve them far more.
    candidates = (
        (from_cupping, MIN_GAIN),
        (from_moments, MIN_GAIN if has_cupping else DECISIVE_GAIN),
    )
    best = _NO_CORRECTION
    for coefficients, required_gain in candidates:
        if moments.inconsistency(coefficients).beats(moments.inconsistency(best), required_gain):
            best = coefficients
    if best == _NO_CORRECTION:
        # Beam hardening is ruled out only if a typical correction makes the moments far worse.
        typical = from_cupping if has_cupping else (1.0, LARGE / max_line_integral)
        return uncorrected.beats(moments.inconsistency(typical), DECISIVE_GAIN)
    setup.choose(
        "Correcting beam hardening makes a slice's total attenuation vary by "
        f"{moments.inconsistency(best).value:.2%} between directions, instead of "
        f"{uncorrected.value:.2%}.",
        beam_hardening=best,
    )
    return True
