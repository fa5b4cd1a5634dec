"""HDF5: NXtomo, Data Exchange, or plain arrays."""

from functools import partial
from pathlib import Path

import h5py
import numpy as np

from arcbeam.reading.files.hdf5_data import Frames
from arcbeam.reading.files.limits import check_whole
from arcbeam.reading.files.named_arrays import Opened, scan_among
from arcbeam.reading.files.orienting import as_sinogram
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.files.text import reading
from arcbeam.reading.formats import data_exchange, nxtomo
from arcbeam.settings.keys import Settings


def read(path: Path, chosen: Settings) -> StoredScan:
    with reading(path), h5py.File(path, "r") as file:
        wanted = (chosen.array or "").strip("/")
        if data_exchange.DATA in file and wanted in ("", data_exchange.DATA):
            return data_exchange.read(path, file)
        entries = nxtomo.entries_in(file)
        if entries and (not wanted or wanted in entries):
            return nxtomo.read(path, file, entries, wanted)
        shapes = {}

        def note(name: str, item: object) -> None:
            if isinstance(item, h5py.Dataset) and item.shape and item.dtype.kind in "fiub":
                shapes[name] = item.shape

        file.visititems(note)
        if wanted:
            note(wanted, file.get(wanted))  # a link is not visited
        return scan_among(
            path, shapes, partial(_open, path, file), partial(_whole, path, file), chosen
        )


def _open(path: Path, file: h5py.File, name: str) -> Opened:
    frames = Frames(path, file, name)
    return Opened(as_sinogram(frames) if file[name].ndim == 2 else frames, frames.dtype)


def _whole(path: Path, file: h5py.File, name: str) -> np.ndarray:
    check_whole(path, file[name].shape, file[name].dtype.itemsize)
    return np.asarray(file[name])
