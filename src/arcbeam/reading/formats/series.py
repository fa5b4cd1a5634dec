"""Plain images, with no word on their geometry."""

import re
from pathlib import Path

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.folders import Contents, files_in, is_preview, missing_from, sort_out
from arcbeam.reading.files.images import TIFF_SUFFIXES, is_own_volume, open_images
from arcbeam.reading.files.stored_scan import Header, StoredScan
from arcbeam.scans import checks
from arcbeam.scans.stack import Block, Derived, Stack, Views
from arcbeam.settings.keys import Settings


def read(path: Path) -> StoredScan:
    """One file: a stack of views, or a single image that is a sinogram."""
    images = open_images([path])
    stack = _Sinogram(images) if images.shape[0] == 1 else images
    return StoredScan(stack, guessed_air(stack, images.dtype))


def read_files(files: list[Path], flats: list[Path], darks: list[Path]) -> StoredScan:
    contents = sort_out(files)
    if len(contents.projections) == 1:
        _settle_on_one_stack(contents)
    flats, darks = contents.flats or flats, contents.darks or darks
    images = open_images(contents.projections)
    stack = _Sinogram(images) if images.shape[0] == 1 else images
    settings = guessed_air(stack, images.dtype, bool(flats))
    return StoredScan(
        stack,
        settings,
        flats=open_images(flats) if flats else None,
        darks=open_images(darks) if darks else None,
        left_out=tuple(contents.others),
        missing=tuple(missing_from(contents.projections)),
    )


def _settle_on_one_stack(contents: Contents) -> None:
    """Size says nothing about which of several stacks is the scan: one may be its volume."""
    files = [*contents.projections, *contents.others]
    tiffs = [file for file in files if file.suffix.lower() in TIFF_SUFFIXES]
    if len(tiffs) < 2:
        return
    stacks = [file for file in tiffs if not is_preview(file) and not is_own_volume(file)]
    stacks = [file for file in stacks if re.search("proj|sino", file.name.lower())] or stacks
    if len(stacks) != 1:
        raise ArcbeamError(
            f"It is not clear which of {', '.join(file.name for file in tiffs[:4])} holds the "
            "projections. Open that file, or name it as source in scan.toml."
        )
    contents.projections, contents.others = stacks, [f for f in files if f not in stacks]


def guessed_air(images: Stack, dtype: np.dtype, has_flats: bool = False) -> Settings:
    """Whole numbers are counts, unless air is dark in them. Floats are taken as they are."""
    if has_flats:
        return Settings(air="flat")
    counts = dtype.kind in "iu" and not checks.looks_logged(checks.sample(images))
    return Settings(air="auto" if counts else "none")


class _Sinogram(Derived):
    def __init__(self, source: Stack) -> None:
        super().__init__(source)
        self.shape = (source.shape[1], 1, source.shape[2])

    def read(self, views: Views, rows: slice) -> Block:
        first = int(views.min())
        return self.source.read(np.array([0]), slice(first, int(views.max()) + 1))[
            0, views - first, None
        ]


def numbered(path: Path, header: Header, prefix: str, folder: Path | None = None) -> StoredScan:
    """The images that a scanner's file describes: `prefix` and a number, in its folder."""
    folder = folder or path.parent
    files = files_in(folder)
    pattern = re.compile(re.escape(prefix) + r"_?\d+", re.IGNORECASE)
    series = sort_out([f for f in files if pattern.fullmatch(f.stem)]).projections
    series = series or sort_out(files).projections  # the files may have been renamed
    views = header.shape[0]
    if gaps := missing_from(series):
        raise ArcbeamError(f"{gaps[0]} is missing from {folder}. Restore it.")
    if len(series) < views and len(series) != 1:
        last = f", the last being {series[-1].name}" if series else ""
        raise ArcbeamError(
            f"{path.name} lists {views} projections, but {folder} holds {len(series)}{last}. "
            "Copy the missing images beside it."
        )
    images = open_images(series[:views])
    if images.shape != header.shape or len(series) > views + max(2, views // 50):
        raise ArcbeamError(
            f"{path.name} describes {views} images of {header.shape[1]}×{header.shape[2]} pixels, "
            f"but {folder} holds {max(len(series), images.shape[0])} "
            f"of {images.shape[1]}×{images.shape[2]}. "
            "Do they belong to another scan?"
        )
    used = {path, *series[:views]}
    left_out = tuple(file for file in files if file not in used)
    return StoredScan(images, header.settings, notes=header.notes, left_out=left_out)
