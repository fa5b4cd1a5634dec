"""A stored scan with its axes as the settings say, and with the fields that they name."""

from dataclasses import replace
from pathlib import Path

from arcbeam.reading.files.images import open_images
from arcbeam.reading.files.orienting import flipped, reordered, transposed
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.folders.flat_times import flat_times
from arcbeam.reading.folders.patterns import matching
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

    def turned(found: Stack | None, named: str | None) -> Stack | None:
        if named is not None:
            # Fields named by hand are stored like the projections, vendor's flips and all.
            found = flipped(open_images(matching(Path(named), settings), settings), *stored.flips)
        return found and _like(found, images, settings)

    flats, darks = turned(stored.flats, settings.flat), turned(stored.darks, settings.dark)
    times = stored.flat_times
    if settings.flat is not None and flats is not None:
        times = flat_times(matching(Path(settings.flat), settings), flats.shape[0])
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
