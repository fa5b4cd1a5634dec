"""Choices about the images: how they lie, and what their values are."""

from arcbeam.checks import findings, motion
from arcbeam.checks.grades import MARKED, MUCH
from arcbeam.checks.survey import survey_of
from arcbeam.checks.values import air_is_zero
from arcbeam.estimation.comparing import CLEAR_GAIN, DECISIVE_GAIN, LEAST_GAIN
from arcbeam.workflow.auto.advice import Advice, Choice
from arcbeam.workflow.auto.trying import Trials
from arcbeam.workflow.geometry_from import lacking_in


def choose_byte_order(advice: Advice) -> None:
    """A type with no -be says nothing of the order."""
    dataset = advice.dataset
    other = dataset.values.other_byte_order
    if other is None or not other.endswith("-be"):
        return
    swapped = dataset.reopened(raw_type=other)
    trials = Trials(swapped)
    before, after = trials.misfit(dataset), trials.misfit(swapped)
    if not before.beats(after):
        advice.dataset = swapped
        advice.choices.append(Choice({"raw_type": other}, "only so are neighbouring pixels alike"))


def _may_turn(advice: Advice) -> bool:
    from_scanner = not lacking_in(advice.dataset.source.settings)
    is_helix = not advice.is_open("feed_per_turn", "source_z")
    return not (from_scanner or is_helix) and advice.is_open("rotation_axis", "axis_order")


def gain_to_turn(advice: Advice, trials: Trials) -> float | None:
    """What turned images must take off the misfit, or None if they are not worth a trial."""
    dataset = advice.dataset
    is_large = min(dataset.stored.geometry.shape[1:]) >= motion.LEAST_ROWS
    is_stated = not (advice.is_open("center") or "center" in advice.keys)
    if not _may_turn(advice) or not is_large or is_stated:
        return None
    if motion.axis_in_images(advice.survey) == "vertical":
        return None
    # A round object hardly moves. If it leaves the images at the sides, it may lie along them.
    is_cut = findings.truncated_share(advice.survey, dataset.cropped.geometry) > MARKED
    if is_cut or not dataset.values.survey.has_air:
        return LEAST_GAIN
    fits_badly = advice.doubts or trials.misfit(dataset).value > 2 * MUCH
    return DECISIVE_GAIN if fits_badly else None


def choose_orientation(advice: Advice) -> None:
    dataset = advice.dataset
    if not _may_turn(advice):
        return
    survey = dataset.values.survey
    if motion.axis_in_images(survey) == "horizontal":
        advice.choose("the shadows move up and down", rotation_axis="horizontal")
    elif survey.shape[1] == 1 and motion.views_are_across(survey):
        turned = dataset.updated(rotation_axis="horizontal").values.survey
        if turned.has_air and not motion.blank_views(turned).any():
            advice.choose("the sinogram has its views side by side", rotation_axis="horizontal")


def choose_levels(advice: Advice, is_logged: bool | None) -> None:
    """`is_logged` is what `better_reading` found, if that overruled the look of the images."""
    values = advice.dataset.values
    survey, stored = values.survey, values.stored
    why = "air is dark" if air_is_zero(survey.smooth) else "no air is bright"
    if is_logged is not None:
        survey, why = survey_of(stored.images, is_logged), "a volume explains them best so"
    if values.unwraps:
        advice.choose("counts above 32767 are stored as negative numbers", unwrap=True)
    if stored.flats is not None:
        if stored.flat_times is not None and values.air == "flat":
            advice.choose("there are flats from before and after", interpolate_flats=True)
    elif survey.is_logged:
        advice.choose(f"these are line integrals: {why}", air="none")
    elif survey.has_air:
        level = survey.air_reading
        advice.choose(f"these are {survey.kind}, and air reads this", air=float(f"{level:.5g}"))
    elif survey.kind == "transmission":
        advice.choose("these are transmission", air=1.0)
    else:
        advice.choose("these are counts", air="auto")


def better_reading(advice: Advice, trials: Trials) -> bool | None:
    """Whether the values are line integrals, if the other reading fits clearly better."""
    dataset = advice.dataset
    is_logged = dataset.air == "none"
    if "air" not in advice.keys or (is_logged and dataset.values.survey.smooth.min() <= 0):
        return None
    ours = dataset.updated(drift=None)
    other = ours.updated(air=dataset.values.survey.top if is_logged else "none")
    rival = trials.misfit(other)
    is_better = all(rival.beats(trials.misfit(one), CLEAR_GAIN) for one in (ours, dataset))
    return not is_logged if is_better else None


def choose_crop(advice: Advice) -> None:
    survey = advice.dataset.values.survey
    for key, kept, size in zip(("rows", "columns"), survey.lit_box, survey.shape[1:], strict=True):
        if kept != (0, size):
            advice.choose(f"the other {key} are dark in every view", **{f"crop_{key}": kept})
