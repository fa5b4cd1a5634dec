"""Choices about bad projections, intensity drift, defective pixels, zingers and ring artifacts.

A correction is kept only if a measurement shows that it helps.
"""

from typing import Any

import numpy as np

from arcbeam.checks import projections
from arcbeam.checks.thresholds import CLEAR_FACTOR, SLIGHT
from arcbeam.diagnostics import suggestion, warning
from arcbeam.errors import ArcbeamError, MemoryLimitError, counted, listed
from arcbeam.estimation import bad_projections
from arcbeam.estimation.scores import CLEAR_GAIN
from arcbeam.estimation.trial_slices import MIN_SMOOTHING
from arcbeam.preprocessing.downsample import rows_about
from arcbeam.preprocessing.stripes import stripe_offsets
from arcbeam.scans.scan import Scan
from arcbeam.workflow.auto.state import AutoSetup
from arcbeam.workflow.estimators import fringe_length_of, used_views
from arcbeam.workflow.scores import (
    Scorer,
    corrected_scan,
    describe_improvement,
    slice_roughness,
)

#: Zingers and stripes are looked for in this many rows. The correction is tried on the worst one.
_SEARCHED_ROWS = 8
#: The reason for a choice that a later step replaces or takes back. No user sees it.
_PROVISIONAL = "This choice is provisional."


def apply_provisional_corrections(setup: AutoSetup) -> None:
    """Provisionally skip bad projections and correct drift.

    Both disturb the search for the center of rotation. Once that is known, `verify_skipped_views`
    and `verify_drift_correction` decide. Pixels that are not finite are repaired for good.
    """
    dataset = setup.dataset
    if not setup.stats.is_finite:
        setup.choose(
            "Some pixels are NaN or infinite, so they are interpolated from their neighbors.",
            bad_pixels=True,
        )
    if (setup.is_unset("skip_views") or "skip_views" in setup.keys) and setup.stats.has_object:
        uncorrected = Scan(setup.scan.stack.without_fault_corrections(), dataset.cropped.geometry)
        suspects = bad_projections.suspects(bad_projections.coarse_rows(uncorrected))
        if 0 < suspects.size <= len(dataset.cropped) // 2:
            setup.suspect_views = tuple(used_views(dataset)[suspects].tolist())
            setup.dataset = setup.dataset.with_estimates(
                skip_views=_also_skipping(setup, setup.suspect_views)
            )
    _apply_provisional_drift_correction(setup)


def verify_skipped_views(setup: AutoSetup, scorer: Scorer) -> None:
    """Keep skipping only those projections that are inconsistent with the others."""
    if not setup.suspect_views:
        return
    setup.dataset = setup.dataset.without_estimates("skip_views")
    if "skip_views" in setup.keys:
        setup.dataset = setup.dataset.with_estimates(skip_views=setup.keys["skip_views"])
    indices = used_views(setup.dataset)
    rows = bad_projections.rows_to_confirm(corrected_scan(setup.dataset.updated(drift=None)))
    confirmed = bad_projections.unexplained(rows, np.searchsorted(indices, setup.suspect_views))
    if confirmed.size:
        skipped = tuple(indices[confirmed].tolist())
        setup.override(
            f"These projections are skipped, because they do not match the others: "
            f"{listed(skipped, 8)}.",
            skip_views=_also_skipping(setup, skipped),
        )


def _also_skipping(setup: AutoSetup, views: tuple[int, ...]) -> tuple[int, ...]:
    """Return these views, and those that are skipped because the stage stalled."""
    return tuple(sorted({*views, *setup.keys.get("skip_views", ())}))


def verify_drift_correction(setup: AutoSetup, scorer: Scorer) -> None:
    """Correct drift if that lowers the reprojection error, or if air is not zero.

    The reprojection error hardly sees a constant offset, but the air beside the object shows it.
    """
    was_proposed = "drift" in setup.keys
    corrected = setup.dataset
    setup.undo("drift")
    if was_proposed:
        after = scorer.reprojection_error(corrected)
        before = scorer.reprojection_error(setup.dataset)
        if after.beats(before):
            _correct_drift(
                setup,
                "The beam intensity drifts between projections. Correcting that "
                f"{describe_improvement(before, after)}.",
            )
            return
    stats = setup.stats
    offset = float(np.median(stats.air_levels))
    shows_air = stats.has_object and stats.steady_air.any() and corrected.values.has_air
    if shows_air and abs(offset) > (SLIGHT * stats.max_attenuation + stats.noise) / 2:
        _correct_drift(
            setup,
            f"Air has a line integral of {offset:.3g}, not 0, so each projection is normalized by "
            "the air in it.",
        )


def retry_drift_correction(setup: AutoSetup, scorer: Scorer) -> None:
    if setup.is_unset("drift"):
        _apply_provisional_drift_correction(setup)
        verify_drift_correction(setup, scorer)


def _apply_provisional_drift_correction(setup: AutoSetup) -> None:
    if setup.stats.drift and setup.stats.can_correct_drift:
        _correct_drift(setup, _PROVISIONAL)


def _correct_drift(setup: AutoSetup, reason: str) -> None:
    """Choose the drift correction, unless it cannot be applied to the whole scan."""
    setup.choose(reason, drift=True)
    try:
        setup.dataset.cropped.stack.read(np.array([0]), slice(0, 1))
    except MemoryLimitError:
        raise
    except ArcbeamError:  # The sampled projections showed more air than the others do.
        setup.undo("drift")


