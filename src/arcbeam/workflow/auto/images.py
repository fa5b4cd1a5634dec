"""Choices about the stored images: byte order, orientation, normalization and crop."""

from arcbeam.checks import findings, motion
from arcbeam.checks.grades import LARGE, MODERATE
from arcbeam.checks.survey import survey_of
from arcbeam.checks.values import air_is_zero
from arcbeam.diagnostics import note
from arcbeam.estimation.comparing import CLEAR_GAIN, DECISIVE_GAIN, LEAST_GAIN
from arcbeam.workflow.auto.advice import CHOSEN, Advice
from arcbeam.workflow.auto.trying import Scorer
from arcbeam.workflow.geometry_from import lacking_in


def choose_byte_order(setup: Advice) -> None:
    """Read raw pixels as big-endian, if they look so and the reprojection error is no worse.

    A `raw_type` without ``-be`` does not state a byte order, so this overrules nothing.
    """
    dataset = setup.dataset
    raw_type = dataset.values.other_byte_order
    if raw_type is None or not raw_type.endswith("-be"):
        return
    swapped = dataset.reopened(raw_type=raw_type)
    scorer = Scorer(swapped)
    if not scorer.reprojection_error(dataset).beats(scorer.reprojection_error(swapped)):
        setup.dataset = swapped
        reason = "The pixels are big-endian, because the images are smooth only in that byte order."
        setup.add(note(CHOSEN, reason, fix={"raw_type": raw_type}))


def choose_orientation(setup: Advice) -> None:
    """Set a horizontal rotation axis, if the projections clearly show one."""
    if not _may_change_orientation(setup):
        return
    survey = setup.dataset.values.survey
    is_one_sinogram = survey.shape[1] == 1
    if motion.axis_in_images(survey) == "horizontal":
        setup.choose(
            "The rotation axis is horizontal in the images, because the object moves up and down.",
            rotation_axis="horizontal",
        )
    elif is_one_sinogram and motion.first_and_last_views_are_empty(survey):
        transposed = setup.dataset.updated(rotation_axis="horizontal").values.survey
        if transposed.has_air and not motion.empty_views(transposed).any():
            setup.choose(
                "The sinogram is transposed: each of its columns is one projection.",
                rotation_axis="horizontal",
            )


def gain_required_for_horizontal_axis(setup: Advice, scorer: Scorer) -> float | None:
    """Return the fraction by which a horizontal axis must lower the reprojection error to win.

    Return None if a horizontal axis is not worth trying.
    """
    dataset = setup.dataset
    is_large = min(dataset.stored.geometry.shape[1:]) >= motion.MIN_IMAGE_SIZE
    is_center_stated = not setup.is_unset("center") and "center" not in setup.keys
    if not _may_change_orientation(setup) or not is_large or is_center_stated:
        return None
    if motion.axis_in_images(setup.survey) == "vertical":
        return None
    # A rotationally symmetric object hardly moves. If it leaves the images at both sides, it may
    # be a long object that lies along the rows.
    is_truncated = findings.truncated_fraction(setup.survey, dataset.cropped.geometry) > MODERATE
    if is_truncated or not dataset.values.survey.has_air:
        return LEAST_GAIN
    if setup.warnings or scorer.reprojection_error(dataset).value > 2 * LARGE:
        return DECISIVE_GAIN
    return None


def _may_change_orientation(setup: Advice) -> bool:
    has_geometry_from_scanner = not lacking_in(setup.dataset.source.settings)
    is_helix = not setup.is_unset("feed_per_turn", "source_z")
    if has_geometry_from_scanner or is_helix:
        return False
    return setup.is_unset("rotation_axis", "axis_order")


def choose_normalization(setup: Advice, is_logged: bool | None) -> None:
    """Choose how the stored values become line integrals.

    `is_logged`, unless it is None, overrules the guess of whether they already are.
    """
    values = setup.dataset.values
    stored = values.stored
    survey = values.survey
    if is_logged is not None:
        survey = survey_of(stored.images, is_logged)
        evidence = "that gives the lowest reprojection error"
    elif air_is_zero(survey.smooth):
        evidence = "air is dark in them"
    else:
        evidence = "they show no bright air"

    if values.unwraps:
        setup.choose(
            "Counts above 32767 are stored as negative numbers, so they are read as unsigned.",
            unwrap=True,
        )
    if stored.flats is not None:
        if stored.flat_times is not None and values.air == "flat":
            setup.choose(
                "There are flat fields from before and after the scan, so they are interpolated.",
                interpolate_flats=True,
            )
    elif survey.is_logged:
        setup.choose(f"The images are taken to be line integrals, because {evidence}.", air="none")
    elif survey.has_air:
        intensity = float(f"{survey.air_reading:.5g}")
        setup.choose(
            f"The images hold {survey.kind}, and the unattenuated intensity (I₀) beside the object "
            f"is {intensity:g}.",
            air=intensity,
        )
    elif survey.kind == "transmission":
        setup.choose(
            "The images hold transmission, so the unattenuated intensity (I₀) is 1.", air=1.0
        )
    else:
        setup.choose(
            "The images hold counts but show no air, so their brightest part is taken as the "
            "unattenuated intensity (I₀).",
            air="auto",
        )


def other_value_kind_fits_better(setup: Advice, scorer: Scorer) -> bool:
    """Return whether the data clearly refute the guess that they are line integrals, or are not."""
    dataset = setup.dataset
    if "air" not in setup.keys:
        return False
    is_logged = dataset.air == "none"
    if is_logged and dataset.values.survey.smooth.min() <= 0:
        return False  # An intensity is positive.
    without_drift = dataset.updated(drift=None)
    candidate = without_drift.updated(air=dataset.values.survey.maximum if is_logged else "none")
    candidate_error = scorer.reprojection_error(candidate)
    return all(
        candidate_error.beats(scorer.reprojection_error(current), CLEAR_GAIN)
        for current in (without_drift, dataset)
    )


def choose_crop(setup: Advice) -> None:
    """Crop the rows and columns that the beam does not reach."""
    survey = setup.dataset.values.survey
    for name, kept, size in zip(
        ("rows", "columns"), survey.illuminated_box, survey.shape[1:], strict=True
    ):
        if kept != (0, size):
            setup.choose(
                f"Only {name} {kept[0]} to {kept[1] - 1} are used, because the others are dark in "
                "every projection.",
                **{f"crop_{name}": kept},
            )
