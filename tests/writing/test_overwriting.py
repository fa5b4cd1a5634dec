"""No output replaces its input or another program's file, and two exports never mix."""

import shutil
import threading

import dask.array as da
import numpy as np
import pydicom
import pytest
import tifffile
from helpers import small_scan, symlink

import arcbeam as ab
from arcbeam import corrections
from arcbeam.errors import Cancelled

NAMES = ["v.tif", "v", "v.zarr", "v.nii", "v.nii.gz", "v.dcm"]
GRID = ab.Grid((12, 16, 16), 2)
VALUES = np.random.default_rng(0).random(GRID.shape, "f4")
SCAN = small_scan()


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def assert_refused(folder, words, write):
    before = contents(folder)
    with pytest.raises(ab.ArcbeamError, match=words):
        write()
    assert contents(folder) == before


@pytest.mark.parametrize("name", NAMES)
def test_a_file_that_arcbeam_did_not_write_is_kept(tmp_path, name):
    tifffile.imwrite(tmp_path / name, VALUES, imagej=True)
    assert_refused(
        tmp_path, "did not write", lambda: ab.save(VALUES, tmp_path / name, GRID, overwrite=True)
    )


@pytest.mark.parametrize("name", ["v", "v.zarr", "v.dcm"])
@pytest.mark.parametrize(
    "added", ["notes.txt", ".hidden", "0/mine", "labels/0/0", "slice_00099.tif"]
)
def test_an_earlier_output_with_anything_added_is_kept(tmp_path, name, added):
    ab.save(VALUES, tmp_path / name, GRID)
    (tmp_path / name / added).parent.mkdir(parents=True, exist_ok=True)
    tifffile.imwrite(tmp_path / name / added, VALUES[0])
    assert_refused(
        tmp_path, "did not write", lambda: ab.save(VALUES, tmp_path / name, GRID, overwrite=True)
    )


@pytest.mark.parametrize(
    "step", [lambda s: s, lambda s: s.compute()[:40], corrections.remove_rings]
)
def test_a_scan_is_never_overwritten_by_what_is_made_from_it(tmp_path, step):
    ab.save_scan(SCAN, tmp_path / "scan")
    link = "link" if symlink(tmp_path / "link", "scan") else "scan"
    scan = step(ab.load(tmp_path / link))
    for name in ("scan", link, "scan/../scan"):
        for write in (
            lambda path: ab.save_scan(scan, path, overwrite=True),
            lambda path: ab.save(ab.reconstruct(scan, "fdk") * 2, path, overwrite=True),
        ):
            assert_refused(tmp_path, "made from", lambda: write(tmp_path / name))  # noqa: B023
    assert_refused(
        tmp_path, "saved scan", lambda: ab.save(VALUES, tmp_path / "scan", GRID, overwrite=True)
    )
    ab.save_scan(SCAN[:5], tmp_path / "scan", overwrite=True)


def test_an_earlier_output_that_serves_as_a_flat_field_is_kept(tmp_path):
    ab.save_scan(ab.Scan(9 * np.exp(-SCAN.projections), SCAN.geometry), tmp_path / "scan")
    ab.save(np.full((20, 40), 9.0), tmp_path / "f.tif", ab.Grid((1, 20, 40), 1))
    volume = ab.reconstruct(ab.load(tmp_path / "scan", flat=tmp_path / "f.tif", air="flat"))
    assert_refused(
        tmp_path, "made from", lambda: ab.save(volume, tmp_path / "f.tif", overwrite=True)
    )


@pytest.mark.parametrize("name", NAMES)
def test_an_output_follows_a_symbolic_link(tmp_path, name):
    (tmp_path / "disk").mkdir()
    if not symlink(tmp_path / name, tmp_path / "disk" / "there"):
        pytest.skip("needs the right to make symbolic links")
    for _ in range(2):
        ab.save(VALUES, tmp_path / name, GRID, overwrite=True)
    assert (tmp_path / name).is_symlink()
    assert [path.name for path in (tmp_path / "disk").iterdir()] == ["there"]


@pytest.mark.parametrize("name", NAMES)
def test_a_second_export_to_one_name_is_refused(tmp_path, name):
    errors = []

    def second():
        try:
            ab.save(2 * VALUES, tmp_path / name, GRID, overwrite=True)
        except ab.ArcbeamError as error:
            errors.append(str(error))

    def meanwhile(stage, done):
        if not errors:
            (thread := threading.Thread(target=second)).start()
            thread.join()

    ab.save(VALUES, tmp_path / name, GRID, progress=meanwhile, overwrite=True)
    assert "Another export" in errors[0] and list(tmp_path.iterdir()) == [tmp_path / name]


@pytest.mark.parametrize("name", NAMES)
def test_an_output_larger_than_the_free_space_is_refused_at_once(tmp_path, name):
    slices = shutil.disk_usage(tmp_path).free // 10**8
    grid = ab.Grid((slices, 10**4, 10**4), 1)
    huge = da.zeros(grid.shape, chunks=-1)
    assert_refused(tmp_path, "are free", lambda: ab.save(huge, tmp_path / name, grid))


def test_dicom_has_a_window_over_its_values(tmp_path):
    ab.save(0.05 * VALUES, tmp_path / "v.dcm", GRID, value_range=(0, 0.05))
    data = pydicom.dcmread(tmp_path / "v.dcm" / "slice_00003.dcm")
    assert (data.WindowCenter, data.WindowWidth) == pytest.approx((0.025, 0.05))


def test_a_users_file_in_an_unfinished_export_is_kept(tmp_path):
    def stop(stage, done):
        if done > 0.5:
            raise Cancelled

    with pytest.raises(Cancelled):
        ab.save(ab.reconstruct(SCAN, "fdk", GRID, slab=2), tmp_path / "v.zarr", progress=stop)
    (tmp_path / "v.zarr.partial" / "notes.txt").write_text("mine")
    assert_refused(
        tmp_path, "notes.txt", lambda: ab.save(VALUES, tmp_path / "v.zarr", GRID, overwrite=True)
    )
