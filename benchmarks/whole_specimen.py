"""Time rotated grids and stitching: python benchmarks/whole_specimen.py SCAN [EVERY]
SCAN comes from lab_scan.py. Rotations are timed on two slabs halfway up, with the same voxels as
the upright grid. For stitching, the scan's lower and upper rows serve as two parts.
With EVERY, only one projection in so many is used. That is quicker, and overstates both ratios.
"""

import sys
import tempfile
import time
from pathlib import Path

from common import hardware, table

from arcbeam.volumes.execution import run_slabs
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimate import estimate
from arcbeam.workflow.process import open_dataset
from arcbeam.workflow.reconstruction import plan_for, volume_for
from arcbeam.workflow.save_settings import save_settings
from arcbeam.workflow.volume_grid import box_keys

ROTATIONS = [(0, 0, 0), (30, 0, 0), (10, 12, -15), (0, 90, 0)]


def seconds_per_slice(dataset: Dataset, height: float) -> float:
    """Time the two slabs at this fraction of the volume's height."""
    volume = volume_for(dataset, plan_for(dataset))
    first = int(height * volume.numblocks[0]) - 1
    slabs = volume.blocks[first : first + 2]
    start = time.perf_counter()
    for _ in run_slabs(slabs):
        pass
    return (time.perf_counter() - start) / len(slabs)


def time_rotations(scan: Dataset) -> None:
    scan = scan.updated(**box_keys(scan.grid))
    times = [seconds_per_slice(scan.updated(grid_rotation_deg=one), 0.7) for one in ROTATIONS]
    rows = ((str(one), took, took / times[0]) for one, took in zip(ROTATIONS, times, strict=True))
    table("Rotated grids", ("about z, y, x", "s a slice", "× upright"), rows)


def time_stitching(scan: Dataset, folder: Path) -> None:
    rows = scan.shape[1]
    lower = scan.updated(crop_rows=(0, int(0.6 * rows)))
    upper = scan.updated(crop_rows=(int(0.4 * rows), rows))
    saved = [
        save_settings(lower, folder / "lower.toml"),
        save_settings(upper, folder / "upper.toml"),
    ]
    whole = open_dataset(saved)
    start = time.perf_counter()
    whole = estimate(whole).dataset
    matching = time.perf_counter() - start
    print("The true shift is 0. Found:", whole.settings.part_poses[1])
    # The scan's two halves mirror each other, so the upper part takes as long as the lower one.
    alone = seconds_per_slice(lower, 0.3)
    at_the_end = seconds_per_slice(lower, 0.83)
    rows_of_table = [
        ("one part", seconds_per_slice(whole, 0.18) / alone),
        ("the overlap", seconds_per_slice(whole, 0.5) / (2 * at_the_end)),
    ]
    table(
        f"Stitching, after {matching:.1f} s to match", ("slices of", "× the parts"), rows_of_table
    )


if __name__ == "__main__":
    print(hardware())
    lab = Dataset.open(sys.argv[1], method="fdk", mask=True)
    every = int(sys.argv[2]) if len(sys.argv) > 2 else 1
    lab = lab.updated(skip_views=[view for view in range(lab.shape[0]) if view % every] or None)
    # This compiles the kernels.
    tiny = lab.updated(grid_shape=(32, 64, 64), voxel_size=lab.grid.spacing)
    plan_for(tiny.updated(grid_rotation_deg=(0, 9, 0))).slab(0, 32)
    time_rotations(lab)
    with tempfile.TemporaryDirectory() as temporary:
        time_stitching(lab, Path(temporary))
