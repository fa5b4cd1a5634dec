"""Image files as a stack: TIFF, PNG, JPEG and BMP, and the pages of other formats.

Uncompressed rows are read directly from the file. Any other image is decoded once into the disk
cache, and its rows are read from there.
"""

import contextlib
import itertools
import logging
import re
import struct
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Literal, NamedTuple

import imageio.v3 as iio
import numpy as np
import tifffile

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files import cache
from arcbeam.reading.files.access import (
    FileState,
    as_real_dtype,
    file_state,
    translate_read_errors,
    truncated_error,
)
from arcbeam.reading.files.dicom_pages import dicom_pages, is_dicom
from arcbeam.reading.files.headerless import is_raw, raw_pages
from arcbeam.reading.files.limits import MAX_VIEWS, check_shape
from arcbeam.reading.files.optional_formats import has_optional_format, optional_pages
from arcbeam.reading.files.raw import Page, RawFile, read_rows
from arcbeam.runtime.progress import checkpoint
from arcbeam.scans.stack import Block, Stack, Views
from arcbeam.settings.keys import Channel, Settings

TIFF_SUFFIXES = (".tif", ".tiff")
SUFFIXES = (*TIFF_SUFFIXES, ".png", ".jpg", ".jpeg", ".bmp")

_BIG_TIFF_VERSION = 43
_ABOUT_COLOR_MAP = re.compile(r"TiffTag 320\b|colormap", re.IGNORECASE)
#: At most this many tags are compared between two TIFF files.
_MAX_TIFF_TAGS = 4096
_COLORS = ("red", "green", "blue")
#: The weight of each color in the luminance, from ITU-R BT.709.
_LUMINANCE = np.array([0.2126, 0.7152, 0.0722], np.float32)
#: JPEG compression can make the colors of a gray pixel differ by this many levels.
_JPEG_COLOR_TOLERANCE = 8
#: Decoding a color image takes about as much memory as this many float copies of it.
_DECODING_COPIES = 4

# Slabs that start together need the same image, and only one thread should decode it. The locks
# belong to the process, because all copies of a stack share the disk cache, and because a stack
# that held locks could not be pickled.
_decoding_locks = [threading.Lock() for _ in range(61)]
# This is set only inside `checking_files_once`. It maps the id of a list of pages to that list
# and to the states of its files. Holding the list prevents Python from reusing its id.
_known_states: ContextVar[dict[int, tuple[list[Page], list[FileState]]]] = ContextVar("file_states")


def _is_not_about_color_map(record: logging.LogRecord) -> bool:
    return not _ABOUT_COLOR_MAP.search(record.getMessage())


# FleX-ray's images have an invalid ColorMap tag, which tifffile would log for every file. The tag
# does not affect the pixels.
logging.getLogger("tifffile").addFilter(_is_not_about_color_map)


def is_image(path: Path) -> bool:
    """Return whether the suffix is that of a TIFF, PNG, JPEG or BMP file."""
    return path.suffix.lower() in SUFFIXES


def is_other_image(path: Path, user_settings: Settings) -> bool:
    """Return whether a file is FITS, MRC, EDF or raw binary.

    These may be reconstructed volumes too, so they are a folder's scan only if it has no other.
    """
    return has_optional_format(path, user_settings) or is_raw(path, user_settings)


def is_tiff(path: Path) -> bool:
    return path.suffix.lower() in TIFF_SUFFIXES


def list_pages(path: Path, user_settings: Settings | None = None) -> list[Page]:
    """Return a page for each image in a file. Only the headers are read."""
    if has_optional_format(path, user_settings):
        return optional_pages(path)
    if not is_image(path):
        if is_dicom(path):
            return dicom_pages(path)
        return raw_pages(path, user_settings or Settings())
    state = file_state(path)
    with translate_read_errors(path):
        pages = _tiff_pages(path, state) if is_tiff(path) else [_pillow_page(path, state)]
    check_shape(path, (len(pages), *pages[0].shape))
    return pages


