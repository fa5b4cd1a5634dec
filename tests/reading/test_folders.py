"""Folders built from one known scan: it comes back exactly, or arcbeam says that it cannot tell."""

import re
import shutil
import tempfile
import warnings
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from helpers import counts_of, scan_with
from hypothesis import given, settings
from hypothesis import strategies as st

import arcbeam as ab
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.saving_settings import save_settings

VIEWS = 24
COUNTS = counts_of(scan_with(np.arange(VIEWS) * 15, rows=6, columns=24, pitch=5.5))
OTHER = counts_of(scan_with(np.arange(VIEWS) * 15 + 100, rows=6, columns=24, pitch=4)) // 2
KEYS = {"source_to_axis": 200, "source_to_detector": 320, "pitch": 5.5, "air": "none"}
FLAT = np.full_like(COUNTS[0], 50_000)

#: From a view's number to its name. All of these have one reading.
NAMINGS = {
    "plain": lambda i: f"p{i}",
    "padded": lambda i: f"Scan 2_{i + 1:05}",
    "bare": lambda i: f"{i}",
    "dash": lambda i: f"img-{i}",
    "dated": lambda i: f"2026-03-09_s1_{i:03}",
    "dotted": lambda i: f"scan1.{i + 1}",
    "dotted and padded": lambda i: f"scan1.{i + 1:03}",
    "decimal": lambda i: f"a_{i * 0.25:g}",
    "decimal comma": lambda i: f"a_{i * 0.25:g}".replace(".", ","),
    "signed": lambda i: f"theta{15 * i - 100:.1f}",
    "signed after a dash": lambda i: f"theta-{15 * i - 100}",
    "plus and minus": lambda i: f"t_{15 * i - 90:+04}",
    "long": lambda i: f"f{10**24 + 90 + i}",
    "angle and counter": lambda i: f"img_{-15 * i % 360:.1f}_{i:03}",
    "counter and angle": lambda i: f"img_{i:03}_{137.5 * i % 360:.2f}deg",
    "whole angle and counter": lambda i: f"img_{-15 * i % 360}_{i}",
    "counter and time": lambda i: f"img_{i}_{(235950 + 7 * i) % 236000}",
    "clock": lambda i: f"cam_09-{58 + i // 12}-{5 * (i % 12):02}",
    "named like a flat": lambda i: f"white_oak_{i:03}",
    "named like a flat, in one word": lambda i: f"flatworm{i:03}",
    "brackets": lambda i: f"[raw] img ({i + 1})",
}
SUBFOLDERS = ["", "projections", "images", "Rohdaten 3", "raw/tif"]


def write(folder, names, images, suffix=".tif"):
    folder.mkdir(parents=True, exist_ok=True)
    for name, image in zip(names, images, strict=False):
        path = folder / f"{name}{suffix}"
        (tifffile.imwrite if "tif" in suffix else iio.imwrite)(path, image)
    return folder


def numbered(form, count=VIEWS):
    return [form.format(i) for i in range(count)]


