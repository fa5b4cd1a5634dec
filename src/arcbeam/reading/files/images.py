"""TIFF, PNG, JPEG and BMP images as a stack."""

import contextlib
import itertools
import struct
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Literal

import imageio.v3 as iio
import numpy as np
import tifffile

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files import cache
from arcbeam.reading.files.dicom_pages import dicom_pages, is_dicom
from arcbeam.reading.files.headerless import raw_pages
from arcbeam.reading.files.limits import MAX_VIEWS, check_shape
from arcbeam.reading.files.pages import Page
from arcbeam.reading.files.raw import (
    FileState,
    RawFile,
    file_state,
    read_rows,
    real_dtype,
    truncated,
)
from arcbeam.reading.files.text import reading
from arcbeam.runtime.progress import checkpoint
from arcbeam.scans.stack import Block, Stack, Views
from arcbeam.settings.keys import Channel, Settings

TIFF_SUFFIXES = (".tif", ".tiff")
SUFFIXES = (*TIFF_SUFFIXES, ".png", ".jpg", ".jpeg", ".bmp")

_BIG_TIFF = 43  # its version number
_COLOURS = ("red", "green", "blue")
#: Their shares of luminance, by ITU-R BT.709.
_LUMINANCE = np.array([0.2126, 0.7152, 0.0722], np.float32)
#: JPEG lets the colours of a grey pixel differ by so many levels.
_JPEG_TINT = 8
#: Decoding holds about so many float copies of one image, if it has three colours.
_DECODING_COPIES = 4

# Slabs that start together want the same image; only one of them should decode it.
_decoding = [threading.Lock() for _ in range(61)]
# By a series' pages, which are kept so that their id stays theirs: the states of its files.
_seen: ContextVar[dict[int, tuple[list[Page], list[FileState]]]] = ContextVar("seen")


