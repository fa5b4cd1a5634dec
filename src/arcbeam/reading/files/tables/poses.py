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
)
from arcbeam.reading.files.tables.table import Table, column_values, read_table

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
    return _one_row_per_view(path, read_points(_read_nonempty_table(path), _VECTOR_HEADINGS))


def read_points(table: Table, points: Mapping[str, str]) -> Floats:
    """Return a table's coordinates in mm, in the order of `points` if the headings name them."""
    columns = columns_by_heading(table, points) or _data_columns(table)
    return table.numbers(columns, f"{len(columns)} numbers") * mm_per_column_unit(table, columns)


def read_matrices(path: Path) -> Floats:
    """Return ``[view, 12]``, with each projection matrix in row-major order."""
    if path.suffix.lower() == ".npy":
        return _read_npy(path)
    table = _read_nonempty_table(path)
    numeric = table.numeric_columns
    if len(table.rows) == 3 and len(numeric) > _NUMBERS_PER_VIEW + 1:
        # MATLAB writes an array of 3×4×N with its matrices side by side.
        wide = table.numbers(numeric[len(numeric) % 4 :], "a row of every matrix")
        return wide.reshape(3, -1, 4).transpose(1, 0, 2).reshape(-1, _NUMBERS_PER_VIEW)
    columns = _columns_by_element(table) or _data_columns(table)
    return _one_row_per_view(path, table.numbers(columns, f"{len(columns)} numbers"))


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
    """Return the numeric columns, without a leading index column."""
    columns = table.numeric_columns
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
    steps = np.diff(values[np.isfinite(values)])
    if may_be_data:
        return bool((steps == 1).all())
    return bool((steps >= 0).all() and not any(steps % 1))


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
