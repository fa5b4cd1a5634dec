"""The estimates of a stitched scan: each part's own geometry, its pose and its gray level."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from arcbeam import diagnostics
from arcbeam.checks.stats import stats_within_limit
from arcbeam.diagnostics import Diagnostic
from arcbeam.errors import ArcbeamError, listed
from arcbeam.estimation.registration import WORK, PartScan, Placement, register
from arcbeam.geometry.coverage import field_radius
from arcbeam.geometry.seen_heights import require_stackable, seen_range
from arcbeam.methods.base.stitched import Coverage
from arcbeam.runtime.progress import Progress
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimate_inputs import KINDS, STITCHING
from arcbeam.workflow.estimators import Estimated, fingerprint_of, with_metal
from arcbeam.workflow.part_settings import OWN_ESTIMATES, about_part
from arcbeam.workflow.scan_geometry import wants_motion_estimate

#: The parts should overlap out to this fraction of the field of view.
_OVERLAPPING_RADIUS = 0.7
#: A larger difference between the parts' gray levels is no drift of the source.
_MAX_GAIN = 1.1
#: These values undo an estimate that only the first part needs.
_OFF = {"motion": False, "tilt_deg": 0.0, "start_deg": 0.0}


def with_own_estimates(
    dataset: Dataset, estimate_part: Callable[[Dataset], Estimated], is_afresh: bool
) -> Estimated:
    """Estimate what the other parts cannot share, such as the center of rotation and the motion.

    Unless `is_afresh`, that is only a motion which is asked for.
    """
    if is_afresh:
        dataset = dataset.without_estimates("part_settings")
    own: dict[str, dict[str, Any]] = dict(dataset.settings.part_settings or {})
    inherited = dataset.layers.estimated.keys() & OWN_ESTIMATES if is_afresh else set()
    found: list[Diagnostic] = []
    unshared = dataset.without_estimates(*inherited)
    for name, part in zip(dataset.part_names[1:], unshared.others, strict=True):
        if not (is_afresh or wants_motion_estimate(part.settings)):
            continue
        part, said = estimate_part(part)
        keys = {key: getattr(part.settings, key) for key in OWN_ESTIMATES}
        new = (part.layers.estimated.keys() | inherited) & keys.keys()
        # A part that needs none of what the first part got must say so.
        values = {key: _OFF.get(key) if keys[key] is None else keys[key] for key in sorted(new)}
        values = {key: value for key, value in values.items() if value is not None}
        if values:
            own[name.lower()] = own.get(name.lower(), {}) | values
        found += [about_part(name, one) for one in diagnostics.problems(said)]
    if own != (dataset.settings.part_settings or {}):
        dataset = dataset.with_estimates(part_settings=own)
    return Estimated(dataset, found)


def with_metal_of_parts(dataset: Dataset, progress: Progress) -> Estimated:
    if not (dataset.others and dataset.settings.reduces_metal):
        return Estimated(dataset)
    each = [with_metal(part, progress) for part in dataset.others]
    found = [
        about_part(name, one)
        for name, part in zip(dataset.part_names[1:], each, strict=True)
        for one in diagnostics.problems(part.diagnostics)
    ]
    metals = tuple(part.dataset.metal for part in each)
    return Estimated(replace(dataset, metal_of_parts=metals), found)


def needs_registration(dataset: Dataset) -> bool:
    """Whether the parts' poses are neither stated nor estimated for the present settings."""
    if not dataset.others:
        return False
    return dataset.settings.part_poses is None or STITCHING in dataset.outdated_estimates()


