"""The order of the choices. A rule may propose one, but a measurement decides it."""

from collections.abc import Callable

from arcbeam.runtime.interrupt import Progress, silent
from arcbeam.workflow.auto import faults, geometry, images, motion, volume
from arcbeam.workflow.auto.advice import Advice
from arcbeam.workflow.auto.trying import Trials
from arcbeam.workflow.checking import verdict_of
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.motion import lacks_path

Step = Callable[[Advice, Trials], None]
#: Each is decided on the data as the earlier ones leave them.
_BEFORE_MOTION: tuple[Step, ...] = (
    faults.confirm_views,
    faults.choose_pixels,
    faults.choose_zingers,
    faults.confirm_drift,
    geometry.check_hand,
)
#: These judge slices, so they are decided again if the sample turns out to have moved.
_BY_SLICES: tuple[Step, ...] = (
    faults.choose_stripes,
    volume.choose_extension,
    volume.choose_hardening,
)


def choose_settings(dataset: Dataset, progress: Progress = silent) -> Advice:
    """What the user or the scanner's file states is never changed."""
    if dataset.lacking:
        dataset.stored.geometry.require_known()
    wants_path = lacks_path(dataset.settings)
    dataset = dataset.updated(motion=False) if wants_path else dataset  # until the axis is known
    advice, trials = _best_guess(dataset, progress)
    _take(_BEFORE_MOTION, advice, trials, progress)
    without_slices = advice.copy()
    _conclude(advice, trials, progress)
    without_slices.verdict = advice.verdict
    if motion.choose_motion(without_slices, wants_path, progress) or wants_path:
        advice = without_slices
        advice.doubts = [doubt for doubt in advice.doubts if not geometry.is_about_axis(doubt)]
        _conclude(advice, Trials(advice.dataset), progress)
    else:
        advice.offers += [offer for offer in without_slices.offers if "motion" in offer.keys]
    if advice.verdict and advice.verdict.faults:
        advice.doubts.append(advice.verdict.in_words())
    return advice


def _take(steps: tuple[Step, ...], advice: Advice, trials: Trials, progress: Progress) -> None:
    for done, step in enumerate(steps):
        progress("Trying corrections", done / len(steps))
        step(advice, trials)


def _conclude(advice: Advice, trials: Trials, progress: Progress) -> None:
    _take(_BY_SLICES, advice, trials, progress)
    volume.choose_method(advice)
    advice.verdict = verdict_of(advice.dataset, progress)


def _best_guess(dataset: Dataset, progress: Progress) -> tuple[Advice, Trials]:
    advice = _guessed(dataset, progress)
    trials = Trials(advice.dataset)
    if (is_logged := images.better_reading(advice, trials)) is not None:
        advice = _guessed(dataset, progress, is_logged)
        trials = Trials(advice.dataset)
    return advice, trials


def _guessed(dataset: Dataset, progress: Progress, is_logged: bool | None = None) -> Advice:
    """The axis, and on trust whatever would keep it from being found."""
    progress("Surveying", 0)
    advice = Advice(dataset)
    is_guessed = any("parallel" in caution.unless for caution in dataset.source.cautions)
    if is_guessed and dataset.settings.parallel and dataset.chosen.parallel is None:
        advice.confirm("the file gives no source distance", parallel=True)
    images.choose_byte_order(advice)
    images.choose_orientation(advice)
    images.choose_levels(advice, is_logged)
    images.choose_crop(advice)
    faults.propose(advice)
    geometry.choose_axis(advice, progress)
    return advice
