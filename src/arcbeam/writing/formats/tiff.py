"""Write TIFF with ImageJ's metadata, so that Fiji shows millimeters and calibrated values."""

import math
from typing import Any

import tifffile

from arcbeam.writing.output.export import Export
from arcbeam.writing.output.ownership import MARKER
from arcbeam.writing.output.staging import Target

#: Beyond 4 GB ImageJ expects a classic TIFF with one header, not a BigTIFF.
ONE_HEADER_BYTES = 2**32 - 2**27


def _options(export: Export, first_slice: int, axes: str) -> dict[str, Any]:
    """Return tifffile's arguments for a file that starts at this slice."""
    grid = export.grid
    metadata: dict[str, Any] = {"axes": axes, "spacing": grid.spacing[0]}
    metadata["unit"] = "mm" if export.is_in_mm else "pixel"
    for axis, origin, step in zip("zyx", grid.origin, grid.spacing, strict=True):
        metadata[f"{axis}origin"] = -origin / step
    metadata["zorigin"] -= first_slice
    if export.scaling is not None:
        metadata |= {"cf": 0, "c0": export.scaling.intercept, "c1": export.scaling.slope}
    metadata |= {"vunit": export.unit, "Info": export.record_json}
    resolution = (1 / grid.spacing[2], 1 / grid.spacing[1])
    return {"imagej": True, "byteorder": "<", "resolution": resolution, "metadata": metadata}


def write_stack(export: Export, target: Target) -> None:
    """Write all slices into one file."""
    shape = export.grid.shape
    with target.staged() as partial:
        tifffile.imwrite(
            partial,
            export.slices(),
            shape=shape,
            dtype=export.dtype,
            truncate=math.prod(shape) * export.dtype.itemsize > ONE_HEADER_BYTES,
            **_options(export, 0, "ZYX"),
        )


def write_series(export: Export, target: Target) -> None:
    """Write one file for each slice into a folder."""
    with target.staged() as partial:
        partial.mkdir()
        for index, image in enumerate(export.slices()):
            tifffile.imwrite(
                partial / f"slice_{index:05}.tif", image, **_options(export, index, "YX")
            )
        (partial / MARKER).write_text(export.record_json)
