"""What each kind of estimate is made from, so that a change of those inputs can be noticed.

An input is listed if changing it changes the right answer. A correction that only makes the
projections cleaner is not listed, because the earlier answer still holds. The mask of dead pixels
is, because the values that it replaces may be large enough to mislead any fit.
"""

from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from arcbeam import diagnostics
from arcbeam.diagnostics import Diagnostic
from arcbeam.scans.stack import Stack
from arcbeam.settings.estimates import Estimate, fingerprint
from arcbeam.settings.keys import ANGLE_KEYS, POSE_KEYS, Settings, section_of
from arcbeam.workflow.line_integrals import StoredValues
from arcbeam.workflow.lost_projections import for_sampling
from arcbeam.workflow.scan_geometry import stated_motion_path, uses_cone_angle, uses_motion_path

#: The name of the input that stands for the projections themselves.
PROJECTIONS = "projections"
#: The name of the input that stands for all that the other parts of a stitched scan are made from.
OTHER_PARTS = "parts"
OUTDATED = "settings.outdated-estimate"

CONE_ANGLE = "cone_angle"
CENTER = "center"
ANGLES = "angles"
#: The further terms of the geometry that ``align --also`` fits.
CALIBRATION = "calibration"
MOTION = "motion"
SCATTER = "scatter"
HARDENING = "hardening"
STITCHING = "stitching"
PART_SETTINGS = "part_settings"
ORIENTATION = "orientation"
GRID = "grid"
METAL_LABELS = "metal_labels"
#: A motion table that was saved without a record of its inputs.
MOTION_TABLE = "motion_table"
#: Every other choice of ``auto``.
AUTO = "auto"

_LAYOUT = ("axis_order", "rotation_axis", "flip_rows")
_INTENSITY = ("air", "flat", "dark", "pixel_mask")
_SCATTER = ("scatter", "scatter_width", "scatter_constant")
_GEOMETRY = tuple(
    key for key in Settings.model_fields if section_of(key) == "geometry" and key != "calibrated"
)
#: The geometry without the center finder's own keys, and those that only turn or lift the volume.
_SCANNER = tuple(
    key for key in _GEOMETRY if key not in ("center", "tilt_deg", "start_deg", "center_z")
)
_MOTION_INPUTS = (*_LAYOUT, *_INTENSITY, *_GEOMETRY, "reverse", "skip_views")
_PLACEMENT = (*_LAYOUT, *_GEOMETRY, "reverse", "mirror")
_FIELD_OF_VIEW = ("crop_rows", "crop_columns", "binning", "views", "voxel_size")


class Kind(NamedTuple):
    name: str  #: What messages call it.
    keys: tuple[str, ...]  #: The keys that it may set.
    inputs: tuple[str, ...]  #: The keys that it depends on, besides the projections.
    remedy: str  #: What the user can do when it is outdated. It may name the estimated {keys}.


KINDS = {
    CONE_ANGLE: Kind(
        "cone angle",
        keys=("cone_angle_deg",),
        inputs=(*_LAYOUT, *ANGLE_KEYS, "curved", "source_to_detector", "pitch"),
        remedy="Choose the settings automatically again, or set {keys} yourself.",
    ),
    CENTER: Kind(
        "center of rotation",
        keys=("center", "tilt_deg"),
        inputs=(*_LAYOUT, *_SCANNER, "pixel_mask"),
        remedy="Estimate it again, or set {keys} yourself.",
    ),
    ANGLES: Kind(
        "angular range or direction of rotation",
        keys=("step_deg", "reverse", "angles_deg", "start_deg"),
        inputs=(*_LAYOUT, *ANGLE_KEYS, *POSE_KEYS, "parallel"),
        remedy="Estimate the center of rotation again, or set {keys} yourself.",
    ),
    CALIBRATION: Kind(
        "calibration",
        keys=("feed_per_turn", "center_z", "axis_tilt_deg", "slant_deg", "nod_deg"),
        inputs=(*_LAYOUT, *_SCANNER, "pixel_mask"),
        remedy="Fit it again, or set {keys} yourself.",
    ),
    MOTION: Kind(
        "sample's motion",
        keys=("motion", "motion_path", "motion_file"),
        inputs=_MOTION_INPUTS,
        remedy="Estimate it again.",
    ),
    MOTION_TABLE: Kind(
        "motion table",
        keys=(),
        inputs=_MOTION_INPUTS,
        remedy="Remove `motion_file` to have the motion estimated again.",
    ),
    SCATTER: Kind(
        "scatter correction",
        keys=_SCATTER,
        inputs=(*_INTENSITY, "interpolate_flats"),
        remedy="Choose the settings automatically again, or set `scatter` yourself.",
    ),
    HARDENING: Kind(
        "beam-hardening correction",
        keys=("beam_hardening",),
        inputs=(*_INTENSITY, "interpolate_flats", *_SCATTER),
        remedy="Choose the settings automatically again, or set `beam_hardening` yourself.",
    ),
    PART_SETTINGS: Kind(
        "geometry of the other parts",
        keys=("part_settings",),
        inputs=(*_LAYOUT, *_SCANNER),
        remedy="Estimate the center of rotation again.",
    ),
    STITCHING: Kind(
        "position of the parts",
        keys=("part_poses", "part_levels"),
        inputs=(*_PLACEMENT, *_INTENSITY, *_SCATTER, "beam_hardening", "drift", "motion_path"),
        remedy="Match the parts again.",
    ),
    ORIENTATION: Kind(
        "rotation of the grid",
        keys=("grid_rotation_deg",),
        inputs=_PLACEMENT,
        remedy="Rotate the grid to the object again.",
    ),
    GRID: Kind(
        "box around the object",
        keys=("grid_shape", "voxel_size", "grid_center", "mask_radius"),
        inputs=(
            *_PLACEMENT,
            *_INTENSITY,
            *_FIELD_OF_VIEW,
            "motion_path",
            "part_poses",
            "grid_rotation_deg",
        ),
        remedy="Fit the grid to the object again.",
    ),
    METAL_LABELS: Kind(
        "position of the marked metal",
        keys=("metal_labels",),
        inputs=_PLACEMENT,
        remedy="Mark the metal again.",
    ),
    AUTO: Kind(
        "automatic choice of corrections",
        keys=(),
        inputs=(*_LAYOUT, "flat", "dark", "pixel_mask"),
        remedy="Choose the settings automatically again.",
    ),
}

