"""Store a release's interface and example files: run ``make.py FOLDER`` with it installed.

A file in a release's folder is written once and never changed.
"""

import contextlib
import json
import sys
from pathlib import Path

import numpy as np
import tifffile

sys.path.insert(0, str(Path(__file__).parents[1]))
from helpers import interrupted_after
from release import subjects, surface

import arcbeam as ab
from arcbeam.cli import main
from arcbeam.estimation.metal.marks import Marks
from arcbeam.methods.registry import METHODS

SCANNER = "--pitch 3.2 --source-to-axis 200 --source-to-detector 320"
SMALL_FDK = "--rotation-axis horizontal -m fdk --grid-shape 2,16,16 --voxel-size 4"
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
    "phase.toml": f"{SMALL_FDK} --paganin 5000 --energy-kev 0.1 --propagation-distance 100",
    "phase-length.toml": f"{SMALL_FDK} --paganin-length 0.8 --mask-radius 25",
    "tv.toml": f"{SMALL_FDK} --denoise tv --denoise-strength 0.7",
    "weights.toml": f"{SMALL_FDK} --denoise-weights weights.json",
    "metal-threshold.toml": f"{SMALL_FDK} --metal-threshold 0.026",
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


def run(command):
    assert main(command.split()) == 0


def write_counts(name, projections):
    counts = 50_000 * np.exp(-projections.transpose(0, 2, 1))
    tifffile.imwrite(name, np.rint(counts).astype("u2"), compression="zlib")
    return counts.shape


def save_settings(source, name, options):
    run(f"reconstruct {source} unused.tif {options} --save-settings {name}")
    Path("unused.tif").unlink()


def write_weights():
    options = f"{SCANNER} {SMALL_FDK} --denoise learned --save-denoiser weights.json"
    run(f"reconstruct counts.tif unused.tif {options}")
    Path("unused.tif").unlink()


def write_metal_labels():
    """Add the key as the workbench does. It has no command-line option."""
    labels = Marks.of(subjects.metal_mask(), subjects.GRID).as_text()
    text = Path("metal-threshold.toml").read_text()
    assert "metal_threshold = 0.026" in text
    text = text.replace("metal_threshold = 0.026", f'metal_labels = "{labels}"')
    Path("metal-labels.toml").write_text(text)


def write_motion():
    """Saving the settings also writes the motion table, as moving-motion.csv."""
    write_counts("moving.tif", subjects.moving_scan().projections)
    save_settings("moving.tif", "moving.toml", f"{SCANNER} {SMALL_FDK} --center 6.5,20.25 --motion")


def write_motion_path():
    """Put the motion table's numbers in the scan.toml itself."""
    path = np.loadtxt("moving-motion.csv", delimiter=",", skiprows=1)[:, 1:].tolist()
    text = Path("moving.toml").read_text()
    text = text.replace('motion_file = "moving-motion.csv"', f"motion_path = {path}\nmetal = false")
    Path("motion-path.toml").write_text(text)


def write_settings(folder):
    """Write each scan.toml with the files that it names, and the volume that it gives."""
    angles = np.arange(24) * 15.0
    scan = subjects.scan_of(angles)
    folder.mkdir()
    with contextlib.chdir(folder):
        image_shape = write_counts("counts.tif", scan.projections)[1:]
        tifffile.imwrite("flat.tif", np.full(image_shape, 50_100, "u2"))
        tifffile.imwrite("dark.tif", np.full(image_shape, 100, "u2"))
        np.savetxt("angles.txt", angles, "%g")
        np.savetxt("vectors.txt", scan.geometry.to_vectors(), "%.9g")
        shifts = [[view % 2 / 4, -(view % 3) / 4] for view in range(24)]
        Path("lists.toml").write_text(
            LISTS.format(angles=angles.tolist(), heights=[1.5] * 24, shifts=shifts)
        )
        write_weights()
        for name, options in OPTIONS.items():
            scanner = "--pitch 3.2" if name in ("parallel.toml", "vectors.toml") else SCANNER
            save_settings("counts.tif", name, f"{scanner} {options}")
        write_metal_labels()
        write_motion()
        write_motion_path()
        for file in sorted(Path().glob("*.toml")):
            run(f"reconstruct {file} {file.stem}-volume.tif")


def write_unfinished(folder):
    with interrupted_after(3):
        ab.save(subjects.resumable_volume(), folder / "unfinished.zarr")
    with interrupted_after(4):
        main(subjects.masked_export_command(folder, folder / "unfinished-masked.zarr"))


def write_interface(path):
    interface = {
        "python": surface.python_names(),
        "commands": surface.commands(),
        "keys": surface.keys(),
        "options": {name: method.settings({}) for name, method in METHODS.items()},
        "napari": dict.fromkeys(surface.contributions()),
    }
    lines = [
        f"{json.dumps([part, name, value])}\n"
        for part, entries in interface.items()
        for name, value in entries.items()
    ]
    path.write_text("".join(lines))


if __name__ == "__main__":
    out = Path(sys.argv[1]).absolute()
    out.mkdir()
    write_interface(out / "interface.jsonl")
    write_settings(out / "settings")
    ab.save_scan(subjects.saved_scan(), out / "saved-scan", method="fdk")
    for name in subjects.VOLUMES:
        ab.save(subjects.method_volume("fdk, full"), out / name, settings={"air": "none"})
    write_unfinished(out)
    cases = (*subjects.METHOD_CASES, *subjects.GEOMETRY_CASES)
    values = {case: subjects.volume_of(case).compute() for case in cases}
    np.savez_compressed(out / "methods.npz", **values)
