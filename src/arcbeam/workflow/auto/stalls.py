"""Choices about a rotation stage that stalled. What they leave, the consistency check reports."""

import numpy as np

from arcbeam.checks.thresholds import SLIGHT
from arcbeam.diagnostics import warning
from arcbeam.estimation.center import codes
from arcbeam.geometry.coverage import exact_fraction, is_half_fan
from arcbeam.runtime.progress import Progress
from arcbeam.workflow.auto.state import AutoSetup
from arcbeam.workflow.estimators import step_and_center_of
from arcbeam.workflow.scan_geometry import gives_angles
from arcbeam.workflow.stalls import StalledStage, find_stalled_stage


def skip_stalled_views(setup: AutoSetup) -> StalledStage | None:
    """Skip the projections that a stalled stage has spoiled. Return it if its angles are open."""
    if not setup.is_unset("skip_views"):
        return None
    stalled = find_stalled_stage(setup.dataset)
    if stalled is None:
        return None
    if stalled.is_delayed.any() and setup.are_angles_stated:
        _keep_one_side(setup, stalled)
        return None
    setup.choose(f"{stalled.text} The repeats are skipped.", skip_views=stalled.repeats)
    return stalled


def _keep_one_side(setup: AutoSetup, stalled: StalledStage) -> None:
    """Keep the longest run that the stated step describes, if it is a complete scan by itself."""
    geometry = setup.dataset.stored.geometry
    views = np.arange(len(geometry))
    lags = views - stalled.positions
    may_shift = setup.dataset.settings.step_deg is not None and setup.is_unset("start_deg")
    lag = int(np.bincount(lags).argmax()) if may_shift else 0
    kept = views[lags == lag]
    if len(kept) < 2:
        return
    part = geometry[kept]
    needs_full_turn = is_half_fan(geometry) and not part.orbit.closed
    if needs_full_turn or exact_fraction(part) < 1 - SLIGHT:
        return
    setup.choose(
        f"{stalled.text} The stated angles fit only one side of that, so projections {kept[0]} to "
        f"{kept[-1]} are used.",
        skip_views=tuple(np.setdiff1d(views, kept).tolist()),
    )
    if lag:
        start = float(geometry.angles_deg[0] - geometry.angles_deg[lag])
        setup.choose("The stall has delayed the projections that are used.", start_deg=start)


def choose_angles_after_stall(setup: AutoSetup, stalled: StalledStage, progress: Progress) -> None:
    """Give each projection its true angle, from the steps that the stage did make."""
    dataset = setup.dataset
    planned = dataset.stored.geometry.angles_deg
    if not gives_angles(dataset.settings):
        found = step_and_center_of(dataset, stalled.positions, progress)
        if found is None:
            text = "The data do not tell the angular step, so check it by eye, or set `step_deg`."
            setup.add(warning(codes.RANGE_UNCERTAIN, text, resolved_by=("step_deg",)))
            step = float(planned[1] - planned[0])
        else:
            step, _ = found
        planned = planned[0] + step * np.arange(len(planned))
        if not stalled.is_delayed.any():
            setup.choose(f"The other projections are {abs(step):.4g}° apart.", step_deg=step)
    if stalled.is_delayed.any():
        setup.override(
            "The projections after the stall lag behind, so `angles_deg` lists the true angles.",
            angles_deg=stalled.true_angles(planned),
        )
