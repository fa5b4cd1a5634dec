"""The geometry that FITS, MRC and EDF images carry in their headers, or in a file beside them.

FITS and EDF headers may have a pixel size too, but that is the camera's, so it is not used.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from arcbeam.diagnostics import note, warning
from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.access import translate_read_errors
from arcbeam.reading.files.images import ImageSeries
from arcbeam.reading.files.optional_formats import FORMATS, has_optional_format, module_for
from arcbeam.reading.files.raw import SCALED_COUNTS
from arcbeam.reading.files.stored_scan import (
    PARALLEL_BEAM_ASSUMED,
    PIXEL_SIZE_AT_SAMPLE,
    StoredScan,
)
from arcbeam.reading.files.tables.angles import read_angles
from arcbeam.reading.files.text import Ini
from arcbeam.settings.geometry import angle_settings
from arcbeam.settings.keys import ANGLE_KEYS, Settings

#: IMOD keeps the tilt angles beside a stack: refined in the first, and as recorded in the second.
_TILT_SUFFIXES = (".tlt", ".rawtlt")


def with_header_geometry(stored: StoredScan, user_settings: Settings) -> StoredScan:
    """Add what the headers say. A scan in any other format is returned as it is."""
    if not stored.files or not has_optional_format(stored.files[0], user_settings):
        return stored
    first = stored.files[0]
    images = stored.images
    if isinstance(images, ImageSeries) and images.pages[0].conversion == SCALED_COUNTS:
        # An integer type makes later steps treat the values as counts.
        stored = replace(stored, dtype=np.dtype(np.uint32))
    if FORMATS[first.suffix.lower()] == "EDF":
        stored = _with_esrf_info(stored)
    with_angles = _with_angles(stored)
    if FORMATS[first.suffix.lower()] == "MRC":
        return _with_mrc_beam(with_angles or stored, is_tilt_series=with_angles is not None)
    return with_angles or stored


def _with_angles(stored: StoredScan) -> StoredScan | None:
    """Add the angles, or return None unless every projection has one and they vary."""
    first = stored.files[0]
    views = stored.images.shape[0]
    tables = [first.with_suffix(suffix) for suffix in _TILT_SUFFIXES]
    table = next(filter(Path.is_file, tables), None) if len(stored.files) == 1 else None
    angles = _header_angles(stored) if table is None else read_angles(table)
    if table is not None and len(angles) != views:
        text = (
            f"{table.name} has {len(angles)} angles for {views} projections, so it is not used. "
            "Give `step_deg` or `angles_file`."
        )
        return stored.with_diagnostics(
            warning("files.table-not-used", text, resolved_by=ANGLE_KEYS)
        )
    if len(angles) != views or not np.ptp(angles) > 0:
        return None
    origin = "the images' headers" if table is None else table.name
    text = f"The angles, from {angles[0]:g}° to {angles[-1]:g}°, are read from {origin}."
    return replace(
        stored.with_diagnostics(note("geometry.angles-from-file", text, resolved_by=ANGLE_KEYS)),
        images=stored.images.with_inputs([table or first]),
        settings=stored.settings.updated(**angle_settings(angles)),
        left_out=tuple(file for file in stored.left_out if file != table),
    )


def _header_angles(stored: StoredScan) -> np.ndarray:
    """Return the angles in the headers. A lost projection gets one between its neighbors'."""
    angles: list[float] = []
    for file in stored.files:
        try:
            with translate_read_errors(file):
                found = module_for(file).read_angles(file)
        except ArcbeamError:  # Its projections are listed as unreadable.
            continue
        if not found:
            return np.empty(0)
        angles += found
    views = np.arange(stored.images.shape[0])
    readable = np.setdiff1d(views, list(stored.unreadable))
    if len(angles) == len(readable):
        return np.interp(views, readable, angles)
    return np.array(angles)


def _with_mrc_beam(stored: StoredScan, is_tilt_series: bool) -> StoredScan:
    """Add the pixel size. A tilt series is from a microscope, whose beam is parallel."""
    first = stored.files[0]
    with translate_read_errors(first):
        pitch = module_for(first).read_pixel_size(first)
    if pitch is not None:
        text = f"The pixel size in {first.name}, {pitch[1] * 1e6:.4g} nm, is used."
        stored = stored.with_diagnostics(note(PIXEL_SIZE_AT_SAMPLE, text, resolved_by=("pitch",)))
    if is_tilt_series:
        text = f"{first.name} is a tilt series, so a parallel beam is assumed."
        resolving = ("parallel", "source_to_axis")
        stored = stored.with_diagnostics(note(PARALLEL_BEAM_ASSUMED, text, resolved_by=resolving))
    settings = stored.settings.updated(pitch=pitch, parallel=is_tilt_series or None)
    return replace(stored, settings=settings)


def _with_esrf_info(stored: StoredScan) -> StoredScan:
    """Add the values in the .info file that ESRF's beamlines write beside a series."""
    first = stored.files[0]
    candidates = [
        file for file in first.parent.glob("*.info") if first.stem.startswith(file.stem.rstrip("_"))
    ]
    if len(candidates) != 1:
        return stored
    info = Ini(candidates[0])
    count = round(info.number("TOMO_N", default=0))
    if not count:
        return stored
    settings = stored.settings.updated(
        parallel=True,
        pitch=info.number("PixelSize", default=0) / 1000 or None,  # It is in µm.
        propagation_distance=abs(info.number("Distance", default=0)) or None,
        energy_kev=max(info.number("Energy", default=0), 0) or None,
        step_deg=info.number("ScanRange", default=0) / count or None,
        # Further images return to earlier angles, to check whether the sample has moved.
        views=(0, count) if count < stored.images.shape[0] else None,
    )
    text = (
        f"The geometry of a parallel beam with {count} projections is read from {info.path.name}."
    )
    return replace(
        stored.with_diagnostics(note("geometry.from-info-file", text)),
        images=stored.images.with_inputs([info.path]),
        settings=settings,
        left_out=tuple(file for file in stored.left_out if file != info.path),
    )
