"""Compute the finished slabs of a Zarr export again, and compare them with the stored values.

This is how arcbeam identifies an export whose fingerprints it cannot reproduce. Where the values
differ, it must decide whether a change of the software explains that, or other settings or data.
"""

from collections.abc import Collection, Iterator
from contextlib import closing
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import in_field
from arcbeam.preprocessing.volumes import mask_field
from arcbeam.scans.stack import Block
from arcbeam.volumes.execution import run_slabs
from arcbeam.volumes.graph import for_writing
from arcbeam.writing.formats.zarr_changes import SoftwareChanges
from arcbeam.writing.output.export import Export
from arcbeam.writing.output.scaling import Clipped, Scaling, encode

#: Another processor's rounding stays far below this fraction of the range of the stored values.
_ROUNDING = 1e-4
#: Another release's `fast` changes no voxel by more than this fraction of that range.
_FAST_GRAIN = 0.05
#: Where only artifacts changed, this quantile of the differences is under this fraction.
_MOST_VOXELS = 0.9
_SLIGHT = 0.005
#: Another estimate, such as of the center of rotation, changes no local mean by more than this.
_LOCAL_MEAN = 0.1
#: For local means, each side of a chunk is cut into this number of parts.
_TILES = 4
_STAGE = "Checking the finished slabs"


class Match(IntEnum):
    """How stored values compare with new ones, from the best match to the worst."""

    SAME = 0  #: They differ only by rounding.
    EXPLAINED = 1  #: They differ, but a change of the software can be the cause.
    DIFFERENT = 2  #: They are from other settings or data.


@dataclass(frozen=True)
class Comparison:
    """The result for all slabs that were compared."""

    match: Match
    #: Whether the stored values vary at all. Slabs of empty space match under many settings.
    has_contrast: bool
    #: The voxels that an integer type clips, by each slab's first slice.
    clipped: dict[int, Clipped]


def open_slabs(work: Path) -> Any:
    """Return the array that holds an unfinished export's slabs."""
    return zarr.open_array(work / "0", mode="r")


def value_span(array: Any, starts: Collection[int], slab: int) -> float:
    """Return the greatest stored value minus the least, in the slabs that begin at `starts`."""
    least, greatest = np.inf, -np.inf
    for start in starts:
        for index in _chunk_rows(array, start, slab):
            values = array[index]
            values = values[np.isfinite(values)]
            if values.size:
                least = min(least, float(values.min()))
                greatest = max(greatest, float(values.max()))
    return max(greatest - least, 0.0)


def compare_slabs(
    export: Export, work: Path, slab: int, starts: Collection[int], changes: SoftwareChanges
) -> Comparison:
    """Compute the slabs that begin at `starts`, and compare them with those stored in `work`."""
    span = value_span(open_slabs(work), starts, slab)
    task = partial(_compare_slab, work, export.grid, export.scaling, span, changes)
    others = set(range(0, export.grid.shape[0], slab)).difference(starts)
    skipped = sum(min(slab, export.grid.shape[0] - start) for start in others)
    skipped_fraction = skipped / export.grid.shape[0]

    def report(stage: str, done: float) -> None:
        if stage == _STAGE:  # `run_slabs` counts the skipped slabs as done
            done = max(done - skipped_fraction, 0) / (1 - skipped_fraction)
        export.progress(stage, done)

    results = run_slabs(
        for_writing(export.volume, slab), export.client, report, task, others, _STAGE
    )
    worst = Match.SAME
    clipped = {}
    with closing(results):  # type: ignore[type-var]
        for start, (match, clipped_in_slab) in results:
            worst = max(worst, match)
            clipped[start] = clipped_in_slab
            if worst is Match.DIFFERENT:
                break
    return Comparison(worst, span > 0, clipped)


