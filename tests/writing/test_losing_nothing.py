"""No output replaces its input or anyone else's file, and no two exports mix."""

import shutil
import threading

import dask.array as da
import numpy as np
import pydicom
import pytest
import tifffile
import zarr
from helpers import small_scan, symlink

import arcbeam as ab
from arcbeam import corrections
from arcbeam.errors import Cancelled
from arcbeam.writing.formats import ome_zarr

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
def test_a_scan_is_never_written_over_by_what_is_made_from_it(tmp_path, step):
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


@pytest.mark.filterwarnings("ignore:The projections look like raw counts")
def test_an_earlier_output_that_serves_as_a_flat_field_is_kept(tmp_path):
    ab.save_scan(SCAN, tmp_path / "scan")
    ab.save(np.full((20, 40), 9.0), tmp_path / "f.tif", ab.Grid((1, 20, 40), 1))
    volume = ab.reconstruct(ab.load(tmp_path / "scan", flat=tmp_path / "f.tif", air="flat"))
    assert_refused(
        tmp_path, "made from", lambda: ab.save(volume, tmp_path / "f.tif", overwrite=True)
    )


@pytest.mark.parametrize("name", NAMES)
def test_outputs_go_through_links(tmp_path, name):
    (tmp_path / "disk").mkdir()
    if not symlink(tmp_path / name, tmp_path / "disk" / "there"):
        pytest.skip("needs the right to make symbolic links")
    for _ in range(2):
        ab.save(VALUES, tmp_path / name, GRID, overwrite=True)
    assert (tmp_path / name).is_symlink() and [p.name for p in (tmp_path / "disk").iterdir()] == [
        "there"
    ]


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


GAIN = [1.0]


def amplified(block):
    return block * np.float32(GAIN[0])


def reconstructed(data, slab=2):
    return ab.reconstruct(ab.Scan(data, SCAN.geometry), "fdk", GRID, slab=slab)


#: A volume from a Zarr array of projections. Each is built anew, as another process would.
VOLUMES = {
    "numpy": lambda data: reconstructed(data[:]),
    "zarr": reconstructed,
    "dask": lambda data: reconstructed(da.from_zarr(data)),
    "corrected": lambda data: ab.reconstruct(
        corrections.remove_rings(ab.Scan(data, SCAN.geometry)), "fdk", GRID, slab=2
    ),
    "masked, in HU": lambda data: corrections.hounsfield(
        corrections.mask_field(reconstructed(data), GRID, SCAN.geometry), 0.02
    ),
    "two scans": lambda data: reconstructed(SCAN.projections) - reconstructed(data) / 2,
    "weighted": lambda data: reconstructed(SCAN.projections) * da.from_zarr(data)[0, :16, :16],
    "flipped": lambda data: reconstructed(data)[::-1].map_blocks(lambda block: block + 1),
    "projected": lambda data: ab.reconstruct(
        ab.project(da.from_zarr(data)[:12, :16, :16] / 50, GRID, SCAN.geometry), "fdk", GRID, slab=2
    ),
}


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.setattr("arcbeam.scans.arrays._HASH_WHOLE_BYTES", 0)
    return zarr.create_array(tmp_path / "p.zarr", data=SCAN.projections)


def interrupt(volume, path):
    def stop(stage, done):
        if done > 0.5:
            raise Cancelled

    with pytest.raises(Cancelled):
        ab.save(volume, path, GRID, progress=stop)


@pytest.mark.parametrize("kind", VOLUMES)
def test_the_same_call_resumes(tmp_path, data, kind, monkeypatch):
    interrupt(VOLUMES[kind](data), tmp_path / "v.zarr")
    starts, write = [], ome_zarr._write_slab
    monkeypatch.setattr(ome_zarr, "_write_slab", lambda *a: starts.append(a[2]) or write(*a))
    ab.save(VOLUMES[kind](data), tmp_path / "v.zarr", GRID)
    assert 0 not in starts
    assert np.array_equal(
        zarr.open_array(tmp_path / "v.zarr" / "0")[:], VOLUMES[kind](data).compute()
    )


@pytest.mark.parametrize("kind", VOLUMES)
def test_changed_data_never_join_the_old(tmp_path, data, kind):
    interrupt(VOLUMES[kind](data), tmp_path / "v.zarr")
    data[0, 11, 13] = 2.0
    with pytest.raises(ab.ArcbeamError, match="other settings or data"):
        ab.save(VOLUMES[kind](data), tmp_path / "v.zarr", GRID)


def test_a_masked_export_resumes_with_other_slabs_but_not_with_other_steps(tmp_path, data):
    def masked(slab, water=0.02):
        volume = corrections.mask_field(reconstructed(data, slab), GRID, SCAN.geometry)
        return corrections.hounsfield(volume, water).map_blocks(amplified)

    interrupt(masked(2), tmp_path / "v.zarr")
    for water, GAIN[0] in ((0.021, 1.0), (0.02, 2.0)):
        with pytest.raises(ab.ArcbeamError, match="cannot resume"):
            ab.save(masked(2, water), tmp_path / "v.zarr")
    GAIN[0] = 1.0
    ab.save(masked(3), tmp_path / "v.zarr")


def test_a_lazy_array_that_is_no_reconstruction_is_written_again_whole(tmp_path, data):
    interrupt(da.from_zarr(data, chunks=2)[:12, :16, :16], tmp_path / "v.zarr")
    data[:] = 3
    ab.save(da.from_zarr(data, chunks=2)[:12, :16, :16], tmp_path / "v.zarr", GRID)
    assert (zarr.open_array(tmp_path / "v.zarr" / "0")[:] == 3).all()


def test_a_users_file_in_an_unfinished_export_is_kept(tmp_path, data):
    interrupt(reconstructed(data), tmp_path / "v.zarr")
    (tmp_path / "v.zarr.partial" / "notes.txt").write_text("mine")
    assert_refused(
        tmp_path, "notes.txt", lambda: ab.save(VALUES, tmp_path / "v.zarr", GRID, overwrite=True)
    )
