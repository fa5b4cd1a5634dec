"""An unfinished Zarr export resumes or restarts, and never joins slabs of different volumes."""

import hashlib
import json
import signal
import subprocess
import sys
from types import FunctionType

import dask.array as da
import numpy as np
import pytest
import scipy
import tifffile
import zarr
from helpers import ROOT, counts_of, export_codes, interrupted_after, small_scan, symlink

import arcbeam as ab
from arcbeam import corrections
from arcbeam.errors import Cancelled
from arcbeam.volumes import fingerprints
from arcbeam.writing.formats import ome_zarr
from arcbeam.writing.output.staging import Target

GRID = ab.Grid((12, 16, 16), 2)
SCAN = small_scan()
GAIN = [1.0]


def amplified(block):
    return block * np.float32(GAIN[0])


def reconstructed(data, slab=2):
    return ab.reconstruct(ab.Scan(data, SCAN.geometry), "fdk", GRID, slab=slab)


#: Each function builds a new volume from a Zarr array of projections, as another process would.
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
def stored(tmp_path, monkeypatch):
    monkeypatch.setattr("arcbeam.scans.arrays._HASH_WHOLE_BYTES", 0)
    return zarr.create_array(tmp_path / "p.zarr", data=SCAN.projections)


def interrupt(volume, path, slices=6, **options):
    with interrupted_after(slices):
        ab.save(volume, path, GRID, **options)
    assert notes_file(path).exists()


@pytest.mark.fit
@pytest.mark.parametrize("kind", VOLUMES)
def test_the_same_call_resumes(tmp_path, stored, kind, written):
    interrupt(VOLUMES[kind](stored), tmp_path / "v.zarr")
    written.clear()
    ab.save(VOLUMES[kind](stored), tmp_path / "v.zarr", GRID)
    assert 0 not in written
    assert np.array_equal(
        zarr.open_array(tmp_path / "v.zarr" / "0")[:], VOLUMES[kind](stored).compute()
    )


@pytest.mark.fit
@pytest.mark.parametrize("kind", VOLUMES)
def test_resuming_with_changed_data_is_refused(tmp_path, stored, kind):
    interrupt(VOLUMES[kind](stored), tmp_path / "v.zarr")
    stored[0, 11, 13] = 2.0
    with pytest.raises(ab.ArcbeamError, match="other settings or data"):
        ab.save(VOLUMES[kind](stored), tmp_path / "v.zarr", GRID)


def test_a_masked_export_resumes_with_other_slabs_but_not_with_other_steps(tmp_path, stored):
    def masked(slab, water=0.02):
        volume = corrections.mask_field(reconstructed(stored, slab), GRID, SCAN.geometry)
        return corrections.hounsfield(volume, water).map_blocks(amplified)

    interrupt(masked(2), tmp_path / "v.zarr")
    for water, gain in ((0.021, 1.0), (0.02, 2.0)):
        GAIN[0] = gain
        with pytest.raises(ab.ArcbeamError, match="cannot resume"):
            ab.save(masked(2, water), tmp_path / "v.zarr")
    GAIN[0] = 1.0
    assert finish(masked(3), tmp_path / "v.zarr") == ["export.resumed"]


@pytest.mark.fit
def test_the_export_of_a_plain_dask_array_restarts(tmp_path, stored):
    interrupt(da.from_zarr(stored, chunks=2)[:12, :16, :16], tmp_path / "v.zarr")
    stored[:] = 3
    ab.save(da.from_zarr(stored, chunks=2)[:12, :16, :16], tmp_path / "v.zarr", GRID)
    assert (zarr.open_array(tmp_path / "v.zarr" / "0")[:] == 3).all()


@pytest.fixture
def written(monkeypatch):
    starts, write = [], ome_zarr._write_slab
    monkeypatch.setattr(
        ome_zarr, "_write_slab", lambda *args: starts.append(args[2]) or write(*args)
    )
    return starts


