"""Reading projection angles from a list or from one column of a table."""

import re
from pathlib import Path

import numpy as np

from arcbeam.errors import ArcbeamError, listed
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.tables.index import in_view_order, is_index_heading
from arcbeam.reading.files.tables.table import (
    ANGLE,
    SPACE,
    Table,
    column_values,
    is_comment,
    is_index,
    read_table,
    suggests_angle,
)
from arcbeam.reading.files.tables.units import DEGREES_PER_UNIT, only_unit, remarks, units_in


def read_angles(path: Path) -> Floats:
    """Return the angles in degrees. They may be one per line, all on one line, or a column.

    In a table, the column is the one with a heading such as "angle", or the one beside an index.
    """
    table = read_table(path)
    titles = table.titles
    if not table.rows:
        raise ArcbeamError(f"{path} holds no angles. Write one angle in degrees on each line.")
    if len(table.rows) == 1 and (not titles or len(table.names) != table.width or table.width == 1):
        # All angles are on one line, so turn that line into a column.
        line = table.rows[0]
        table = table._replace(rows=[line._replace(cells=[cell]) for cell in line.cells])
    column = _angle_column(table)
    angles = in_view_order(table, [column]).numbers([column], "an angle")[:, 0]
    return angles * _degrees_per_unit(table, column)


def _degrees_per_unit(table: Table, column: int) -> float:
    """Return the size of the angles' unit.

    It is looked for beside the numbers, then in their heading, and then in titles and comments.
    """
    next_cell = "".join(table.rows[0].cells[column + 1 : column + 2]).lower()
    if next_cell in DEGREES_PER_UNIT:
        return DEGREES_PER_UNIT[next_cell]
    names = table.names
    has_headings = _are_headings_aligned(table)
    units = set()
    if has_headings:
        # The headings are lowercase, so anglesRad has become one word.
        heading = re.sub("(angles?|theta|phi)(in)?", r"\1_", names[column])
        units = units_in(heading, DEGREES_PER_UNIT)
        # A comment may have as many words as the table has columns.
        has_headings = bool(ANGLE.search(heading))
    units = units or units_in(remarks(table, has_headings), DEGREES_PER_UNIT)
    return only_unit(table, units, "'angle (deg)'")


def _are_headings_aligned(table: Table) -> bool:
    """Return whether each heading is certain to be above its column.

    With spaces as the delimiter, a heading of two words looks like two headings.
    """
    count = len(table.names)
    return count == table.width or (count > table.width and table.delimiter != SPACE)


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
    if _is_indexed_list_under_comment(table):
        return 1

    numeric = table.numeric_columns
    are_aligned = _are_headings_aligned(table)
    # Otherwise only the first and the last heading are certain to be above their columns.
    is_outermost = headed in ([0], [len(names) - 1])
    if len(names) > width and not are_aligned and is_outermost:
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


def _is_indexed_list_under_comment(table: Table) -> bool:
    """Return whether an index and the angles follow a remark such as "# angles in radians".

    The words of such a remark are not the headings of the two columns.
    """
    names = table.names
    if table.width != 2 or not names or not is_comment(table.heading_lines[-1].text):
        return False
    index, angles = (column_values(table.rows, column) for column in (0, 1))
    is_remark = len(names) == 1 or suggests_angle(names[-1])
    return is_remark and is_index(index) and not is_index(angles) and bool(np.ptp(angles))


def _check_single_column(table: Table, angle_headings: list[int]) -> None:
    """Refuse a table whose only column is an index, under a heading like "view" or "view,angle"."""
    names = table.names
    is_only_an_index = (
        len(names) == 1 and is_index_heading(names[0]) and is_index(column_values(table.rows, 0))
    )
    has_empty_angles = table.delimiter != SPACE and angle_headings and angle_headings[0] > 0
    if is_only_an_index or has_empty_angles:
        raise ArcbeamError(f"{table.path} lists only {names[0]!r}, and no angles. Fill them in.")
