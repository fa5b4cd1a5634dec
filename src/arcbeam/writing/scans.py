"""Scans and their settings to disk."""

from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from arcbeam.scans.scan import Scan
from arcbeam.settings.geometry import settings_of
from arcbeam.settings.keys import Settings
from arcbeam.settings.toml_file import FILE_NAME, to_toml
from arcbeam.writing.output.staging import MARKER, staged


def save_settings(settings: Settings, path: Path, *, overwrite: bool = False) -> None:
    with staged(path, overwrite) as partial:
        partial.write_text(to_toml(settings, path.absolute().parent), encoding="utf-8")


def save_scan(scan: Scan, folder: str | Path, *, overwrite: bool = False, **settings: Any) -> None:
    """Write line integrals and a ``scan.toml`` that `load` opens.

    Parameters
    ----------
    scan
        It is computed a few views at a time, and stored as float32.
    folder
        To be made. It appears only once it is whole.
    overwrite
        Whether to replace an earlier output there.
    **settings
        More keys for the ``scan.toml``, with lengths in mm and angles in degrees.
    """
    with staged(Path(folder), overwrite) as partial:
        write_scan(scan, partial, **settings)


def write_scan(scan: Scan, folder: Path, **settings: Any) -> None:
    stored = settings_of(scan.geometry).updated(source="projections.tif", air="none", **settings)
    stack, (views, rows, columns) = scan.stack, scan.geometry.shape
    folder.mkdir()
    tifffile.imwrite(
        folder / "projections.tif",
        (
            np.ascontiguousarray(i).tobytes()
            for v in stack.batches()
            for i in stack.read(v, slice(0, rows))
        ),
        shape=(views, rows, columns),
        dtype=np.float32,
        photometric="minisblack",
        bigtiff=4 * views * rows * columns > 2**31,
    )
    (folder / FILE_NAME).write_text(to_toml(stored, folder), encoding="utf-8")
    (folder / MARKER).write_text('{"version": 1, "holds": "scan"}\n')
