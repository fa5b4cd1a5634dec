"""Save a scan as a folder with its projections and a scan.toml."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from arcbeam.diagnostics import report, warning
from arcbeam.geometry import Geometry
from arcbeam.scans.scan import Scan
from arcbeam.settings.geometry import settings_of
from arcbeam.settings.keys import Settings
from arcbeam.settings.toml_file import FILE_NAME, to_toml
from arcbeam.writing.output.ownership import MARKER, PROJECTIONS_FILE, SCAN_MARK, SOFTWARE
from arcbeam.writing.output.staging import Target

#: Larger scans are written as BigTIFF, because some readers treat a TIFF's offsets as signed.
_BIG_TIFF_BYTES = 2**31


def save_scan(scan: Scan, folder: str | Path, *, overwrite: bool = False, **settings: Any) -> None:
    """Write line integrals and a ``scan.toml`` that `load` opens.

    Parameters
    ----------
    scan
        The scan. It is computed a few projections at a time, and stored as float32.
    folder
        The folder to create. It appears only when it is complete.
    overwrite
        Whether to replace an earlier output there, unless `scan` is read from it.
    **settings
        More keys for the ``scan.toml``, with lengths in mm and angles in degrees.
    """
    target = Target(Path(folder), overwrite, scan.stack.inputs, is_scan=True)
    with target.written(4 * math.prod(scan.geometry.shape)) as partial:
        write_scan(scan, partial, **settings)


def write_scan(scan: Scan, folder: Path, **settings: Any) -> None:
    """Create `folder` and write the scan into it, without the checks of `save_scan`."""
    stored = _geometry_settings(scan.geometry)
    stored = stored.updated(source=PROJECTIONS_FILE, air="none", **settings)
    stack = scan.stack.without_cache()
    shape = scan.geometry.shape
    all_rows = slice(0, shape[1])
    images = (image for views in stack.batches() for image in stack.read(views, all_rows))
    folder.mkdir()
    tifffile.imwrite(
        folder / PROJECTIONS_FILE,
        (np.ascontiguousarray(image).tobytes() for image in images),
        shape=shape,
        dtype=np.float32,
        photometric="minisblack",
        software=SOFTWARE,
        bigtiff=4 * math.prod(shape) > _BIG_TIFF_BYTES,
    )
    (folder / FILE_NAME).write_text(to_toml(stored, folder), encoding="utf-8")
    (folder / MARKER).write_text(f"{json.dumps(SCAN_MARK)}\n")


def _geometry_settings(geometry: Geometry) -> Settings:
    """Return the keys for a geometry. They have no pixel size if lengths are in pixels."""
    settings = settings_of(geometry)
    if not geometry.in_pixels:
        return settings
    height, width = geometry.detector.pitch
    if height != width:
        text = (
            f"The pixels have the aspect ratio {height:g}:{width:g}, which cannot be saved without "
            "their size. Give `pitch` to keep it."
        )
        report(warning("export.aspect-ratio-lost", text))
    return settings.updated(pitch=None)
