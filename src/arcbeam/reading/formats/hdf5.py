"""NXtomo and Data Exchange. Images and angles are taken as stored."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from dask.base import tokenize

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.limits import MAX_VIEWS, check_shape
from arcbeam.reading.files.raw import file_state, real_dtype
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.files.text import reading
from arcbeam.reading.formats.series import guessed_air
from arcbeam.scans.stack import ArrayStack, Block, Stack, Views, ViewSubset
from arcbeam.settings.geometry import angle_settings

_MM_PER_UNIT = {
    **dict.fromkeys(("m", "meter", "metre"), 1e3),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 10.0),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 1.0),
    **dict.fromkeys(("um", "µm", "μm", "micron", "micrometer", "micrometre"), 1e-3),
    **dict.fromkeys(("nm", "nanometer", "nanometre"), 1e-6),
}


class _Dataset(Stack):
    """Opened for each read, so that it pickles and holds no lock on the file."""

    def __init__(self, path: Path, data: h5py.Dataset, name: str) -> None:
        self.path, self.name, self.dtype = path, name, real_dtype(path, data.dtype)
        self.by_row = _text(data.attrs.get("axes", "")).startswith("y:theta")
        shape: Any = (1, *data.shape) if data.ndim == 2 else data.shape
        if len(shape) != 3:
            raise ArcbeamError(f"{name} in {path} has shape {shape}, not [view, row, column].")
        self.shape = (shape[1], shape[0], shape[2]) if self.by_row else shape
        self.views_per_read = data.chunks[int(self.by_row)] if data.chunks else 1
        check_shape(path, self.shape)
        # HDF5 would hand out zeros for a source that is gone.
        for source in data.virtual_sources() if data.is_virtual else ():
            if (
                source.file_name != "."
                and not (Path(data.file.filename).parent / source.file_name).exists()
            ):
                raise ArcbeamError(
                    f"{path} takes its images from {source.file_name}, which is missing."
                )

    def read(self, views: Views, rows: slice) -> Block:
        with reading(self.path), h5py.File(self.path, "r") as file:
            data = file[self.name]
            if data.ndim == 2:
                return np.asarray(data[rows], np.float32)[None][views]
            if not self.by_row:
                return ArrayStack(data).read(views, rows)
            distinct, position = np.unique(views, return_inverse=True)
            return np.asarray(data[rows, distinct], np.float32).transpose(1, 0, 2)[position]

    def token(self) -> str:
        return tokenize(file_state(self.path), self.name)


def _text(value: Any) -> str:
    value = np.ravel(value)[0] if isinstance(value, np.ndarray) else value
    return (
        (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip().lower()
    )


def _first(group: h5py.Group, *names: str) -> Any:
    return next((item for name in names if (item := group.get(name)) is not None), None)


def _values(item: h5py.Dataset) -> np.ndarray:
    if item.size > MAX_VIEWS:
        raise ArcbeamError(
            f"{item.name} claims {item.size:,} values, over the limit of {MAX_VIEWS:,}."
        )
    return np.ravel(item[()])


def _length(item: h5py.Dataset | None, notes: list[str]) -> float | None:
    if item is None:
        return None
    unit = _text(item.attrs.get("units", item.attrs.get("unit", "")))
    if (scale := _MM_PER_UNIT.get(unit) or _MM_PER_UNIT.get(unit.removesuffix("s"))) is None:
        notes.append(f"{item.name} has no known unit, so it is not used.")
        return None
    return abs(float(_values(item)[0])) * scale


def _degrees(item: h5py.Dataset) -> np.ndarray:
    angles = _values(item).astype(float)
    return np.degrees(angles) if _text(item.attrs.get("units", "")).startswith("rad") else angles


def _lengths(notes: list[str], *items: h5py.Dataset | None) -> dict[str, Any]:
    """From the source's and the detector's distance from the sample, and the pixel's y and x."""
    radius, beyond, height, width = (_length(item, notes) for item in items)
    return {
        "source_to_axis": radius or None,
        "source_to_detector": radius + beyond if radius and beyond is not None else None,
        "pitch": (height or width, width) if width else None,
    }