def _tiff_pages(path: Path, state: FileState) -> list[Page]:
    """Return the pages of a TIFF file, without its thumbnails."""
    with tifffile.TiffFile(path) as tiff:
        stored = (page.aspage() for page in itertools.islice(tiff.pages, MAX_VIEWS + 1))
        pages = [
            _tiff_page(path, page, tiff.byteorder, state) for page in stored if not page.is_reduced
        ]
        stated_count = (tiff.imagej_metadata or {}).get("images", 0)
    if not pages or stated_count > len(pages):
        raise truncated_error(path)
    return pages


def _tiff_page(
    path: Path, page: tifffile.TiffPage, byte_order: Literal[">", "<"], state: FileState
) -> Page:
    shape = (page.imagelength, page.imagewidth)
    check_shape(path, (1, *shape))
    segments = zip(page.dataoffsets, page.databytecounts, strict=True)
    if max(start + length for start, length in segments) > state.size:
        raise truncated_error(path)
    needs_no_decoding = (page.samplesperpixel, page.predictor, page.fillorder) == (1, 1, 1)
    offset = page.dataoffsets[0] if page.is_contiguous and needs_no_decoding else None
    dtype = as_real_dtype(path, page.dtype or object).newbyteorder(byte_order)
    return Page(path, page.index, shape, dtype, offset, state, tags_offset=page.offset)


def _pillow_page(path: Path, state: FileState) -> Page:
    """Return the page of a PNG, JPEG or BMP file."""
    png = _png_header(path)
    if png is not None:
        check_shape(path, (1, png.height, png.width))
    properties = iio.improps(path, plugin="pillow", index=0)
    dtype = np.dtype(np.uint16) if _is_16_bit_png(path) else properties.dtype
    return Page(path, 0, (properties.shape[0], properties.shape[1]), dtype, None, state)


class _PngHeader(NamedTuple):
    width: int
    height: int
    bits_per_sample: int


def _png_header(path: Path) -> _PngHeader | None:
    with path.open("rb") as file:
        start = file.read(25)
    if not start.startswith(b"\x89PNG"):
        return None
    return _PngHeader(*struct.unpack(">IIB", start[16:]))


def _is_16_bit_png(path: Path) -> bool:
    header = _png_header(path)
    return header is not None and header.bits_per_sample == 16


def _decode_image_file(page: Page) -> np.ndarray:
    """Return a page's pixels as ``[row, column]`` or ``[row, column, color]``."""
    path = page.path
    if is_tiff(path):
        with tifffile.TiffFile(path) as tiff:
            if page.number and file_state(path) == page.state:
                # Indexing by number would parse all the pages before this one.
                tiff.filehandle.seek(page.tags_offset)
                stored = tifffile.TiffPage(tiff, page.number)
            else:
                stored = tiff.pages[page.number].aspage()
            image = stored.asarray()
            return np.moveaxis(image, 0, -1) if stored.axes.startswith("S") else image
    if _is_16_bit_png(path):  # Pillow would reduce 16-bit color to 8 bits.
        import imagecodecs

        return imagecodecs.png_decode(path.read_bytes())
    return iio.imread(path, plugin="pillow", index=0)


def _to_gray(path: Path, image: np.ndarray, channel: Channel | None) -> np.ndarray:
    """Return one channel of an image. If none is stated, the image must be gray stored as RGB."""
    if image.shape[2] < len(_COLORS):  # The channels are gray and alpha.
        return image[:, :, 0]
    colors = image[:, :, : len(_COLORS)]
    if channel == "luminance":
        return np.einsum("rck,k->rc", colors.astype(np.float32), _LUMINANCE)
    tolerance = _JPEG_COLOR_TOLERANCE if path.suffix.lower() in (".jpg", ".jpeg") else 0
    if channel is None and np.ptp(colors, axis=2).max() > tolerance:
        raise ArcbeamError(
            f"{path} is a color image. If it is a projection, set `channel` to red, green, blue or "
            "luminance; if not, move it out of the folder."
        )
    return colors[:, :, _COLORS.index(channel or "green")]


