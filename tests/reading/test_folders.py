"""Folders made from a known scan. It is read exactly, or the folder is refused as ambiguous."""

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
from hypothesis import example, given, settings
from hypothesis import strategies as st

import arcbeam as ab
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.save_settings import save_settings

VIEWS = 24
COUNTS = counts_of(scan_with(np.arange(VIEWS) * 15, rows=6, columns=24, pitch=5.5))
OTHER = counts_of(scan_with(np.arange(VIEWS) * 15 + 100, rows=6, columns=24, pitch=4)) // 2
KEYS = {"source_to_axis": 200, "source_to_detector": 320, "pitch": 5.5, "air": "none"}
FLAT = np.full_like(COUNTS[0], 50_000)

#: Each function gives a file's name from its index. None of these schemes is ambiguous.
NAME_SCHEMES = {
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


def load_with_warnings(path, **keys):
    """Return the projections, and the text of each warning that loading them raises."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        values = np.asarray(ab.load(path, **KEYS | keys).projections)
    return values, [str(one.message) for one in caught if one.category is ab.ArcbeamWarning]


def error_from_loading(path, **keys):
    with pytest.raises(ab.ArcbeamError) as caught:
        ab.load(path, **KEYS | keys)
    return str(caught.value)


def suggested_paths(message):
    """Return the quoted paths and patterns in a message."""
    return re.findall(r'"([^"]+)"', message)


def save_volume(folder, name):
    ab.save(COUNTS.repeat(2, axis=0), folder / name, ab.Grid((2 * VIEWS, 6, 24), 1))


UNRELATED_FILES = {
    "many flats": lambda f: write(f, numbered("flat_{}", 60), [FLAT] * 60),
    "many darks below": lambda f: write(f / "Darks", numbered("img_{}", 60), [FLAT // 99] * 60),
    "one dark": lambda f: write(f, ["bone_dark_80kV"], [FLAT // 99]),
    "open beam": lambda f: write(f / "open beam", ["a1", "a2"], [FLAT] * 2),
    "previews": lambda f: write(f, numbered("preview_{}", 40), [COUNTS[0, :3, :9]] * 40, ".png"),
    "slices": lambda f: write(f / "bone_Rec", numbered("bone{}", 40), [COUNTS[0]] * 40),
    "photo": lambda f: write(f, ["setup"], [np.zeros((9, 9), np.uint8)], ".jpg"),
    "own stack": lambda f: save_volume(f, "projections.tif"),
    "own slices": lambda f: save_volume(f, "tomo"),
    "own zarr": lambda f: save_volume(f, "proj.zarr"),
    "notes": lambda f: [(f / name).write_text("<a/>") for name in ("a.xml", "a.log", "a.h5")],
    "macOS metadata": lambda f: [
        (f / f"._{p.name}").write_bytes(b"\0") for p in list(f.glob("*.tif"))
    ],
    "result": lambda f: np.save(f / "result.npy", np.zeros((30, 24, 24))),
}


@pytest.mark.fit
@settings(max_examples=120)
@given(
    st.sampled_from(list(NAME_SCHEMES)),
    st.sampled_from(SUBFOLDERS),
    st.sampled_from([".tif", ".TIFF", ".png"]),
    st.sets(st.sampled_from(list(UNRELATED_FILES)), max_size=4),
)
def test_a_scan_is_read_exactly_whatever_else_is_in_the_folder(
    scheme, subfolder, suffix, unrelated
):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write(folder / subfolder, map(NAME_SCHEMES[scheme], range(VIEWS)), COUNTS, suffix)
        for kind in sorted(unrelated):
            UNRELATED_FILES[kind](folder)
        values, messages = load_with_warnings(folder, step_deg=15)
        assert np.array_equal(values, COUNTS) and not messages


@pytest.mark.fit
@settings(max_examples=80)
@example(["bare", "dated"], ["", ""], VIEWS)  # No pattern selects only the bare numbers.
@given(
    st.lists(st.sampled_from(list(NAME_SCHEMES)), min_size=2, max_size=2, unique=True),
    st.lists(st.sampled_from(SUBFOLDERS), min_size=2, max_size=2),
    st.sampled_from([VIEWS, 17]),
)
def test_two_scans_are_never_merged_and_the_suggested_paths_open_each(schemes, subfolders, views):
    with tempfile.TemporaryDirectory() as name:
        folder, scans = Path(name), (COUNTS, OTHER[:views])
        for scheme, subfolder, scan in zip(schemes, subfolders, scans, strict=True):
            write(folder / subfolder, [f"{NAME_SCHEMES[scheme](i)}" for i in range(VIEWS)], scan)
        try:
            values, messages = load_with_warnings(folder, step_deg=15)
        except ab.ArcbeamError as error:
            found = [
                load_with_warnings(path, step_deg=15)[0] for path in suggested_paths(str(error))
            ]
            assert all(any(np.array_equal(one, scan) for scan in scans) for one in found)
            if len(found) == 2:
                assert all(any(np.array_equal(one, scan) for one in found) for scan in scans)
        else:
            assert messages and any(np.array_equal(values, scan) for scan in scans)


@pytest.mark.parametrize("scheme", [n for n in NAME_SCHEMES if n != "clock"])
def test_a_missing_projection_is_an_error(tmp_path, scheme):
    kept = np.delete(np.arange(VIEWS), 7)
    assert "is missing" in error_from_loading(
        write(tmp_path, map(NAME_SCHEMES[scheme], kept.tolist()), COUNTS)
    )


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
def test_the_error_for_two_series_gives_a_working_pattern_for_each(tmp_path, forms):
    write(write(tmp_path, numbered(forms[0]), COUNTS), numbered(forms[1]), OTHER)
    patterns = suggested_paths(error_from_loading(tmp_path))
    for load_pattern in (
        lambda pattern: load_with_warnings(pattern),
        lambda pattern: load_with_warnings(tmp_path, source=Path(pattern).name),
    ):
        found = sorted((load_pattern(pattern)[0] for pattern in patterns), key=np.max)
        assert np.array_equal(found, [OTHER, COUNTS])


def test_two_counters_need_order_by(tmp_path):
    write(tmp_path, [f"i_{VIEWS - i}_{i}" for i in range(VIEWS)], COUNTS)
    assert "order_by = 1 or order_by = 2" in error_from_loading(tmp_path)
    assert np.array_equal(load_with_warnings(tmp_path, order_by=2)[0], COUNTS)
    assert np.array_equal(load_with_warnings(tmp_path, order_by=1)[0], COUNTS[::-1])


@pytest.mark.parametrize(
    "names",
    [
        ["s", "s@0001", "s@0002"],
        ["s_MMStack_Pos0.ome", "s_MMStack_Pos0_1.ome", "s_MMStack_Pos0_2.ome"],
        ["run", "run (2)", "run (3)"],
        ["s1", "s2", "s3"],
    ],
)
def test_a_stack_that_is_split_into_files_is_joined(tmp_path, names):
    for name, part in zip(names, np.split(COUNTS, [9, 18]), strict=True):
        tifffile.imwrite(tmp_path / f"{name}.tif", part, ome=False)
    values, messages = load_with_warnings(tmp_path)
    assert np.array_equal(values, COUNTS) and not messages


@pytest.mark.parametrize("second", [OTHER, COUNTS + 1])
@pytest.mark.parametrize("names", [["s1", "s2"], ["s", "s_1"]])
def test_numbered_stacks_that_are_whole_scans_are_not_joined(tmp_path, names, second):
    one, other, both = suggested_paths(error_from_loading(write(tmp_path, names, [COUNTS, second])))
    assert np.array_equal(load_with_warnings(one)[0], COUNTS)
    assert np.array_equal(load_with_warnings(other)[0], second)
    assert np.array_equal(load_with_warnings(both)[0], np.concatenate([COUNTS, second]))


def test_an_unnumbered_image_is_used_only_if_it_looks_like_the_first_projection(tmp_path):
    write(tmp_path, ["img", *numbered("img_{}")[1:]], COUNTS)
    assert np.array_equal(load_with_warnings(tmp_path)[0], COUNTS)
    values, [message] = load_with_warnings(write(tmp_path, ["img"], COUNTS[1:2]))
    assert np.array_equal(values, COUNTS[1:]) and "img.tif is left out" in message
    assert len(load_with_warnings(suggested_paths(message)[0])[0]) == VIEWS


@pytest.mark.parametrize("extra_names", [["img_7 (1)"], ["img_7b"], ["late_24", "late_25"]])
def test_leaving_out_what_looks_like_part_of_the_series_is_a_warning(tmp_path, extra_names):
    values, [message] = load_with_warnings(
        write(write(tmp_path, numbered("img_{}"), COUNTS), extra_names, COUNTS)
    )
    assert np.array_equal(values, COUNTS) and extra_names[0] in message


@pytest.mark.parametrize(
    "kinds", [["many flats"], ["many flats", "one dark"], ["own stack"], ["slices"]]
)
def test_a_folder_with_no_projections_is_refused(tmp_path, kinds):
    for kind in kinds:
        UNRELATED_FILES[kind](tmp_path)
    assert "holds no projections" in error_from_loading(tmp_path)


def test_flat_and_dark_fields_are_applied_and_a_wrong_size_gives_a_warning(tmp_path):
    write(tmp_path / "images", numbered("bone_{}"), COUNTS + 100)
    write(tmp_path, ["bone_white_1", "dark"], [FLAT + 100, 0 * FLAT + 100])
    values, messages = load_with_warnings(tmp_path, air=None)
    assert values == pytest.approx(-np.log(COUNTS / 50_000), abs=1e-5) and not messages
    _, messages = load_with_warnings(write(tmp_path, ["flat"], [FLAT[:3]]), air=None)
    assert "flat.tif is not applied" in messages[0]


def test_angles_in_file_names_are_suggested_and_can_be_used(tmp_path):
    angles = 200 - 7.5 * np.arange(VIEWS)
    write(tmp_path, [f"s2_{i:03}_{angle:.1f}" for i, angle in enumerate(angles)], COUNTS)
    assert "angles_in_names = 3" in load_with_warnings(tmp_path)[1][0]
    assert np.array_equal(ab.load(tmp_path, angles_in_names=3, **KEYS).geometry.angles_deg, angles)


def test_a_nearby_scan_toml_does_not_redirect_the_path_that_was_given(tmp_path):
    write(tmp_path / "scan", numbered("img_{}"), COUNTS)
    (tmp_path / "scan" / "scan.toml").write_text("version = 1\n[geometry]\nstep_deg = 2\n")
    assert ab.load(tmp_path, **KEYS).geometry.angles_deg[1] == 2
    np.save(tmp_path / "scan" / "denoised.npy", OTHER)
    write(tmp_path / "scan" / "retake", numbered("img_{}", 20), OTHER)
    assert np.array_equal(load_with_warnings(tmp_path / "scan" / "denoised.npy")[0], OTHER)
    assert np.array_equal(load_with_warnings(tmp_path / "scan" / "retake")[0], OTHER[:20])
    assert "does not exist" in error_from_loading(tmp_path / "scan" / "gone.h5")
    # A folder with a scan.toml keeps opening as it did when that was saved.
    assert np.array_equal(load_with_warnings(tmp_path / "scan")[0], COUNTS)
    shutil.move(tmp_path / "scan" / "scan.toml", tmp_path / "unused.txt")
    assert "denoised.npy" in error_from_loading(tmp_path / "scan")


@pytest.mark.parametrize(
    ("subfolder", "form"), [("retake", "flat_{}"), ("retake/flats", "f_{}"), ("", "tooth_flat_{}")]
)
def test_the_flat_fields_of_another_scan_are_not_applied(tmp_path, subfolder, form):
    write(tmp_path, [*numbered("bone_{}"), "bone_flat"], [*COUNTS, FLAT])
    (tmp_path / "scan.toml").write_text("version = 1\n[corrections]\nzingers = false")
    write(tmp_path / subfolder.partition("/")[0], numbered("tooth_{}", 17), OTHER)
    write(tmp_path / subfolder, numbered(form, 2), [FLAT // 2] * 2)
    assert load_with_warnings(tmp_path, air=None)[0] == pytest.approx(
        -np.log(COUNTS / 50_000), abs=1e-5
    )


def test_saved_settings_name_flat_fields_in_several_folders(tmp_path):
    write(tmp_path / "images", numbered("img_{}"), COUNTS)
    for name, level in (("flats_before", FLAT), ("flats_after", FLAT // 2)):
        write(tmp_path / name, numbered("f{}", 2), [level] * 2)
    before = load_with_warnings(tmp_path, air=None, interpolate_flats=True)[0]
    text = save_settings(Dataset.open(tmp_path, interpolate_flats=True)).read_text()
    assert 'source = "images/img_[0-9]*.tif"' in text
    assert 'flat = ["flats_after/f[0-9]*.tif", "flats_before/f[0-9]*.tif"]' in text
    for path in (tmp_path, tmp_path / "images"):
        assert np.array_equal(load_with_warnings(path, air=None)[0], before)
