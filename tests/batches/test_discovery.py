"""Which scans a batch finds, what it calls them, and which of them stand out."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

from arcbeam.batches.discovery import STATE_FOLDER, find_scans
from arcbeam.batches.options import BatchOptions
from arcbeam.batches.outputs import Names
from arcbeam.batches.review import differences_in
from arcbeam.batches.watching import Watcher


def make(*names):
    """A name with # is a series of images, and any other TIFF is a stack."""
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        if "#" in name:
            for number in range(9):
                tifffile.imwrite(name.replace("#", str(number)), np.ones((2, 8), "u2"))
        elif name.endswith(".tif"):
            tifffile.imwrite(name, np.ones((9, 2, 8), "u2"), photometric="minisblack")
        else:
            Path(name).write_text("version = 1\n", encoding="utf-8")


def found(*paths):
    scans, _ = find_scans(paths, Path("scans/out").absolute())
    return [Path(scan).relative_to(Path.cwd()).as_posix() for scan in scans]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        (["p#.tif", "more/p#.tif"], [""]),
        (["projections/p#.tif", "flats/f#.tif"], [""]),
        (["walnut/p#.tif", "darks/d#.tif"], [""]),
        (["a.xtekct", "images/p#.tif"], [""]),
        (["bone.tif", "flat.tif"], [""]),
        (["only/p#.tif"], ["only"]),
        (["s1/p#.tif", "s2/notes.txt", "logs/notes.txt"], ["s1", "s2"]),
        (["s1/p#.tif", "s2/p#.tif", "s#.png"], ["s1", "s2"]),
        (["s10/p#.tif", "s9/p#.tif", "notes.txt", "series.toml"], ["s9", "s10"]),
        (["before/p#.tif", "after/p#.tif", "white_oak/p#.tif"], ["after", "before", "white_oak"]),
        (["a/projections/p#.tif", "a/flats/f#.tif", "b/data.h5", "b/recon/s#.tif"], ["a", "b"]),
        (["mon/a/p#.tif", "tue/a/p#.tif", "tue/b/p#.tif"], ["mon/a", "tue/a", "tue/b"]),
        (["s_1.tif", "s_2.tif", "c.h5", "d.txrm"], ["c.h5", "d.txrm", "s_1.tif", "s_2.tif"]),
        (["a/part_1.tif", "a/part_2.tif", "b/scan.toml"], ["a", "b"]),
        (["a/p#.tif", "out/x#.tif", "old/x#.tif", f"old/{STATE_FOLDER}/a.json"], ["a"]),
    ],
)
def test_a_folder_is_one_scan_or_a_folder_of_scans(night, files, expected):
    make(*(f"scans/{name}" for name in files))
    assert found("scans") == [f"scans/{name}".rstrip("/") for name in expected]


def test_a_pattern_gives_the_same_scans_whether_or_not_a_shell_expands_it(night):
    make("scans/a[1]/p#.tif", "scans/b/p#.tif", "scans/b/scan.toml", "scans/out/b.tif")
    make("scans/notes.txt", "scans/series.toml")
    expected = ["scans/a[1]", "scans/b"]
    assert found("scans/*") == found(*sorted(Path("scans").iterdir())) == expected
    assert found("scans/a[1]", "sc*/*/scan.toml", "scans/../scans/b/") == expected
    assert [one.code for one in find_scans(["scans/z*"])[1]] == ["batch.no-match"]


def test_names_differ_even_where_letter_case_and_unicode_forms_are_ignored():
    names = Names(["taken"])
    scans = ["a/Bone", "b/bone", "b/BONE", "c/TAKEN", "d/Index", "e/\u00e9", "f/e\u0301"]
    assert [names.new(scan) for scan in [*scans, "g/Bone.html", "sample:balls"]] == [
        *("Bone", "b_bone", "BONE-2", "c_TAKEN", "d_Index", "\u00e9", "f_e\u0301"),
        *("g_Bone.html", "balls"),
    ]


def test_only_a_scan_that_differs_from_the_most_common_value_stands_out():
    def odd(key, *values):
        differences = differences_in({n: {key: value} for n, value in enumerate(values)})
        return [name for name, warnings in differences.items() if warnings]

    assert odd("projections", 180, 135, 180, 179) == [1, 3]
    assert odd("projections", 180, 135) == odd("projections", 1, 1, 2, 2) == []
    assert odd("voxel_size", 0.5, 0.501, 0.499, 0.55) == [3]
    assert odd("filter", "Al", "Cu", "Al") == [1]


def test_a_watched_scan_is_ready_once_each_time_that_its_files_stop_changing(night, monkeypatch):
    watcher = Watcher(["scans"], BatchOptions(), settle=10)

    def ready_at(seconds):
        monkeypatch.setattr("arcbeam.batches.watching.monotonic", lambda: seconds)
        return [Path(scan).name for scan in watcher.ready(night / "out")]

    assert ready_at(0) == []
    make("scans/a/p#.tif", "scans/b/p#.tif")
    assert ready_at(1) == ready_at(9) == []
    make("scans/b/p1#.tif")
    assert ready_at(12) == ["a"]
    assert ready_at(22) == ["b"]
    make("scans/a/p1#.tif")
    assert ready_at(40) == []
    assert ready_at(50) == ["a"]