def opened(path, **keys):
    """The stored values, and the warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        values = np.asarray(ab.load(path, **KEYS | keys).projections)
    return values, [str(one.message) for one in caught if one.category is ab.ArcbeamWarning]


def refusal(path, **keys):
    with pytest.raises(ab.ArcbeamError) as caught:
        ab.load(path, **KEYS | keys)
    return str(caught.value)


def advised(message):
    return re.findall(r'"([^"]+)"', message)


def own_volume(folder, name):
    ab.save(COUNTS.repeat(2, axis=0), folder / name, ab.Grid((2 * VIEWS, 6, 24), 1))


CLUTTER = {
    "many flats": lambda f: write(f, numbered("flat_{}", 60), [FLAT] * 60),
    "many darks below": lambda f: write(f / "Darks", numbered("img_{}", 60), [FLAT // 99] * 60),
    "one dark": lambda f: write(f, ["bone_dark_80kV"], [FLAT // 99]),
    "open beam": lambda f: write(f / "open beam", ["a1", "a2"], [FLAT] * 2),
    "previews": lambda f: write(f, numbered("preview_{}", 40), [COUNTS[0, :3, :9]] * 40, ".png"),
    "slices": lambda f: write(f / "bone_Rec", numbered("bone{}", 40), [COUNTS[0]] * 40),
    "photo": lambda f: write(f, ["setup"], [np.zeros((9, 9), np.uint8)], ".jpg"),
    "own stack": lambda f: own_volume(f, "projections.tif"),
    "own slices": lambda f: own_volume(f, "tomo"),
    "own zarr": lambda f: own_volume(f, "proj.zarr"),
    "notes": lambda f: [(f / name).write_text("<a/>") for name in ("a.xml", "a.log", "a.h5")],
    "twins": lambda f: [(f / f"._{p.name}").write_bytes(b"\0") for p in list(f.glob("*.tif"))],
    "result": lambda f: np.save(f / "result.npy", np.zeros((30, 24, 24))),
}


@settings(max_examples=120)
@given(
    st.sampled_from(list(NAMINGS)),
    st.sampled_from(SUBFOLDERS),
    st.sampled_from([".tif", ".TIFF", ".png"]),
    st.sets(st.sampled_from(list(CLUTTER)), max_size=4),
)
def test_one_scan_comes_back_exactly_whatever_lies_beside_it(naming, subfolder, suffix, clutter):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write(folder / subfolder, map(NAMINGS[naming], range(VIEWS)), COUNTS, suffix)
        for kind in sorted(clutter):
            CLUTTER[kind](folder)
        values, said = opened(folder, step_deg=15)
        assert np.array_equal(values, COUNTS) and not said


@settings(max_examples=80)
@given(
    st.lists(st.sampled_from(list(NAMINGS)), min_size=2, max_size=2, unique=True),
    st.lists(st.sampled_from(SUBFOLDERS), min_size=2, max_size=2),
    st.sampled_from([VIEWS, 17]),
)
def test_two_scans_are_never_merged_and_the_advice_opens_each(namings, subfolders, views):
    with tempfile.TemporaryDirectory() as name:
        folder, scans = Path(name), (COUNTS, OTHER[:views])
        for naming, subfolder, scan in zip(namings, subfolders, scans, strict=True):
            write(folder / subfolder, [f"{NAMINGS[naming](i)}" for i in range(VIEWS)], scan)
        try:
            values, said = opened(folder, step_deg=15)
        except ab.ArcbeamError as error:
            found = [opened(path, step_deg=15)[0] for path in advised(str(error))]
            if len(found) == 2:
                assert all(any(np.array_equal(one, scan) for one in found) for scan in scans)
        else:
            assert said and any(np.array_equal(values, scan) for scan in scans)


@pytest.mark.parametrize("naming", [n for n in NAMINGS if n != "clock"])
def test_a_missing_view_is_noticed(tmp_path, naming):
    kept = np.delete(np.arange(VIEWS), 7)
    assert "is missing" in refusal(write(tmp_path, map(NAMINGS[naming], kept.tolist()), COUNTS))


@pytest.mark.parametrize(
    "forms",
    [
        ("a_{}", "b_{}"),
        ("s1_{}", "s2_{}"),
        ("scan1.{:03}", "scan2.{:03}"),
        ("img_{}", "img_b_{}"),
        ("img_{:02}", "img_{:02}_2"),
        ("{:02}_1", "{:02}_2"),
        ("[x]_{}", "[y]_{}"),
        ("white_oak_{}", "birch_{}"),
    ],
)
def test_two_series_are_both_named_by_patterns_that_work(tmp_path, forms):
    write(write(tmp_path, numbered(forms[0]), COUNTS), numbered(forms[1]), OTHER)
    patterns = advised(refusal(tmp_path))
    for opening in (
        lambda pattern: opened(pattern),
        lambda pattern: opened(tmp_path, source=Path(pattern).name),
    ):
        found = sorted((opening(pattern)[0] for pattern in patterns), key=np.max)
        assert np.array_equal(found, [OTHER, COUNTS])


def test_two_counters_need_order_by(tmp_path):
    write(tmp_path, [f"i_{VIEWS - i}_{i}" for i in range(VIEWS)], COUNTS)
    assert "order_by = 1 or order_by = 2" in refusal(tmp_path)
    assert np.array_equal(opened(tmp_path, order_by=2)[0], COUNTS)
    assert np.array_equal(opened(tmp_path, order_by=1)[0], COUNTS[::-1])


@pytest.mark.parametrize(
    "names",
    [
        ["s", "s@0001", "s@0002"],
        ["s_MMStack_Pos0.ome", "s_MMStack_Pos0_1.ome", "s_MMStack_Pos0_2.ome"],
        ["run", "run (2)", "run (3)"],
        ["s1", "s2", "s3"],
    ],
)
def test_a_stack_in_parts(tmp_path, names):
    for name, part in zip(names, np.split(COUNTS, [9, 18]), strict=True):
        tifffile.imwrite(tmp_path / f"{name}.tif", part, ome=False)
    assert np.array_equal(opened(tmp_path)[0], COUNTS) and not opened(tmp_path)[1]


@pytest.mark.parametrize("second", [OTHER, COUNTS + 1])
@pytest.mark.parametrize("names", [["s1", "s2"], ["s", "s_1"]])
def test_numbered_stacks_that_are_whole_scans_are_not_joined(tmp_path, names, second):
    one, other, both = advised(refusal(write(tmp_path, names, [COUNTS, second])))
    assert np.array_equal(opened(one)[0], COUNTS) and np.array_equal(opened(other)[0], second)
    assert np.array_equal(opened(both)[0], np.concatenate([COUNTS, second]))


def test_an_unnumbered_image_is_the_first_view_only_if_it_leads_in(tmp_path):
    write(tmp_path, ["img", *numbered("img_{}")[1:]], COUNTS)
    assert np.array_equal(opened(tmp_path)[0], COUNTS)
    values, [said] = opened(write(tmp_path, ["img"], COUNTS[1:2]))
    assert np.array_equal(values, COUNTS[1:]) and "img.tif is left out" in said
    assert len(opened(advised(said)[0])[0]) == VIEWS


@pytest.mark.parametrize("strays", [["img_7 (1)"], ["img_7b"], ["late_24", "late_25"]])
def test_leaving_out_what_looks_like_part_of_the_series_is_a_warning(tmp_path, strays):
    values, [said] = opened(write(write(tmp_path, numbered("img_{}"), COUNTS), strays, COUNTS))
    assert np.array_equal(values, COUNTS) and strays[0] in said


@pytest.mark.parametrize(
    "kinds", [["many flats"], ["many flats", "one dark"], ["own stack"], ["slices"]]
)
def test_a_folder_with_no_projections_is_refused(tmp_path, kinds):
    for kind in kinds:
        CLUTTER[kind](tmp_path)
    assert "holds no projections" in refusal(tmp_path)


def test_flats_and_darks_are_applied_and_one_of_another_size_is_named(tmp_path):
    write(tmp_path / "images", numbered("bone_{}"), COUNTS + 100)
    write(tmp_path, ["bone_white_1", "dark"], [FLAT + 100, 0 * FLAT + 100])
    values, said = opened(tmp_path, air=None)
    assert values == pytest.approx(-np.log(COUNTS / 50_000), abs=1e-5) and not said
    assert (
        "flat.tif is not applied" in opened(write(tmp_path, ["flat"], [FLAT[:3]]), air=None)[1][0]
    )


def test_angles_in_the_names_are_offered_and_used(tmp_path):
    angles = 200 - 7.5 * np.arange(VIEWS)
    write(tmp_path, [f"s2_{i:03}_{angle:.1f}" for i, angle in enumerate(angles)], COUNTS)
    assert "angles_in_names = 3" in opened(tmp_path)[1][0]
    assert np.array_equal(ab.load(tmp_path, angles_in_names=3, **KEYS).geometry.angles_deg, angles)


def test_the_path_that_is_named_is_the_one_that_opens(tmp_path):
    write(tmp_path / "scan", numbered("img_{}"), COUNTS)
    (tmp_path / "scan" / "scan.toml").write_text("version = 1\n[geometry]\nstep_deg = 2\n")
    assert ab.load(tmp_path, **KEYS).geometry.angles_deg[1] == 2
    np.save(tmp_path / "scan" / "denoised.npy", OTHER)
    write(tmp_path / "scan" / "retake", numbered("img_{}", 20), OTHER)
    assert np.array_equal(opened(tmp_path / "scan" / "denoised.npy")[0], OTHER)
    assert np.array_equal(opened(tmp_path / "scan" / "retake")[0], OTHER[:20])
    assert "does not exist" in refusal(tmp_path / "scan" / "gone.h5")
    # A folder with a scan.toml keeps opening as it did when that was saved.
    assert np.array_equal(opened(tmp_path / "scan")[0], COUNTS)
    shutil.move(tmp_path / "scan" / "scan.toml", tmp_path / "unused.txt")
    assert "denoised.npy" in refusal(tmp_path / "scan")


@pytest.mark.parametrize(
    ("place", "form"), [("retake", "flat_{}"), ("retake/flats", "f_{}"), ("", "tooth_flat_{}")]
)
def test_flats_belong_to_the_scan_that_they_lie_with(tmp_path, place, form):
    write(tmp_path, [*numbered("bone_{}"), "bone_flat"], [*COUNTS, FLAT])
    (tmp_path / "scan.toml").write_text("version = 1\n[corrections]\nzingers = false")
    write(tmp_path / place.partition("/")[0], numbered("tooth_{}", 17), OTHER)
    write(tmp_path / place, numbered(form, 2), [FLAT // 2] * 2)
    assert opened(tmp_path, air=None)[0] == pytest.approx(-np.log(COUNTS / 50_000), abs=1e-5)


def test_saved_settings_name_flats_in_several_places(tmp_path):
    write(tmp_path / "images", numbered("img_{}"), COUNTS)
    for name, level in (("flats_before", FLAT), ("flats_after", FLAT // 2)):
        write(tmp_path / name, numbered("f{}", 2), [level] * 2)
    before = opened(tmp_path, air=None, interpolate_flats=True)[0]
    text = save_settings(Dataset.open(tmp_path, interpolate_flats=True)).read_text()
    assert 'source = "images/img_[0-9]*.tif"' in text
    assert 'flat = ["flats_after/f[0-9]*.tif", "flats_before/f[0-9]*.tif"]' in text
    for path in (tmp_path, tmp_path / "images"):
        assert np.array_equal(opened(path, air=None)[0], before)
