"""`load` and `read_geometry`: a path and its settings, as a scan or a geometry."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from arcbeam.diagnostics import warn
from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Detector, Geometry
from arcbeam.reading.formats import reader_for
from arcbeam.reading.locating import settings_at
from arcbeam.reading.opening import scanner_file
from arcbeam.runtime.filesystem import as_stored
from arcbeam.scans.arrays import ArrayStack, PrivateArray
from arcbeam.scans.scan import Scan
from arcbeam.settings.toml_file import FILE_NAME
from arcbeam.workflow.auto.advice import Advice
from arcbeam.workflow.auto.choosing import choose_settings
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.geometry_from import geometry_from
from arcbeam.workflow.metal import metal_of
from arcbeam.workflow.motion import followed


def load(path: str | Path, *, auto: bool = False, **settings: Any) -> Scan:
    """A lazy scan of line integrals, from any supported file or folder.

    A ``scan.toml`` there is applied, corrections included. Images whose geometry is given
    nowhere load with a warning, and cannot be reconstructed. Anything in the files that may make
    the image wrong is a warning too. Other notes, and the files that were left out, go to the
    ``arcbeam`` logger as INFO.

    Parameters
    ----------
    path
        A folder, a scanner's file, a stack, a ``scan.toml``, or a pattern such as ``a_*.tif``.
    auto
        Choose from the data what neither the files nor `settings` state, as ``arcbeam auto``
        does. The choices go to the logger, and what stays in doubt is a warning.
    **settings
        Any keys of ``scan.toml``, which then win over the files. Lengths are in mm and angles
        in degrees.

    Returns
    -------
    Scan
        Its projections are read, and corrected, when they are needed.

    Examples
    --------
    >>> ab.load("sample_data/cone-counts", binning=2).geometry.shape
    (90, 32, 36)
    """
    dataset = Dataset.open(path, **settings)
    advice = choose_settings(dataset) if auto else Advice(dataset)
    dataset, motion = followed(advice.dataset)
    if motion is not None:
        (advice.doubts if motion.doubt else advice.findings).append(motion.in_words())
    if (metal := metal_of(dataset)) is not None:
        (advice.doubts if metal.is_declined else advice.findings).append(metal.words)
    for note in filter(None, (*dataset.notes, dataset.left_out_in_words(), *advice.lines())):
        logging.getLogger("arcbeam").info(note)
    scan = dataset.scan
    for caution in (*dataset.warnings, *advice.doubts):
        warn(caution)
    if dataset.lacking:
        warn(
            f"{path} does not give {', '.join(dataset.lacking)}. Write the geometry in a "
            f"{FILE_NAME} there, or pass it to load(), before reconstructing."
        )
    if isinstance(scan.stack, PrivateArray):  # no longer, as the caller can reach it now
        return Scan(ArrayStack(scan.stack.array).with_inputs(scan.stack.inputs), scan.geometry)
    return scan


def read_geometry(
    path: str | Path,
    *,
    shape: Sequence[int] | None = None,
    pitch: float | Sequence[float] | None = None,
) -> Geometry:
    """The geometry in a scanner's file. Its projections need not be there.

    Parameters
    ----------
    path
        A scanner's file, or anything else that `load` opens.
    shape
        The detector's ``(rows, columns)``, only for RTK's XML where nothing beside it gives them.
    pitch
        With `shape`, the pixel size in mm: one number, or ``(row, column)``.

    Returns
    -------
    Geometry
        In arcbeam's conventions.
    """
    path = as_stored(Path(path).expanduser().absolute())
    if path.is_dir() and settings_at(path).given().keys() == {"source"}:
        path = scanner_file(path) or path
    if (shape is None) != (pitch is None) or (shape is not None and path.suffix.lower() != ".xml"):
        raise ArcbeamError("Give shape and pitch together, and only for RTK's XML.")
    if has_header(path) and (reader := reader_for(path)):
        if shape is None or pitch is None:
            header = reader.header(path)
        else:
            header = reader.header(path, Detector(shape, pitch))
        geometry = geometry_from(header.settings, header.shape)
        cautions = [caution.text for caution in header.cautions]
    else:
        dataset = Dataset.open(path)
        geometry, cautions = dataset.scan.geometry, dataset.cautions
    for caution in cautions:
        warn(caution)
    geometry.require_known()
    return geometry


def has_header(path: Path) -> bool:
    """Whether this is a scanner's file that gives the geometry without the projections."""
    return path.is_file() and hasattr(reader_for(path), "header")