@pytest.mark.fit
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_zarr_export_resumes_and_only_with_its_own_settings(tmp_path, written):
    source, path = ROOT / "sample_data" / "cone-counts", tmp_path / "v.zarr"
    code = (
        "import glob, os, sys, arcbeam as ab;"
        "done = lambda: glob.glob(sys.argv[2] + '.partial/.progress/*.done');"
        "ab.save(ab.reconstruct(ab.load(sys.argv[1]), slab=4), sys.argv[2],"
        "progress=lambda *_: len(done()) > 4 and os.kill(os.getpid(), 9))"
    )
    assert subprocess.call([sys.executable, "-c", code, source, path]) == -signal.SIGKILL
    assert not path.exists() and not (tmp_path / "v.zarr.partial" / ".zattrs").exists()
    scan = ab.load(source)
    for other in (
        ab.reconstruct(scan, window="hann"),
        ab.reconstruct(ab.load(source, air=61_000)),
        ab.reconstruct(scan) * 2,
    ):
        with pytest.raises(ab.ArcbeamError, match="other settings"):
            ab.save(other, path)
    done = [int(note.stem) for note in tmp_path.glob("*.partial/.progress/*.done")]
    ab.save(ab.reconstruct(scan, slab=8), path)
    assert len(done) > 4 and sorted(done + written) == list(range(0, 64, 4))
    assert zarr.open_array(path / "0")[:] == pytest.approx(ab.reconstruct(scan).compute(), abs=1e-6)


def test_an_export_of_an_array_resumes_from_an_equal_array(tmp_path, written, monkeypatch):
    monkeypatch.setattr("arcbeam.scans.arrays._HASH_WHOLE_BYTES", 0)

    def cancel(stage, done):
        if done > 0.6:
            raise Cancelled

    with pytest.raises(Cancelled):
        ab.save(ab.reconstruct(small_scan(), slab=2), tmp_path / "v.zarr", progress=cancel)
    ab.save(ab.reconstruct(small_scan(), slab=2), tmp_path / "v.zarr")
    assert written.count(0) == 1


def notes_file(path):
    return path.with_name(f"{path.name}.partial") / ".progress" / "export.json"


def edit_notes(path, **changes):
    notes = json.loads(notes_file(path).read_text())
    notes_file(path).write_text(json.dumps(notes | changes))


def as_if_by_another_release(path, **changes):
    """Replace everything in the notes that another release would compute in its own way."""
    hashes = dict.fromkeys(("projections", "reconstruction", "steps"), "0" * 32)
    edit_notes(path, software={"arcbeam": "0.3.9"}, fingerprints=hashes, **changes)


def as_if_by_release_0_3(path):
    slab = json.loads(notes_file(path).read_text())["slab"]
    notes = {"version": 2, "fingerprint": "0" * 32, "slab": slab, "arcbeam": "0.3.0", "fast": 2}
    notes_file(path).write_text(json.dumps(notes))


def finish(volume, path, **options):
    """Return the codes of the export's diagnostics, once its values have been checked."""
    with export_codes() as codes:
        ab.save(volume, path, GRID, **options)
    group = zarr.open_group(path, mode="r")
    scaling = group.attrs["arcbeam"].get("scaling", {"slope": 1, "intercept": 0})
    values = group["0"][:] * scaling["slope"] + scaling["intercept"]
    expected = volume.compute()
    assert np.abs(values - expected).max() <= 2e-5 * np.ptp(expected)
    return codes


