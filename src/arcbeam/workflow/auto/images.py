"""Choices about the images: how they lie, what their values are, and their faults."""

import numpy as np

from arcbeam.corrections.stripes import stripe_offsets
from arcbeam.errors import ArcbeamError, counted
from arcbeam.survey import findings, motion
from arcbeam.survey.odd_views import odd_views
from arcbeam.workflow.auto.advice import Advice
from arcbeam.workflow.geometry_from import lacking_in

#: Mending is cheap, so it starts below the level of a warning.
_DRIFT = 0.005
#: Stripes are measured in so many rows. They matter if they are usually so many times the noise
#: of a mean over the views, or the worst is; each with this share of the deepest shadow on top.
_STRIPE_ROWS = 16
_USUAL_STRIPE, _WORST_STRIPE = (2.0, 3e-4), (8.0, 0.015)


def choose_orientation(advice: Advice) -> None:
    dataset = advice.dataset
    from_scanner = not lacking_in(dataset.source.settings)
    is_helix = not advice.is_open("feed_per_turn", "source_z")
    if from_scanner or is_helix or not advice.is_open("rotation_axis", "axis_order"):
        return
    survey = dataset.values.survey
    if motion.axis_in_images(survey) == "horizontal":
        advice.choose("the shadows move up and down", rotation_axis="horizontal")
    elif survey.shape[1] == 1 and motion.views_are_across(survey):
        turned = dataset.updated(rotation_axis="horizontal").values.survey
        if turned.has_air and not motion.blank_views(turned).any():
            advice.choose("the sinogram has its views side by side", rotation_axis="horizontal")


def choose_levels(advice: Advice) -> None:
    values = advice.dataset.values
    survey, stored = values.survey, values.stored
    if values.unwraps:
        advice.choose("counts above 32767 are stored as negative numbers", unwrap=True)
    if stored.flats is not None:
        if stored.flat_times is not None and values.air == "flat":
            advice.choose("there are flats from before and after", interpolate_flats=True)
    elif survey.is_logged:
        advice.choose("air is dark, so these are line integrals", air="none")
    elif survey.has_air:
        level = survey.air_reading
        advice.choose(f"these are {survey.kind}, and air reads this", air=float(f"{level:.5g}"))
    elif survey.kind == "transmission":
        advice.choose("these are transmission", air=1.0)
    else:
        advice.choose("these are counts", air="auto")


def choose_crop(advice: Advice) -> None:
    survey = advice.dataset.values.survey
    for key, kept, size in zip(("rows", "columns"), survey.lit_box, survey.shape[1:], strict=True):
        if kept != (0, size):
            advice.choose(f"the other {key} are dark in every view", **{f"crop_{key}": kept})


def choose_views(advice: Advice) -> None:
    dataset = advice.dataset
    if not (advice.is_open("skip_views") and dataset.stored.geometry.orbit.planar):
        return
    odd = odd_views(dataset.cropped.stack, advice.survey)
    if odd.size > len(dataset.cropped) // 4:
        advice.doubts.append("Many views are unlike their neighbours. Check their order.")
    elif odd.size:
        first = dataset.settings.views[0] if dataset.settings.views else 0
        reason = "these are blank, or unlike their neighbours"
        advice.choose(reason, skip_views=tuple((odd + first).tolist()))


def choose_repairs(advice: Advice) -> None:
    survey = advice.survey
    if survey.drift > _DRIFT:
        advice.choose(f"air's level changes by {np.expm1(survey.drift):.1%}", drift=True)
        try:
            advice.dataset.cropped.stack.read(np.array([0]), slice(0, 1))
        except ArcbeamError:  # the sample showed more air than the whole scan does
            advice.withdraw("drift")
    if not survey.is_finite:
        advice.choose("some pixels are NaN or infinite", bad_pixels=True)
    if findings.has_zingers(survey):
        advice.choose(f"{survey.zingers:.2%} of the pixels are bright hits", zingers=True)


def choose_ring_removal(advice: Advice) -> None:
    """It needs the axis, about which the object's own circles are even."""
    survey, scan = advice.survey, advice.dataset.cropped
    if count := findings.count_off_axis(survey.dead_pixels, scan.geometry):
        advice.choose(f"found {counted(count, 'dead or hot pixel')}", bad_pixels=True)
    if findings.count_off_axis(survey.flickering_pixels, scan.geometry):
        advice.choose("some pixels are dead in only some views", flicker=True)
    if not advice.is_open("stripes", "rings") or not survey.has_object or len(scan) < 24:
        return
    top = max(int(np.median(survey.rows[survey.object_rows])) - _STRIPE_ROWS // 2, 0)
    rows = slice(top, min(top + _STRIPE_ROWS, survey.shape[1]))
    sizes = np.abs(stripe_offsets(advice.dataset.cropped, rows))
    noise = survey.noise * np.sqrt(survey.factor / len(scan))
    usual, worst = (
        times * noise + share * survey.depth for times, share in (_USUAL_STRIPE, _WORST_STRIPE)
    )
    if np.isnan(sizes).any() or np.median(sizes) > usual or sizes.max() > worst:
        reason = f"pixels are off by up to {np.nanmax(sizes):.1%} in all views, which makes rings"
        advice.choose(reason, stripes=True)
