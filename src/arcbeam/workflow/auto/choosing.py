"""The order of the choices. A rule may propose one, but a measurement decides it."""

from collections.abc import Callable

from arcbeam.estimation.comparing import DECISIVE_GAIN
from arcbeam.runtime.progress import Progress, silent
from arcbeam.workflow.auto import faults, geometry, hardening, images, motion, offers, volume
from arcbeam.workflow.auto.advice import Advice
from arcbeam.workflow.auto.trying import Trials
from arcbeam.workflow.checking import verdict_of
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.motion import lacks_path

Step = Callable[[Advice, Trials], None]
#: Each is decided on the data as the earlier ones leave them.
_BEFORE_MOTION: tuple[Step, ...] = (
    faults.choose_pixels,
    faults.confirm_views,
    faults.choose_zingers,
    faults.confirm_drift,
    geometry.check_hand,
)
#: What these gain may be lost beside motion, so they get another chance without it.
_HIDDEN_BY_MOTION: tuple[Step, ...] = (
    faults.choose_pixels,
    faults.choose_zingers,
    faults.retry_drift,
)
#: These judge slices, so they are decided again if the sample turns out to have moved.
_BY_SLICES: tuple[Step, ...] = (
    faults.choose_stripes,
    volume.choose_extension,
    hardening.choose_hardening,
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
    if (followed := motion.with_motion(without_slices, advice, wants_path, progress)) is not None:
        advice, unfollowed = followed, advice.verdict
        advice.doubts = [doubt for doubt in advice.doubts if not geometry.is_about_axis(doubt)]
        if advice.dataset.path is not None and advice.dataset.path.any():
            motion.doubt_path(advice, unfollowed)
        trials = Trials(advice.dataset)
        _take(_HIDDEN_BY_MOTION, advice, trials, progress)
        _conclude(advice, trials, progress)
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
    offers.offer_sart(advice)
    offers.offer_denoising(advice, trials)
    advice.verdict = verdict_of(advice.dataset, progress)
    offers.offer_metal(advice)
    offers.tell_of_air(advice)


def _best_guess(dataset: Dataset, progress: Progress) -> tuple[Advice, Trials]:
    advice, lies_across = _guessed(dataset, progress), False
    trials = Trials(advice.dataset)
    if (gain := images.gain_to_turn(advice, trials)) is not None:
        turned = _guessed(dataset, progress, lies_across=True)
        its = Trials(turned.dataset)
        gain = DECISIVE_GAIN if turned.doubts else gain
        if its.misfit(turned.dataset).beats(trials.misfit(advice.dataset), gain):
            advice, trials, lies_across = turned, its, True
    if (is_logged := images.better_reading(advice, trials)) is not None:
        advice = _guessed(dataset, progress, is_logged, lies_across)
        trials = Trials(advice.dataset)
    return advice, trials


def _guessed(
    dataset: Dataset, progress: Progress, is_logged: bool | None = None, lies_across: bool = False
) -> Advice:
    """The axis, and on trust whatever would keep it from being found."""
    progress("Surveying", 0)
    advice = Advice(dataset)
    is_guessed = any("parallel" in caution.unless for caution in dataset.source.cautions)
    if is_guessed and dataset.settings.parallel and dataset.chosen.parallel is None:
        advice.confirm("the file gives no source distance", parallel=True)
    images.choose_byte_order(advice)
    if lies_across:
        advice.choose("a volume explains the views better so", rotation_axis="horizontal")
    images.choose_orientation(advice)
    images.choose_levels(advice, is_logged)
    images.choose_crop(advice)
    faults.propose(advice)
    geometry.choose_axis(advice, progress)
    return advice
