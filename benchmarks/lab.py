"""A lab scan from disk to disk, through the command, beside the first release.

python benchmarks/lab.py SCAN [RUN ...]

SCAN comes from lab_scan.py. The runs make 96 slices about z = 10 mm, but for "whole". A run that is
named more than once counts by its least time. By default all but "whole" take turns twice.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from common import hardware, seconds, table
from release import release_environment

VIEWS = 1440
BAND = "--grid-shape 96,1954,1954 --voxel-size 0.025 --grid-center 10,0,0"
#: Enough of each run to compile its kernels and to bring its rows into the page cache.
TRIAL = "--grid-shape 32,64,64 --voxel-size 0.025 --grid-center 10,0,0"
RUNS = {
    "release": "",
    "exact": "",
    "masked": "--mask",
    "corrected": "--rings 11 --zingers --tilt-deg 0.3",
    "fast": "--fast",
    "whole": "--fast --mask --dtype uint16 --value-range=-0.03,0.1",
}


def reconstruct(scan: str, out: Path, name: str, grid: str) -> None:
    words = ["reconstruct", scan, out, "-m", "fdk", "--overwrite", *f"{RUNS[name]} {grid}".split()]
    environment = release_environment() if name == "release" else None
    subprocess.run(
        [sys.executable, "-m", "arcbeam", *words], env=environment, check=True, capture_output=True
    )


if __name__ == "__main__":
    scan, names = sys.argv[1], sys.argv[2:] or 2 * [name for name in RUNS if name != "whole"]
    times, apart, voxels, first = {}, {}, {}, None
    with tempfile.TemporaryDirectory(dir=Path(scan).parent) as folder:
        for name in names:
            out = Path(folder) / f"{name}.tif"
            reconstruct(scan, out, name, TRIAL)
            time = seconds(partial(reconstruct, scan, out, name, "" if name == "whole" else BAND))
            print(f"{name}: {time:.1f} s", flush=True)
            times[name] = min(time, times.get(name, time))
            volume = tifffile.memmap(out, mode="r")
            middle = np.array(volume[len(volume) // 2, 500:1450, 500:1450], float)
            first = middle if first is None else first
            apart[name] = "" if name == "whole" else f"{(middle - first).std() / first.mean():.1e}"
            voxels[name] = volume.size
            del volume
            out.unlink()
    rows = [
        (name, round(time), VIEWS * voxels[name] / time / 1e9, times[names[0]] / time, apart[name])
        for name, time in times.items()
    ]
    print(hardware())
    table("1,440 views of 2000²", ("run", "s", "GUPS", f"× {names[0]}", "RMS apart"), rows)
