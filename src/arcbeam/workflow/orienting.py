"""A stored scan with its axes as the settings say, and with the fields that they name."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from arcbeam.reading.files.images import open_images
from arcbeam.reading.files.orienting import flipped, reordered, transposed
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.folders.flat_times import flat_times
from arcbeam.reading.folders.patterns import all_matching
from arcbeam.scans.stack import Stack
from arcbeam.settings.keys import Settings


def oriented_images(images: Stack, settings: Settings) -> Stack:
    """As ``[view, row, column]``, with rows along z."""
    if settings.axis_order:
        images = reordered(images, settings.axis_order)
    if settings.rotation_axis == "horizontal":
        is_sinogram = images.shape[1] == 1  # whose one image is what is transposed
        images = reordered(images, ("column", "view")) if is_sinogram else transposed(images)
    return flipped(images, bool(settings.flip_rows))


def oriented(stored: StoredScan, settings: Settings) -> StoredScan:
    images = oriented_images(stored.images, settings)

    def named(key: str | Sequence[str] | None) -> list[Path]:
        return [] if key is None else all_matching(key, settings)

    def turned(found: Stack | None, files: list[Path]) -> Stack | None:
        if files:  # stored like the projections, vendor's flips and all
            found = flipped(open_images(files, settings), *stored.flips)
        return found and _like(found, images, settings)

    flat_files = named(settings.flat)
    flats, darks = turned(stored.flats, flat_files), turned(stored.darks, named(settings.dark))
    times = flat_times(flat_files, flats.shape[0]) if flats and flat_files else stored.flat_times
    return replace(stored, images=images, flats=flats, darks=darks, flat_times=times)


def _like(fields: Stack, images: Stack, settings: Settings) -> Stack:
    """Fields are images of the detector, with its two axes in the projections' order."""
    if images.shape[1] == 1:  # lines of one detector row, side by side in either direction
        return fields if fields.shape[2] == images.shape[2] else transposed(fields)
    order = settings.axis_order
    if order and order.index("column") < order.index("row"):
        fields = transposed(fields)
    if settings.rotation_axis == "horizontal":
        fields = transposed(fields)
    return flipped(fields, bool(settings.flip_rows))
