"""Save a volume in any of the formats."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np
from numpy.typing import DTypeLike

from arcbeam import __version__, diagnostics
from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Grid
from arcbeam.geometry.validation import numbers
from arcbeam.methods.base.source import RECONSTRUCTING
from arcbeam.runtime.progress import Progress, silent
from arcbeam.scans.arrays import Array, without_labels
from arcbeam.scans.provenance import source_files
from arcbeam.scans.stack import Block
from arcbeam.settings.geometry import settings_of
from arcbeam.volumes.execution import in_slabs, run_slabs
from arcbeam.volumes.graph import for_writing, plan_of
from arcbeam.volumes.workers import Workers, connected
from arcbeam.writing.formats import FORMATS, format_for, stored_dtype
from arcbeam.writing.formats.tiff import size_warnings
from arcbeam.writing.output.export import RECORD_VERSION, Export, length_unit_of
from arcbeam.writing.output.ownership import unfinished
from arcbeam.writing.output.sampling import VolumeSample
from arcbeam.writing.output.scaling import scaling_for
from arcbeam.writing.output.spilling import spilled
from arcbeam.writing.output.staging import Target

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class SavedVolume:
    """What a report needs to know about a volume that has been written."""

    path: Path
    format: str
    dtype: str
    #: The values that 0 and the largest integer stand for. None for floats.
    gray_range: tuple[float, float] | None
    #: That range as it was asked for, before any rounding. None if it is the volume's own.
    given_range: tuple[float, float] | None
    sample: VolumeSample


def save(
    volume: Array,
    path: str | Path,
    grid: Grid | None = None,
    *,
    format: str | None = None,
    dtype: DTypeLike | None = None,
    value_range: tuple[float, float] | None = None,
    unit: str = "1/mm",
    length_unit: str | None = None,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    workers: Workers = None,
    progress: Progress = silent,
) -> None:
    """Compute a ``[z, y, x]`` volume slab by slab and write it, with its voxel size and settings.

    The output appears only when it is complete. An interrupted Zarr export resumes when repeated.

    Parameters
    ----------
    volume
        A lazy volume, or any ``[z, y, x]`` or ``[y, x]`` array.
    path
        The file or folder to write.
    grid
        The voxels' positions. None takes it from a volume that `reconstruct` made.
    format
        ``tiff``, ``tiff-series``, ``zarr``, ``nifti`` or ``dicom``. None chooses by the name:
        ``.tif``, no suffix, ``.zarr``, ``.nii`` or ``.nii.gz``, and ``.dcm``. ``bigtiff`` is for
        a stack over 4 GB that ITK or Pillow must read.
    dtype
        ``float32``; or ``uint16`` or ``uint8``, scaled to `value_range` with the scale recorded.
        Without a range, the volume is kept in a temporary float32 file until its own range is
        known. DICOM is always ``uint16``.
    value_range
        The values, in `unit`, that 0 and the largest integer stand for. Others are clipped, with
        a warning.
    unit
        The values' unit, such as ``"1/mm"`` or ``"HU"``; ``"1/pixel"`` if lengths are in pixels.
    length_unit
        The grid's unit, ``"mm"`` or ``"pixel"``. None follows `unit` and the volume's scan. With
        pixels, a `unit` of ``"1/mm"`` becomes ``"1/pixel"``.
    settings
        More settings to record. The method, its options and the geometry are always recorded.
    overwrite
        Whether to replace an earlier output of that name. Nothing else is ever replaced.
    workers
        ``"threads"``, ``"local"``, a Dask scheduler's address or a `distributed.Client`.
    progress
        Called with a stage's name and the fraction that is done. If it raises, the work stops.

    Examples
    --------
    >>> volume = ab.reconstruct(ab.load("sample_data/cone-counts"))
    >>> ab.save(volume, "head.zarr")
    """
    write_volume(
        volume,
        path,
        grid,
        format=format,
        dtype=dtype,
        value_range=value_range,
        unit=unit,
        length_unit=length_unit,
        settings=settings,
        overwrite=overwrite,
        workers=workers,
        progress=progress,
    )


def write_volume(
    volume: Array,
    path: str | Path,
    grid: Grid | None = None,
    *,
    format: str | None = None,
    dtype: DTypeLike | None = None,
    value_range: tuple[float, float] | None = None,
    unit: str = "1/mm",
    length_unit: str | None = None,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    workers: Workers = None,
    progress: Progress = silent,
) -> SavedVolume:
    """Do the work of `save`, and describe what was written."""
    format_name = format_for(Path(path), format)
    volume = _as_volume(volume)
    target = Target(Path(path), overwrite, source_files(volume))
    target.check()
    grid = _grid_of(volume, grid)
    dtype = stored_dtype(dtype, format_name)
    is_range_given = value_range is not None
    slabs = for_writing(in_slabs(volume))
    length_unit = _length_unit(volume, grid, unit, length_unit)
    if unit == "1/mm":
        unit = f"1/{length_unit}"
    record = _record_of(volume, grid, unit, settings) | {"length_unit": length_unit}
    voxels = math.prod(grid.shape)
    size = output_bytes(grid, format_name, dtype) - _unfinished_bytes(target.path)
    target.check_room(size)
    diagnostics.report(*size_warnings(format_name, output_bytes(grid, format_name, dtype)))
    with target.claimed(), connected(workers, slabs) as client, ExitStack() as stack:
        scaling = None
        if dtype != "float32":
            if value_range is not None:
                low, high = numbers("value_range", value_range, 2)
            elif isinstance(volume, da.Array) and target.has_room(size + 4 * voxels):
                # The volume is computed once into a temporary file, and then written from there.
                temporary_copy = spilled(slabs, target.path.parent, client, progress)
                slabs, (low, high) = stack.enter_context(temporary_copy)
                client = None
                progress = _as_writing(progress)
            else:
                low, high = _range_of(slabs, client, progress)
            scaling = scaling_for(low, high, dtype, is_found=not is_range_given)
            record["scaling"] = {"slope": scaling.slope, "intercept": scaling.intercept}
        sample = VolumeSample(grid.shape)
        export = Export(
            slabs, grid, scaling, unit, record, client, progress, volume, is_range_given, sample
        )
        FORMATS[format_name].load()(export, target)
    if scaling and is_range_given and export.clipped.count:
        diagnostics.report(export.clipped.warning(scaling, voxels))
    gray_range = scaling.value_range if scaling else None
    given_range = (low, high) if scaling and is_range_given else None
    return SavedVolume(target.path, format_name, dtype, gray_range, given_range, sample)


def _as_volume(array: Array) -> Array:
    """Return a ``[z, y, x]`` array for anything that `save` accepts."""
    if not hasattr(array, "shape"):
        array = np.asarray(array)
    array = without_labels(array)
    return array[None] if len(array.shape) == 2 else array


def _grid_of(volume: Array, given: Grid | None) -> Grid:
    """Return the given grid, or else that of the volume's reconstruction. It must fit."""
    plan = plan_of(volume)
    grid = given
    if grid is None and plan is not None:
        grid = plan.grid
    request = f"Give the grid of the volume, whose shape is {tuple(volume.shape)}"
    if grid is None:
        raise ArcbeamError(f"{request}.")
    if grid.shape != tuple(volume.shape):
        raise ArcbeamError(f"{request}, not {grid.shape}.")
    return grid