def with_registered_parts(dataset: Dataset, progress: Progress) -> Estimated:
    """Find each part's pose and gray level from its overlap with a neighbor."""
    stated = dataset.without_estimates(*KINDS[STITCHING].keys)
    names = stated.part_names
    for name, (part, _) in zip(names, stated.placed_parts, strict=True):
        part.trimmed.geometry.require_known()
        require_stackable(part.trimmed.geometry, name)
    levels = stated.settings.part_levels or [
        (1.0, _air_offset(part)) for part, _ in stated.placed_parts
    ]
    # Metal is left as it is, so that the poses do not depend on its correction.
    plain = replace(
        stated.updated(part_levels=levels, metal=False),
        hardening_curve=dataset.hardening_curve,
        scatter_model=dataset.scatter_model,
    )
    parts = [PartScan(part.scan, part.trimmed.geometry, pose) for part, pose in plain.placed_parts]
    has_heights = bool(np.ptp([Coverage(*part[1:]).midplane for part in parts]) > 1e-6)
    is_from_files = any(part.pose.z for part in parts)
    inputs = tuple((fingerprint_of(part.scan), part.pose) for part in parts)
    tried = plain.source.images.estimates.get(
        "registration", inputs, lambda: register(parts, has_heights, is_from_files, progress)
    )
    lost = [name for name, one in zip(names, tried, strict=True) if one is None]
    if lost:
        raise ArcbeamError(
            f"No overlap was found between {listed(lost)} and the other parts, and no heights are "
            "given. Set `center_z` in each part's scan.toml to the height of its source in mm."
        )
    placements = [one for one in tried if one is not None]
    poses = np.array([one.pose for one in placements])
    keys: dict[str, Any] = {"part_poses": poses.round(6) + 0.0}
    if stated.settings.part_levels is None:
        gains = (round(one.gain, 5) for one in placements)
        keys["part_levels"] = [(gain, level[1]) for gain, level in zip(gains, levels, strict=True)]
    registered = replace(
        stated.with_estimates(**keys),
        hardening_curve=dataset.hardening_curve,
        scatter_model=dataset.scatter_model,
    )
    found = _describe(names, parts, placements, has_heights, dataset.length_unit)
    return Estimated(registered, found)


def _air_offset(part: Dataset) -> float:
    """Return what makes the line integral of air zero, whatever the source's intensity was."""
    stats = stats_within_limit(part.cropped.stack, WORK)
    return -round(float(np.median(stats.air_levels)), 5) + 0.0


def _describe(
    names: list[str],
    parts: list[PartScan],
    placements: list[Placement],
    has_heights: bool,
    unit: str,
) -> list[Diagnostic]:
    found = []
    for name, part, (pose, gain, matched) in list(zip(names, parts, placements, strict=True))[1:]:
        if matched is None:
            text = (
                f"The part '{name}' stays at its stated height, because its overlap shows no "
                "features that match those of its neighbor. Check that height, and the center "
                "of rotation."
            )
            found.append(diagnostics.warning("stitching.no-features", text))
        else:
            height = Coverage(part.measured, pose).midplane
            how = "" if has_heights else ", which was searched for"
            text = (
                f"The part '{name}' is at z = {height:.5g} {unit}{how}. It is shifted sideways by "
                f"{np.hypot(pose.y, pose.x):.2g} {unit}, turned by {pose.turn_deg:.2f}°, and its "
                f"values are scaled by {gain:.3f}."
            )
            found.append(diagnostics.note("stitching.matched", text))
        if not 1 / _MAX_GAIN <= gain <= _MAX_GAIN:
            text = (
                f"The values of the part '{name}' had to be scaled by {gain:.2f}. Check that all "
                "parts have the same tube voltage, filter and flat-field correction."
            )
            found.append(diagnostics.warning("stitching.levels-differ", text))
    return found


def check_overlaps(dataset: Dataset) -> list[Diagnostic]:
    """Warn where neighboring parts leave voxels between them that neither sees fully."""
    spans = []
    for name, (part, pose) in zip(dataset.part_names, dataset.placed_parts, strict=True):
        geometry = part.trimmed.geometry
        low, high = seen_range(geometry, _OVERLAPPING_RADIUS * field_radius(geometry))
        spans.append((low + pose.z, high + pose.z, name))
    found = []
    for (_, top, below), (bottom, _, above) in pairwise(sorted(spans)):
        if bottom > top:
            text = (
                f"The parts '{below}' and '{above}' do not overlap everywhere. Voxels that neither "
                f"sees in all its projections are zero, between z = {top:.4g} and {bottom:.4g} "
                f"{dataset.length_unit}."
            )
            found.append(diagnostics.warning("stitching.gap", text))
    return found
