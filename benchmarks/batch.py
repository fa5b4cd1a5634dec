"""Compare a batch, with its reports, to the same scans reconstructed one by one without reports.

    python benchmarks/batch.py FOLDER_OF_SCANS TEMPLATE [--auto] [--dtype uint16]

The times are CPU times, with all child processes, so other programs barely affect the ratio. With
an integer type, the batch chooses one gray range for the series.
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from common import hardware

from arcbeam.batches.discovery import find_scans

#: The same commands, but Python and the compiled kernels are loaded only once.
_IN_ONE_PROCESS = """
import sys
from arcbeam.cli import main
end = sys.argv.index("--")
for number, scan in enumerate(sys.argv[2:end]):
    main(["reconstruct", scan, f"{sys.argv[1]}/{number}.tif", *sys.argv[end + 1 :]])
"""


def cpu_seconds(*arguments: object) -> float:
    """Run Python with these arguments. Windows does not count the time of child processes."""
    before = os.times()
    subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, check=False)
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scans")
    parser.add_argument("template")
    parser.add_argument("--auto", action="store_true")
    parser.add_argument("--dtype")
    given = parser.parse_args()
    options = ["--settings", given.template]
    if given.auto:
        options.append("--auto")
    if given.dtype:
        options += ["--dtype", given.dtype, "--value-range", "auto"]

    scans, _ = find_scans([given.scans])
    print(f"{len(scans)} scans; {hardware()}")
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder)
        commands = sum(
            cpu_seconds("-m", "arcbeam", "reconstruct", scan, out / f"{number}.tif", *options)
            for number, scan in enumerate(scans)
        )
        (out / "loop").mkdir()
        loop = cpu_seconds("-c", _IN_ONE_PROCESS, out / "loop", *scans, "--", *options)
        batch = cpu_seconds("-m", "arcbeam", "batch", given.scans, out / "batch", *options)
        with (out / "batch" / "summary.csv").open(encoding="utf-8", newline="") as table:
            print(", ".join(f"{row['scan']} {row['status']}" for row in csv.DictReader(table)))
        counts = [len(list(one.glob("*.tif"))) for one in (out, out / "loop", out / "batch")]
    if len(set(counts)) != 1 or not counts[0]:
        raise SystemExit(f"The three ways wrote {counts} volumes, so they cannot be compared.")
    print(f"The batch: {batch:.1f} s")
    print(f"One command for each scan: {commands:.1f} s; ratio {batch / commands:.2f}")
    print(f"A loop in one process: {loop:.1f} s; ratio {batch / loop:.2f}")


if __name__ == "__main__":
    main()
