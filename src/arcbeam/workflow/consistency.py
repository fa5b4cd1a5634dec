"""The consistency check of a dataset, with its current settings.

A cause is named only on evidence. Either the projections show it directly, as they do a stalled
stage and phase fringes, or its remedy is tried and clearly lowers the reprojection error.
"""

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from dask.base import tokenize

from arcbeam.diagnostics import Diagnostic, Severity, as_toml, problems, suggestion, warning
from arcbeam.errors import ArcbeamError, MemoryLimitError
from arcbeam.estimation.consistency import ConsistencyCheck, StoredIndices, check_consistency
from arcbeam.estimation.scores import CLEAR_GAIN, Score
from arcbeam.runtime.progress import Progress, silent
from arcbeam.settings.estimates import Origin
from arcbeam.settings.keys import section_of
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimate_inputs import CENTER
from arcbeam.workflow.estimators import (
    alignment_of,
    fringe_length_of,
    step_and_center_of,
    used_views,
)
from arcbeam.workflow.scan_geometry import gives_poses, lists_angles
from arcbeam.workflow.scores import Scorer, describe_improvement
from arcbeam.workflow.stalls import find_stalled_stage

#: A center of rotation that is off by less than this number of pixels is not worth changing.
NEGLIGIBLE_CENTER_ERROR = 0.3
#: The fan angle is tried in steps of this factor, and at most this number of them.
_FAN_FACTOR = 2**0.25
_FAN_STEPS = 8


class _Trial(NamedTuple):
    """A possible cause, and the settings that would remove it."""

    code: str
    finding: str  #: A clause that names the cause.
    keys: dict[str, Any]
    #: What to do, if the keys only show the effect, and may not be the ones that are wrong.
    advice: str = ""


def check_dataset_consistency(dataset: Dataset, progress: Progress = silent) -> ConsistencyCheck:
    """Check the projections that are used, and name at most two causes of an inconsistency.

    Results name the projections as the files number them. The last ones are remembered, so a
    report does not repeat the check of the automatic setup.
    """
    dataset.cropped.geometry.require_known()
    # A trial of other settings must not estimate the scatter or the beam hardening again.
    dataset = dataset.updated(beam_hardening=dataset.hardening_terms, **dataset.scatter_keys)
    check = partial(_check_and_explain, dataset, progress)
    # The automatic setup may check both with and without motion correction, and keep either.
    return dataset.cropped.stack.estimates.get("consistency", _inputs_of(dataset), check, keep=2)


def _inputs_of(dataset: Dataset) -> str:
    """Return a name for all that the check depends on."""
    given = dataset.settings.given()
    settings = {key: value for key, value in given.items() if section_of(key) != "reconstruction"}
    origins = (dataset.origin("center"), dataset.origin("step_deg"))
    scan = dataset.cropped
    return tokenize(scan.stack.name, scan.geometry, json.dumps([settings, origins]))


def _check_and_explain(dataset: Dataset, progress: Progress) -> ConsistencyCheck:
    check = _check(dataset, progress)
    stalled = find_stalled_stage(dataset)
    if stalled is not None:
        fix = stalled.fix_for(dataset)
        remedy = "Leave out the repeats with `skip_views`."
        if "angles_deg" in fix:
            remedy += " The later projections lag behind, so give the true angles in `angles_deg`."
        found = warning("consistency.stalled-stage", f"{stalled.text} {remedy}", fix=fix)
        return replace(check, diagnostics=(found,), may_be_motion=False, is_explained=True)
    length = fringe_length_of(dataset)
    if length is not None:
        return _with_fringes(check, dataset, length, progress)
    return _with_proven_cause(check, dataset, progress)


def _check(dataset: Dataset, progress: Progress) -> ConsistencyCheck:
    settings = dataset.settings
    row = (settings.crop_rows or (0,))[0]
    column = (settings.crop_columns or (0,))[0]
    # Phase contrast is consistent only after its retrieval.
    scan = dataset.updated(binning=1, mirror=False).trimmed
    check = check_consistency(scan, StoredIndices(used_views(dataset), (row, column)), progress)
    return replace(check, diagnostics=(_for_settings(check.diagnostics[0], dataset),))