#: Stating one of these values changes nothing. Nor does false or 0.
_DEFAULTS = {"rotation_axis": "vertical", "axis_order": ("view", "row", "column"), "binning": 1}
_TABLE_KEYS = ("angles_file", "vectors_file", "matrices_file", "motion_file")


def kind_setting(key: str) -> str:
    """Return the kind of estimate that sets this key."""
    return next((name for name, kind in KINDS.items() if key in kind.keys), AUTO)


def input_fingerprints(kind: str, values: StoredValues) -> dict[str, str]:
    """Return the fingerprint of each input of this kind of estimate. Unset keys are left out.

    A fingerprint depends on contents only, so it stays the same when the scan's folder is moved.
    """
    fingerprints = {PROJECTIONS: _fingerprint_of_images(for_sampling(values.as_read))}
    for key in KINDS[kind].inputs:
        value = _input_value(key, values)
        if value is not None:
            fingerprints[key] = value
    return fingerprints


def result_fingerprints(settings: Settings, keys: Iterable[str]) -> dict[str, str]:
    """Return the fingerprints of these keys' values. Keys that are not set are left out."""
    given = settings.given()
    return {key: _fingerprint_of_setting(key, given[key]) for key in keys if key in given}


def is_in_use(kind: str, estimate: Estimate, settings: Settings) -> bool:
    """Whether an estimate still matters. The user may have turned it off, or replaced it."""
    if kind == CONE_ANGLE:
        return uses_cone_angle(settings)
    if kind in (MOTION, MOTION_TABLE):
        return uses_motion_path(settings)
    if kind in (STITCHING, PART_SETTINGS):
        return settings.is_stitched
    if kind == METAL_LABELS:
        return settings.reduces_metal
    if kind == GRID:  # A radius alone does not depend on the box. The mask has its own check.
        return not estimate.values.keys() <= {"mask_radius"}
    if kind == CENTER:  # A tilt of 0 is the default anyway.
        return any(estimate.values.values())
    return True


def describe_outdated(kind: str, estimate: Estimate, changed: Collection[str]) -> Diagnostic:
    """Return the warning for an estimate whose inputs `changed`."""
    if PROJECTIONS in changed:
        cause = "was found for other projections"
    else:
        cause = f"was found before {' and '.join(f'`{key}`' for key in changed)} changed"
    remedy = KINDS[kind].remedy.format(keys=" and ".join(f"`{key}`" for key in estimate.values))
    text = f"The {KINDS[kind].name} {cause}, so it may be wrong. {remedy}"
    return diagnostics.warning(OUTDATED, text)


def _input_value(key: str, values: StoredValues) -> str | None:
    # Saving the settings names the flat and dark fields, which changes these keys but not the
    # images. So they are identified by what they come to.
    if key in ("flat", "dark"):
        fields = values.oriented.flats if key == "flat" else values.oriented.darks
        return None if fields is None else _fingerprint_of_images(fields)
    if key == "pixel_mask":
        mask = values.pixel_mask
        return None if mask is None else fingerprint(np.packbits(mask.dead).tobytes())
    if key == "air":
        air = values.air
        return fingerprint(air if isinstance(air, str) else float(f"{air:.4g}"))
    if key == "motion_path":
        path = stated_motion_path(values.settings)
        return None if path is None or not path.any() else fingerprint(path.tolist())
    if key == "cone_angle_deg" and not uses_cone_angle(values.settings):
        return None
    value = getattr(values.settings, key)
    if not value or value == _DEFAULTS.get(key):
        return None
    if key in ("pitch", "voxel_size") and np.ptp(value) == 0:  # One number stands for all axes.
        value = float(np.max(value))
    return _fingerprint_of_setting(key, value)


def _fingerprint_of_setting(key: str, value: Any) -> str:
    if key in _TABLE_KEYS:
        with suppress(OSError):
            # Splitting ignores line endings, which a copy between systems may change.
            return fingerprint(b" ".join(Path(value).read_bytes().split()))
    return fingerprint(value)


def _fingerprint_of_images(stack: Stack) -> str:
    """Identify the images by their shape and by the first, the middle and the last of them."""

    def compute() -> str:
        count = stack.shape[0]
        images = (stack.image(view) for view in sorted({0, count // 2, count - 1}))
        parts = [fingerprint(np.asarray(image, "<f4").tobytes()) for image in images]
        return fingerprint(repr((*map(int, stack.shape), *parts)).encode())

    return stack.estimates.get("fingerprint", stack.name, compute)
