"""The motion table: a CSV file with the sample's displacement in each projection."""

import re
from pathlib import Path

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.tables.index import first_unlisted_view, in_view_order
from arcbeam.reading.files.tables.table import read_table

#: The headings if the sample moved in space, and if the whole image shifted on the detector.
_SAMPLE_HEADINGS = ("along_axis_px", "sideways_px", "toward_source_px")
_IMAGE_HEADINGS = ("row_px", "column_px")
_ADVICE = "Restore it, or remove motion_file and set `motion`, to find the path again."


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
    # A spreadsheet's user may write "Row (px)" for row_px.
    headings = []
    if table.rows:
        headings = ["_".join(re.findall(r"[a-z]+", name)) for name in table.names]
    for names in (_SAMPLE_HEADINGS, _IMAGE_HEADINGS):
        if set(names) <= set(headings):
            columns = [headings.index(name) for name in names]
            unlisted = first_unlisted_view(table, columns)
            ordered = in_view_order(table, columns)
            if unlisted is not None:
                raise ArcbeamError(f"{file} has no line for projection {unlisted}. {_ADVICE}")
            return ordered.numbers(columns, f"{len(names)} numbers")
    raise ArcbeamError(
        f"{file} is not a motion table, which has numbers of pixels under the headings "
        f"{', '.join(_SAMPLE_HEADINGS)}, or {' and '.join(_IMAGE_HEADINGS)}. {_ADVICE}"
    )