def choose_pixel_repair(setup: AutoSetup, scorer: Scorer) -> None:
    """Repair dead and flickering pixels, if that makes the slice with most of them smoother.

    This needs the center of rotation, about which the object's own circles are symmetric.
    """
    stats = setup.stats
    dead_pixels = projections.off_axis(stats.dead_pixels, setup.dataset.cropped.geometry)
    for key, pixels, noun in (
        ("bad_pixels", dead_pixels, "dead or hot pixel"),
        ("flicker", stats.flickering_pixels, "flickering pixel"),
    ):
        if not len(pixels) or not setup.is_unset(key):
            continue
        worst_row = int(np.bincount(pixels[:, 0]).argmax())
        gain = _smoothing_gain(setup, worst_row, **{key: True})
        if gain is not None:
            setup.choose(
                f"Repairing {counted(len(pixels), noun)} makes a trial slice {gain:.0%} smoother.",
                **{key: True},
            )


def choose_zinger_removal(setup: AutoSetup, scorer: Scorer) -> None:
    """Remove zingers, if that makes the slice with the strongest ones smoother."""
    dataset = setup.dataset
    if not setup.is_unset("zingers") or len(dataset.cropped) < 3:
        return
    rows = _searched_rows(setup, scorer)
    original = setup.scan.stack
    corrected = corrected_scan(dataset.updated(zingers=True)).stack
    change_by_row = sum(
        np.nansum((corrected.read(views, rows) - original.read(views, rows)) ** 2, axis=(0, 2))
        for views in original.batches(_SEARCHED_ROWS)
    )
    if not np.any(change_by_row):
        return
    gain = _smoothing_gain(setup, rows.start + int(np.argmax(change_by_row)), zingers=True)
    if gain is not None:
        setup.choose(
            "Removing zingers (bright hits in single projections) makes a trial slice "
            f"{gain:.0%} smoother.",
            zingers=True,
        )


def choose_ring_removal(setup: AutoSetup, scorer: Scorer) -> None:
    """Remove ring artifacts, or only suggest that if they may be part of the object."""
    if not setup.is_unset("stripes", "rings"):
        return
    scan = setup.scan
    rows = _searched_rows(setup, scorer)
    offsets = stripe_offsets(scan, rows)
    strength_by_row = np.sum(np.nan_to_num(offsets, nan=setup.stats.max_attenuation) ** 2, axis=1)
    gain = _smoothing_gain(setup, rows.start + int(np.argmax(strength_by_row)), stripes=True)
    if gain is None:
        return
    if _are_symmetric(np.nan_to_num(offsets), scan.geometry.axis_column):
        return  # These are the object's own layers.
    # Those layers are consistent data, so removing any of them raises the reprojection error.
    before = scorer.reprojection_error(setup.dataset)
    after = scorer.reprojection_error(setup.dataset.updated(stripes=True))
    if before.beats(after):
        if fringe_length_of(setup.dataset) is not None:
            return  # The fringes of a round object look like rings.
        text = "The slices show rings, which may be ring artifacts or the object's own layers."
        if before.beats(after, CLEAR_GAIN):
            text += " A filter would harm the layers. If they are artifacts, set `flat`."
            setup.add(suggestion("projections.rings", text))
        else:
            text += " If they are artifacts, set `stripes = true`."
            setup.add(suggestion("projections.rings", text, fix={"stripes": True}))
        return
    setup.choose(f"Removing ring artifacts makes a trial slice {gain:.0%} smoother.", stripes=True)
    if np.nanmedian(np.abs(offsets)) > SLIGHT * setup.stats.max_attenuation:
        setup.add(
            warning(
                "projections.rings-remain",
                "The pixel gains vary strongly compared with the object's low contrast, so broad "
                "ring artifacts remain. Set `flat` to flat-field images.",
            )
        )


def _are_symmetric(offsets: np.ndarray, center_column: float) -> bool:
    """Return whether stripes are nearly the same on both sides of the center of rotation.

    The object's own circles are, but a detector's defects on the two sides are unrelated. Columns
    that an offset detector has on one side only are ignored: the correction spares walls there.
    """
    columns = np.arange(offsets.shape[1])
    mirrored_columns = 2 * center_column - columns
    is_paired = (mirrored_columns >= 0) & (mirrored_columns <= columns[-1])
    mirrored = np.array([np.interp(mirrored_columns[is_paired], columns, row) for row in offsets])
    asymmetry = np.sum((offsets[:, is_paired] - mirrored) ** 2) / 2
    return bool(np.sum(offsets[:, is_paired] ** 2) > CLEAR_FACTOR * asymmetry)


def _searched_rows(setup: AutoSetup, scorer: Scorer) -> slice:
    height = setup.dataset.cropped.geometry.shape[1]
    return slice(*rows_about(scorer.row, _SEARCHED_ROWS, height))


def _smoothing_gain(setup: AutoSetup, row: int, **keys: Any) -> float | None:
    """Return the fraction by which these keys make a row's slice smoother, if they clearly do."""
    try:
        before = slice_roughness(setup.dataset, row)
        after = slice_roughness(setup.dataset.updated(**keys), row)
    except MemoryLimitError:
        raise
    except ArcbeamError:  # For example, the rows are too short for the filter.
        return None
    if not after.beats(before, MIN_SMOOTHING):
        return None
    return after.gain_over(before)
