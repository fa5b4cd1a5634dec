"""Turning the stored images as the settings say, with their flat and dark fields."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from arcbeam.reading.files.images import open_images
from arcbeam.reading.files.orientation import flipped, reordered, transposed
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.folders.flat_dark_fields import flat_times
from arcbeam.reading.folders.patterns import all_images_at
from arcbeam.scans.stack import Stack
from arcbeam.settings.keys import Settings


def oriented_images(images: Stack, settings: Settings) -> Stack:
    """Return the images as ``[view, row, column]``, with the rows stacked along z."""
    if settings.axis_order:
        images = reordered(images, settings.axis_order)
    if settings.rotation_axis == "horizontal":
        is_sinogram = images.shape[1] == 1  # Its file holds one image, which is transposed.
        images = reordered(images, ("column", "view")) if is_sinogram else transposed(images)
    return flipped(images, bool(settings.flip_rows))


def oriented(stored: StoredScan, settings: Settings) -> StoredScan:
    """Return the scan oriented, and with any flat and dark fields that the settings name."""
    images = oriented_images(stored.images, settings)

    def files_of(names: str | Sequence[str] | None) -> list[Path]:
        return [] if names is None else all_images_at(names, settings)

    def fields_of(found: Stack | None, named: list[Path]) -> Stack | None:
        if named:  # They are stored like the projections, so the reader's flips apply too.
            found = flipped(open_images(named, settings), *stored.flips)
        return found and oriented_like(found, images, settings)

    flat_files = files_of(settings.flat)
    flats = fields_of(stored.flats, flat_files)
    darks = fields_of(stored.darks, files_of(settings.dark))
    times = flat_times(flat_files, flats.shape[0]) if flats and flat_files else stored.flat_times
    return replace(stored, images=images, flats=flats, darks=darks, flat_times=times)


def oriented_like(fields: Stack, images: Stack, settings: Settings) -> Stack:
    """Orient fields or a mask like the projections, whose detector axes they share."""
    if images.shape[1] == 1:  # The fields of a sinogram are lines, stacked in either direction.
        return fields if fields.shape[2] == images.shape[2] else transposed(fields)
    order = settings.axis_order
    if order and order.index("column") < order.index("row"):
        fields = transposed(fields)
    if settings.rotation_axis == "horizontal":
        fields = transposed(fields)
    return flipped(fields, bool(settings.flip_rows))
