"""Measure the peak memory for a scan and a volume of over 4 GB each, under a limit of 1 GB.

python benchmarks/memory.py [FOLDER WITH 9 GB FREE]

This runs only on Unix.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
import zarr
from common import circle, table

import arcbeam as ab
from arcbeam.simulation import Ellipsoid, Phantom
from arcbeam.writing.output.staging import remove


def run(*words: object) -> tuple[float, float]:
    """Run the command, and return its seconds and its peak resident memory in MB."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "arcbeam", "reconstruct", *map(str, words)]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit("The reconstruction failed.")
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if sys.argv[1:] else None) as name:
        folder, rows = Path(name), []
        # A child's peak starts from its parent's size, so this goes first.
        small = Path(__file__).parents[1] / "sample_data" / "cone-counts"
        own = min(run(small, folder / f"small{n}.zarr")[1] for n in range(2))
        ball = Phantom((Ellipsoid(0.02, (0, 5, -8), (60, 60, 60)),))
        ab.save_scan(ball.project(circle(1000, 1024)), folder / "scan")
        for out in (folder / "volume.tif", folder / "volume.zarr"):
            seconds, peak = run(
                folder / "scan", out, "--grid-shape", "1056,1024,1024", "--memory", "1GB"
            )
            stored = tifffile.memmap(out, mode="r") if out.is_file() else zarr.open_array(out / "0")
            value = float(np.mean(stored[528, 500:520, 500:520]))
            rows.append(
                (out.suffix, round(seconds), round(peak), round(own), round(peak - own), value)
            )
            del stored
            remove(out)
    header = ("output", "s", "peak MB", "a tiny scan's MB", "difference", "value (0.02)")
    table("4.2 GB of projections into 4.4 GB of voxels, limit 1 GB", header, rows)
