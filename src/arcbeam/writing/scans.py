"""Save a scan as a folder with its projections and a scan.toml."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from arcbeam.geometry import Geometry
from arcbeam.geometry.detector import cone_angle_at
from arcbeam.scans.scan import Scan
from arcbeam.settings.geometry import settings_of
from arcbeam.settings.keys import DISTANCE_KEYS, Settings
from arcbeam.settings.toml_file import FILE_NAME, to_toml
from arcbeam.writing.output.ownership import MARKER, PROJECTIONS_FILE, SCAN_MARK, SOFTWARE
from arcbeam.writing.output.staging import Target

#: Larger scans are written as BigTIFF, because some readers treat a TIFF's offsets as signed.
_BIG_TIFF_BYTES = 2**31
_LENGTH_KEYS = ("center_z", "feed_per_turn", "source_z", "source_offset", "stage_offset")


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
    """Return the keys for a geometry. If lengths are in pixels, they give only its proportions."""
    settings = settings_of(geometry)
    if not geometry.in_pixels or settings.vectors is not None:
        return settings
    # The saved pixels become the unit, although they may be binned ones.
    height, width = geometry.detector.pitch
    lengths = {key: getattr(settings, key) for key in _LENGTH_KEYS}
    scaled = {key: np.divide(value, width) for key, value in lengths.items() if value}
    if geometry.is_parallel and height == width:
        return settings.updated(**scaled, pitch=None)
    return settings.updated(
        **scaled,
        **dict.fromkeys((*DISTANCE_KEYS, "parallel")),
        cone_angle_deg=cone_angle_at(geometry.detector, geometry.source_to_detector),
        pitch=None if height == width else (height / width, 1),
    )
