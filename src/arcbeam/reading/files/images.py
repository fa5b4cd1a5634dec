"""TIFF, PNG, JPEG and BMP images as a stack."""

import contextlib
import copy
import struct
import threading
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import imageio.v3 as iio
import numpy as np
import tifffile

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files import cache
from arcbeam.reading.files.limits import MAX_VIEWS, check_shape
from arcbeam.reading.files.raw import RawFile, file_state, read_rows, real_dtype, truncated
from arcbeam.reading.files.text import reading
from arcbeam.runtime.interrupt import checkpoint
from arcbeam.scans.stack import Block, Stack, Views

TIFF_SUFFIXES = (".tif", ".tiff")
SUFFIXES = (*TIFF_SUFFIXES, ".png", ".jpg", ".jpeg", ".bmp")

# Slabs that start together want the same image; only one of them should decode it.
_decoding = [threading.Lock() for _ in range(61)]


class Page(NamedTuple):
    path: Path
    number: int
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    offset: int | None  #: of the pixels, if they can be read without decoding
    state: tuple[str, int, int]  #: of the file when `offset` was found


def _is_tiff(path: Path) -> bool:
    return path.suffix.lower() in TIFF_SUFFIXES


def pages_of(path: Path) -> list[Page]:
    """The images in a file, from its headers alone."""
    state = file_state(path)
    with reading(path):
        if _is_tiff(path):
            with tifffile.TiffFile(path) as tiff:
                pages: list[Any] = [
                    p for _, p in zip(range(MAX_VIEWS + 1), tiff.pages, strict=False)
                ]
                found = [
                    _tiff_page(path, p, tiff.byteorder, state) for p in pages if not p.is_reduced
                ]
                claimed = (tiff.imagej_metadata or {}).get("images", 0)
            if not found or claimed > len(found):
                raise truncated(path)
        else:
            if (head := _png_header(path)) is not None:
                check_shape(path, (1, head[1], head[0]))
            about = iio.improps(path, plugin="pillow", index=0)
            dtype = np.dtype(np.uint16) if _is_deep_png(path) else about.dtype
            found = [Page(path, 0, (about.shape[0], about.shape[1]), dtype, None, state)]
    check_shape(path, (len(found), *found[0].shape))
    return found


def _png_header(path: Path) -> tuple[int, ...] | None:
    """Width, height and bits per sample."""
    with path.open("rb") as file:
        head = file.read(25)
    return struct.unpack(">IIB", head[16:]) if head.startswith(b"\x89PNG") else None


def _is_deep_png(path: Path) -> bool:
    return (_png_header(path) or (0,))[-1] == 16


def _tiff_page(path: Path, page: Any, order: Any, state: tuple[str, int, int]) -> Page:
    check_shape(path, (1, page.imagelength, page.imagewidth))
    if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > state[1]:
        raise truncated(path)
    plain = page.is_contiguous and (page.samplesperpixel, page.predictor, page.fillorder) == (
        1,
        1,
        1,
    )
    dtype = real_dtype(path, page.dtype).newbyteorder(order)
    offset = page.dataoffsets[0] if plain else None
    return Page(path, page.index, (page.imagelength, page.imagewidth), dtype, offset, state)


def _decode(page: Page) -> np.ndarray:
    path = page.path
    with reading(path):
        if _is_tiff(path):
            with tifffile.TiffFile(path) as tiff:
                stored = tiff.pages[page.number]
                image = stored.asarray()
                image = np.moveaxis(image, 0, -1) if stored.axes.startswith("S") else image
        elif _is_deep_png(path):  # Pillow would cut 16-bit colour down to 8
            import imagecodecs

            image = imagecodecs.png_decode(path.read_bytes())
        else:
            image = iio.imread(path, plugin="pillow", index=0)
    if image.ndim == 3:
        colours = image[:, :, : 3 if image.shape[2] >= 3 else 1].astype(np.float32)
        lossy = path.suffix.lower() in (".jpg", ".jpeg")
        if np.ptp(colours, axis=2).max() > 8 * lossy:
            raise ArcbeamError(f"{path} is in colour, so it is no projection. Move it away.")
        image = image[:, :, 1 if image.shape[2] >= 3 else 0]
    if image.shape != page.shape:
        raise ArcbeamError(_odd_size(page.path, image.shape, page.shape))
    if not np.can_cast(image.dtype, page.dtype):
        raise ArcbeamError(f"{path} changed its pixel type since the scan was opened. Reopen it.")
    return image.astype(page.dtype, copy=False)