def _chunk_rows(array: Any, start: int, slices: int) -> Iterator[tuple[slice, slice]]:
    """Yield the z and y indices of each row of chunks in a slab, to read it in small parts."""
    depth, height, _ = array.chunks
    stop = min(start + slices, array.shape[0])
    for z in range(start, stop, depth):
        for y in range(0, array.shape[1], height):
            yield slice(z, min(z + depth, stop)), slice(y, y + height)


def _compare_slab(
    work: Path,
    grid: Grid,
    scaling: Scaling | None,
    span: float,
    changes: SoftwareChanges,
    start: int,
    slab: Block,
) -> tuple[Match, Clipped]:
    """Compare one new slab with the stored one, on the worker that computed it."""
    if not work.is_dir():
        raise ArcbeamError(f"A worker cannot see {work}. Write to a folder that all workers share.")
    array = open_slabs(work)
    worst = Match.SAME
    clipped = Clipped()
    for z, y in _chunk_rows(array, start, len(slab)):
        stored = array[z, y].astype(np.float32)
        new = encode(slab[z.start - start : z.stop - start, y], scaling, clipped)
        new = new.astype(np.float32)
        # Two roundings to integers can differ by one step, and two to float32 by a few.
        step = 1 if scaling else 4 * np.spacing(np.abs(np.nan_to_num(stored)).max())
        rounding = _ROUNDING * span + step
        if np.allclose(stored, new, rtol=0, atol=rounding, equal_nan=True):
            continue
        if not _is_explained(stored, new, grid[z, y], span, rounding, changes):
            return Match.DIFFERENT, clipped
        worst = Match.EXPLAINED
    return worst, clipped


def _is_explained(
    stored: Block, new: Block, grid: Grid, span: float, rounding: float, changes: SoftwareChanges
) -> bool:
    """Return whether `changes` can account for the differences in one part of a slab."""
    if changes.anything:
        return True
    compared = np.ones(stored.shape, bool)
    if changes.cones is not None:
        cones = _cone_voxels(changes.cones, grid)
        if cones.any() and np.ptp(new[cones]) == 0:  # so the new volume is masked
            compared = ~cones
    if not compared.any():
        return True
    stored, new = np.nan_to_num(stored), np.nan_to_num(new)
    if changes.scaling:
        new = _rescaled_to(stored, new, compared)
    difference = np.where(compared, new - stored, 0)
    largest = np.abs(difference).max()
    if largest <= rounding:
        return True
    if changes.grain and largest <= _FAST_GRAIN * span:
        return True
    if changes.artifacts and np.quantile(np.abs(difference), _MOST_VOXELS) <= _SLIGHT * span:
        return True
    return changes.detail and _largest_local_mean(difference) <= _LOCAL_MEAN * span


def _cone_voxels(geometry: Geometry, grid: Grid) -> np.ndarray:
    """Return the voxels inside the field of view's cylinder that some projections miss."""
    kept = mask_field(np.ones(grid.shape, np.float32), grid, geometry)
    return (kept == 0) & in_field(geometry, grid)


def _rescaled_to(stored: Block, new: Block, compared: np.ndarray) -> Block:
    """Return `new` with the slope and intercept that fit `stored` best, by least squares."""
    new_mean = np.float32(new[compared].mean(dtype=float))
    stored_mean = np.float32(stored[compared].mean(dtype=float))
    centered = new[compared] - new_mean
    variance = np.mean(centered**2, dtype=float)
    covariance = np.mean(centered * (stored[compared] - stored_mean), dtype=float)
    slope = np.float32(covariance / variance if variance else 0)
    return (new - new_mean) * slope + stored_mean


def _largest_local_mean(difference: np.ndarray) -> float:
    """Return the largest absolute mean of any tile in the y-x plane."""
    _, height, width = difference.shape
    return max(
        abs(float(tile.mean()))
        for band in np.array_split(difference, min(_TILES, height), axis=1)
        for tile in np.array_split(band, min(_TILES, width), axis=2)
    )
