"""HDF5: NXtomo, Data Exchange, plain NeXus or plain arrays."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from arcbeam.diagnostics import warning
from arcbeam.errors import ArcbeamError, listed
from arcbeam.reading.files.hdf5_data import Frames
from arcbeam.reading.files.limits import check_whole
from arcbeam.reading.files.named_arrays import Opened, scan_among
from arcbeam.reading.files.orienting import as_sinogram
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.files.text import reading
from arcbeam.reading.formats import data_exchange, nexus, nxtomo
from arcbeam.settings.keys import Settings

#: Groups are followed so deep, as links may lead in a circle.
_DEEPEST = 8


def read(path: Path, chosen: Settings) -> StoredScan:
    with reading(path), h5py.File(path, "r") as file:
        wanted = (chosen.array or "").strip("/")
        if data_exchange.DATA in file and wanted in ("", data_exchange.DATA):
            return data_exchange.read(path, file)
        entries = nxtomo.entries_in(file)
        if entries and (not wanted or wanted in entries):
            parts = nxtomo.parts_of(path, file, wanted or entries[0])
            return _one_of(path, entries, nxtomo.read(path, file, parts))
        arrays, broken = _arrays_in(file)
        scans = nexus.scans_among(file, arrays)
        if parts_wanted := _picked(scans, wanted, arrays, chosen):
            stored = nxtomo.read(path, file, parts_wanted)
            stored = replace(stored, opening=Settings(array=parts_wanted.name if wanted else None))
            return _one_of(path, [parts.name for parts in scans], stored)
        if broken and not any(array.ndim == 3 for array in arrays.values()):
            raise ArcbeamError(f"{path} links to {listed(broken)}, which is missing. Restore it.")
        # A second name for one array is no second array.
        names = {array: name for name, array in reversed(arrays.items())}.values()
        shapes = {name: arrays[name].shape for name in sorted({*names, wanted} & arrays.keys())}
        return scan_among(
            path, shapes, partial(_open, path, file), partial(_whole, path, file), chosen
        )


def _arrays_in(file: h5py.File) -> tuple[dict[str, h5py.Dataset], list[str]]:
    """The arrays of numbers by path, through links too; and the linked files that are missing."""
    arrays, broken, groups, seen = {}, set(), [("", file["/"])], set()
    for prefix, group in groups:
        for name in group:
            item = group.get(name)
            if isinstance(item, h5py.Dataset) and item.shape and item.dtype.kind in "fiub":
                arrays[prefix + name] = item
            elif isinstance(item, h5py.Group) and item not in seen and prefix.count("/") < _DEEPEST:
                seen.add(item)
                groups.append((f"{prefix}{name}/", item))
            elif item is None and isinstance(
                link := group.get(name, getlink=True), h5py.ExternalLink
            ):
                broken.add(link.filename)
    folder = Path(file.filename).parent
    return arrays, sorted(name for name in broken if not (folder / name).exists())


def _picked(
    scans: list[nxtomo.Parts], wanted: str, arrays: dict[str, h5py.Dataset], chosen: Settings
) -> nxtomo.Parts | None:
    """Settings that number the frames of a named array were written for all of its frames."""
    if chosen.array is None:
        return next(iter(scans), None)
    numbers_frames = chosen.views or chosen.skip_views or chosen.angles_deg or chosen.angles_file
    for parts in scans:
        is_its_array = wanted in arrays and arrays[wanted] == arrays[parts.frames]
        if wanted == parts.name.strip("/") or (is_its_array and not numbers_frames):
            return parts
    return None


def _one_of(path: Path, names: list[str], stored: StoredScan) -> StoredScan:
    if len(names) == 1:
        return stored
    choices = listed([f'array = "{name}"' for name in names])
    text = f"{path.name} holds {len(names)} scans, of which the first is read. Set {choices}."
    return replace(
        stored,
        diagnostics=(
            warning("files.several-scans", text, resolved_by=("array",)),
            *stored.diagnostics,
        ),
    )


def _open(path: Path, file: h5py.File, name: str) -> Opened:
    frames = Frames(path, file, name)
    return Opened(as_sinogram(frames) if file[name].ndim == 2 else frames, frames.dtype)


def _whole(path: Path, file: h5py.File, name: str) -> np.ndarray:
    check_whole(path, file[name].shape, file[name].dtype.itemsize)
    return np.asarray(file[name])
