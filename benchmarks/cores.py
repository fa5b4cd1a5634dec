"""Estimate how the lab scan's speed scales with cores: python benchmarks/cores.py SCAN

This exports a band of slices with `fast` under py-spy, which samples who holds the GIL. From that
and each thread's CPU time, it estimates the time for the whole volume on larger machines.
"""

import json
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import hardware, table

from arcbeam.volumes import graph, layout
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.reconstruction import export, plan_for

SLICES, RATE = 144, 200
#: Each machine's cores, and its default memory limit, which is a quarter of its RAM.
MACHINES = ((2, "6GB"), (8, "2GB"), (8, "4GB"), (16, "8GB"), (32, "16GB"), (64, "32GB"))


def dataset_of(scan: str, slices: int | None = None) -> Dataset:
    """Open the scan, for the whole volume or for a band of this number of slices."""
    whole = Dataset.open(scan, method="fdk", fast=True, mask=True)
    band = {"grid_shape": (slices, *whole.grid.shape[1:]), "grid_center": (12, 0, 0)}
    return whole.updated(**band, voxel_size=whole.grid.spacing) if slices else whole


def measured(scan: str, folder: Path) -> None:
    """Store the CPU seconds of the whole export, of the writer, and of the slabs' own threads.

    While a slab's own thread runs, its helper threads wait.
    """
    dataset = dataset_of(scan, SLICES)
    make = graph._slab
    alone = []

    def timed(*arguments: object) -> object:
        start, slab = time.thread_time(), make(*arguments)
        alone.append(time.thread_time() - start)
        return slab

    def write(one: Dataset) -> tuple[float, float]:
        plan, start = plan_for(one), (time.process_time(), time.thread_time())
        export(one, plan, folder / "v.tif", dtype="uint16", value_range=(-1, 1), overwrite=True)
        return time.process_time() - start[0], time.thread_time() - start[1]

    write(dataset.updated(grid_shape=(32, 64, 64)))  # compiles
    graph._slab = timed
    total, writer = write(dataset)
    (folder / "times.json").write_text(json.dumps([total, writer, sum(alone)]))


def holding_the_gil(profile: Path) -> float:
    """Return the seconds for which the export and its threads held the GIL."""
    stacks = (line.rsplit(" ", 1) for line in profile.read_text().splitlines())
    counts = (
        int(count)
        for stack, count in stacks
        if ("export (" in stack or "_bootstrap (" in stack) and "numba" not in stack
    )
    return sum(counts) / RATE


def main(scan: str) -> None:
    for path in Path(scan).glob("*.tif"):  # fills the page cache
        path.read_bytes()
    with tempfile.TemporaryDirectory() as name:
        spy = f"py-spy record --gil --nonblocking --rate {RATE} --format raw --output".split()
        command = [*spy, profile := Path(name, "gil.txt"), "--", sys.executable, __file__]
        subprocess.run([*command, scan, name], check=False, capture_output=True)
        total, writer, alone = json.loads(Path(name, "times.json").read_text())
        gil = holding_the_gil(profile)
    print(hardware())
    fractions = [f"{part / total:.1%}" for part in (gil, alone, writer)]
    table(f"Of {total:.0f} s", ("holds the GIL", "a slab's own thread", "the writer"), [fractions])
    rows, dataset = [], dataset_of(scan)
    for cores, memory in MACHINES:
        layout.CPU_COUNT, plan = cores, plan_for(dataset, memory)
        slab, _, at_once, _ = layout.layout_of(plan, None, is_final=True)
        # A slab waits for its own thread and for the writer, and other slabs fill in meanwhile.
        waits = (alone + writer) / at_once
        time_taken = max((total - alone - writer) / cores + waits, gil, writer)
        reads = plan.work(slab).pixels / math.prod(plan.geometry.shape)
        rows.append((cores, memory, f"{at_once} × {slab}", reads, total / time_taken))
    table("Estimated", ("cores", "limit", "slabs", "reads of a row", "× one core"), rows)


if __name__ == "__main__":
    measured(sys.argv[1], Path(sys.argv[2])) if len(sys.argv) > 2 else main(sys.argv[1])
