"""Choices about the stored images: byte order, orientation, normalization and crop."""

from arcbeam.checks import layout, projections
from arcbeam.checks.stats import projection_stats
from arcbeam.checks.thresholds import LARGE, MODERATE
from arcbeam.checks.value_kinds import air_is_zero
from arcbeam.diagnostics import note
from arcbeam.estimation.scores import CLEAR_GAIN, DECISIVE_GAIN, MIN_GAIN
from arcbeam.workflow.auto.state import CHOSEN, AutoSetup
from arcbeam.workflow.scan_geometry import missing_geometry_keys
from arcbeam.workflow.scores import Scorer


def choose_byte_order(setup: AutoSetup) -> None:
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


def choose_orientation(setup: AutoSetup) -> None:
    """Set a horizontal rotation axis, if the projections clearly show one."""
    if not _may_change_orientation(setup):
        return
    stats = setup.dataset.values.stats
    is_one_sinogram = stats.shape[1] == 1
    if layout.axis_in_images(stats) == "horizontal":
        setup.choose(
            "The rotation axis is horizontal in the images, because the object moves up and down.",
            rotation_axis="horizontal",
        )
    elif is_one_sinogram and layout.first_and_last_views_are_empty(stats):
        transposed = setup.dataset.updated(rotation_axis="horizontal").values.stats
        if transposed.has_air and not layout.empty_views(transposed).any():
            setup.choose(
                "The sinogram is transposed: each of its columns is one projection.",
                rotation_axis="horizontal",
            )


def gain_required_for_horizontal_axis(setup: AutoSetup, scorer: Scorer) -> float | None:
    """Return the fraction by which a horizontal axis must lower the reprojection error to win.

    Return None if a horizontal axis is not worth trying.
    """
    dataset = setup.dataset
    is_large = min(dataset.stored.geometry.shape[1:]) >= layout.MIN_IMAGE_SIZE
    is_center_stated = not setup.is_unset("center") and "center" not in setup.keys
    if not _may_change_orientation(setup) or not is_large or is_center_stated:
        return None
    if layout.axis_in_images(setup.stats) == "vertical":
        return None
    # A rotationally symmetric object hardly moves. If it leaves the images at both sides, it may
    # be a long object that lies along the rows.
    is_truncated = projections.truncated_fraction(setup.stats, dataset.cropped.geometry) > MODERATE
    if is_truncated or not dataset.values.has_air:
        return MIN_GAIN
    if setup.warnings or scorer.reprojection_error(dataset).value > 2 * LARGE:
        return DECISIVE_GAIN
    return None


def _may_change_orientation(setup: AutoSetup) -> bool:
    has_geometry_from_scanner = not missing_geometry_keys(setup.dataset.source.settings)
    is_helix = not setup.is_unset("feed_per_turn", "source_z")
    if has_geometry_from_scanner or is_helix:
        return False
    return setup.is_unset("rotation_axis", "axis_order")


def choose_normalization(setup: AutoSetup, is_logged: bool | None) -> None:
    """Choose how the stored values become line integrals.

    `is_logged`, unless it is None, overrules the guess of whether they already are.
    """
    values = setup.dataset.values
    stored = values.stored
    stats = values.stats
    if is_logged is not None:
        stats = projection_stats(values.images, is_logged)
        evidence = "that gives the lowest reprojection error"
    elif air_is_zero(stats.smooth):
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
    elif stats.is_logged:
        setup.choose(f"The images are taken to be line integrals, because {evidence}.", air="none")
    elif stats.has_air:
        intensity = float(f"{stats.unattenuated_intensity:.5g}")
        setup.choose(
            f"The images hold {stats.kind}, and the unattenuated intensity (I₀) beside the object "
            f"is {intensity:g}.",
            air=intensity,
        )
    elif stats.kind == "transmission":
        setup.choose(
            "The images hold transmission, so the unattenuated intensity (I₀) is 1.", air=1.0
        )
    else:
        setup.choose(
            "The images hold counts but show no air, so their brightest part is taken as the "
            "unattenuated intensity (I₀).",
            air="auto",
        )


def other_value_kind_fits_better(setup: AutoSetup, scorer: Scorer) -> bool:
    """Return whether the data clearly refute the guess that they are line integrals, or are not."""
    dataset = setup.dataset
    if "air" not in setup.keys:
        return False
    is_logged = dataset.air == "none"
    if is_logged and dataset.values.stats.smooth.min() <= 0:
        return False  # An intensity is positive.
    without_drift = dataset.updated(drift=None)
    candidate = without_drift.updated(air=dataset.values.stats.maximum if is_logged else "none")
    candidate_error = scorer.reprojection_error(candidate)
    return all(
        candidate_error.beats(scorer.reprojection_error(current), CLEAR_GAIN)
        for current in (without_drift, dataset)
    )


def choose_gap_filling(setup: AutoSetup) -> None:
    """Interpolate over the gaps between the detector's modules, which would mislead every fit."""
    if setup.dataset.values.has_gaps:
        setup.choose(
            "The detector has blind rows or columns, such as the gaps between its modules, so "
            "they are interpolated from their neighbors.",
            bad_pixels=True,
        )


def choose_crop(setup: AutoSetup) -> None:
    """Crop the rows and columns that the beam does not reach."""
    stats = setup.dataset.values.stats
    for name, kept, size in zip(
        ("rows", "columns"), stats.illuminated_box, stats.shape[1:], strict=True
    ):
        if kept != (0, size):
            setup.choose(
                f"Only {name} {kept[0]} to {kept[1] - 1} are used, because the others are dark in "
                "every projection.",
                **{f"crop_{name}": kept},
            )