def files_in(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def assert_refused(volume, path, words, **options):
    before = files_in(path.parent)
    with pytest.raises(ab.ArcbeamError, match=f"other settings or data.*{words}"):
        ab.save(volume, path, **options)
    assert files_in(path.parent) == before


def fdk(projections=SCAN.projections, grid=GRID, **options):
    return ab.reconstruct(ab.Scan(projections, SCAN.geometry), "fdk", grid, slab=2, **options)


EARLIER = pytest.mark.parametrize("age", [as_if_by_another_release, as_if_by_release_0_3])


@pytest.fixture
def path(tmp_path):
    """The name of an export of `fdk()` that was interrupted halfway."""
    interrupt(fdk(), tmp_path / "v.zarr")
    return tmp_path / "v.zarr"


def test_a_refusal_names_what_differs(path):
    assert_refused(fdk(window="hann"), path, 'window .it was "ramp", and is "hann"')
    assert_refused(fdk(grid=ab.Grid(GRID.shape, 2.5)), path, "the grid's spacing")
    assert_refused(fdk(SCAN.projections * 1.01), path, "the projections")
    assert_refused(fdk() * 2, path, "the steps after")
    assert_refused(fdk(), path, "dtype", dtype="uint16")
    assert finish(fdk(), path) == ["export.resumed"]


def test_the_same_software_computes_no_finished_slab_again(path, written):
    stages = set()
    finish(fdk(), path, progress=lambda stage, done: stages.add(stage))
    assert stages == {"Reconstructing", "Building the pyramid"}
    assert min(written) > 4


@EARLIER
def test_other_fingerprints_alone_never_refuse_an_export(path, age, written):
    age(path)
    assert finish(fdk(), path) == ["export.resumed"]
    assert written and min(written) > 4


@EARLIER
def test_other_settings_or_data_are_refused_after_an_upgrade(path, age):
    age(path)
    assert_refused(fdk(window="hann"), path, "")
    assert_refused(fdk(SCAN.projections * 1.01), path, "")
    assert_refused(fdk(grid=GRID[:, :12]), path, "the grid's shape")
    assert_refused(fdk(), path, "dtype", dtype="uint16")
    assert finish(fdk(window="hann"), path, overwrite=True) == []


@EARLIER
def test_every_finished_slab_is_compared_after_an_upgrade(path, age):
    age(path)
    zarr.open_array(notes_file(path).parents[1] / "0")[2, 8, 8] += 0.001
    assert_refused(fdk(), path, "finished slabs")


def test_explicit_notes_name_what_differs_after_an_upgrade(path):
    as_if_by_another_release(path)
    assert_refused(fdk(window="hann"), path, "window")
    assert_refused(fdk(SCAN.projections * 1.01), path, "the projections")


def test_a_setting_that_was_recorded_in_another_way_does_not_refuse_an_export(path):
    settings = json.loads(notes_file(path).read_text())["settings"]
    del settings["options.cutoff"]
    as_if_by_another_release(path, settings=settings | {"geometry.pitch": 3.2, "retired": 1})
    assert finish(fdk(), path) == ["export.resumed"]


def test_an_export_restarts_if_only_the_software_changed_its_values(path):
    edit_notes(path, software={"arcbeam": "0.3.9"})
    zarr.open_array(notes_file(path).parents[1] / "0")[:2] *= 1.5
    assert finish(fdk(), path) == ["export.restarted"]


@EARLIER
def test_an_export_restarts_if_another_release_estimates_another_center(tmp_path, age):
    def aligned(column):
        detector = ab.Detector((20, 40), 3.2, (9.5, column))
        geometry = ab.Geometry(200, 320, detector, SCAN.geometry.angles_deg)
        volume = ab.reconstruct(ab.Scan(SCAN.projections, geometry), "fdk", GRID, slab=2)
        return volume, {"center": [9.5, column], "estimated": ["center"]}

    volume, settings = aligned(19.5)
    interrupt(volume, tmp_path / "v.zarr", settings=settings)
    age(tmp_path / "v.zarr")
    volume, settings = aligned(19.6)
    assert_refused(volume * 3, tmp_path / "v.zarr", "finished slabs", settings=settings)
    assert finish(volume, tmp_path / "v.zarr", settings=settings) == ["export.restarted"]


@EARLIER
def test_an_export_restarts_if_another_release_chooses_other_corrections(path, age):
    age(path)
    volume = ab.reconstruct(corrections.beam_hardening(SCAN, (1, 0.5)), "fdk", GRID, slab=2)
    settings = {"beam_hardening": [1, 0.5], "estimated": ["beam_hardening", "method"]}
    assert finish(volume, path, settings=settings) == ["export.restarted"]


def test_slabs_of_empty_space_do_not_hide_other_settings(tmp_path):
    projections = SCAN.projections.copy()
    projections[:, :13] = 0
    interrupt(fdk(projections), tmp_path / "v.zarr", slices=4)
    assert not zarr.open_array(tmp_path / "v.zarr.partial" / "0")[:].any()
    assert_refused(fdk(projections) * 2, tmp_path / "v.zarr", "the steps after")
    as_if_by_another_release(tmp_path / "v.zarr")
    assert_refused(fdk(projections, window="hann"), tmp_path / "v.zarr", "window")
    assert finish(fdk(projections), tmp_path / "v.zarr") == ["export.resumed"]


@pytest.mark.fit
@EARLIER
@pytest.mark.parametrize("value_range", [None, (-0.02, 0.06)])
def test_uint16_resumes_after_an_upgrade_only_with_the_same_range(
    tmp_path, age, value_range, monkeypatch
):
    monkeypatch.setattr(Target, "has_room", lambda *_: False)  # so the slabs keep their size
    options = {"dtype": "uint16", "value_range": value_range}
    interrupt(fdk(), tmp_path / "v.zarr", **options)
    age(tmp_path / "v.zarr")
    assert_refused(fdk(), tmp_path / "v.zarr", "", dtype="uint16", value_range=(-0.02, 0.07))
    assert finish(fdk(), tmp_path / "v.zarr", **options) == ["export.resumed"]


def test_a_fast_export_of_an_earlier_release_restarts_if_its_noise_differs(tmp_path):
    interrupt(fdk(fast=True), tmp_path / "v.zarr")
    as_if_by_release_0_3(tmp_path / "v.zarr")
    zarr.open_array(tmp_path / "v.zarr.partial" / "0")[:4, ::2] += 1e-4
    assert_refused(fdk(SCAN.projections * 1.2, fast=True), tmp_path / "v.zarr", "finished slabs")
    assert finish(fdk(fast=True), tmp_path / "v.zarr") == ["export.restarted"]


@pytest.mark.fit
def test_an_export_with_the_metal_reduction_of_release_0_3_restarts(path):
    as_if_by_release_0_3(path)
    volume = ab.reconstruct(corrections.reduce_metal(SCAN, threshold=0.026), "fdk", GRID, slab=2)
    assert finish(volume, path) == ["export.restarted"]


def with_unsorted_table(folder):
    order = np.roll(np.arange(len(SCAN)), 5)
    rows = [f"{view},{SCAN.geometry.angles_deg[view]}" for view in order]
    (folder / "angles.csv").write_text("\n".join(["index,angle", *rows]), encoding="utf-8")
    return {"angles_file": folder / "angles.csv"}


def with_other_flat_fields(folder):
    for name, level in (("flat.tif", 50_000), ("old_2019/flat.tif", 30_000)):
        (folder / name).parent.mkdir(exist_ok=True)
        tifffile.imwrite(folder / name, np.full((20, 40), level, np.uint16))
    return {}


def with_module_gap(folder):
    counts = counts_of(SCAN)
    counts[:, :, 14:18] = 0
    tifffile.imwrite(folder / "projections.tif", counts)
    return {"bad_pixels": True}


@pytest.mark.parametrize("slices", [12, 11], ids=["same grid", "other grid"])
@pytest.mark.parametrize("change", [with_unsorted_table, with_other_flat_fields, with_module_gap])
def test_an_export_of_release_0_3_restarts_if_its_files_are_now_read_differently(
    path, change, slices
):
    folder = path.parent / "scan"
    folder.mkdir()
    tifffile.imwrite(folder / "projections.tif", counts_of(SCAN))
    keys = {"source_to_axis": 200, "source_to_detector": 320, "pitch": 3.2, "step_deg": 7.5}
    grid = GRID[:slices]
    as_if_by_release_0_3(path)
    zarr.open_array(notes_file(path).parents[1] / "0")[:] *= 1.5
    assert_refused(ab.reconstruct(ab.load(folder, **keys), "fdk", grid), path, "")
    changed = change(folder)
    if "angles_file" in changed:
        del keys["step_deg"]
    with export_codes() as codes:
        ab.save(ab.reconstruct(ab.load(folder, **keys, **changed), "fdk", grid), path)
    assert "export.restarted" in codes


def solved(method="fdk", scan=SCAN, **options):
    return ab.reconstruct(scan, method, GRID, slab=2, **options)


@pytest.mark.fit
@pytest.mark.parametrize(
    ("begun", "other"),
    [
        ({}, {"method": "sart"}),
        ({}, {"window": "hann", "denoise": "tv"}),
        ({"method": "sart", "iterations": 2}, {"method": "sart", "iterations": 8}),
        ({"denoise": "tv"}, {"window": "hann", "denoise": "tv"}),
    ],
)
def test_other_settings_are_refused_if_an_upgrade_keeps_the_solver(tmp_path, begun, other):
    interrupt(solved(**begun), tmp_path / "v.zarr")
    as_if_by_release_0_3(tmp_path / "v.zarr")
    assert_refused(solved(**other), tmp_path / "v.zarr", "finished slabs")
    assert finish(solved(**begun), tmp_path / "v.zarr") == ["export.resumed"]


@pytest.mark.fit
@pytest.mark.parametrize("cause", ["first release", "large scan"])
def test_an_export_restarts_if_its_solver_has_changed(tmp_path, cause, monkeypatch):
    path = tmp_path / "v.zarr"
    volume = solved("sart", corrections.remove_rings(SCAN), iterations=2)
    interrupt(volume, path)
    as_if_by_release_0_3(path)
    zarr.open_array(tmp_path / "v.zarr.partial" / "0")[:4, ::2] += 1e-3
    assert_refused(volume, path, "finished slabs")
    if cause == "first release":
        edit_notes(path, version=1)
    else:
        monkeypatch.setattr("arcbeam.writing.formats.zarr_changes.LARGE_SCAN_PIXELS", 1000)
    assert finish(volume, path) == ["export.restarted"]


@EARLIER
def test_an_earlier_export_with_no_finished_slab_restarts(tmp_path, age):
    interrupt(fdk(), tmp_path / "v.zarr", slices=0)
    age(tmp_path / "v.zarr")
    assert finish(fdk(window="hann"), tmp_path / "v.zarr") == ["export.restarted"]


@pytest.mark.parametrize("text", ["", "[]", '{"version": 3, "slab": 2}'])
def test_an_export_with_damaged_notes_restarts(path, text):
    notes_file(path).write_text(text)
    assert finish(fdk(), path) == ["export.restarted"]


def test_fingerprints_do_not_depend_on_the_names_of_arcbeams_code():
    def hashes():
        scan = corrections.remove_rings(SCAN)
        volume = corrections.hounsfield(ab.reconstruct(scan, "fdk", GRID), 0.02)
        return fingerprints.fingerprints(volume)

    before = hashes()
    names = {}
    for name, module in list(sys.modules.items()):
        if name.startswith(("arcbeam.methods", "arcbeam.preprocessing")):
            for thing in list(vars(module).values()):
                if isinstance(thing, type | FunctionType) and thing.__module__ == name:
                    names.setdefault(thing, thing.__name__)
    try:
        for thing, name in names.items():
            thing.__name__ = f"renamed_{name}"
        assert hashes() == before
    finally:
        for thing, name in names.items():
            thing.__name__ = name


def test_the_digest_of_the_data_is_the_same_in_every_release():
    values = np.arange(48 * 20 * 40, dtype="<f4").reshape(48, 20, 40)
    expected = hashlib.sha256(values[[0, 11, 23, 35, 47], 6:14].tobytes()).hexdigest()
    scan = corrections.remove_rings(ab.Scan(values, SCAN.geometry))
    with export_codes():  # these values are no line integrals, which gives warnings
        assert fingerprints.data_digest(ab.reconstruct(scan, "fdk", GRID)) == expected


@pytest.mark.skipif(sys.platform == "win32", reason="needs symbolic links")
def test_the_digest_of_the_source_ignores_an_editors_broken_link(tmp_path):
    (tmp_path / "x.py").write_bytes(b"x = 1")
    if not symlink(tmp_path / ".#x.py", "user@host.123"):
        pytest.skip("needs the right to make symbolic links")
    assert fingerprints._source_digest(tmp_path) == hashlib.sha256(b"x = 1").hexdigest()


def test_the_software_is_described_as_it_was_imported(monkeypatch):
    before = fingerprints.software_versions()
    monkeypatch.setattr(fingerprints, "_source_digest", lambda folder: "after a pull")
    assert fingerprints.software_versions() == before
    assert before["scipy"] == scipy.__version__
    assert {"numba", "torch"} <= before.keys()
