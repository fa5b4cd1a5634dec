"""Scans from Tescan's scanners and from FleX-ray, CWI's laboratory, which has the same software.

A folder has the projections ``scan_NNNNNN.tif``, flat fields ``io*.tif``, dark fields ``di*.tif``
and two files of settings. CWI's walnut collection adds ``.geom`` files, with a line of ASTRA's
``cone_vec`` vectors for each projection (Der Sarkissian et al., doi:10.1038/s41597-019-0235-y).
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from arcbeam.diagnostics import Diagnostic, note, warning
from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.images import is_tiff, open_images
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.stored_scan import Header, StoredScan
from arcbeam.reading.files.tables.poses import read_vectors
from arcbeam.reading.folders.inventory import Series
from arcbeam.reading.folders.patterns import files_in
from arcbeam.reading.formats.series import read_numbered_images
from arcbeam.reading.formats.vendors.tescan_settings import AcquilaSettings, circular_header
from arcbeam.settings.keys import Settings

#: The vectors' pixel size is that of the settings if it is within this fraction of it.
_SAME_PIXEL_SIZE = 0.01


def header(path: Path) -> Header:
    """Read the geometry. With vectors, the shape is that of the images after transposing them."""
    acquila = AcquilaSettings(path.parent)
    stored = _stored_header(path, acquila)
    if not _has_vectors(path):
        return stored
    views, rows, columns = stored.shape
    return replace(stored, shape=(views, columns, rows))


def read(path: Path, user_settings: Settings) -> StoredScan:
    acquila = AcquilaSettings(path.parent)
    metadata = _stored_header(path, acquila)
    stored = read_numbered_images(path, metadata, _prefix(acquila), user_settings, first_number=0)
    flat_files = _numbered_files(path.parent, "io")
    dark_files = _numbered_files(path.parent, "di")
    used = {*flat_files, *dark_files, *acquila.files}
    stored = replace(
        stored,
        flats=open_images(flat_files, user_settings) if flat_files else None,
        darks=open_images(dark_files, user_settings) if dark_files else None,
        # Each file is an average. The first is from before the scan, and a second from after it.
        flat_times=(0.0, 1.0) if len(flat_files) == 2 else None,
        left_out=tuple(file for file in stored.left_out if file not in used),
        acquisition=acquila.details,
    )
    return stored.flipped(rows=True)


def _has_vectors(path: Path) -> bool:
    return path.suffix.lower() == ".geom"


def _prefix(acquila: AcquilaSettings) -> str:
    return acquila.text("File base name", "basename").rstrip("_") or "scan"


def _numbered_files(folder: Path, prefix: str) -> list[Path]:
    pattern = re.compile(re.escape(prefix) + r"_?\d+", re.IGNORECASE)
    return [file for file in files_in(folder) if is_tiff(file) and pattern.fullmatch(file.stem)]


def _stored_header(path: Path, acquila: AcquilaSettings) -> Header:
    """Return the geometry, with the shape of the images as they are stored."""
    files = _numbered_files(path.parent, _prefix(acquila))
    found = Series(files).shape[1:] if files else (0, 0)
    found_shape = found if all(found) else None
    stated_shape = acquila.image_shape
    # The vectors do not depend on the settings, so for them the images decide.
    shape = (found_shape or stated_shape) if _has_vectors(path) else (stated_shape or found_shape)
    if shape is None:
        raise ArcbeamError(
            f"{path.parent} holds no readable {_prefix(acquila)}_000000.tif, and {path.name} does "
            "not give the size of the images. Copy the projections there."
        )
    count = _count_with_gaps(files)
    if _has_vectors(path):
        return _vector_header(path, acquila, shape, count)
    return circular_header(acquila, shape, count)


def _count_with_gaps(files: list[Path]) -> int:
    """Return the number of images from the first to the last, including any that are missing."""
    numbers = [int(re.findall(r"\d+", file.stem)[-1]) for file in files]
    return max(numbers) - min(numbers) + 1 if numbers else 0


def _vector_header(
    path: Path, acquila: AcquilaSettings, shape: tuple[int, int], files: int
) -> Header:
    """Return the geometry in a .geom file, which is for `files` images of this `shape`.

    The detector lay on its side. So the vectors describe each image after it is turned upside down
    and then transposed, and they are listed from the last image to the first.
    """
    vectors = read_vectors(path)[::-1]
    if len(vectors) < files:
        raise ArcbeamError(
            f"{path} has {len(vectors)} lines for {files} projections. Copy it again from the "
            "original."
        )
    check_shape(path, (len(vectors), *shape))
    text = f"The geometry is read from {path.name}."
    diagnostics: list[Diagnostic] = [note("geometry.vectors-from-file", text)]
    pixel_size = np.linalg.norm(vectors[0, 6:9])
    is_same_pixel = abs(acquila.pixel_size - pixel_size) < _SAME_PIXEL_SIZE * pixel_size
    stated = acquila.image_shape
    if is_same_pixel and stated and sorted(stated) != sorted(shape):
        text = (
            f"The images have {shape[0]}×{shape[1]} pixels, but {path.name} was made for "
            f"{stated[0]}×{stated[1]}. If they were resized, give vectors for their new pixel size "
            "as `vectors_file`."
        )
        diagnostics.append(warning("files.images-resized", text, resolved_by=("vectors_file",)))
    settings = Settings().updated(vectors=vectors, rotation_axis="horizontal")
    return Header((len(vectors), *shape), settings, tuple(diagnostics))
