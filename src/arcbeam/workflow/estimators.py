"""Each estimate that takes a pass over the projections, as a function of a dataset.

A function returns the dataset with its estimate, and says what it found. Results are cached with
the scan by a fingerprint of the corrected projections, so a repeated call costs nothing.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from dask.base import tokenize

from arcbeam.diagnostics import Diagnostic
from arcbeam.errors import ArcbeamError, MemoryLimitError
from arcbeam.estimation.alignment import Alignment, find_alignment
from arcbeam.estimation.center.reprojection_fit import fit_terms
from arcbeam.estimation.center.terms import Term
from arcbeam.estimation.fringes import fringe_filter_length
from arcbeam.estimation.metal.marks import Marks
from arcbeam.estimation.metal.reduction import Metal, find_metal
from arcbeam.estimation.motion.estimate import Motion, find_motion
from arcbeam.runtime.progress import Progress, silent
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Views
from arcbeam.settings.keys import Settings
from arcbeam.workflow.dataset import Dataset

#: The coefficients of a beam-hardening polynomial that changes nothing.
NO_HARDENING = (1.0,)


class Estimated(NamedTuple):
    """A dataset with new estimates, and what there is to say about them."""

    dataset: Dataset
    diagnostics: Sequence[Diagnostic] = ()


def used_views(dataset: Dataset) -> Views:
    """Return the stored index of each projection of `Dataset.cropped`."""
    start, stop = dataset.settings.views or (0, len(dataset.stored))
    return dataset.views[(start <= dataset.views) & (dataset.views < stop)]


def alignment_of(
    dataset: Dataset, progress: Progress = silent, tilt: bool = True, also: Sequence[str] = ()
) -> Alignment:
    """Find the center of rotation. It is given on the whole detector, whatever the crop."""
    # Estimating beam hardening needs the center, and the center does not need that correction.
    scan = dataset.updated(beam_hardening=NO_HARDENING).cropped
    found = find_alignment(scan, tilt=tilt, also=also, progress=progress)
    first_row = (dataset.settings.crop_rows or (0,))[0]
    first_column = (dataset.settings.crop_columns or (0,))[0]
    return found.moved(first_row, first_column)


def fit_nearby_center(dataset: Dataset, progress: Progress = silent) -> Term:
    """Fit the center's column alone, from its given value. That is far quicker than a search."""
    scan = dataset.updated(beam_hardening=NO_HARDENING).cropped
    return fit_terms(scan, [], progress, is_near=True).terms["center"]


def step_and_center_of(
    dataset: Dataset, positions: Views, progress: Progress = silent
) -> tuple[float, float] | None:
    """Find `step_deg` and the center's column, whatever angles are given, if the data show them.

    `positions` is the number of steps that the stage had made at each stored projection.
    """
    scan = dataset.updated(beam_hardening=NO_HARDENING).cropped
    steps = positions[used_views(dataset)]
    one_turn = 360 * (steps - steps[0]) / (np.ptp(steps) + 1)
    geometry = replace(scan.geometry, angles_deg=one_turn, angles_assumed=True)
    try:
        found = find_alignment(Scan(scan.stack, geometry), progress=progress)
    except MemoryLimitError:
        raise
    except ArcbeamError:  # For example, there are too few projections.
        return None
    if found.step_deg is None or found.doubt:
        return None
    is_decreasing = found.reverse != bool(dataset.settings.reverse)
    step = -found.step_deg if is_decreasing else found.step_deg
    first_column = (dataset.settings.crop_columns or (0,))[0]
    return round(step, 8), round(found.center[1] + first_column, 2)


def fringe_length_of(dataset: Dataset) -> float | None:
    """Find the `paganin_length` that removes phase fringes, if there are any and none is set."""
    if dataset.settings.paganin is not None or dataset.settings.paganin_length is not None:
        return None
    scan = dataset.cropped
    plain = Scan(scan.stack.without_fault_corrections(), scan.geometry)
    return scan.stack.estimates.get(
        "fringes", plain.stack.name, lambda: fringe_filter_length(plain)
    )


def with_center(
    dataset: Dataset, progress: Progress = silent, also: Sequence[str] = ()
) -> Estimated:
    """Estimate the center of rotation, the tilt and the direction, in place of any stated ones."""
    found = alignment_of(dataset, progress, also=also)
    keys = alignment_keys(found, dataset.settings)
    return Estimated(dataset.with_estimates(**keys), found.diagnostics)


def alignment_keys(found: Alignment, settings: Settings) -> dict[str, Any]:
    """Return the keys that apply what was found on a scan with these settings."""
    keys: dict[str, Any] = {
        "center": np.round(found.center, 2),
        "tilt_deg": round(found.tilt_deg, 3),
    }
    if found.reverse:
        keys["reverse"] = None if settings.reverse else True
    if found.step_deg is not None:
        keys["step_deg"] = round(found.step_deg, 8)
    for name, term in found.terms.items():
        if term.is_changed and name not in keys:
            keys[name] = float(f"{term.value:.6g}")
    if "feed_per_turn" in keys:
        if settings.reverse:  # The key refers to the angles as stated, before they are reversed.
            keys["feed_per_turn"] = -keys["feed_per_turn"]
        if settings.source_z is not None:  # The feed replaces this list of heights.
            keys["center_z"] = (min(settings.source_z) + max(settings.source_z)) / 2
    return keys


def motion_of(dataset: Dataset, progress: Progress = silent) -> Motion:
    """Find the sample's motion. The path of a skipped projection is interpolated."""
    without_motion = dataset.updated(motion=False, views=None)
    scan = without_motion.cropped
    found = scan.stack.estimates.get(
        "motion", fingerprint_of(scan), lambda: find_motion(scan, progress=progress)
    )
    every_view = np.arange(len(dataset.stored))
    path = np.transpose([np.interp(every_view, dataset.views, shifts) for shifts in found.path.T])
    return replace(found, path=np.round(path, 3))


def with_motion(dataset: Dataset, progress: Progress = silent) -> Estimated:
    """Estimate the sample's motion, in place of any earlier path."""
    found = motion_of(dataset, progress)
    return Estimated(dataset.with_estimates(motion_path=found.path), found.diagnostics)


def with_metal(dataset: Dataset, progress: Progress = silent) -> Estimated:
    """Find the metal and its prior image, if the settings ask for metal artifact reduction."""
    settings = dataset.settings
    if not settings.reduces_metal:
        return Estimated(dataset)
    scan = dataset.trimmed
    scan.geometry.require_known()

    def find() -> Metal:
        marks = Marks.from_text(settings.metal_labels) if settings.metal_labels else None
        return find_metal(scan, settings.metal_threshold, marks, progress)

    inputs = (fingerprint_of(scan), settings.metal_threshold, settings.metal_labels)
    metal = scan.stack.estimates.get("metal", inputs, find, keep=2)
    return Estimated(replace(dataset, metal=metal), metal.diagnostics)


def fingerprint_of(scan: Scan) -> str:
    """Return the name under which an estimate from these projections is cached."""
    return tokenize(scan.stack.name, scan.geometry)
