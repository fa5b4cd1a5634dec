"""The order of the choices. A rule may propose one, but a measurement decides it."""

from collections.abc import Callable

from arcbeam.runtime.interrupt import Progress, silent
from arcbeam.workflow.auto import faults, geometry, images, volume
from arcbeam.workflow.auto.advice import Advice
from arcbeam.workflow.auto.trying import Trials
from arcbeam.workflow.checking import verdict_of
from arcbeam.workflow.dataset import Dataset

#: Each is decided on the data as the earlier ones leave them.
_MEASURED: tuple[Callable[[Advice, Trials], None], ...] = (
    faults.confirm_views,
    faults.choose_pixels,
    faults.choose_zingers,
    faults.confirm_drift,
    geometry.check_hand,
    faults.choose_stripes,
    volume.choose_extension,
    volume.choose_hardening,
)


def choose_settings(dataset: Dataset, progress: Progress = silent) -> Advice:
    """What the user or the scanner's file states is never changed."""
    if dataset.lacking:
        dataset.stored.geometry.require_known()
    advice = _guessed(dataset, progress)
    trials = Trials(advice.dataset)
    if (is_logged := images.better_reading(advice, trials)) is not None:
        advice = _guessed(dataset, progress, is_logged)
        trials = Trials(advice.dataset)
    for done, step in enumerate(_MEASURED):
        progress("Trying corrections", done / len(_MEASURED))
        step(advice, trials)
    volume.choose_method(advice)
    advice.verdict = verdict_of(advice.dataset, progress)
    if advice.verdict.faults:
        advice.doubts.append(advice.verdict.in_words())
    return advice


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
