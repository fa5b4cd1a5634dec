"""Opening projections of which some are damaged or missing, so that the user can skip those.

A lost projection keeps its place in the stack, and so all others keep their numbers and angles. A
neighbor stands in for it. That image is never reconstructed, because a scan is refused until each
of its `unreadable` projections is in `skip_views`.
"""

import json
import math
from collections import Counter
from collections.abc import Callable, Container, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

import tifffile

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.access import translate_read_errors
from arcbeam.reading.files.images import ImageSeries, is_tiff, list_pages, open_images
from arcbeam.reading.files.raw import Page, RawFile
from arcbeam.settings.keys import Channel, Settings

T = TypeVar("T")
#: A projection's file, or else a sentence that says that it is missing.
FileOrLoss = Path | str


class Projections(NamedTuple):
    images: ImageSeries | RawFile
    unreadable: Mapping[int, str]  #: Why each lost projection cannot be read, by its index.


def open_projections(files: Sequence[FileOrLoss], user_settings: Settings) -> Projections:
    """Open these files in this order, like `open_images`, even if a few cannot be read."""
    paths = [file for file in files if isinstance(file, Path)]
    if len(files) == 1:
        return _open_one_file(paths[0], user_settings)
    if len(paths) == len(files):
        with suppress(ArcbeamError):  # This is much faster than opening each file by itself.
            return Projections(open_images(paths, user_settings), {})
    return projections_from(
        files, lambda path: list_pages(path, user_settings), user_settings.channel
    )


def projections_from(
    files: Sequence[FileOrLoss], pages_of: Callable[[Path], list[Page]], channel: Channel | None
) -> Projections:
    """Stack the pages of these files. A lost file counts for as many pages as the others have."""
    contents = [_pages_or_problem(file, pages_of) for file in files]
    readable = [pages for pages in contents if not isinstance(pages, str)]
    problems = [problem for problem in contents if isinstance(problem, str)]
    page_counts = {len(pages) for pages in readable[:-1] or readable}  # The last may have fewer.
    if problems and (len(problems) >= len(readable) or len(page_counts) > 1):
        # The cause is probably not in single files, or it is not known how many images are lost.
        raise ArcbeamError(problems[0])

    formats = Counter((pages[0].shape, pages[0].dtype) for pages in readable)
    usual = max((pages[0] for pages in readable), key=lambda page: formats[page.shape, page.dtype])
    pages: list[Page] = []
    unreadable: dict[int, str] = {}
    for content in contents:
        if isinstance(content, str):
            start = len(pages)
            pages += [usual] * max(page_counts)
            unreadable |= dict.fromkeys(range(start, len(pages)), content)
            continue
        for page in content:
            mismatch = _mismatch(page, usual)
            if mismatch:
                unreadable[len(pages)] = mismatch
            pages.append(page)
    images = ImageSeries(with_neighbors_for(unreadable, pages), channel)
    paths = [file for file in files if isinstance(file, Path) and file.exists()]
    return Projections(images.with_inputs(paths), unreadable)


def with_neighbors_for(lost: Container[int], items: Sequence[T]) -> list[T]:
    """Return the items with each lost one replaced by the one before it, or else by the first."""
    previous = next(item for index, item in enumerate(items) if index not in lost)
    replaced = []
    for index, item in enumerate(items):
        if index not in lost:
            previous = item
        replaced.append(previous)
    return replaced


def _pages_or_problem(file: FileOrLoss, pages_of: Callable[[Path], list[Page]]) -> list[Page] | str:
    if isinstance(file, str):
        return file
    try:
        return pages_of(file)
    except ArcbeamError as error:
        return error.text


def _mismatch(page: Page, usual: Page) -> str | None:
    """Return why a page cannot be in one stack with the usual pages, or None if it can."""
    try:
        ImageSeries([usual, usual, page])
    except ArcbeamError as error:
        return error.text
    return None


def _open_one_file(path: Path, user_settings: Settings) -> Projections:
    try:
        return Projections(open_images([path], user_settings), {})
    except ArcbeamError as error:
        stack = _truncated_tiff_stack(path) if is_tiff(path) else None
        if stack is None or not stack.unreadable:
            raise error from None
    return Projections(stack, stack.unreadable)


def _truncated_tiff_stack(path: Path) -> RawFile | None:
    """Open an uncompressed stack from ImageJ or tifffile whose end is lost, or return None.

    Both describe the stack in its first page, and write all other tags after the last pixel.
    """
    with suppress(ArcbeamError), translate_read_errors(path), tifffile.TiffFile(path) as tiff:
        page = tiff.pages.first
        if len(tiff.pages) > 1 or not page.is_final or page.ndim != 2 or page.dtype is None:
            return None
        if page.shaped_description:
            count = math.prod(json.loads(page.shaped_description)["shape"]) // page.size
        else:
            count = (tiff.imagej_metadata or {})["images"]
        shape = (count, page.imagelength, page.imagewidth)
        dtype = page.dtype.newbyteorder(tiff.byteorder)
        return RawFile(path, page.dataoffsets[0], dtype, shape, may_be_truncated=True)
    return None
