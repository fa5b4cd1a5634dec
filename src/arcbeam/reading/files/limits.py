"""Sizes that no real scan reaches, so that a corrupt header is refused before it is believed."""

import math
from collections.abc import Sequence

from arcbeam.errors import ArcbeamError

MAX_VIEWS = 1_000_000
MAX_SIDE = 65_536
MAX_PIXELS = 170_000_000
MAX_TEXT_BYTES = 64 * 2**20
#: For formats that can only be read whole.
MAX_WHOLE_BYTES = 16 * 2**30


def check_shape(name: object, shape: Sequence[int]) -> None:
    views, rows, columns = shape
    if (
        min(shape) < 1
        or views > MAX_VIEWS
        or max(rows, columns) > MAX_SIDE
        or rows * columns > MAX_PIXELS
    ):
        raise ArcbeamError(
            f"{name} claims {views} views of {rows}×{columns} pixels. The limits are 1 to "
            f"{MAX_VIEWS:,} views, {MAX_SIDE:,} pixels a side and {MAX_PIXELS:,} an image, so "
            "the file is probably damaged."
        )


def check_whole(name: object, shape: Sequence[int], itemsize: int) -> None:
    if math.prod(shape) * itemsize > MAX_WHOLE_BYTES:
        raise ArcbeamError(
            f"{name} claims an array of shape {tuple(shape)}, over the limit of "
            f"{MAX_WHOLE_BYTES // 2**30} GiB for a format that is read whole. Save it as TIFF, "
            "HDF5 or Zarr, or check whether it is damaged."
        )
