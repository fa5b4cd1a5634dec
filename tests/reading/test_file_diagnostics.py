"""Readers report diagnostics with stable codes, and the fixes that they offer work."""

import h5py
import numpy as np
import tifffile
from helpers import counts_of, small_scan
from reading.test_geometry_metadata import NIKON

from arcbeam.diagnostics import Severity
from arcbeam.reading.files.stored_scan import FILES_LEFT_OUT, PARALLEL_BEAM_ASSUMED
from arcbeam.workflow.dataset import Dataset

COUNTS = counts_of(small_scan(12))


def write_images(folder, prefix, images):
    for index, image in enumerate(images):
        tifffile.imwrite(folder / f"{prefix}_{index + 1:04}.tif", image)


def diagnostics_by_code(dataset):
    return {diagnostic.code: diagnostic for diagnostic in dataset.file_diagnostics}


def open_with_fix(path, code):
    """Open a scan with the fix of its warning `code`, and check that the warning is then gone."""
    warning = diagnostics_by_code(Dataset.open(path))[code]
    assert warning.severity == Severity.WARNING
    fixed = Dataset.open(path, **warning.fix)
    assert code not in diagnostics_by_code(fixed)
    return fixed


def test_a_note_lists_the_files_that_are_left_out(tmp_path):
    write_images(tmp_path, "s", COUNTS)
    assert FILES_LEFT_OUT not in diagnostics_by_code(Dataset.open(tmp_path))
    (tmp_path / "readme.txt").write_text("A walnut")
    note = diagnostics_by_code(Dataset.open(tmp_path))[FILES_LEFT_OUT]
    assert note.severity == Severity.NOTE
    assert "readme.txt" in note.message


def test_the_fix_for_files_named_like_sinograms_gives_the_projections(tmp_path):
    write_images(tmp_path, "sino", COUNTS.transpose(1, 0, 2))
    fixed = open_with_fix(tmp_path, "files.named-like-sinograms")
    assert np.array_equal(fixed.stored.stack.read_all(), COUNTS)


def test_the_fix_for_a_missing_source_distance_confirms_the_parallel_beam(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["exchange/data"] = COUNTS
    assert open_with_fix(tmp_path / "a.h5", PARALLEL_BEAM_ASSUMED).stored.geometry.is_parallel


def test_the_fix_for_the_sign_of_a_nikon_tilt_reverses_it(tmp_path):
    write_images(tmp_path, "s", COUNTS)
    (tmp_path / "s.xtekct").write_text(f"{NIKON}ObjectTilt=3\n")
    assert open_with_fix(tmp_path, "geometry.tilt-sign-assumed").settings.axis_tilt_deg == -3
