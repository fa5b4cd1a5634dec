"""Random scan folders from seeds. ``folders.py FILE`` stores how the installed release reads them.

Every image has its own value. So a reading shows which files were used, in what order, and with
which flat and dark fields.
"""

import json
import os
import random
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import tifffile

import arcbeam as ab

SEEDS = range(160)
TOML = "version = 1\n[geometry]\nsource_to_axis = 150\nsource_to_detector = 300\npitch = 2.5\n"
VIEWS, ROWS, COLUMNS = 18, 24, 12
_TRANSMISSION = np.exp(-np.sqrt(np.clip(1 - np.linspace(-1.5, 1.5, COLUMNS) ** 2, 0, None)))
_NAMES = (
    *("img_{i:04}", "p{i}", "scan_offset_{i:04}", "slice_{i:03}", "white_oak_{i:02}", "I{i}"),
    *("bone_dark_{i:03}", "volume{i}", "air_{i}", "img_{angle}_{i:03}", "mask_{i}", "proj_{i}"),
)
_VENDORS = {
    "scan_param.xml": "<ScanDocuPara><SourceObjectDist>150</SourceObjectDist></ScanDocuPara>",
    "unireconstruction.xml": "<unireconstruction><conebeam/></unireconstruction>",
}
#: Subfolders that users and other programs add, and the shape of what is in them.
_ADDED = {
    "sinograms": (ROWS, VIEWS, COLUMNS),
    "results": (ROWS, COLUMNS, COLUMNS),
    "tomograms": (ROWS, COLUMNS, COLUMNS),
    "filtered": (VIEWS, ROWS, COLUMNS),
    "projections_interpolated": (2 * VIEWS, ROWS, COLUMNS),
}


def _views(shape, level):
    transmission = np.resize(_TRANSMISSION, shape[2]) * np.ones(shape)
    return (level * transmission + 5 * np.arange(shape[0])[:, None, None]).astype("u2")


def _write(folder, names, images):
    folder.mkdir(exist_ok=True)
    for name, image in zip(names, images, strict=True):
        tifffile.imwrite(folder / f"{name}.tif", image, photometric="minisblack")


def _add_subfolder(folder, name):
    shape = _ADDED[name]
    _write(folder / name, [f"out_{i:03}" for i in range(shape[0])], _views(shape, 1500))


def build(seed, folder):
    """Fill a folder. Return whether the scan is in the folder itself, and not in a subfolder."""
    choose, views = random.Random(seed), _views((VIEWS, ROWS, COLUMNS), 3000)
    home = folder / choose.choice(["", "", "", "", "projections", "images"])
    form = choose.choice(["series"] * 5 + ["stack", "array"] * (home == folder))
    if form == "series":
        name = choose.choice(_NAMES if home == folder else _NAMES[:2])
        _write(home, [name.format(i=i, angle=340 - 20 * i) for i in range(VIEWS)], views)
    elif form == "stack":
        _write(home, [choose.choice(["volume", "scan", "offset", "reference"])], [views])
    else:
        np.save(home / "scan.npy", views)
    for names, level in ((["flat", "gain", "open_beam"], 3300), (["dark", "black"], 100)):
        if choose.random() < 0.4 and form != "array":
            name, place = choose.choice(names), choose.choice([folder, folder / f"{names[0]}s"])
            _write(
                place, [f"{name}_{i}" for i in range(2)], np.full((2, ROWS, COLUMNS), level, "u2")
            )
    if choose.random() < 0.3:
        (folder / (name := choose.choice(list(_VENDORS)))).write_text(_VENDORS[name])
    if choose.random() < 0.4 and home == folder:
        _add_subfolder(folder, choose.choice(["sinograms", "results", "filtered"]))
    (folder / "scan.toml").write_text(TOML)
    return home == folder


def add_subfolders_later(seed, folder):
    """Add two subfolders, dated an hour after the scan.toml."""
    later = (folder / "scan.toml").stat().st_mtime + 3600
    absent = [name for name in _ADDED if not (folder / name).exists()]
    for name in random.Random(seed).sample(absent, 2):
        _add_subfolder(folder, name)
        for file in (folder / name).iterdir():
            os.utime(file, (later, later))


def reading_of(folder):
    """Return the scan's shape and one pixel of three projections, or None if it is refused."""
    with warnings.catch_warnings(action="ignore"):
        try:
            values = np.asarray(ab.load(folder).projections)[:, 0, 0]
            shape = ab.load(folder).geometry.shape
        except ab.ArcbeamError:
            return None
    return [*shape, *np.round(values[[0, 1, -1]].astype(float), 4).tolist()]


if __name__ == "__main__":
    readings = []
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as name:
            build(seed, Path(name))
            readings.append(reading_of(Path(name)))
    Path(sys.argv[1]).write_text("".join(f"{json.dumps(one)}\n" for one in readings))
