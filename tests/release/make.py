"""Write a release's interface and files, with that release installed: make.py FOLDER.

A release's folder is written once and never changed.
"""

import contextlib
import json
import sys
from pathlib import Path

import numpy as np
import tifffile

sys.path.insert(0, str(Path(__file__).parents[1]))
from release import subjects, surface

import arcbeam as ab
from arcbeam.cli import main

#: Some keys exclude each other, so it takes several files to use them all.
OPTIONS = {
    "steps.toml": (
        "--rotation-axis horizontal --flip-rows --curved --center 6.5,20.25 --tilt-deg 0.5 "
        "--start-deg 10 --step-deg 15 --center-z 1 --air 50000 --bad-pixels --rings 5 "
        "--beam-hardening 1,0.1 --reverse --crop-rows 1,13 --crop-columns 1,39 --mirror "
        "--binning 2 --extend 0.1 --views 0,22 -m fdk --window hann --cutoff 0.9 "
        "--grid-shape 2,16,16 --voxel-size 4 --grid-center 1,0,0 --mask --water 0.02"
    ),
    "files.toml": (
        "--rotation-axis horizontal --angles-file angles.txt --feed-per-turn 4 --air flat "
        "--flat flat.tif --dark dark.tif -m fdk --grid-shape 1,16,16 --voxel-size 4"
    ),
    "calibrated.toml": (
        "--axis-order view,column,row --slant-deg 2 --nod-deg 1 --source-offset 1 "
        "--stage-offset -0.5 --axis-tilt-deg 1 --no-unwrap --skip-views 3,7-8 --drift --flicker "
        "--zingers --stripes --extend-fit --fast -m fdk --grid-shape 2,16,16 --voxel-size 4"
    ),
    "parallel.toml": "--rotation-axis horizontal --parallel --grid-shape 2,16,16 --voxel-size 6",
    "vectors.toml": (
        "--rotation-axis horizontal --vectors-file vectors.txt --grid-shape 2,16,16 --voxel-size 4"
    ),
}
LISTS = """version = 1
[images]
source = "counts.tif"
rotation_axis = "horizontal"
[geometry]
source_to_axis = 200
source_to_detector = 320
pitch = [3.2, 3.1]
angles_deg = {angles}
source_z = {heights}
center_shifts = {shifts}
[corrections]
air = "auto"
[reconstruction]
method = "fdk"
grid_shape = [1, 16, 16]
voxel_size = [3, 4, 4]
"""


def write_settings(folder):
    angles = np.arange(24) * 15.0
    counts = 50_000 * np.exp(-subjects.scan_of(angles).projections.transpose(0, 2, 1))
    folder.mkdir()
    with contextlib.chdir(folder):
        tifffile.imwrite("counts.tif", np.rint(counts).astype("u2"), compression="zlib")
        tifffile.imwrite("flat.tif", np.full(counts.shape[1:], 50_100, "u2"))
        tifffile.imwrite("dark.tif", np.full(counts.shape[1:], 100, "u2"))
        np.savetxt("angles.txt", angles, "%g")
        np.savetxt("vectors.txt", subjects.scan_of(angles).geometry.to_vectors(), "%.9g")
        shifts = [[view % 2 / 4, -(view % 3) / 4] for view in range(24)]
        Path("lists.toml").write_text(
            LISTS.format(angles=angles.tolist(), heights=[1.5] * 24, shifts=shifts)
        )
        for name, options in OPTIONS.items():
            known = "--pitch 3.2"
            if name not in ("parallel.toml", "vectors.toml"):
                known += " --source-to-axis 200 --source-to-detector 320"
            words = f"reconstruct counts.tif unused.tif {known} {options} --save-settings {name}"
            assert main(words.split()) == 0
            Path("unused.tif").unlink()
        for name in (*OPTIONS, "lists.toml"):
            assert main(["reconstruct", name, name.replace(".toml", "-volume.tif")]) == 0


def write_unfinished(path):
    def stop(stage, done):
        if done > 0.3:
            raise KeyboardInterrupt

    with contextlib.suppress(KeyboardInterrupt):
        ab.save(subjects.resumable_volume(), path, progress=stop)


if __name__ == "__main__":
    out = Path(sys.argv[1]).absolute()
    out.mkdir()
    interface = {
        "python": surface.python_names(),
        "commands": surface.commands(),
        "keys": surface.keys(),
        "napari": surface.contributions(),
    }
    lines = [
        f"{json.dumps([part, name, value])}\n"
        for part in ("python", "commands", "keys")
        for name, value in interface[part].items()
    ]
    lines += [f"{json.dumps(['napari', name, None])}\n" for name in interface["napari"]]
    (out / "interface.jsonl").write_text("".join(lines))
    write_settings(out / "settings")
    ab.save_scan(subjects.saved_scan(), out / "saved-scan", method="fdk")
    for name in subjects.VOLUMES:
        ab.save(subjects.method_volume("fdk, full"), out / name, settings={"air": "none"})
    write_unfinished(out / "unfinished.zarr")
    cases = (*subjects.METHOD_CASES, *subjects.GEOMETRY_CASES)
    values = {case: subjects.volume_of(case).compute() for case in cases}
    np.savez_compressed(out / "methods.npz", **values)
