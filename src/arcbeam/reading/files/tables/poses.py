"""Tables of 12 numbers for each view: vectors, or projection matrices."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.tables.headings import columns_by_heading, headings_of, mm_per_cell
from arcbeam.reading.files.tables.table import Table, read_table, values_in
from arcbeam.reading.files.text import reading

_PER_VIEW = 12
#: A view takes one line, or three of four numbers, or four of three.
_WIDTHS = (_PER_VIEW, 4, 3)
#: What headings call each of the four vectors, without spaces.
_VECTORS = {
    "source": r"(s|src|source|focus|focalspot|tube|r|ray|beam|dir)(pos(ition)?|dir(ection)?)?",
    "detector": r"(d|det|detector|imager|panel)(pos(ition)?|cent(er|re)|middle)?|c|cent(er|re)",
    "u": r"(det(ector)?|step|dir|vec|e)?(u|col|column|across)(step|dir|vec)?",
    "v": r"(det(ector)?|step|dir|vec|e)?(v|row|up)(step|dir|vec)?",
}
#: A matrix element's row and column in a heading such as p23, m_1_2 or P(2,3).
_ELEMENT = re.compile(r"[a-z]+\W?_?(\d)\D?(\d)\W?")


def read_vectors(path: Path) -> Floats:
    """``[view, 12]`` in mm."""
    if path.suffix.lower() == ".npy":
        return _from_array(path)
    return _as_views(path, points_in(_table(path), _VECTORS))


def points_in(table: Table, points: Mapping[str, str]) -> Floats:
    """``[row, number]`` in mm, with the columns in the order of `points` if headings tell it."""
    columns = columns_by_heading(table, points) or _plain_columns(table)
    return table.numbers(columns, f"{len(columns)} numbers") * mm_per_cell(table, columns)


def read_matrices(path: Path) -> Floats:
    """``[view, 12]``, row by row."""
    if path.suffix.lower() == ".npy":
        return _from_array(path)
    table = _table(path)
    numeric = table.numeric_columns
    if len(table.rows) == 3 and len(numeric) > _PER_VIEW + 1:
        # MATLAB writes an array of 3×4×N with its matrices side by side.
        wide = table.numbers(numeric[len(numeric) % 4 :], "a row of every matrix")
        return wide.reshape(3, -1, 4).transpose(1, 0, 2).reshape(-1, _PER_VIEW)
    columns = _columns_by_element(table) or _plain_columns(table)
    return _as_views(path, table.numbers(columns, f"{len(columns)} numbers"))


def _from_array(path: Path) -> Floats:
    with reading(path):
        array = np.load(path, allow_pickle=False)
        return np.asarray(array, float).reshape(len(array), _PER_VIEW)


def _table(path: Path) -> Table:
    if not (table := read_table(path)).rows:
        raise ArcbeamError(f"{path} holds no numbers. Write 12 for each view.")
    return table


def _columns_by_element(table: Table) -> list[int] | None:
    found = {at: _ELEMENT.fullmatch(name) for at, name in enumerate(headings_of(table))}
    places = {at: (int(one[1]), int(one[2])) for at, one in found.items() if one}
    for first in (0, 1):
        wanted = [(first + row, first + column) for row in range(3) for column in range(4)]
        if sorted(places.values()) == wanted:
            return sorted(places, key=places.__getitem__)
    return None


def _plain_columns(table: Table) -> list[int]:
    """The columns of numbers, but for one before them that only counts the rows."""
    columns = table.numeric_columns
    if len(columns) - 1 in _WIDTHS and _counts_rows(table, columns[0], len(columns) in _WIDTHS):
        columns = columns[1:]
    if len(columns) not in _WIDTHS:
        raise _not_twelve(table.path, len(table.rows), len(columns))
    return columns


def _counts_rows(table: Table, column: int, may_be_data: bool) -> bool:
    values = values_in(table.rows, column)
    steps = np.diff(values[np.isfinite(values)])
    return bool((steps == 1).all() if may_be_data else (steps >= 0).all() and not any(steps % 1))


def _as_views(path: Path, numbers: Floats) -> Floats:
    if numbers.size % _PER_VIEW:
        raise _not_twelve(path, *numbers.shape)
    return numbers.reshape(-1, _PER_VIEW)


def _not_twelve(path: Path, lines: int, numbers: int) -> ArcbeamError:
    return ArcbeamError(
        f"{path} has {lines} lines of {numbers} numbers. Each view needs 12: on one line, or on "
        "three lines of four. Remove other columns, or head the 12 source_x, source_y and so on."
    )
