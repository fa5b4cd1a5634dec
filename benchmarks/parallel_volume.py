"""Time 32 parallel-beam slices beside two non-uniform FFTs: python benchmarks/parallel_volume.py

This needs finufft and ducc0. Each gets two slices in one complex transform, a tolerance of 10⁻³
and its least oversampling. With `disk`, a synchrotron scan is timed from HDF5 to a TIFF instead.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
from common import best_of, hardware, table
from dask.system import CPU_COUNT
from scipy import fft

import arcbeam as ab
from arcbeam.simulation import phantom

VIEWS, SIDE, SLICES = 1800, 2048, 32
DISK_SLICES = 512
ANGLES = np.arange(VIEWS) * 180 / VIEWS
#: The peers pad each row to this length, which is just enough for the slice's corners.
LENGTH = 2560

#: Takes the frequencies' y and x in radians per pixel, and returns a function of their values.
Planner = Callable[[np.ndarray, np.ndarray], Callable[[np.ndarray], np.ndarray]]


def with_finufft(y: np.ndarray, x: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    import finufft

    plan = finufft.Plan(1, (SIDE, SIDE), 1, 1e-3, 1, "complex64", upsampfac=1.25)
    plan.setpts(y, x)
    return plan.execute


def with_ducc0(y: np.ndarray, x: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    import ducc0

    plan = ducc0.nufft.plan(
        nu2u=True, coord=np.c_[y, x], grid_shape=(SIDE, SIDE), epsilon=1e-3, nthreads=CPU_COUNT
    )
    return lambda values: plan.nu2u(points=values, forward=False)


def by_library(projections: np.ndarray, planner: Planner) -> np.ndarray:
    frequencies = fft.fftfreq(LENGTH)
    radians = np.radians(ANGLES)[:, None]
    y, x = (2 * np.pi * frequencies * one for one in (np.cos(radians), -np.sin(radians)))
    transform = planner(y.astype(np.float32).ravel(), x.astype(np.float32).ravel())
    ramp = np.abs(frequencies) * np.exp(1j * np.pi * frequencies * SIDE) * np.pi / VIEWS / LENGTH
    out = np.empty((SLICES, SIDE, SIDE), np.float32)
    for z in range(0, SLICES, 2):
        pair = projections[:, z] + 1j * projections[:, z + 1]
        spectra = fft.fft(pair, LENGTH, workers=CPU_COUNT) * ramp.astype(np.complex64)
        image = transform(spectra.ravel())
        out[z], out[z + 1] = image.real, image.imag
    return out


def sinogram() -> np.ndarray:
    geometry = ab.Geometry.parallel(ab.Detector((1, SIDE), 1), ANGLES)
    return phantom("shepp-logan-2d", 0.47 * SIDE, 0.002).project(geometry).compute().projections


def against_peers() -> None:
    projections = np.repeat(sinogram(), SLICES, axis=1)
    scan = ab.Scan(projections, ab.Geometry.parallel(ab.Detector((SLICES, SIDE), 1), ANGLES))
    grid = ab.Grid((SLICES, SIDE, SIDE), 1)
    times = best_of(
        {
            "fdk, fast": lambda: ab.reconstruct(scan, "fdk", grid, fast=True).compute(),
            "finufft": lambda: by_library(projections, with_finufft),
            "ducc0": lambda: by_library(projections, with_ducc0),
            "fdk, exact": lambda: ab.reconstruct(scan, "fdk", grid).compute(),
        }
    )
    rows = [(name, took, took / times["fdk, fast"]) for name, took in times.items()]
    table(f"{VIEWS} views into {SLICES}×{SIDE}²", ("", "s", "× fast"), rows)


def from_disk_to_disk(folder: Path) -> None:
    counts = (40_000 * np.exp(-sinogram())).astype(np.uint16)
    with h5py.File(folder / "scan.h5", "w") as file:
        data = file.create_dataset("exchange/data", (VIEWS, DISK_SLICES, SIDE), np.uint16)
        for view, line in enumerate(counts):
            data[view] = np.repeat(line, DISK_SLICES, axis=0)
        file["exchange/data_white"] = np.full((4, DISK_SLICES, SIDE), 40_000, np.uint16)
        file["exchange/theta"] = ANGLES
    options = "-m fdk --fast --mask --parallel --pitch 1 --dtype uint16 --value-range -0.001,0.003"
    paths = (str(folder / name) for name in ("scan.h5", "volume.tif"))
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "arcbeam", "reconstruct", *paths, *options.split()], check=True
    )
    print(f"{DISK_SLICES} slices from HDF5 to a TIFF: {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    print(hardware())
    if sys.argv[1:] == ["disk"]:
        with tempfile.TemporaryDirectory() as temporary:
            from_disk_to_disk(Path(temporary))
    else:
        against_peers()
