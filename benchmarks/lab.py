"""Time the command on a lab scan, from disk to disk, beside an earlier release.

python benchmarks/lab.py SCAN [RUN ...]

SCAN comes from lab_scan.py. A RUN is a name in RUNS, with "old-" before it for the earlier release.
If a run is named more than once, its shortest time counts. By default each runs once, except those
of the whole volume.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import hardware, table
from release import LAST, release_environment

BAND = "--grid-shape 96,1954,1954 --voxel-size 0.025 --grid-center 15,0,0"
NARROW = "--grid-shape 96,976,976 --voxel-size 0.025 --grid-center 15,0,0"
#: A small grid, on which each run first compiles its kernels.
TRIAL = "--grid-shape 32,64,64 --voxel-size 0.025 --grid-center 15,0,0"
CORRECTED = "--stripes --zingers --tilt-deg 0.3"
UINT16 = "--mask --dtype uint16 --value-range=-0.05,0.12"
RUNS = {
    "exact": BAND,
    "fast": f"{BAND} --fast",
    "fast-2GB": f"{BAND} --fast --memory 2GB",
    "corrected": f"{BAND} --fast {CORRECTED}",
    "corrected-2GB": f"{BAND} --fast {CORRECTED} --memory 2GB",
    "narrow": NARROW,
    "bpf": f"{NARROW} -m bpf",
    "bpf-fast": f"{NARROW} -m bpf --fast",
    "whole": f"--auto --fast {UINT16}",
    "whole-plain": f"--fast {UINT16}",
    "whole-metal": f"--fast --metal {UINT16}",
    "whole-cone": f"--fast --cone-correction {UINT16}",
    "whole-exact": f"--auto {UINT16}",
}


def reconstruct(scan: str, out: Path, name: str, more: str = "") -> tuple[float, float]:
    """Run the command, and return its seconds and its peak memory in GB."""
    options = f"{RUNS[name.removeprefix('old-')]} {more}".split()
    words = ["reconstruct", scan, str(out), "-m", "fdk", "--overwrite", *options]
    environment = release_environment(LAST) if name.startswith("old-") else None
    start, command = time.perf_counter(), [sys.executable, "-m", "arcbeam", *words]
    quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
    with subprocess.Popen(command, env=environment, **quiet) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This failed: {' '.join(command)}")
    return time.perf_counter() - start, usage.ru_maxrss / 1e6


if __name__ == "__main__":
    scan, results = sys.argv[1], {}
    bands = [age + name for name in RUNS if "whole" not in name for age in ("old-", "")]
    for path in Path(scan).glob("*.tif"):  # fills the page cache
        path.read_bytes()
    with tempfile.TemporaryDirectory(dir=Path(scan).parent) as folder:
        for name in sys.argv[2:] or bands:
            reconstruct(scan, out := Path(folder) / "volume.tif", name, TRIAL)
            result = reconstruct(scan, out, name)
            print(f"{name}: {result[0]:.1f} s, {result[1]:.2f} GB", flush=True)
            results[name] = min(result, results.get(name, result))
            out.unlink()
    rows = [
        (name, round(own), peak, results[old][0] / own if (old := f"old-{name}") in results else "")
        for name, (own, peak) in results.items()
    ]
    print(hardware())
    table("1,440 views of 2000²", ("run", "s", "peak GB", f"× {LAST}"), rows)
