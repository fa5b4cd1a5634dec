"""Images, lengths and angles in HDF5 files."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from dask.base import tokenize

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.lengths import MM_PER_UNIT
from arcbeam.reading.files.limits import MAX_VIEWS, check_shape
from arcbeam.reading.files.raw import file_state, real_dtype
from arcbeam.reading.files.stored_scan import PARALLEL_BEAM_ASSUMED
from arcbeam.reading.files.text import reading
from arcbeam.scans.arrays import ArrayStack
from arcbeam.scans.stack import Block, Stack, Views


class Frames(Stack):
    """A 3D dataset, or one image. Opened for each read, so that it pickles and locks nothing."""

    def __init__(self, path: Path, file: h5py.File, name: str) -> None:
        data = file[name]
        self.path, self.key, self.dtype = path, name, real_dtype(path, data.dtype)
        shape = (1, *data.shape) if data.ndim == 2 else data.shape
        if len(shape) != 3:
            raise ArcbeamError(f"{name} in {path} has shape {shape}, not [view, row, column].")
        check_shape(path, shape)
        self.shape = (shape[0], shape[1], shape[2])
        self.views_per_read = data.chunks[0] if data.chunks and data.ndim == 3 else 1
        self._chunk_bytes = int(np.prod(data.chunks or 0)) * self.dtype.itemsize
        holder = Path(data.file.filename)
        names = {source.file_name for source in data.virtual_sources()} if data.is_virtual else ()
        linked = {holder.parent / name for name in names if name != "."}
        # HDF5 would hand out zeros for a source that is gone.
        if gone := next((source for source in linked if not source.exists()), None):
            raise ArcbeamError(f"{path} takes its images from {gone.name}, which is missing.")
        self.inputs = frozenset({path, holder, *linked})

    def read(self, views: Views, rows: slice) -> Block:
        with reading(self.path), h5py.File(self.path, "r") as file:
            data = file[self.key]
            if data.ndim == 2:
                return np.asarray(data[rows], np.float32)[None][views]
            return ArrayStack(data).read(views, rows)

    def peak_bytes(self, views: int, rows: int) -> int:
        return 3 * self.block_bytes(views, rows) + 2 * self._chunk_bytes

    def token(self) -> str:
        return tokenize([tuple(file_state(path)) for path in sorted(self.inputs)], self.key)


def text_of(value: object) -> str:
    value = np.ravel(value)[0] if isinstance(value, np.ndarray) else value
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text.strip().lower()


def first_of(group: h5py.Group, *names: str) -> h5py.Dataset | None:
    return next((item for name in names if (item := group.get(name)) is not None), None)


def values_in(item: h5py.Dataset) -> np.ndarray:
    if item.size > MAX_VIEWS:
        raise ArcbeamError(
            f"{item.name} claims {item.size:,} values, over the limit of {MAX_VIEWS:,}."
        )
    return np.ravel(item[()])


def number_in(group: h5py.Group, *names: str) -> float | None:
    """None also for NaN, which stands for a value that is not known."""
    item = first_of(group, *names)
    number = np.nan if item is None or not item.size else float(values_in(item)[0])
    return number if np.isfinite(number) else None


def unit_of(item: h5py.Dataset) -> str:
    return text_of(item.attrs.get("units", item.attrs.get("unit", "")))


def mm_per_unit(item: h5py.Dataset) -> float | None:
    return MM_PER_UNIT.get(unit_of(item))


def degrees_in(item: h5py.Dataset) -> np.ndarray:
    angles = values_in(item).astype(float)
    return np.degrees(angles) if unit_of(item).startswith("rad") else angles


def _length(item: h5py.Dataset | None, diagnostics: list[Diagnostic]) -> float | None:
    if item is None or not np.isfinite(values_in(item)[0]):
        return None
    if (scale := mm_per_unit(item)) is None:
        diagnostics.append(
            note("files.unknown-unit", f"{item.name} has no known unit, so it is not used.")
        )
        return None
    return abs(float(values_in(item)[0])) * scale


def length_settings(diagnostics: list[Diagnostic], *items: h5py.Dataset | None) -> dict[str, Any]:
    """From the source's and the detector's distance from the sample, and the pixel's y and x."""
    radius, beyond, height, width = (_length(item, diagnostics) for item in items)
    gives_source = items[0] is not None and bool(np.nan_to_num(values_in(items[0])).any())
    return {
        "parallel": None if gives_source else True,
        "source_to_axis": radius or None,
        "source_to_detector": radius + beyond if radius and beyond is not None else None,
        "pitch": (height or width, width) if width else None,
        "propagation_distance": None if gives_source else beyond or None,
    }


def energy_in(group: h5py.Group, diagnostics: list[Diagnostic], *names: str) -> float | None:
    """In keV."""
    if (item := first_of(group, *names)) is None or item.dtype.kind not in "fiu":
        return None
    if not (energy := number_in(group, *names)) or energy < 0:
        return None
    if (scale := {"kev": 1, "ev": 1e-3}.get(unit_of(item))) is None:
        diagnostics.append(
            note("files.unknown-unit", f"{item.name} has no known unit, so it is not used.")
        )
        return None
    return energy * scale


def beam_warnings(path: Path, lengths: dict[str, Any]) -> list[Diagnostic]:
    text = (
        f"{path.name} gives no source distance, so the beam is taken as parallel. Set parallel to "
        "confirm that, or give source_to_axis and source_to_detector."
    )
    return (
        [
            warning(
                PARALLEL_BEAM_ASSUMED,
                text,
                resolved_by=("parallel", "source_to_axis"),
                fix={"parallel": True},
            )
        ]
        if lengths["parallel"]
        else []
    )
