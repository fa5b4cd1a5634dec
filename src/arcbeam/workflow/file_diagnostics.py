"""Diagnostics about a scan's files that depend on the settings, and need no pixels to be read."""

from pathlib import Path

import numpy as np

from arcbeam import diagnostics
from arcbeam.diagnostics import Diagnostic, Severity
from arcbeam.errors import ArcbeamError
from arcbeam.geometry.orbit import unwrap_deg
from arcbeam.reading.files.stored_scan import PIXEL_SIZE_AT_SAMPLE, StoredScan
from arcbeam.reading.files.tables.index import first_unlisted_view
from arcbeam.reading.files.tables.table import read_table
from arcbeam.settings.keys import ADJUSTMENTS, ANGLE_KEYS, FIXED_BY_POSES, POSE_KEYS, Settings
from arcbeam.workflow.layered_settings import LayeredSettings
from arcbeam.workflow.scan_geometry import (
    gives_angles,
    is_in_pixels,
    unknown_lengths,
    uses_cone_angle,
)
from arcbeam.workflow.setting_diagnostics import unused_settings

#: Angles in file names agree with the assumed angles if they are within this fraction of a step.
_AGREEING_STEPS = 0.25
_NEGLIGIBLE_MAGNIFICATION = 1.01

_UNKNOWN_PIXEL_SIZE = diagnostics.warning(
    "geometry.unknown-pixel-size",
    "The pixel size is not known, so lengths are in pixels and values are per pixel. Set `pitch` "
    "to have them in mm.",
)


def file_diagnostics(source: StoredScan, layers: LayeredSettings) -> list[Diagnostic]:
    """Return what there is to say about the files, except what the settings have resolved."""
    found = [*source.diagnostics, *layers.describe_unused(), *unused_settings(source, layers)]
    if not gives_angles(layers.effective):
        found += _angles_in_file_names(source)
    found += _unlisted_projection(source, layers.effective)
    if uses_cone_angle(layers.effective):
        found.append(_unknown_distances(layers.effective))
    elif is_in_pixels(layers.effective):
        found.append(_UNKNOWN_PIXEL_SIZE)
    found += _unmagnified_pixel_size(source, layers.effective)

    found += _linked_parts(source, layers.effective)

    chosen = set(layers.chosen.given())
    if layers.effective.is_stitched:
        chosen.add("stitch")
    if chosen.intersection(POSE_KEYS):
        chosen.update(FIXED_BY_POSES, ADJUSTMENTS)
    return [one for one in found if chosen.isdisjoint(one.resolved_by)]


def _linked_parts(source: StoredScan, settings: Settings) -> list[Diagnostic]:
    if not source.linked or settings.stitch is not None or settings.parts is not None:
        return []
    text = (
        f"The object was scanned at {len(source.linked) + 1} heights. Set `stitch = true` to have "
        "them in one volume."
    )
    details = {"fix": {"stitch": True}, "resolved_by": ("stitch",)}
    return [diagnostics.suggestion("stitching.parts-found", text, **details)]


def _unmagnified_pixel_size(source: StoredScan, settings: Settings) -> list[Diagnostic]:
    """Warn if the user's distances turn the pixel size at the sample into the detector's."""
    is_at_sample = any(one.code == PIXEL_SIZE_AT_SAMPLE for one in source.diagnostics)
    if not (is_at_sample and settings.pitch) or source.settings.source_to_axis:
        return []
    if not (settings.source_to_axis and settings.source_to_detector):
        return []
    magnification = settings.source_to_detector / settings.source_to_axis
    if magnification < _NEGLIGIBLE_MAGNIFICATION:
        return []
    pitch = [float(f"{side * magnification:.6g}") for side in np.broadcast_to(settings.pitch, 2)]
    text = (
        "The file gives the pixel size at the sample, but a cone beam needs that at the detector. "
        f"Set `pitch = {pitch}`."
    )
    details = {"fix": {"pitch": pitch}, "resolved_by": ("pitch",)}
    return [diagnostics.warning("geometry.pixel-size-not-magnified", text, **details)]


def _unknown_distances(settings: Settings) -> Diagnostic:
    keys = ", ".join(f"`{key}`" for key in unknown_lengths(settings))
    text = (
        "The scale is not known, so lengths are in pixels and values are per pixel. To have them "
        f"in mm, set {keys}, or measure a known length in the workbench."
    )
    return diagnostics.warning("geometry.unknown-scale", text)


def _unlisted_projection(source: StoredScan, settings: Settings) -> list[Diagnostic]:
    """Warn if a table's index skips a number although the images do not."""
    file = settings.angles_file or settings.vectors_file or settings.matrices_file
    if file is None or source.missing or file.lower().endswith(".npy"):
        return []
    try:
        table = read_table(Path(file))
        unlisted = first_unlisted_view(table) if table.rows else None
    except ArcbeamError:  # The geometry reports it.
        return []
    if unlisted is None:
        return []
    text = (
        f"{table.path.name} has no line for projection {unlisted}, so the lines after it may be "
        "applied to the wrong projections. Add that line, or number the lines without a gap."
    )
    return [diagnostics.warning("files.table-has-gap", text)]


def _angles_in_file_names(source: StoredScan) -> list[Diagnostic]:
    """Point out numbers in the file names that look like angles.

    That is a warning only if they contradict the full turn that is assumed.
    """
    names = source.name_numbers
    if names is None or names.angle is None:
        return []
    angles = unwrap_deg(np.array(names.values[names.angle - 1]))
    step = 360 / len(angles)
    agrees = np.ptp(angles - step * np.arange(len(angles))) < _AGREEING_STEPS * step
    severity = Severity.WARNING if names.surely_angle and not agrees else Severity.NOTE
    text = (
        f"The files' names seem to hold angles, from {angles[0]:g}° to {angles[-1]:g}°, but one "
        f"full turn in equal steps from 0° is assumed. To use them, set "
        f"`angles_in_names = {names.angle}`."
    )
    fix = {"angles_in_names": names.angle}
    return [Diagnostic("files.angles-in-names", severity, text, fix, ANGLE_KEYS)]