def _for_settings(verdict: Diagnostic, dataset: Dataset) -> Diagnostic:
    """Return a verdict whose remedy suits the settings that are in use."""
    settings = dataset.settings
    if "skip_views" in verdict.fix:
        skipped = {*verdict.fix["skip_views"], *(settings.skip_views or ())}
        return replace(verdict, fix={"skip_views": tuple(sorted(skipped))})
    if verdict.fix and all(getattr(settings, key) for key in verdict.fix):
        text = (
            f"The projections are still inconsistent, although `{next(iter(verdict.fix))}` is on. "
            "Check a slice by eye."
        )
        return warning(verdict.code, text)
    return verdict


def _with_fringes(
    check: ConsistencyCheck, dataset: Dataset, length: float, progress: Progress
) -> ConsistencyCheck:
    """Suggest phase retrieval, and look for any other cause only with that applied."""
    found = suggestion(
        "phase.fringes",
        "The object's edges have bright phase-contrast fringes. Set "
        f"`paganin_length = {length:g}` for Paganin phase retrieval, which removes them.",
        fix={"paganin_length": length},
    )
    if not check.is_suspect:
        return replace(check, diagnostics=(*check.diagnostics, found))
    retrieved = dataset.updated(**found.fix)
    rest = _with_proven_cause(_check(retrieved, silent), retrieved, progress)
    if check.is_consistent:
        diagnostics = (*(problems(rest.diagnostics)[:1] or check.diagnostics), found)
    else:
        diagnostics = (replace(found, severity=Severity.WARNING), *problems(rest.diagnostics)[:1])
    is_explained = rest.is_explained or not rest.is_suspect
    return replace(
        check, diagnostics=diagnostics, may_be_motion=rest.may_be_motion, is_explained=is_explained
    )


def _with_proven_cause(
    check: ConsistencyCheck, dataset: Dataset, progress: Progress
) -> ConsistencyCheck:
    """Name the first cause whose remedy works, and then any that remains after that remedy."""
    if not check.is_suspect:
        return check
    scorer = Scorer(dataset)
    before = scorer.reprojection_error(dataset)
    blamed = None
    for trial, after in _scored_trials(dataset, scorer, progress):
        if not after.beats(before, CLEAR_GAIN):
            continue
        rest = _check_after_remedy(dataset.updated(**trial.keys), scorer)
        blamed = replace(
            check,
            diagnostics=(
                _describe(trial, describe_improvement(before, after)),
                *problems(rest.diagnostics),
            ),
            may_be_motion=rest.may_be_motion,
            is_explained=not rest.is_suspect,
        )
        if blamed.is_explained:
            break
        before = after  # Another cause must explain clearly more.
    return blamed or check


def _check_after_remedy(dataset: Dataset, scorer: Scorer) -> ConsistencyCheck:
    """Check what a remedy leaves. Drift is tried, because it makes air look like truncation."""
    check = _check(dataset, silent)
    if not check.is_suspect:
        return check
    before = scorer.reprojection_error(dataset)
    for trial, after in _scored(_drift(dataset), dataset, scorer):
        if after.beats(before, CLEAR_GAIN):
            found = _describe(trial, describe_improvement(before, after))
            return replace(check, diagnostics=(found,))
    return check


def _describe(trial: _Trial, improvement: str) -> Diagnostic:
    text = f"The projections are inconsistent, because {trial.finding}."
    if trial.advice:
        return warning(trial.code, f"{text} Correcting that {improvement}. {trial.advice}")
    named = " and ".join(f"`{key} = {as_toml(value)}`" for key, value in trial.keys.items())
    return warning(trial.code, f"{text} Setting {named} {improvement}.", fix=trial.keys)


def _scored_trials(
    dataset: Dataset, scorer: Scorer, progress: Progress
) -> Iterator[tuple[_Trial, Score]]:
    """Yield each possible cause, with the reprojection error after its remedy."""
    searches = (
        _center_and_direction(dataset, progress),
        _direction(dataset),
        _angular_step(dataset, progress),
        _fan_angle(dataset, scorer),
        _drift(dataset),
    )
    for search in searches:
        yield from _scored(search, dataset, scorer)


