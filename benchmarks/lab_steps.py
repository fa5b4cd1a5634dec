"""Time what each step adds to `fast`: python benchmarks/lab_steps.py SCAN [STEP ...]

SCAN comes from lab_scan.py. A step's work before the first slab is timed once, and its slabs are
timed on a band halfway up. The time for the whole volume is estimated from those.
"""

import sys
import time

from common import hardware, table
from dask.system import CPU_COUNT

from arcbeam.volumes.execution import run_slabs, solve_here
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimate import estimate
from arcbeam.workflow.reconstruction import plan_for, volume_for

STEPS = {
    "none": {},
    "tv": {"denoise": "tv"},
    "learned": {"denoise": "learned"},
    "paganin": {"paganin_length": 5},
    "metal": {"metal_threshold": 0.04},  # treats the larger beads as metal
}
SLAB = 96


def timed(dataset: Dataset) -> tuple[float, float, float]:
    """Return the seconds before the first slab, per slice, and per voxel in the field of view."""
    start = time.perf_counter()
    dataset = estimate(dataset)[0]
    plan = plan_for(dataset)
    solve_here(plan, lambda *_: None)
    middle, top = time.perf_counter(), int(0.7 * plan.grid.shape[0]) // SLAB
    for _ in run_slabs(volume_for(dataset, plan, SLAB).blocks[top : top + CPU_COUNT]):
        pass
    each = (time.perf_counter() - middle) / (CPU_COUNT * SLAB)
    return middle - start, each, each / (0.785 * plan.grid.shape[1] * plan.grid.shape[2])


if __name__ == "__main__":
    plain = Dataset.open(sys.argv[1], method="fdk", fast=True, mask=True)
    small = plain.updated(grid_shape=(32, 64, 64), voxel_size=plain.grid.spacing)
    plan_for(small).slab(0, 32)  # compiles the kernels
    for views in plain.scan.stack.batches():  # fills the page cache
        plain.source.images.read(views, slice(0, plain.shape[1]))
    times = {
        name: timed(plain.updated(**STEPS[name])) for name in ("none", *(sys.argv[2:] or STEPS))
    }
    whole = {name: first + each * plain.grid.shape[0] for name, (first, each, _) in times.items()}
    rows = (
        (
            name,
            first,
            SLAB * each,
            whole[name] / whole["none"],
            1e9 * CPU_COUNT * (voxel - times["none"][2]),
        )
        for name, (first, each, voxel) in times.items()
    )
    print(hardware())
    table("", ("step", "s first", "s a slab", "× for the whole", "ns more a voxel and core"), rows)