def read(path: Path) -> StoredScan:
    with reading(path), h5py.File(path, "r") as file:
        if "exchange/data" in file:
            return _data_exchange(path, file)
        groups = [(f"/{name}", file.get(name)) for name in file]
        groups = [(name, group) for name, group in groups if isinstance(group, h5py.Group)]
        inner = [
            (f"{n}/{k}", g[k]) for n, g in groups for k in g if isinstance(g.get(k), h5py.Group)
        ]
        entries = [
            (n, g)
            for n, g in groups + inner
            if "definition" in g and _text(g["definition"][()]) == "nxtomo"
        ]
        entries = entries or [(n, g) for n, g in groups if "instrument/detector/image_key" in g]
        if not entries:
            raise ArcbeamError(
                f"{path} has neither an NXtomo entry nor Data Exchange's /exchange/data."
            )
        notes = [f"Only {entries[0][0]} of {len(entries)} entries is read."] * (len(entries) > 1)
        return _nxtomo(path, *entries[0], notes)


def _nxtomo(path: Path, name: str, entry: h5py.Group, notes: list[str]) -> StoredScan:
    data = next(
        (n for n in ("instrument/detector/data", "data/data") if entry.get(n) is not None), None
    )
    angles = _first(entry, "sample/rotation_angle", "data/rotation_angle")
    if data is None or angles is None:
        raise ArcbeamError(
            f"{path} lacks its detector data or rotation_angle. Is a linked file missing?"
        )
    frames, detector = _Dataset(path, entry[data], f"{name}/{data}"), "instrument/detector/"
    # The control key also marks the return views that only check for drift.
    key = _first(entry, f"{detector}image_key_control", f"{detector}image_key", "data/image_key")
    kinds = np.zeros(frames.shape[0]) if key is None else _values(key)
    angles = _degrees(angles)
    if not len(kinds) == len(angles) == frames.shape[0] or not (kinds == 0).any():
        raise ArcbeamError(
            f"{path} has {frames.shape[0]} frames, {len(angles)} angles and {len(kinds)} image "
            "keys. They must agree, and some keys must be 0 for projections."
        )
    images = ViewSubset(frames, np.flatnonzero(kinds == 0))
    flats, darks = (
        ViewSubset(frames, at) if (at := np.flatnonzero(kinds == k)).size else None for k in (1, 2)
    )
    if skipped := int(np.isin(kinds, (0, 1, 2), invert=True).sum()):
        notes.append(f"{skipped} invalid or alignment frames are left out.")
    names = (
        "instrument/source/distance",
        *(detector + n for n in ("distance", "y_pixel_size", "x_pixel_size")),
    )
    lengths = _lengths(notes, *(entry.get(n) for n in names))
    settings = guessed_air(images, frames.dtype, flats is not None)
    settings = settings.updated(**lengths, **angle_settings(angles[kinds == 0]))
    return StoredScan(images, settings, flats, darks, tuple(notes))


def _data_exchange(path: Path, file: h5py.File) -> StoredScan:
    images = _Dataset(path, file["exchange/data"], "exchange/data")
    flats, darks = (
        _Dataset(path, file[name], name) if name in file and file[name].size else None
        for name in ("exchange/data_white", "exchange/data_dark")
    )
    notes: list[str] = []
    if "exchange/theta" in file:
        angles = _degrees(file["exchange/theta"])
    else:
        angles = np.linspace(0, 180, images.shape[0])
        notes.append("There is no /exchange/theta, so the views are taken to span 0° to 180°.")
    root = "measurement/instrument/"
    lengths = _lengths(
        notes,
        file.get(f"{root}source/distance"),
        _first(file, f"{root}detector/distance", f"{root}sample/detector_distance"),
        *(
            _first(
                file,
                f"{root}detector/pixel_size_{a}",
                f"{root}detector/{a}_pixel_size",
                f"{root}detector/pixel_size",
            )
            for a in "yx"
        ),
    )
    settings = guessed_air(images, images.dtype, flats is not None)
    return StoredScan(
        images, settings.updated(**lengths, **angle_settings(angles)), flats, darks, tuple(notes)
    )
