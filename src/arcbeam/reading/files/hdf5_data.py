"""Reading images, numbers, units and angles from HDF5 files, for all formats that use HDF5."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import h5py
import hdf5plugin  # noqa: F401 (it registers Blosc, bitshuffle and other compression filters)
import numpy as np
from dask.base import tokenize

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.access import as_real_dtype, file_state, translate_read_errors
from arcbeam.reading.files.limits import MAX_VIEWS, check_shape
from arcbeam.reading.files.text import MM_PER_UNIT, to_number
from arcbeam.scans.arrays import ArrayStack
from arcbeam.scans.stack import Block, Stack, Views


class Hdf5Stack(Stack):
    """A 3D dataset, or a 2D dataset as one image.

    The file is opened for each read, so that the stack can be pickled and holds no file lock.
    """

    def __init__(self, path: Path, file: h5py.File, name: str) -> None:
        data = file[name]
        self.path = path
        self.key = name
        self.dtype = as_real_dtype(path, data.dtype)
        shape = (1, *data.shape) if data.ndim == 2 else data.shape
        if len(shape) != 3:
            raise ArcbeamError(
                f"{name} in {path} has shape {shape}, not [projection, row, column]."
            )
        check_shape(path, shape)
        self.shape = (shape[0], shape[1], shape[2])
        self.views_per_read = data.chunks[0] if data.chunks and data.ndim == 3 else 1
        self._chunk_bytes = int(np.prod(data.chunks or 0)) * self.dtype.itemsize
        data_file = Path(data.file.filename)  # This is not `path` if the dataset is a link.
        self.inputs = frozenset({path, data_file, *_virtual_sources(path, data)})

    def read(self, views: Views, rows: slice) -> Block:
        with translate_read_errors(self.path), h5py.File(self.path, "r") as file:
            data = file[self.key]
            with naming_unknown_filters(data):
                if data.ndim == 2:
                    return np.asarray(data[rows], np.float32)[None][views]
                return ArrayStack(data).read(views, rows)

    def peak_bytes(self, views: int, rows: int) -> int:
        return 3 * self.block_bytes(views, rows) + 2 * self._chunk_bytes

    def token(self) -> str:
        return tokenize([tuple(file_state(path)) for path in sorted(self.inputs)], self.key)


def _virtual_sources(path: Path, data: h5py.Dataset) -> set[Path]:
    """Return the other files that a virtual dataset reads.

    They must all exist, because HDF5 silently returns zeros for a missing one.
    """
    if not data.is_virtual:
        return set()
    folder = Path(data.file.filename).parent
    names = {source.file_name for source in data.virtual_sources()}
    sources = {folder / name for name in names if name != "."}
    for source in sources:
        if not source.exists():
            raise ArcbeamError(f"{path} takes its images from {source.name}, which is missing.")
    return sources


@contextmanager
def naming_unknown_filters(data: h5py.Dataset) -> Iterator[None]:
    """If reading `data` fails for lack of a compression filter, raise an error that names it."""
    try:
        yield
    except OSError as error:
        unknown = _unknown_filters(data)
        if not unknown:
            raise
        raise ArcbeamError(
            f"{data.file.filename} is compressed with the HDF5 filter {unknown[0]}, which is not "
            "installed. Set the environment variable HDF5_PLUGIN_PATH to the folder of that "
            "filter's plugin, or save the file with gzip compression."
        ) from error


def _unknown_filters(data: h5py.Dataset) -> list[str]:
    """Return the number and the name of each filter that a dataset needs, and HDF5 lacks."""
    unknown = []
    stored = [data]
    with ExitStack() as open_files:
        for source in data.virtual_sources() if data.is_virtual else ():
            file = data.file
            if source.file_name != ".":
                path = Path(file.filename).parent / source.file_name
                file = open_files.enter_context(h5py.File(path, "r"))
            stored.append(file[source.dset_name])
        for dataset in stored:
            properties = dataset.id.get_create_plist()
            for index in range(properties.get_nfilters()):
                number, _, _, name = properties.get_filter(index)
                if not h5py.h5z.filter_avail(number):
                    unknown.append(f"{number} {as_text(name)}".strip())
    return unknown


def as_text(value: object) -> str:
    """Return the value of an attribute or a dataset as lowercase text."""
    if isinstance(value, np.ndarray):
        value = np.ravel(value)[0] if value.size else ""
    stored = value if isinstance(value, bytes) else str(value).encode(errors="surrogateescape")
    try:
        text = stored.decode()
    except UnicodeDecodeError:  # Some programs write the µ of a unit in Latin-1.
        text = stored.decode("latin-1")
    return text.strip().lower()


def first_dataset(group: h5py.Group, *names: str) -> h5py.Dataset | None:
    """Return the first of these datasets that exists."""
    for name in names:
        item = group.get(name)
        if item is not None:
            return item
    return None


def read_values(item: h5py.Dataset) -> np.ndarray:
    """Read a small dataset, with at most one value for each projection, as a 1D array."""
    if item.size > MAX_VIEWS:
        raise ArcbeamError(
            f"{item.name} claims {item.size:,} values, over the limit of {MAX_VIEWS:,}."
        )
    with naming_unknown_filters(item):
        return np.ravel(item[()])


def number_in(item: h5py.Dataset | None) -> float | None:
    """Read a dataset's first value as a number. Return None if it is absent, NaN or other text."""
    if not isinstance(item, h5py.Dataset) or not item.size:
        return None
    value = read_values(item)[0]
    if item.dtype.kind not in "fiub":
        return to_number(as_text(value))
    return float(value) if np.isfinite(value) else None


def read_number(group: h5py.Group, *names: str) -> float | None:
    """Read the first of these datasets that exists, as `number_in` does."""
    return number_in(first_dataset(group, *names))


def first_nonzero(group: h5py.Group, *names: str) -> h5py.Dataset | None:
    """Return the first of these datasets with a number other than 0, which means "not set"."""
    return next(filter(number_in, map(group.get, names)), None)


def unit_of(item: h5py.Dataset) -> str:
    return as_text(item.attrs.get("units", item.attrs.get("unit", "")))


def mm_per_unit(item: h5py.Dataset) -> float | None:
    return MM_PER_UNIT.get(unit_of(item))


def read_degrees(item: h5py.Dataset) -> np.ndarray:
    """Read angles in degrees. They are converted if the dataset's unit is radians."""
    angles = read_values(item).astype(float)
    return np.degrees(angles) if unit_of(item).startswith("rad") else angles
