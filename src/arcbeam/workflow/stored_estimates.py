"""Estimates in scan.toml: restoring them when a scan is opened, and recording them on saving."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry
from arcbeam.geometry.frames import rotation_axis_frame
from arcbeam.geometry.motion import can_model_sample_motion, motion_path_of
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.files.tables.motion import has_arcbeam_layout
from arcbeam.reading.files.text import read_text
from arcbeam.settings.estimates import Estimate, SavedEstimate
from arcbeam.settings.keys import Settings
from arcbeam.settings.toml_file import estimates_from_toml, format_version
from arcbeam.workflow.estimate_inputs import (
    KINDS,
    MOTION_TABLE,
    input_fingerprints,
    result_fingerprints,
)
from arcbeam.workflow.layered_settings import LayeredSettings
from arcbeam.workflow.line_integrals import StoredValues


def restore_estimates(saved: Settings, file: Path | None) -> LayeredSettings:
    """Split the settings of a scan.toml into the user's and the estimated ones.

    A value that was edited after it was saved belongs to the user.
    """
    records = estimates_from_toml(read_text(file), file) if file else {}
    stated = saved.given()
    estimates = {}
    for kind, record in records.items():
        current = result_fingerprints(saved, record.results)
        unedited = [key for key in current if current[key] == record.results[key]]
        if kind not in KINDS or not unedited:
            continue
        values = {key: getattr(saved, key) for key in unedited}
        reasons = {key: text for key, text in record.reasons.items() if key in unedited}
        estimates[kind] = Estimate(values, record.inputs, reasons)
        stated |= {key: record.stated.get(key) for key in unedited}
    return LayeredSettings(stated=Settings().updated(**stated), estimates=estimates)


def track_motion_table(
    layers: LayeredSettings, source: StoredScan, file: Path | None
) -> LayeredSettings:
    """Record the inputs of a motion table that arcbeam 0.3 saved without them.

    Such a table was estimated with the other settings in `file`, which `layers` holds.
    """
    table = layers.stated.motion_file
    if file is None or table is None or not layers.stated.motion:
        return layers
    if format_version(read_text(file)) > 1 or not has_arcbeam_layout(Path(table)):
        return layers
    with suppress(ArcbeamError):  # Settings that cannot be used are reported when they are needed.
        inputs = input_fingerprints(MOTION_TABLE, StoredValues(source, layers.effective))
        estimates = {**layers.estimates, MOTION_TABLE: Estimate({"motion_file": table}, inputs)}
        return replace(layers, stated=layers.stated.updated(motion_file=None), estimates=estimates)
    return layers


def migrated_path(path: Floats, geometry: Geometry) -> Floats:
    """Convert the path in a motion table of arcbeam 0.3, which took z for the rotation axis."""
    if (
        path.shape != (len(geometry), 3)
        or not can_model_sample_motion(geometry)
        or rotation_axis_frame(geometry) is None
    ):
        return path
    millimeters = path * np.array(geometry.detector.pitch)[[0, 1, 1]] / geometry.magnification
    about_true_axis = motion_path_of(replace(geometry, sample_shifts=millimeters))
    return path if about_true_axis is None else about_true_axis


def records_to_save(layers: LayeredSettings, saved: Settings) -> dict[str, SavedEstimate]:
    """Return the record of each estimate, for a scan.toml that will hold the `saved` settings."""
    stated = layers.stated.given()
    records = {}
    for kind, estimate in layers.estimates.items():
        keys = [_saved_key(key) for key in estimate.values]
        covered = {key: stated[key] for key in keys if key in stated}
        reasons = {_saved_key(key): text for key, text in estimate.reasons.items()}
        results = result_fingerprints(saved, keys)
        records[kind] = SavedEstimate(results, estimate.inputs, covered, reasons)
    return records


def _saved_key(key: str) -> str:
    """A path of motion is saved as a table."""
    return "motion_file" if key == "motion_path" else key
