"""The motion table: a CSV file with the sample's displacement in each projection."""

from pathlib import Path

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.tables.table import read_table

#: The headings if the sample moved in space, and if the whole image shifted on the detector.
_SAMPLE_HEADINGS = ("along_axis_px", "sideways_px", "toward_source_px")
_IMAGE_HEADINGS = ("row_px", "column_px")
_ADVICE = "Restore it, or remove motion_file and set motion, to find the path again."


def path_as_text(path: Floats) -> str:
    """Return the text of the table for a ``[view, 2]`` or ``[view, 3]`` path."""
    names = _SAMPLE_HEADINGS if path.shape[1] == len(_SAMPLE_HEADINGS) else _IMAGE_HEADINGS
    lines = [",".join([str(view), *map(repr, row)]) for view, row in enumerate(path.tolist())]
    return "\n".join([",".join(["view", *names]), *lines, ""])


def has_arcbeam_layout(file: Path) -> bool:
    """Whether the file holds exactly what `path_as_text` gives for its numbers, and no more."""
    try:
        return file.read_bytes().split() == path_as_text(read_path(file)).encode().split()
    except (ArcbeamError, OSError):
        return False


def read_path(file: Path) -> Floats:
    """Read a table. Its headings say whether the sample or the whole image moved."""
    if not file.is_file():
        raise ArcbeamError(f"The motion table {file} is missing. {_ADVICE}")
    table = read_table(file)
    for names in (_SAMPLE_HEADINGS, _IMAGE_HEADINGS):
        if table.rows and set(names) <= set(table.names):
            columns = [table.names.index(name) for name in names]
            return np.asarray(table.numbers(columns, f"{len(names)} numbers"))
    raise ArcbeamError(
        f"{file} is not a motion table, which has numbers under the headings "
        f"{', '.join(_SAMPLE_HEADINGS)}, or {' and '.join(_IMAGE_HEADINGS)}. {_ADVICE}"
    )