def _length_unit(volume: Array, grid: Grid, unit: str, given: str | None) -> str:
    """Return the unit of the grid's lengths."""
    if given is not None:
        if given not in ("mm", "pixel"):
            raise ArcbeamError(f"length_unit must be 'mm' or 'pixel', not {given!r}.")
        return given
    plan = plan_of(volume)
    # The caller may give a grid with the true voxel size in place of the reconstruction's.
    if plan is not None and plan.given.geometry.in_pixels and plan.grid.spacing == grid.spacing:
        return "pixel"
    return length_unit_of({"unit": unit})


def _record_of(
    volume: Array, grid: Grid, unit: str, settings: Mapping[str, Any] | None
) -> dict[str, Any]:
    """Return what an output stores about how it was made."""
    record: dict[str, Any] = {
        "version": RECORD_VERSION,
        "arcbeam": __version__,
        "grid": grid.as_record(),
        "unit": unit,
    }
    plan = plan_of(volume)
    if plan is not None:
        geometry = plan.given.geometry
        record |= plan.record()
        record["geometry"] = settings_of(geometry).given() | {"shape": geometry.shape}
    if settings:
        record["settings"] = dict(settings)
    return record


def _as_writing(progress: Progress) -> Progress:
    """Return a callback that renames the stage, for a volume that is already reconstructed."""

    def report(stage: str, done: float) -> None:
        progress("Writing" if stage == RECONSTRUCTING else stage, done)

    return report


def output_bytes(grid: Grid, name: str, dtype: DTypeLike | None) -> int:
    """Return the size of a volume in the format `name`, before any compression."""
    size = math.prod(grid.shape) * np.dtype(stored_dtype(dtype, name)).itemsize
    return int(size * FORMATS[name].overhead)


def _unfinished_bytes(path: Path) -> int:
    """Return the disk space that an unfinished Zarr export of this name already uses."""
    return sum(file.stat().st_size for file in unfinished(path).rglob("*") if file.is_file())


def _extremes(start: int, slab: Block) -> tuple[float, float]:
    return float(slab.min()), float(slab.max())


def _range_of(volume: da.Array, client: "Client | None", progress: Progress) -> tuple[float, float]:
    """Compute the volume, and return its least and its greatest value."""
    slabs = run_slabs(volume, client, progress, _extremes, stage="Finding the range")
    found = np.array([extremes for _, extremes in slabs])
    return float(found.min()), float(found.max())
