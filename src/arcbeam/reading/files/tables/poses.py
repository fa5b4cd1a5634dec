"""Tables with 12 numbers for each projection: geometry vectors or 3×4 projection matrices."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.access import translate_read_errors
from arcbeam.reading.files.tables.headings import (
    column_headings,
    columns_by_heading,
    mm_per_column_unit,
    mm_per_remarked_unit,
)
from arcbeam.reading.files.tables.index import in_view_order, is_index_heading
from arcbeam.reading.files.tables.table import Table, column_values, is_index, read_table

_NUMBERS_PER_VIEW = 12
#: A view takes one line of 12 numbers, three lines of 4, or four lines of 3.
_ALLOWED_WIDTHS = (_NUMBERS_PER_VIEW, 4, 3)
#: A pattern for the heading of each of the four vectors, without spaces.
_VECTOR_HEADINGS = {
    "source": r"(s|src|source|focus|focalspot|tube|r|ray|beam|dir)(pos(ition)?|dir(ection)?)?",
    "detector": r"(d|det|detector|imager|panel)(pos(ition)?|cent(er|re)|middle)?|c|cent(er|re)",
    "u": r"(det(ector)?|step|dir|vec|e)?(u|col|column|across)(step|dir|vec)?",
    "v": r"(det(ector)?|step|dir|vec|e)?(v|row|up)(step|dir|vec)?",
}
#: Captures a matrix element's row and column in a heading such as p23, m_1_2 or P(2,3).
_ELEMENT_HEADING = re.compile(r"[a-z]+\W?_?(\d)\D?(\d)\W?")


def read_vectors(path: Path) -> Floats:
    """Return ``[view, 12]`` in mm: the source, the detector's center, and its u and v steps."""
    if path.suffix.lower() == ".npy":
        return _read_npy(path)
    table = _read_nonempty_table(path)
    columns = columns_by_heading(table, _VECTOR_HEADINGS) or _data_columns(table)
    return _one_row_per_view(
        path, _in_view_order(table, columns) * mm_per_column_unit(table, columns)
    )


def read_points(table: Table, points: Mapping[str, str]) -> Floats:
    """Return a table's coordinates in mm, in the order of `points` if the headings name them."""
    columns = columns_by_heading(table, points) or _data_columns(table)
    return table.numbers(columns, f"{len(columns)} numbers") * mm_per_column_unit(table, columns)


def read_matrices(path: Path) -> Floats:
    """Return ``[view, 12]``, with each projection matrix in row-major order, for points in mm."""
    if path.suffix.lower() == ".npy":
        return _read_npy(path)
    table = _read_nonempty_table(path)
    unit = mm_per_remarked_unit(table)
    # The first three columns of a matrix multiply a point's coordinates.
    return _matrices_as_written(table) / np.tile([unit, unit, unit, 1], 3)


def _matrices_as_written(table: Table) -> Floats:
    numeric = table.numeric_columns
    if len(table.rows) == 3 and len(numeric) > _NUMBERS_PER_VIEW + 1:
        # MATLAB writes an array of 3×4×N with its matrices side by side.
        wide = table.numbers(numeric[len(numeric) % 4 :], "a row of every matrix")
        return wide.reshape(3, -1, 4).transpose(1, 0, 2).reshape(-1, _NUMBERS_PER_VIEW)
    columns = _columns_by_element(table) or _data_columns(table)
    return _one_row_per_view(table.path, _in_view_order(table, columns))


def _in_view_order(table: Table, columns: list[int]) -> Floats:
    """Return the numbers in these columns, with the rows sorted by the table's index."""
    ordered = in_view_order(table, columns, rows_per_view=_NUMBERS_PER_VIEW // len(columns))
    return ordered.numbers(columns, f"{len(columns)} numbers")


def _read_npy(path: Path) -> Floats:
    with translate_read_errors(path):
        array = np.load(path, allow_pickle=False)
        return np.asarray(array, float).reshape(len(array), _NUMBERS_PER_VIEW)


def _read_nonempty_table(path: Path) -> Table:
    table = read_table(path)
    if not table.rows:
        raise ArcbeamError(f"{path} holds no numbers. Write 12 for each projection.")
    return table


def _columns_by_element(table: Table) -> list[int] | None:
    """Return the columns in row-major order, if the headings name all 12 matrix elements."""
    elements = {}
    for column, heading in enumerate(column_headings(table)):
        match = _ELEMENT_HEADING.fullmatch(heading)
        if match:
            elements[column] = (int(match[1]), int(match[2]))
    for base in (0, 1):  # The headings may count from either.
        expected = [(base + row, base + column) for row in range(3) for column in range(4)]
        if sorted(elements.values()) == expected:
            return sorted(elements, key=elements.__getitem__)
    return None


def _data_columns(table: Table) -> list[int]:
    """Return the numeric columns, without an index."""
    columns = table.numeric_columns
    headings = column_headings(table)
    indices = [i for i in columns if headings and is_index_heading(headings[i])]
    if len(columns) - len(indices) in _ALLOWED_WIDTHS and indices:
        return [column for column in columns if column not in indices]
    if len(columns) - 1 in _ALLOWED_WIDTHS:
        may_be_data = len(columns) in _ALLOWED_WIDTHS
        if _is_index_column(table, columns[0], may_be_data):
            columns = columns[1:]
    if len(columns) not in _ALLOWED_WIDTHS:
        raise _wrong_count_error(table.path, len(table.rows), len(columns))
    return columns


def _is_index_column(table: Table, column: int, may_be_data: bool) -> bool:
    """Return whether a column only numbers the rows. The test is stricter if it `may_be_data`."""
    values = column_values(table.rows, column)
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if may_be_data:
        return bool((steps == 1).all()) or (len(values) > 4 and is_index(values))
    is_count = (steps >= 0).all() or (np.diff(np.sort(values)) <= 1).all()
    return bool(is_count and not any(steps % 1))


def _one_row_per_view(path: Path, numbers: Floats) -> Floats:
    if numbers.size % _NUMBERS_PER_VIEW:
        raise _wrong_count_error(path, *numbers.shape)
    return numbers.reshape(-1, _NUMBERS_PER_VIEW)


def _wrong_count_error(path: Path, lines: int, numbers: int) -> ArcbeamError:
    return ArcbeamError(
        f"{path} has {lines} lines of {numbers} numbers. Each projection needs 12: on one line, or "
        "on three lines of four. Remove the other columns, or give the 12 columns the headings "
        "source_x, source_y and so on."
    )