def _decode(page: Page, channel: Channel | None) -> np.ndarray:
    """Return a page's gray values, and check that they still match its header."""
    path = page.path
    decode = page.decode or _decode_image_file
    with translate_read_errors(path):
        image = decode(page)
    if not np.can_cast(image.dtype, page.dtype):
        raise ArcbeamError(f"{path} changed its pixel type since the scan was opened. Reopen it.")
    if image.ndim == 3:
        image = _to_gray(path, image, channel)
    if image.shape != page.shape:
        raise _size_mismatch_error(path, image.shape, page.shape)
    return image


def _size_mismatch_error(path: Path, shape: Sequence[int], expected: Sequence[int]) -> ArcbeamError:
    return ArcbeamError(
        f"The images differ in size: {path} has {shape[0]}×{shape[1]} pixels and the others "
        f"{expected[0]}×{expected[1]}. Move it out of the folder, or replace it."
    )


class ImageSeries(Stack):
    """A stack of pages from any number of files. They must agree in size and in pixel type."""

    def __init__(self, pages: list[Page], channel: Channel | None = None) -> None:
        shape = Counter(page.shape for page in pages).most_common(1)[0][0]
        dtype = Counter(page.dtype.newbyteorder("=") for page in pages).most_common(1)[0][0]
        for page in pages:
            if page.shape != shape:
                raise _size_mismatch_error(page.path, page.shape, shape)
            are_both_float = page.dtype.kind == dtype.kind == "f"
            if page.dtype.newbyteorder("=") != dtype and not are_both_float:
                raise ArcbeamError(
                    f"{page.path} holds {page.dtype.name} pixels and the other images "
                    f"{dtype.name}, so their values are not comparable. Move it out of the folder, "
                    "or replace it."
                )
        self.pages = pages
        self.dtype = dtype
        self.shape = (len(pages), *shape)
        self.is_transposed = False
        self.channel = channel
        self.inputs = frozenset(page.path for page in pages)
        check_shape(pages[0].path.parent, self.shape)

    def transposed(self) -> "ImageSeries":
        """Return the stack with its rows and columns swapped.

        The images are cached after the swap, so that a few rows are still quick to read.
        """
        other = self.without_cache()
        other.is_transposed = not self.is_transposed
        other.shape = (self.shape[0], self.shape[2], self.shape[1])
        return other

    def read(self, views: Views, rows: slice) -> Block:
        out = np.empty((len(views), rows.stop - rows.start, self.shape[2]), np.float32)
        for image, view in zip(out, views.tolist(), strict=True):
            page = self.pages[view]
            state = file_state(page.path)
            if page.offset is not None and not self.is_transposed and state == page.state:
                with translate_read_errors(page.path):
                    image[:] = read_rows(page.path, page.offset, page.dtype, self.shape[2], rows)
                continue
            scan_digest = cache.digest(self.pages[0].path, self.is_transposed)
            pixel_format = page.dtype.str + page.conversion
            image_digest = cache.digest(state, page.number, pixel_format, self.channel)
            entry = cache.entry_path(scan_digest, image_digest)
            with _decoding_locks[view % len(_decoding_locks)]:
                image[:] = self._read_through_cache(page, entry, rows)
        return out

    def _read_through_cache(self, page: Page, entry: Path, rows: slice) -> np.ndarray:
        """Read rows from a cache entry. If that fails, decode the page and cache it."""
        dtype = np.dtype(np.float32) if self.channel == "luminance" else page.dtype
        with contextlib.suppress(OSError, ArcbeamError):
            return read_rows(entry, 0, dtype, self.shape[2], rows)
        checkpoint()
        image = _decode(page, self.channel)
        image = np.ascontiguousarray(image.T if self.is_transposed else image, dtype)
        cache.store(entry, image)
        return image[rows]

    def peak_bytes(self, views: int, rows: int) -> int:
        decodes_whole_images = self.is_transposed or self.pages[0].offset is None
        rows_at_once = self.shape[1] if decodes_whole_images else rows
        return self.block_bytes(views, rows) + _DECODING_COPIES * self.block_bytes(1, rows_at_once)

    def token(self) -> str:
        known = _known_states.get({})
        if id(self.pages) not in known:
            files = dict.fromkeys(page.path for page in self.pages)
            known[id(self.pages)] = (self.pages, [file_state(path) for path in files])
        _, states = known[id(self.pages)]
        digest = cache.digest(states, self.shape, self.is_transposed, self.channel)
        return digest + self.pages[0].conversion


