"""Reading the mask of dead pixels that the setting `pixel_mask` names."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from arcbeam.checks.illumination import Mask
from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.access import as_real_dtype, translate_read_errors
from arcbeam.reading.files.images import open_images
from arcbeam.reading.files.orientation import flipped
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.formats.arrays import read_npz
from arcbeam.scans.arrays import PrivateArray
from arcbeam.scans.stack import Stack
from arcbeam.settings.keys import Settings
from arcbeam.workflow.orientation import oriented_like


class PixelMask(NamedTuple):
    dead: Mask  #: ``[row, column]``, oriented like the projections.
    is_inverted: bool  #: Whether the file marks the live pixels instead.


def read_pixel_mask(scan: StoredScan, settings: Settings) -> PixelMask | None:
    """Return the mask for an oriented scan, or None if the settings name none.

    The file is stored like the projections. Its pixels that are not zero are dead, unless they are
    the majority.
    """
    if settings.pixel_mask is None:
        return None
    path = Path(settings.pixel_mask)
    stored = _open(path, settings)
    mask = oriented_like(flipped(stored, *scan.flips), scan.images, settings)
    rows, columns = scan.images.shape[1:]
    if mask.shape != (1, rows, columns):
        if mask.shape[1:] != stored.shape[1:]:
            rows, columns = columns, rows
        shape = "×".join(map(str, stored.shape[stored.shape[0] == 1 :]))
        raise ArcbeamError(
            f"The mask of dead pixels, {path}, has {shape} pixels, but a stored projection has "
            f"{rows}×{columns}. Give one image of that size, before any crop or binning."
        )
    is_marked = mask.image(0) != 0
    if is_marked.mean() > 0.5:
        return PixelMask(~is_marked, is_inverted=True)
    return PixelMask(is_marked, is_inverted=False)


def _open(path: Path, settings: Settings) -> Stack:
    if not path.is_file():
        raise ArcbeamError(f"The mask of dead pixels, {path}, is not a file. Check the path.")
    if path.suffix.lower() not in (".npy", ".npz"):
        # A mask that was painted in color has no single channel to choose.
        return open_images([path], settings.updated(channel="luminance"))
    with translate_read_errors(path), path.open("rb") as file:
        if path.suffix.lower() == ".npz":
            arrays = list(read_npz(path).values())
        else:
            arrays = [np.lib.format.read_array(file, allow_pickle=False)]
    if len(arrays) != 1 or not 1 <= arrays[0].ndim <= 3:
        raise ArcbeamError(f"The mask of dead pixels, {path}, must hold one image and no more.")
    as_real_dtype(path, arrays[0].dtype)
    return PrivateArray(np.array(arrays[0], np.float32, ndmin=3))
