"""ITK's MetaImage (``.mha``, ``.mhd``), in which RTK keeps projections."""

import zlib
from pathlib import Path

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.limits import check_shape, check_whole
from arcbeam.reading.files.raw import RawFile, truncated
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.files.text import reading
from arcbeam.reading.formats.series import guessed_air
from arcbeam.scans.stack import ArrayStack, Stack

_TYPES = {
    **{"MET_UCHAR": "u1", "MET_CHAR": "i1", "MET_USHORT": "u2", "MET_SHORT": "i2"},
    **{"MET_UINT": "u4", "MET_INT": "i4", "MET_FLOAT": "f4", "MET_DOUBLE": "f8"},
}


def read(path: Path) -> StoredScan:
    with reading(path):
        keys, start = _keys(path)
        columns, rows, views = (int(n) for n in keys["dimsize"].split())
        check_shape(path, shape := (views, rows, columns))
        big = (
            keys.get("binarydatabyteordermsb", keys.get("elementbyteordermsb", "")).lower()
            == "true"
        )
        dtype = np.dtype((">" if big else "<") + _TYPES[keys["elementtype"].upper()])
        if [float(n) for n in keys.get("transformmatrix", "1 0 0 0 1 0 0 0 1").split()] != list(
            np.eye(3).flat
        ):
            raise ArcbeamError(f"{path} has a TransformMatrix. Resample it to the identity first.")
        data = path
        if keys["elementdatafile"].upper() != "LOCAL":
            data, start = (
                path.parent / keys["elementdatafile"],
                max(int(keys.get("headersize", 0)), 0),
            )
        images: Stack
        if keys.get("compresseddata", "").lower() == "true":
            check_whole(path, shape, dtype.itemsize)
            size = views * rows * columns * dtype.itemsize
            pixels = zlib.decompressobj(47).decompress(data.read_bytes()[start:], size)
            if len(pixels) < size:
                raise truncated(data)
            images = ArrayStack(np.frombuffer(pixels, dtype).reshape(shape))
        else:
            images = RawFile(data, start, dtype, shape)
        pitch = np.array(keys.get("elementspacing", "1 1 1").split()[1::-1], float)
        origin = np.array(keys.get("offset", keys.get("origin", "0 0 0")).split()[1::-1], float)
    return StoredScan(
        images, guessed_air(images, dtype).updated(pitch=pitch, center=-origin / pitch)
    )


def _keys(path: Path) -> tuple[dict[str, str], int]:
    keys = {}
    with path.open("rb") as file:
        for _line in range(1000):
            key, _, value = file.readline(65536).decode("latin-1").partition("=")
            keys[key.strip().lower()] = value.strip()
            if "elementdatafile" in keys:
                return keys, file.tell()
    raise ArcbeamError(f"{path} is no MetaImage: it has no ElementDataFile line.")