@contextlib.contextmanager
def checking_files_once() -> Iterator[None]:
    """Check only once, inside this block, whether the files of an `ImageSeries` have changed.

    Otherwise each step of one piece of work would query the file system for every file again.
    """
    previous = _known_states.set({})
    try:
        yield
    finally:
        _known_states.reset(previous)


def open_images(
    paths: Sequence[Path], user_settings: Settings | None = None
) -> ImageSeries | RawFile:
    """Open the images in these files, in this order, as one stack."""
    if len(paths) == 1 and is_tiff(paths[0]):
        contiguous = _contiguous_tiff(paths[0])
        if contiguous is not None:
            return contiguous
    pages: list[Page] = []
    # Parsing a TIFF takes 40 times as long as comparing its tags with those of the previous file.
    # So a file with the same size and tags gets a copy of the previous file's page.
    template: Page | None = None
    template_tags = b""
    for path in paths:
        if template is not None and is_tiff(path):
            state = file_state(path)
            if state.size == template.state.size and _tag_bytes(path, template) == template_tags:
                pages.append(template._replace(path=path, state=state))
                continue
        file_pages = list_pages(path, user_settings)
        pages += file_pages
        template = None
        if is_tiff(path) and len(file_pages) == 1 and file_pages[0].offset is not None:
            template = file_pages[0]
            template_tags = _tag_bytes(path, template)
    return ImageSeries(pages, user_settings.channel if user_settings else None)


def _tag_bytes(path: Path, page: Page) -> bytes:
    """Return a TIFF file's header, and the bytes at the place where `page` has its tags."""
    with translate_read_errors(path), path.open("rb") as file:
        header = file.read(8)
        order: Literal["little", "big"] = "little" if header[:2] == b"II" else "big"
        count_bytes, bytes_per_tag, link_bytes = 2, 12, 4
        if int.from_bytes(header[2:4], order) == _BIG_TIFF_VERSION:
            header += file.read(8)
            count_bytes, bytes_per_tag, link_bytes = 8, 20, 8
        file.seek(page.tags_offset)
        stored_count = file.read(count_bytes)
        count = min(int.from_bytes(stored_count, order), _MAX_TIFF_TAGS)
        return header + stored_count + file.read(count * bytes_per_tag + link_bytes)


def _contiguous_tiff(path: Path) -> RawFile | None:
    """Open a TIFF stack whose pixels are one uncompressed block, or return None.

    ImageJ writes stacks in this way. Above 4 GB, only their first image has tags.
    """
    with translate_read_errors(path), tifffile.TiffFile(path) as tiff:
        series = tiff.series[0]
        is_color = series.axes.endswith("S") and series.shape[-1] in (2, 3, 4)
        if len(tiff.series) > 1 or series.dataoffset is None or series.ndim != 3 or is_color:
            return None
        dtype = series.dtype.newbyteorder(tiff.byteorder)
        views, rows, columns = series.shape
        return RawFile(path, series.dataoffset, dtype, (views, rows, columns))
