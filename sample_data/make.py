"""Remake the scans in this folder: python sample_data/make.py"""

import shutil
from pathlib import Path

import imageio.v3 as iio
import numpy as np

import arcbeam as ab
from arcbeam.simulation import add_noise, phantom

HERE = Path(__file__).parent

CONE_SETTINGS = """\
# Shepp and Logan's head as a lab scanner would store it: noisy counts, one PNG a view.
version = 1

[geometry]
source_to_axis = 150.0
source_to_detector = 300.0
pitch = 2.5
center = [31.5, 37.0]  # the center of rotation, as a row and a column
step_deg = -4.0

[corrections]
air = 60000
"""


def fan() -> None:
    """Write a short fan-beam scan as line integrals."""
    geometry = ab.Geometry(100, 200, ab.Detector((1, 257), 0.9), np.arange(241.0))
    scan = phantom("shepp-logan-2d", 50, 0.02).project(geometry)
    ab.save_scan(scan, HERE / "fan-short", overwrite=True)


def cone() -> None:
    """Write a full cone-beam scan as noisy counts."""
    detector = ab.Detector((64, 72), 2.5, center=(31.5, 37.0))
    geometry = ab.Geometry(150, 300, detector, -4.0 * np.arange(90))
    scan = add_noise(phantom("shepp-logan", 42, 0.04).project(geometry), 60_000, scale=1)
    folder = HERE / "cone-counts"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for view, image in enumerate(np.asarray(scan.projections)):
        iio.imwrite(folder / f"view{view}.png", np.rint(60_000 * np.exp(-image)).astype(np.uint16))
    (folder / "scan.toml").write_text(CONE_SETTINGS)


if __name__ == "__main__":
    fan()
    cone()
