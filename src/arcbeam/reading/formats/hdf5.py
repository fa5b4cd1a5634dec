"""Detecting the layout of an HDF5 file: Data Exchange, NXtomo, plain NeXus or plain arrays."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from arcbeam.diagnostics import warning
from arcbeam.errors import ArcbeamError, listed
from arcbeam.reading.files.access import translate_read_errors
from arcbeam.reading.files.hdf5_data import Hdf5Stack, naming_unknown_filters
from arcbeam.reading.files.limits import check_in_memory_size
from arcbeam.reading.files.named_arrays import OpenedArray, scan_from_arrays
from arcbeam.reading.files.orientation import as_sinogram
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.formats import data_exchange, nexus, nxtomo
from arcbeam.reading.formats.nxtomo import NexusScan
from arcbeam.settings.keys import Settings

#: Groups are searched only to this depth, because links may form a cycle.
_MAX_DEPTH = 8


def read(path: Path, user_settings: Settings) -> StoredScan:
    with translate_read_errors(path), h5py.File(path, "r") as file:
        requested = (user_settings.array or "").strip("/")
        if data_exchange.PROJECTIONS in file and requested in ("", data_exchange.PROJECTIONS):
            return data_exchange.read(path, file)

        entries = nxtomo.entry_names(file)
        if entries and (not requested or requested in entries):
            entry = nxtomo.scan_in_entry(path, file, requested or entries[0])
            return _warn_if_several(path, entries, nxtomo.read(path, file, entry))

        arrays, missing_files = _find_arrays(file)
        scans = nexus.find_scans(file, arrays)
        scan = _select_nexus_scan(scans, requested, arrays, user_settings)
        if scan is not None:
            stored = nxtomo.read(path, file, scan)
            stored = replace(stored, opening=Settings(array=scan.name if requested else None))
            return _warn_if_several(path, [one.name for one in scans], stored)

        if missing_files and not any(array.ndim == 3 for array in arrays.values()):
            raise ArcbeamError(
                f"{path} links to {listed(missing_files)}, which is missing. Restore it."
            )
        # Links give one array several names. Keep its first name, and the one that was requested.
        first_names = {array: name for name, array in reversed(arrays.items())}.values()
        names = sorted({*first_names, requested} & arrays.keys())
        shapes = {name: arrays[name].shape for name in names}
        open_array = partial(_open_array, path, file)
        read_array = partial(_read_array, path, file)
        return scan_from_arrays(path, shapes, open_array, read_array, user_settings)


def _find_arrays(file: h5py.File) -> tuple[dict[str, h5py.Dataset], list[str]]:
    """Return the numeric arrays by path, following links, and the linked files that are missing."""
    arrays = {}
    broken_links = set()
    visited = set()
    groups = [("", file["/"])]
    for prefix, group in groups:  # The list grows as groups are found.
        for name in group:
            item = group.get(name)
            if isinstance(item, h5py.Dataset):
                if item.shape and item.dtype.kind in "fiub":
                    arrays[prefix + name] = item
            elif isinstance(item, h5py.Group):
                if item not in visited and prefix.count("/") < _MAX_DEPTH:
                    visited.add(item)
                    groups.append((f"{prefix}{name}/", item))
            elif item is None:
                link = group.get(name, getlink=True)
                if isinstance(link, h5py.ExternalLink):
                    broken_links.add(link.filename)
    folder = Path(file.filename).parent
    return arrays, sorted(name for name in broken_links if not (folder / name).exists())


def _select_nexus_scan(
    scans: list[NexusScan], requested: str, arrays: dict[str, h5py.Dataset], user_settings: Settings
) -> NexusScan | None:
    """Return the scan that `array` selects, or None if that is to be read as a plain array.

    If `array` names the frames themselves and other settings index or list them, those settings
    were written for all frames, including the flat and dark fields. The array then stays plain.
    """
    if user_settings.array is None:
        return scans[0] if scans else None
    refers_to_frames = (
        user_settings.views
        or user_settings.skip_views
        or user_settings.angles_deg
        or user_settings.angles_file
    )
    for scan in scans:
        names_its_frames = requested in arrays and arrays[requested] == arrays[scan.frames]
        if requested == scan.name.strip("/") or (names_its_frames and not refers_to_frames):
            return scan
    return None


def _warn_if_several(path: Path, names: list[str], stored: StoredScan) -> StoredScan:
    """Add a warning if the file holds several scans, which have these `names`."""
    if len(names) == 1:
        return stored
    choices = listed([f'`array = "{name}"`' for name in names])
    text = f"{path.name} holds {len(names)} scans, and the first is read. Set one of {choices}."
    several = warning("files.several-scans", text, resolved_by=("array",))
    return replace(stored, diagnostics=(several, *stored.diagnostics))


def _open_array(path: Path, file: h5py.File, name: str) -> OpenedArray:
    images = Hdf5Stack(path, file, name)
    return OpenedArray(as_sinogram(images) if file[name].ndim == 2 else images, images.dtype)


def _read_array(path: Path, file: h5py.File, name: str) -> np.ndarray:
    check_in_memory_size(path, file[name].shape, file[name].dtype.itemsize)
    with naming_unknown_filters(file[name]):
        return np.asarray(file[name])
