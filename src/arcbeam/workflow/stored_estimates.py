"""Estimates in scan.toml: restoring them when a scan is opened, and recording them on saving."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.files.tables.motion import has_arcbeam_layout
from arcbeam.reading.files.text import read_text
from arcbeam.settings.estimates import Estimate, SavedEstimate
from arcbeam.settings.keys import Settings
from arcbeam.settings.toml_file import estimates_from_toml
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
        estimates[kind] = Estimate({key: getattr(saved, key) for key in unedited}, record.inputs)
        stated |= {key: record.stated.get(key) for key in unedited}
    return LayeredSettings(stated=Settings().updated(**stated), estimates=estimates)


def track_motion_table(layers: LayeredSettings, source: StoredScan) -> LayeredSettings:
    """Record the inputs of a motion table that arcbeam 0.3 saved without them.

    Such a table was estimated with the other settings of the same scan.toml, which `layers` holds.
    """
    table = layers.stated.motion_file
    if table is None or not layers.stated.motion or not has_arcbeam_layout(Path(table)):
        return layers
    with suppress(ArcbeamError):  # Settings that cannot be used are reported when they are needed.
        inputs = input_fingerprints(MOTION_TABLE, StoredValues(source, layers.effective))
        estimates = {**layers.estimates, MOTION_TABLE: Estimate({"motion_file": table}, inputs)}
        return replace(layers, stated=layers.stated.updated(motion_file=None), estimates=estimates)
    return layers


def records_to_save(layers: LayeredSettings, saved: Settings) -> dict[str, SavedEstimate]:
    """Return the record of each estimate, for a scan.toml that will hold the `saved` settings."""
    stated = layers.stated.given()
    records = {}
    for kind, estimate in layers.estimates.items():
        # A path of motion is saved as a table.
        keys = ["motion_file" if key == "motion_path" else key for key in estimate.values]
        covered = {key: stated[key] for key in keys if key in stated}
        records[kind] = SavedEstimate(result_fingerprints(saved, keys), estimate.inputs, covered)
    return records
