"""Sizes that no real scan reaches, so that a corrupt header is refused before memory is taken."""

import math
from collections.abc import Sequence

from arcbeam.errors import ArcbeamError

MAX_VIEWS = 1_000_000
MAX_SIDE = 65_536
MAX_PIXELS = 170_000_000
MAX_TEXT_BYTES = 64 * 2**20
#: The largest array in a format that cannot be read in parts.
MAX_IN_MEMORY_BYTES = 16 * 2**30


def check_shape(name: object, shape: Sequence[int]) -> None:
    """Refuse an impossible ``(views, rows, columns)``. The message starts with `name`."""
    views, rows, columns = shape
    if (
        min(shape) < 1
        or views > MAX_VIEWS
        or max(rows, columns) > MAX_SIDE
        or rows * columns > MAX_PIXELS
    ):
        raise ArcbeamError(
            f"{name} claims {views} projections of {rows}×{columns} pixels. The limits are 1 to "
            f"{MAX_VIEWS:,} projections, {MAX_SIDE:,} pixels per side and {MAX_PIXELS:,} per "
            "image, so the file is probably damaged."
        )


def check_in_memory_size(name: object, shape: Sequence[int], itemsize: int) -> None:
    """Refuse an array that is too large to be read into memory at once."""
    if math.prod(shape) * itemsize > MAX_IN_MEMORY_BYTES:
        raise ArcbeamError(
            f"{name} claims an array of shape {tuple(shape)}, over the limit of "
            f"{MAX_IN_MEMORY_BYTES // 2**30} GiB for a format that cannot be read in parts. Save "
            "it as TIFF, HDF5 or Zarr, or check whether it is damaged."
        )
