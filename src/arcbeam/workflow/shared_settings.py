"""How the settings that a series shares combine with those of one scan.

The scan's own settings override them, and so does the geometry in its scanner's file, unless
the shared geometry is from a calibration.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.errors import listed
from arcbeam.reading.files.stored_scan import (
    PARALLEL_BEAM_ASSUMED,
    PIXEL_SIZE_AT_SAMPLE,
    StoredScan,
)
from arcbeam.settings.keys import (
    ADJUSTMENTS,
    ANGLE_KEYS,
    CALIBRATED_KEYS,
    DISTANCE_KEYS,
    POSE_KEYS,
    Settings,
    keys_replacing,
    section_of,
)
from arcbeam.workflow.layered_settings import LayeredSettings, with_usable_options
from arcbeam.workflow.scan_geometry import gives_angles, gives_poses

#: A shared key would switch off these keys of a scan, so it gives way to them.
_GIVES_WAY_TO = {
    "air": ("flat",),
    "metal": ("metal_threshold", "metal_labels"),
    "motion": ("motion_file", "motion_path"),
    "denoise": ("denoise_weights",),
}
#: A scanner's nominal distances are within this fraction of the true ones.
_SAME_SETUP = 0.1
#: These are all that a file which describes the scanner may still lack.
_ESSENTIAL_GEOMETRY = (*DISTANCE_KEYS, "pitch", *ANGLE_KEYS, "start_deg")


def with_shared(
    layers: LayeredSettings, shared: Settings, cleared: Collection[str] = ()
) -> LayeredSettings:
    """Return the settings with the shared ones stated, wherever the scan has none of its own.

    The keys in `cleared` stay unset.
    """
    own = layers.chosen.given()
    # A shared value goes below an estimate of the same key, and applies if that is made again.
    added = {
        key: value
        for key, value in shared.given().items()
        if key not in cleared and not _conflicts(key, value, own)
    }
    values = added | layers.stated.given()
    if "options" in added:
        method = layers.estimated.get("method", values.get("method"))
        usable, _ = with_usable_options(Settings(method=method), added["options"])
        if method == shared.method:  # Reconstruction will name an option that is misspelled.
            usable = shared
        values["options"] = (usable.options or {}) | (layers.stated.options or {}) or None
    return replace(layers, stated=Settings.model_validate(values))


def without_geometry(shared: Settings) -> Settings:
    return shared.updated(**dict.fromkeys(_geometry_in(shared)))


def for_source(shared: Settings, source: StoredScan) -> tuple[Settings, list[Diagnostic]]:
    """Return the shared settings without the geometry that the scanner's file gives, and a note."""
    from_file = _known_geometry(source, shared)
    own = _geometry_in(from_file)
    describes_scanner = gives_poses(from_file) or from_file.parallel or from_file.source_to_axis
    left_out = [
        key
        for key, value in _geometry_in(shared).items()
        if key in own
        or _conflicts(key, value, own)
        or (key == "start_deg" and gives_angles(from_file))
        or (describes_scanner and key not in _ESSENTIAL_GEOMETRY)
    ]
    notes = []
    if shared.calibrated and not (gives_poses(from_file) or from_file.parallel):
        left_out = [key for key in left_out if key not in CALIBRATED_KEYS]
        notes += _check_calibration(shared, from_file)
    differing = [f"`{key}`" for key in left_out if own.get(key) != getattr(shared, key)]
    if differing:
        text = f"The scanner's file gives the geometry, and overrides {listed(differing)} of the"
        notes.append(note("settings.template-overridden", f"{text} template."))
    return shared.updated(**dict.fromkeys(left_out)), notes


def _check_calibration(shared: Settings, from_file: Settings) -> list[Diagnostic]:
    """Warn if the scanner's file shows that it was set up otherwise than for the calibration."""
    differing = [
        f"`{key}`"
        for key in (*DISTANCE_KEYS, "pitch")
        if getattr(shared, key)
        and getattr(from_file, key)
        and not np.allclose(getattr(from_file, key), getattr(shared, key), _SAME_SETUP, 0)
    ]
    if not differing:
        return []
    text = (
        f"The calibration is applied, but the scanner's file differs from it by over "
        f"{_SAME_SETUP:.0%} in {listed(differing)}. If the stage or the binning has changed, "
        "calibrate again."
    )
    return [warning("calibration.other-setup", text)]


def _known_geometry(source: StoredScan, shared: Settings) -> Settings:
    """Return the settings of the scanner's file, without what its reader has only assumed."""
    codes = {diagnostic.code for diagnostic in source.diagnostics}
    from_file = source.settings
    if PARALLEL_BEAM_ASSUMED in codes:
        from_file = from_file.updated(parallel=None)
    is_cone_beam_added = shared.source_to_axis and not (
        from_file.source_to_axis or from_file.parallel
    )
    if PIXEL_SIZE_AT_SAMPLE in codes and is_cone_beam_added:
        from_file = from_file.updated(pitch=None)
    return from_file


def _geometry_in(settings: Settings) -> dict[str, Any]:
    given = settings.given()
    return {key: value for key, value in given.items() if section_of(key) == "geometry"}


def _conflicts(key: str, value: Any, own: dict[str, Any]) -> bool:
    """Return whether a shared key cannot apply beside the scan's own keys."""
    if keys_replacing(key, own) or not own.keys().isdisjoint(_GIVES_WAY_TO.get(key, ())):
        return True
    if key not in POSE_KEYS:
        return False
    replaced = (name for name in own if name not in ADJUSTMENTS and own[name] is not False)
    return any(keys_replacing(name, {key: value}) for name in replaced)
