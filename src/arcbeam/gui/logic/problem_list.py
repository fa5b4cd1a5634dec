"""The one ranked list of problems and suggestions, and the messages about a prepared scan."""

from collections.abc import Iterable, Mapping

from arcbeam.diagnostics import Diagnostic, Severity, note, problems, ranked, suggestion
from arcbeam.gui.logic.messages import GEOMETRY_MISSING
from arcbeam.gui.logic.prepared_scan import PreparedScan
from arcbeam.methods.base.plan import Plan

#: The task that reports what the estimates found. The other tasks look at the current settings.
FINDINGS = "findings"

#: Auto is suggested if a plan has more warnings than this.
_FEW_WARNINGS = 2
_TRY_AUTO = suggestion("workbench.try-auto", "Press Auto to correct as much of this as possible.")
_WAITING = note("workbench.waiting", "Press Reconstruct to start.")
_OLD_IMAGE = note("workbench.old-image", "The image still belongs to the previous settings.")
#: The order of the suggestions. Those that usually improve the image most come first.
_BY_BENEFIT = (
    _TRY_AUTO.code,
    "motion.suspected",
    "metal.suspected",
    "method.sparse-view",
    "noise.high",
    "scatter.suspected",
    "cone.suspected",
    "hardening.cupping",
    "scatter.ambiguous",
    "projections.rings",
    "volume.mostly-air",
)


def best_first(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    """Return the diagnostics by severity, then by benefit, and then those with a fix first."""

    def rank(one: Diagnostic) -> tuple[int, bool]:
        if one.severity is Severity.SUGGESTION and one.code in _BY_BENEFIT:
            return _BY_BENEFIT.index(one.code), False
        return len(_BY_BENEFIT), not one.fix

    return ranked(sorted(diagnostics, key=rank))


def one_list(messages: Mapping[str, Iterable[Diagnostic]]) -> list[Diagnostic]:
    """Return the diagnostics of all tasks, in the order of `best_first`.

    Nothing is said twice: a finding gives way to a current diagnostic of the same code, and a
    suggestion to a problem with the same fix.
    """
    # The plan's notes seldom change, so the results of the user's actions go before them.
    tasks = sorted(messages.keys() - {FINDINGS}, key=lambda task: (task == "plan", task))
    current = [one for task in tasks for one in messages[task]]
    codes = {one.code for one in current}
    found = [one for one in messages.get(FINDINGS, ()) if one.code not in codes]
    fixes = [one.fix for one in problems([*found, *current]) if one.fix]
    distinct = [one for one in (*found, *current) if problems([one]) or one.fix not in fixes]
    return best_first(distinct)


def status_of(
    state: PreparedScan, is_requested: bool, is_waiting: bool, has_image: bool
) -> list[Diagnostic]:
    """Return why there is no image of these settings, if there is none."""
    status = []
    if state.error is not None:
        is_hint = state.error.code == GEOMETRY_MISSING and not is_requested
        status.append(note(state.error.code, state.error.text) if is_hint else state.error)
    if is_waiting:
        status.append(_WAITING)
    if status and has_image:
        status.append(_OLD_IMAGE)
    return status


def plan_messages(plan: Plan | None, has_run_auto: bool) -> list[Diagnostic]:
    diagnostics = [] if plan is None else list(plan.diagnostics)
    if len(problems(diagnostics)) > _FEW_WARNINGS and not has_run_auto:
        diagnostics.append(_TRY_AUTO)
    return diagnostics
