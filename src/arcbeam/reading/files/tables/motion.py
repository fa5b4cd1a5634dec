"""A path of motion as a table, with a line for each view."""

from pathlib import Path

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.tables.table import read_table

_OF_SAMPLE = ("along_axis_px", "sideways_px", "toward_source_px")
_OF_IMAGE = ("row_px", "column_px")
_ADVICE = "Restore it, or remove motion_file and set motion, to find the path again."


def path_as_text(path: Floats) -> str:
    names = _OF_SAMPLE if path.shape[1] == len(_OF_SAMPLE) else _OF_IMAGE
    lines = [",".join([str(view), *map(repr, row)]) for view, row in enumerate(path.tolist())]
    return "\n".join([",".join(["view", *names]), *lines, ""])


def has_arcbeam_layout(file: Path) -> bool:
    """Whether the file holds exactly what `path_as_text` gives for its numbers, and no more."""
    try:
        return file.read_bytes().split() == path_as_text(read_path(file)).encode().split()
    except (ArcbeamError, OSError):
        return False


def read_path(file: Path) -> Floats:
    """The headings tell the columns, and whether the sample or the whole image moved."""
    if not file.is_file():
        raise ArcbeamError(f"The table of motion {file} is missing. {_ADVICE}")
    table = read_table(file)
    for names in (_OF_SAMPLE, _OF_IMAGE):
        if table.rows and set(names) <= set(table.names):
            columns = [table.names.index(name) for name in names]
            return np.asarray(table.numbers(columns, f"{len(names)} numbers"))
    raise ArcbeamError(
        f"{file} is no table of motion, which has numbers under the headings "
        f"{', '.join(_OF_SAMPLE)}, or {' and '.join(_OF_IMAGE)}. {_ADVICE}"
    )
