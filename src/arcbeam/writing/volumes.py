"""Volumes to disk."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np
from numpy.typing import DTypeLike

from arcbeam import __version__, diagnostics
from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Grid
from arcbeam.geometry.arguments import numbers
from arcbeam.runtime.progress import Progress, silent
from arcbeam.scans.arrays import Array, unlabelled
from arcbeam.scans.provenance import files_behind
from arcbeam.scans.stack import Block
from arcbeam.settings.geometry import settings_of
from arcbeam.volumes.execution import in_slabs, run_slabs
from arcbeam.volumes.graph import for_writing, plan_of
from arcbeam.volumes.workers import Workers, connected
from arcbeam.writing.formats import FORMATS, format_for
from arcbeam.writing.output.export import RECORD_VERSION, Export
from arcbeam.writing.output.ownership import unfinished
from arcbeam.writing.output.scaling import scaling_for
from arcbeam.writing.output.spilling import spilled
from arcbeam.writing.output.staging import Target

if TYPE_CHECKING:
    from distributed import Client


def save(
    volume: Array,
    path: str | Path,
    grid: Grid | None = None,
    *,
    format: str | None = None,
    dtype: DTypeLike | None = None,
    value_range: tuple[float, float] | None = None,
    unit: str = "1/mm",
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    workers: Workers = None,
    progress: Progress = silent,
) -> None:
    """Compute a ``[z, y, x]`` volume slab by slab and write it, with its voxel size and settings.

    The output appears only once it is whole. An interrupted Zarr export resumes when repeated.

    Parameters
    ----------
    volume
        A lazy volume, or any ``[z, y, x]`` or ``[y, x]`` array.
    path
        The file or folder to write.
    grid
        Where the voxels are. None takes it from a volume that `reconstruct` made.
    format
        ``tiff``, ``tiff-series``, ``zarr``, ``nifti`` or ``dicom``. None goes by the name:
        ``.tif``, no suffix, ``.zarr``, ``.nii`` or ``.nii.gz``, and ``.dcm``.
    dtype
        ``float32``, or ``uint16`` scaled to `value_range` with the scale recorded. Without a
        range, the volume waits on disk as float32 until its own is known. DICOM is always
        ``uint16``.
    value_range
        The values, in `unit`, that 0 and 65535 stand for. Others are clipped, with a warning.
    unit
        Of the values: ``"1/mm"``, ``"HU"``, or ``"1/pixel"`` if the grid's lengths are pixels.
    settings
        Recorded beside the method, options and geometry, which are recorded anyway.
    overwrite
        Whether to replace an earlier output of that name. Nothing else is ever replaced.
    workers
        ``"threads"``, ``"local"``, a Dask scheduler's address or a `distributed.Client`.
    progress
        Called with a stage's name and the share that is done. If it raises, the work stops.

    Examples
    --------
    >>> volume = ab.reconstruct(ab.load("sample_data/cone-counts"))
    >>> ab.save(volume, "head.zarr")
    """
    name = format_for(Path(path), format)
    volume = unlabelled(volume if hasattr(volume, "shape") else np.asarray(volume))
    volume = volume[None] if len(volume.shape) == 2 else volume
    target = Target(Path(path), overwrite, files_behind(volume))
    target.check()
    plan = plan_of(volume)
    grid = grid or (plan.grid if plan else None)
    if grid is None or grid.shape != tuple(volume.shape):
        raise ArcbeamError(
            f"Give the grid of the volume, whose shape is {tuple(volume.shape)}"
            + (f", not {grid.shape}." if grid else ".")
        )
    whole_numbers = is_uint16(dtype, name)
    slabs = for_writing(in_slabs(volume))
    record: dict[str, Any] = {"version": RECORD_VERSION, "arcbeam": __version__}
    record |= {"grid": asdict(grid), "unit": unit}
    if plan is not None:
        record |= plan.record()
        record["geometry"] = settings_of(plan.given.geometry).given()
        record["geometry"]["shape"] = plan.given.geometry.shape
    if settings:
        record["settings"] = dict(settings)
    size = output_bytes(grid, name, dtype) - _begun_bytes(target.path)
    target.check_room(size)
    with target.claimed(), connected(workers, slabs) as client, ExitStack() as stack:
        stage, scaling = "Reconstructing", None
        if whole_numbers:
            is_lazy = isinstance(volume, da.Array)
            if value_range is not None:
                low, high = numbers("value_range", value_range, 2)
            elif is_lazy and target.has_room(size + 4 * math.prod(grid.shape)):
                spilling = spilled(slabs, target.path.parent, client, progress)
                (slabs, (low, high)), client, stage = stack.enter_context(spilling), None, "Writing"
            else:
                low, high = _range_of(slabs, client, progress)
            scaling = scaling_for(low, high, is_found=value_range is None)
            record["scaling"] = scaling._asdict()

        def report(name: str, done: float) -> None:
            progress(stage if name == "Reconstructing" else name, done)

        export = Export(
            slabs, grid, scaling, unit, record, client, report, volume, value_range is not None
        )
        FORMATS[name].load()(export, target)
    if scaling and value_range is not None and export.clipped.count:
        diagnostics.report(export.clipped.warning(scaling, math.prod(grid.shape)))


def output_bytes(grid: Grid, name: str, dtype: DTypeLike | None) -> int:
    """The size of a volume in the format `name`, before any compression."""
    size = math.prod(grid.shape) * (2 if is_uint16(dtype, name) else 4)
    return int(size * FORMATS[name].overhead)


def _begun_bytes(path: Path) -> int:
    """What an unfinished Zarr export of this name has taken already."""
    return sum(file.stat().st_size for file in unfinished(path).rglob("*") if file.is_file())


def is_uint16(dtype: DTypeLike | None, name: str) -> bool:
    allowed = ("uint16",) if name == "dicom" else ("float32", "uint16")
    kind = getattr(dtype, "__name__", str(dtype or allowed[0]))
    if kind not in allowed:
        raise ArcbeamError(f"The {name} format takes {' or '.join(allowed)}, not {kind}.")
    return kind == "uint16"


def _extremes(start: int, slab: Block) -> tuple[float, float]:
    return float(slab.min()), float(slab.max())


def _range_of(volume: da.Array, client: "Client | None", progress: Progress) -> tuple[float, float]:
    slabs = run_slabs(volume, client, progress, _extremes, stage="Finding the range")
    found = np.array([extremes for _, extremes in slabs])
    return float(found.min()), float(found.max())