def is_image(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def _is_tiff(path: Path) -> bool:
    return path.suffix.lower() in TIFF_SUFFIXES


def pages_of(path: Path, chosen: Settings | None = None) -> list[Page]:
    """The images in a file, from its headers alone."""
    if not is_image(path):
        return dicom_pages(path) if is_dicom(path) else raw_pages(path, chosen or Settings())
    state = file_state(path)
    with reading(path):
        if _is_tiff(path):
            with tifffile.TiffFile(path) as tiff:
                pages = (page.aspage() for page in itertools.islice(tiff.pages, MAX_VIEWS + 1))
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


def _tiff_page(
    path: Path, page: tifffile.TiffPage, order: Literal[">", "<"], state: FileState
) -> Page:
    check_shape(path, (1, page.imagelength, page.imagewidth))
    if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > state.size:
        raise truncated(path)
    as_is = (page.samplesperpixel, page.predictor, page.fillorder) == (1, 1, 1)
    offset = page.dataoffsets[0] if page.is_contiguous and as_is else None
    dtype = real_dtype(path, page.dtype or object).newbyteorder(order)
    shape = (page.imagelength, page.imagewidth)
    return Page(path, page.index, shape, dtype, offset, state, page.offset)


def _pixels(page: Page) -> np.ndarray:
    """``[row, column]``, or ``[row, column, colour]``."""
    path = page.path
    if _is_tiff(path):
        with tifffile.TiffFile(path) as tiff:
            if page.number and file_state(path) == page.state:
                tiff.filehandle.seek(page.header)  # going there by number walks all pages before
                stored = tifffile.TiffPage(tiff, page.number)
            else:
                stored = tiff.pages[page.number].aspage()
            image = stored.asarray()
            return np.moveaxis(image, 0, -1) if stored.axes.startswith("S") else image
    if _is_deep_png(path):  # Pillow would cut 16-bit colour down to 8
        import imagecodecs

        return imagecodecs.png_decode(path.read_bytes())
    return iio.imread(path, plugin="pillow", index=0)


def _grey(path: Path, image: np.ndarray, channel: Channel | None) -> np.ndarray:
    if image.shape[2] < len(_COLOURS):  # grey and alpha
        return image[:, :, 0]
    colours = image[:, :, : len(_COLOURS)]
    if channel == "luminance":
        return np.einsum("rck,k->rc", colours.astype(np.float32), _LUMINANCE)
    allowed = _JPEG_TINT if path.suffix.lower() in (".jpg", ".jpeg") else 0
    if channel is None and np.ptp(colours, axis=2).max() > allowed:
        raise ArcbeamError(
            f"{path} is in colour. If it is a projection, set channel to red, green, blue or "
            "luminance; if not, move it away."
        )
    return colours[:, :, _COLOURS.index(channel or "green")]


def _decode(page: Page, channel: Channel | None) -> np.ndarray:
    path = page.path
    with reading(path):
        image = (page.decode or _pixels)(page)
    if not np.can_cast(image.dtype, page.dtype):
        raise ArcbeamError(f"{path} changed its pixel type since the scan was opened. Reopen it.")
    if image.ndim == 3:
        image = _grey(path, image, channel)
    if image.shape != page.shape:
        raise ArcbeamError(_odd_size(page.path, image.shape, page.shape))
    return image


def _odd_size(path: Path, shape: Sequence[int], usual: Sequence[int]) -> str:
    return (
        f"The images differ in size: {path} has {shape[0]}×{shape[1]} pixels and the others "
        f"{usual[0]}×{usual[1]}. Move it away, or replace it."
    )


class ImageSeries(Stack):
    def __init__(self, pages: list[Page], channel: Channel | None = None) -> None:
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
        self.sideways, self.channel = False, channel
        self.inputs = frozenset(page.path for page in pages)
        check_shape(pages[0].path.parent, self.shape)

    def transposed(self) -> "ImageSeries":
        """Rows and columns swapped. The cache holds them that way, so rows stay quick to read."""
        other = self.afresh()
        other.sideways, other.shape = (
            not self.sideways,
            (self.shape[0], self.shape[2], self.shape[1]),
        )
        return other

    def read(self, views: Views, rows: slice) -> Block:
        out = np.empty((len(views), rows.stop - rows.start, self.shape[2]), np.float32)
        for image, view in zip(out, views.tolist(), strict=True):
            page = self.pages[view]
            state = file_state(page.path)
            if page.offset is not None and not self.sideways and state == page.state:
                with reading(page.path):
                    image[:] = read_rows(page.path, page.offset, page.dtype, self.shape[2], rows)
                continue
            form = page.dtype.str + page.conversion
            scan = cache.digest(self.pages[0].path, self.sideways)
            kept = cache.entry(
                cache.folder(), scan, cache.digest(state, page.number, form, self.channel)
            )
            with _decoding[view % len(_decoding)]:
                image[:] = self._through_cache(page, kept, rows)
        return out

    def _through_cache(self, page: Page, kept: Path, rows: slice) -> np.ndarray:
        dtype = np.dtype(np.float32) if self.channel == "luminance" else page.dtype
        with contextlib.suppress(OSError, ArcbeamError):
            return read_rows(kept, 0, dtype, self.shape[2], rows)
        checkpoint()
        image = _decode(page, self.channel)
        image = np.ascontiguousarray(image.T if self.sideways else image, dtype)
        cache.store(kept, image)
        return image[rows]

    def peak_bytes(self, views: int, rows: int) -> int:
        decodes = self.sideways or self.pages[0].offset is None
        one = _DECODING_COPIES * self.block_bytes(1, self.shape[1] if decodes else rows)
        return self.block_bytes(views, rows) + one

    def token(self) -> str:
        seen = _seen.get({})
        if id(self.pages) not in seen:
            files = dict.fromkeys(page.path for page in self.pages)
            seen[id(self.pages)] = self.pages, [file_state(path) for path in files]
        states = seen[id(self.pages)][1]
        return (
            cache.digest(states, self.shape, self.sideways, self.channel) + self.pages[0].conversion
        )


@contextlib.contextmanager
def one_look_at_the_files() -> Iterator[None]:
    """For the steps of one piece of work, which would each ask whether any file has changed."""
    previous = _seen.set({})
    try:
        yield
    finally:
        _seen.reset(previous)


def open_images(paths: Sequence[Path], chosen: Settings | None = None) -> ImageSeries | RawFile:
    """The images in these files, in this order."""
    if len(paths) == 1 and _is_tiff(paths[0]) and (whole := _contiguous_tiff(paths[0])):
        return whole
    pages: list[Page] = []
    model, tags = None, b""
    for path in paths:
        # Parsing a TIFF takes forty times as long as seeing that it is laid out like the last.
        if model is not None and _is_tiff(path):
            state = file_state(path)
            if state.size == model.state.size and _layout_of(path, model) == tags:
                pages.append(model._replace(path=path, state=state))
                continue
        pages += (own := pages_of(path, chosen))
        is_plain = _is_tiff(path) and len(own) == 1 and own[0].offset is not None
        model, tags = (own[0], _layout_of(path, own[0])) if is_plain else (None, b"")
    return ImageSeries(pages, chosen.channel if chosen else None)


def _layout_of(path: Path, page: Page) -> bytes:
    """A TIFF's first bytes, and its table of tags if that is where `page` has it."""
    with reading(path), path.open("rb") as file:
        start = file.read(8)
        order: Literal["little", "big"] = "little" if start[:2] == b"II" else "big"
        is_big = int.from_bytes(start[2:4], order) == _BIG_TIFF
        start += file.read(8) if is_big else b""
        counter, entry, link = (8, 20, 8) if is_big else (2, 12, 4)
        file.seek(page.header)
        count = file.read(counter)
        return start + count + file.read(min(int.from_bytes(count, order), 4096) * entry + link)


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