def _scored(
    search: Iterator[_Trial], dataset: Dataset, scorer: Scorer
) -> Iterator[tuple[_Trial, Score]]:
    try:
        for trial in search:
            yield trial, scorer.reprojection_error(dataset.updated(**trial.keys))
    except MemoryLimitError:
        raise
    except ArcbeamError:  # For example, there are too few projections for this search.
        return


def _center_and_direction(dataset: Dataset, progress: Progress) -> Iterator[_Trial]:
    if dataset.origin("center") is Origin.ESTIMATE and CENTER not in dataset.outdated_estimates():
        return  # The search would only find it again.
    detector = dataset.stored.geometry.detector
    found = alignment_of(dataset, progress, tilt=not gives_poses(dataset.settings))
    keys: dict[str, Any] = {}
    findings = []
    if abs(found.center[1] - detector.center[1]) > NEGLIGIBLE_CENTER_ERROR:
        keys["center"] = (detector.center[0], round(found.center[1], 2))
        findings.append("center of rotation")
    if found.tilt_deg != detector.tilt_deg:
        keys["tilt_deg"] = round(found.tilt_deg, 3)
        findings.append("detector tilt")
    if keys and found.reverse:
        keys["reverse"] = not dataset.settings.reverse
        findings.append("direction of rotation")
    if keys and found.step_deg is not None:
        keys["step_deg"] = round(found.step_deg, 8)  # The center was found for this step.
    if keys:
        verb = "is" if len(findings) == 1 else "are"
        yield _Trial("consistency.center", f"the {' and the '.join(findings)} {verb} wrong", keys)


def _direction(dataset: Dataset) -> Iterator[_Trial]:
    if not (dataset.stored.geometry.is_parallel or gives_poses(dataset.settings)):
        keys = {"reverse": not dataset.settings.reverse}
        yield _Trial("consistency.direction", "the direction of rotation is wrong", keys)


def _angular_step(dataset: Dataset, progress: Progress) -> Iterator[_Trial]:
    geometry = dataset.stored.geometry
    is_estimated = dataset.origin("step_deg") is Origin.ESTIMATE
    if is_estimated or lists_angles(dataset.settings) or not geometry.orbit.planar:
        return
    found = step_and_center_of(dataset, np.arange(len(geometry)), progress)
    if found is None:
        return
    step, found_column = found
    keys: dict[str, Any] = {"step_deg": step}
    row, column = geometry.detector.center
    if abs(found_column - column) > NEGLIGIBLE_CENTER_ERROR:
        keys["center"] = (row, found_column)
    finding = f"their angles are wrong: they cover {abs(step) * len(geometry):.4g}°"
    yield _Trial("consistency.angular-range", finding, keys)


def _drift(dataset: Dataset) -> Iterator[_Trial]:
    if not dataset.settings.drift:
        yield _Trial("consistency.intensity", "the beam intensity drifts", {"drift": True})


def _fan_angle(dataset: Dataset, scorer: Scorer) -> Iterator[_Trial]:
    """Follow the reprojection error downhill as the pixels grow or shrink."""
    geometry = dataset.stored.geometry
    if geometry.is_parallel or gives_poses(dataset.settings) or not dataset.settings.pitch:
        return

    def keys_at(steps: int) -> dict[str, Any]:
        return {"pitch": tuple(np.multiply(geometry.detector.pitch, _FAN_FACTOR**steps).tolist())}

    def error_at(steps: int) -> float:
        return scorer.reprojection_error(dataset.updated(**keys_at(steps))).value

    way = -1 if error_at(-1) < error_at(0) else 1
    steps = 0
    while abs(steps) < _FAN_STEPS and error_at(steps + way) < error_at(steps):
        steps += way
    if steps:
        finding = f"the fan angle is about {_FAN_FACTOR**steps:.2g} times what the settings give"
        advice = "Check the detector pixel size (`pitch`) and `source_to_detector`."
        yield _Trial("consistency.fan-angle", finding, keys_at(steps), advice)