def _odd_size(path: Path, shape: Sequence[int], usual: Sequence[int]) -> str:
    return (
        f"The images differ in size: {path} has {shape[0]}×{shape[1]} pixels and the others "
        f"{usual[0]}×{usual[1]}. Move it away, or replace it."
    )


class ImageSeries(Stack):
    def __init__(self, pages: list[Page]) -> None:
        usual = Counter(page.shape for page in pages).most_common(1)[0][0]
        dtype = Counter(page.dtype.newbyteorder("=") for page in pages).most_common(1)[0][0]
        for page in pages:
            if page.shape != usual:
                raise ArcbeamError(_odd_size(page.path, page.shape, usual))
            if page.dtype.newbyteorder("=") != dtype and page.dtype.kind + dtype.kind != "ff":
                raise ArcbeamError(
                    f"{page.path} holds {page.dtype.name} pixels and the other images "
                    f"{dtype.name}, so their values do not compare. Move it away, or replace it."
                )
        self.pages, self.dtype, self.shape = pages, dtype, (len(pages), *usual)
        self.sideways = False
        check_shape(pages[0].path.parent, self.shape)

    def transposed(self) -> "ImageSeries":
        """Rows and columns swapped. The cache holds them that way, so rows stay quick to read."""
        other = copy.copy(self)
        other.sideways, other.shape = (
            not self.sideways,
            (self.shape[0], self.shape[2], self.shape[1]),
        )
        return other

    def read(self, views: Views, rows: slice) -> Block:
        out = np.empty((len(views), rows.stop - rows.start, self.shape[2]), np.float32)
        root, scan = cache.folder(), cache.digest(self.pages[0].path, self.sideways)
        for image, view in zip(out, views.tolist(), strict=True):
            page = self.pages[view]
            state = file_state(page.path)
            if page.offset is not None and not self.sideways and state == page.state:
                with reading(page.path):
                    image[:] = read_rows(page.path, page.offset, page.dtype, self.shape[2], rows)
                continue
            kept = cache.entry(root, scan, cache.digest(state, page.number, page.dtype.str))
            with _decoding[view % len(_decoding)]:
                image[:] = self._through_cache(page, kept, rows)
        return out

    def _through_cache(self, page: Page, kept: Path, rows: slice) -> np.ndarray:
        with contextlib.suppress(OSError, ArcbeamError):
            return read_rows(kept, 0, page.dtype, self.shape[2], rows)
        checkpoint()
        image = _decode(page)
        image = np.ascontiguousarray(image.T if self.sideways else image)
        cache.store(kept, image)
        return image[rows]

    def token(self) -> str:
        files = dict.fromkeys(page.path for page in self.pages)
        return cache.digest([file_state(path) for path in files], self.shape, self.sideways)


def open_images(paths: Sequence[Path]) -> ImageSeries | RawFile:
    """The images in these files, in this order."""
    if len(paths) == 1 and _is_tiff(paths[0]) and (whole := _contiguous_tiff(paths[0])):
        return whole
    return ImageSeries([page for path in paths for page in pages_of(path)])


def is_own_volume(path: Path) -> bool:
    with reading(path), tifffile.TiffFile(path) as tiff:
        return '"arcbeam":' in str((tiff.imagej_metadata or {}).get("Info", ""))


def _contiguous_tiff(path: Path) -> RawFile | None:
    """A stack in one block, as ImageJ writes it; beyond 4 GB only its first image has a header."""
    with reading(path), tifffile.TiffFile(path) as tiff:
        series = tiff.series[0]
        in_colour = series.axes.endswith("S") and series.shape[-1] in (2, 3, 4)
        if len(tiff.series) > 1 or series.dataoffset is None or series.ndim != 3 or in_colour:
            return None
        dtype = series.dtype.newbyteorder(tiff.byteorder)
        return RawFile(
            path, series.dataoffset, dtype, (series.shape[0], series.shape[1], series.shape[2])
        )
