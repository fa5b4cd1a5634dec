import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import counts_of, small_scan

COUNTS = counts_of(small_scan())
OPTIONS = ("--source-to-axis", 200, "--source-to-detector", 320, "--pitch", 3.2)
MINE = """# Bone 7, Tuesday
version = 1

[corrections]
rings = 5  # the panel is old

[Geometry]
Pitch = 3.20   # from the data sheet
# measured with a tape
source_to_detector = 320
source_to_axis = 200  # rough
step_deg = 7.5

[reconstruction]
method = "fdk"
options = { window = "hann" }  # less noise
"""


@pytest.fixture
def toml(tmp_path):
    (tmp_path / "scan").mkdir()
    tifffile.imwrite(tmp_path / "scan" / "one.tif", COUNTS)
    (tmp_path / "scan" / "scan.toml").write_text(MINE)
    return tmp_path / "scan" / "scan.toml"


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_comments_order_and_spelling_are_kept(run, toml, newline):
    toml.write_text(MINE, newline=newline)
    printed = run(
        "reconstruct", "scan", "v.tif", "--source-to-axis", 201, "--cutoff", 0.5, "--save-settings"
    )
    assert printed.index("Volume: 20×40×40 voxels") < printed.index("Wrote") and " left" in printed
    expected = MINE.replace("200 ", "201.0 ").replace('"hann" }', '"hann", cutoff = 0.5}')
    expected += '\n[images]\nsource = "one.tif"\n'
    assert toml.read_bytes().decode().replace(" ", "") == expected.replace("\n", newline).replace(
        " ", ""
    )
    assert "Pitch = 3.20   # from the data sheet" in toml.read_text()


@pytest.mark.fit
@pytest.mark.parametrize(
    "words",
    [
        ("reconstruct", "scan", "v.tif", "--voxel-size", 0.001, "--memory", "1GB"),
        ("reconstruct", "scan", "v.tif", "-m", "katsevich"),
        ("reconstruct", "scan", "v.dcm", "--dtype", "float32"),
        ("reconstruct", "scan", "v.tif", "--workers", "many"),
        ("align", "scan", "--grid-shape", "1,900,900", "--voxel-size", 1),
    ],
)
def test_settings_that_fail_are_not_saved(run, toml, words):
    run(*words, "--save-settings", code=1)
    assert toml.read_text() == MINE


@pytest.mark.fit
@pytest.mark.parametrize("words", [("scan/two.tif", *OPTIONS), ("scan", "--source", "two.tif")])
def test_another_scans_file_is_never_taken_over(run, toml, words):
    toml.write_text(mine := MINE + '[images]\nsource = "one.tif"\n')
    shutil.copy("scan/one.tif", "scan/two.tif")
    assert "two.toml" in run(
        "reconstruct", *words, "v.tif", "--overwrite", "--save-settings", code=1
    )
    for other in ("scan/one.tif", "scan/scan.toml"):
        run("reconstruct", *words, "v.tif", "--overwrite", "--save-settings", other, code=1)
    assert toml.read_text() == mine and not Path("v.tif").exists()
    for _ in range(2):
        run("reconstruct", *words, "v.tif", "--overwrite", "--save-settings", "scan/two.toml")
    run("reconstruct", "scan/two.toml", "w.tif")
    assert np.array_equal(tifffile.imread("v.tif"), tifffile.imread("w.tif"))


@pytest.mark.fit
def test_compare_and_simulate_replace_only_their_own(run, toml):
    for _ in range(2):
        run("compare", "scan", "t", "-m", "fdk", "--slice", 9, "--overwrite")
        run("simulate", "balls", "sim", "--voxels", 16, "--views", 9, "--overwrite")
    Path("t.csv").write_text("my,own\n")
    assert "did not write" in run("compare", "scan", "t", "--overwrite", code=1)
    assert "made from" in run("simulate", "sim/truth.tif", "sim", "--overwrite", code=1)
    assert "made from" in run("reconstruct", "sim", "sim", "--overwrite", code=1)


@pytest.mark.fit
@pytest.mark.skipif(sys.platform != "linux", reason="other systems forbid such names")
def test_odd_names(run):
    tifffile.imwrite("a\\b.tif", COUNTS)
    run("reconstruct", "a\\b.tif", "r$_$.tif", *OPTIONS, "--save-settings")
    run("compare", "scan.toml", "t", "-m", "arc", "--reference", "r$_$.tif")
    Path("a\\b.tif").rename(latin := os.fsdecode(b"K\xf6rper.tif"))
    assert "Rename it" in run("align", latin, *OPTIONS, "--save-settings", "k.toml", code=1)
    run("reconstruct", latin, latin.replace(".tif", ".dcm"), *OPTIONS)
