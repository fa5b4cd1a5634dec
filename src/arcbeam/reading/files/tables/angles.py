"""Reading projection angles from a list or from one column of a table."""

import re
from pathlib import Path

import numpy as np

from arcbeam.errors import ArcbeamError, listed
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.tables.table import (
    ANGLE,
    RADIANS,
    SPACE,
    Table,
    column_values,
    is_index,
    read_table,
    suggests_angle,
)

_INDEX_HEADING = re.compile(r"view|index|n|nr|no\.?|frame|image|proj(ection)?")


def read_angles(path: Path) -> Floats:
    """Return the angles in degrees. They may be one per line, all on one line, or a column.

    In a table, the column is the one with a heading such as "angle", or the one beside an index.
    The angles are in radians if their heading or a row of units says "rad".
    """
    table = read_table(path)
    titles = table.titles
    if not table.rows:
        raise ArcbeamError(f"{path} holds no angles. Write one angle in degrees on each line.")
    if len(table.rows) == 1 and (not titles or len(titles[-1].cells) == 1):
        # All angles are on one line, so turn that line into a column.
        line = table.rows[0]
        table = table._replace(rows=[line._replace(cells=[cell]) for cell in line.cells])
    names = table.names
    column = _angle_column(table)
    angles = table.numbers([column], "an angle")[:, 0]
    heading = ""
    if column < len(names):
        heading = names[column]
    elif titles:
        heading = titles[-1].text.lower()
    return np.degrees(angles) if RADIANS.search(heading) else angles


def _angle_column(table: Table) -> int:
    """Return the index of the column that holds the angles, or refuse an ambiguous table."""
    names = table.names
    width = table.width
    # These are the headings that name an angle or, failing that, a unit of angle.
    headed = [i for i, name in enumerate(names) if ANGLE.search(name)]
    headed = headed or [i for i, name in enumerate(names) if suggests_angle(name)]
    if width == 1:
        _check_single_column(table, headed)
        return 0

    numeric = table.numeric_columns
    # With spaces as the delimiter, a heading of two words looks like two headings. Then only the
    # first and the last heading are certain to be above their columns.
    are_aligned = len(names) == width or (len(names) > width and table.delimiter != SPACE)
    if len(names) > width and not are_aligned and headed in ([0], [len(names) - 1]):
        return min(headed[0], width - 1)
    if are_aligned and len(headed) > 1:
        # A constant angle, such as a tilt, is not the rotation.
        varying = [i for i in headed if i in numeric and np.ptp(column_values(table.rows, i))]
        headed = varying or headed
    if are_aligned and len(headed) == 1:
        return headed[0]

    # The headings do not decide, so take the only numeric column that is not an index.
    starts_with_index = bool(numeric) and is_index(column_values(table.rows, numeric[0]))
    # In a comma-separated file, "1,5" under one heading may be a number with a decimal comma.
    may_ignore_headings = not headed or (width == 2 and table.delimiter != ",")
    if len(numeric) == 2 and starts_with_index and may_ignore_headings:
        return numeric[1]
    if len(numeric) == 1 and not headed and not starts_with_index:
        return numeric[0]
    headings = f" with the headings {listed([repr(name) for name in names], 6)}" if names else ""
    raise ArcbeamError(
        f"{table.path} has {width} columns{headings}, and it is not clear which holds the angles. "
        "Give each a heading of one word, and call exactly one 'angle'."
    )


def _check_single_column(table: Table, angle_headings: list[int]) -> None:
    """Refuse a table whose only column is an index, under a heading like "view" or "view,angle"."""
    names = table.names
    is_only_an_index = (
        len(names) == 1
        and _INDEX_HEADING.fullmatch(names[0])
        and is_index(column_values(table.rows, 0))
    )
    has_empty_angles = table.delimiter != SPACE and angle_headings and angle_headings[0] > 0
    if is_only_an_index or has_empty_angles:
        raise ArcbeamError(f"{table.path} lists only {names[0]!r}, and no angles. Fill them in.")
