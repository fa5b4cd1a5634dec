"""A table's index column, which says to which projection each row belongs.

The rows need not be in order, because sorting a table in a spreadsheet is an easy mistake.
"""

import re
from collections.abc import Collection

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.tables.headings import column_headings
from arcbeam.reading.files.tables.table import Table, column_values, is_index

_NUMBER_WORD = r"(index|idx|id|i|n|nr|no|num|number|nummer|count(er)?)"
_VIEW_WORD = r"(view|proj(ection|ektion)?|frame|image|img|file|bild)s?"
#: These two patterns are for the letters of a lowercase heading, such as "imageno" for "Image no.".
_VIEW_HEADING = re.compile(f"{_NUMBER_WORD}?{_VIEW_WORD}{_NUMBER_WORD}?")
_COUNTER_HEADING = re.compile(_NUMBER_WORD)
_MAX_ROWS_PER_VIEW = 4
_FILE_NAME = re.compile(r".+\.[a-z]\w{1,4}", re.IGNORECASE)


def is_index_heading(heading: str) -> bool:
    """Return whether a lowercase heading, such as "view" or "no.", is that of an index."""
    letters = _letters(heading)
    return bool(_VIEW_HEADING.fullmatch(letters) or _COUNTER_HEADING.fullmatch(letters))


def in_view_order(table: Table, data_columns: Collection[int], rows_per_view: int = 1) -> Table:
    """Return the table with its rows sorted by its index, if it has one.

    `data_columns` are known not to be the index.
    """
    index = find_index(table, data_columns)
    if index is None or _counts_each_sweep(index):
        return table
    numbers, counts = np.unique(index, return_counts=True)
    if counts.max() > rows_per_view:
        repeated = numbers[counts.argmax()]
        first, *_, last = (table.rows[row].number for row in np.flatnonzero(index == repeated))
        raise ArcbeamError(
            f"Lines {first} and {last} of {table.path} are both for projection {repeated:.0f}. "
            "Correct the number, or remove one of the lines."
        )
    return table._replace(rows=[table.rows[row] for row in np.argsort(index, kind="stable")])


def first_unlisted_view(table: Table, data_columns: Collection[int] = ()) -> int | None:
    """Return the first number that the index skips, or None if it counts in equal steps."""
    index = find_index(table, data_columns)
    if index is None:
        return None
    numbers = np.unique(index)
    steps = np.diff(numbers)
    if not steps.size or steps.min() == steps.max():
        return None
    return int(numbers[np.argmax(steps > steps.min())] + steps.min())


def find_index(table: Table, data_columns: Collection[int]) -> Floats | None:
    """Return the projection's number for each row, or None if the table does not give it.

    A column that is named after the projections is the most reliable. The next is a column of file
    names, and the last is any other count, which may only number the lines.
    """
    headings = column_headings(table) or [""] * table.width
    others = [column for column in range(table.width) if column not in data_columns]
    named = []
    counters = []
    for column in others:
        values = column_values(table.rows, column)
        is_named = _VIEW_HEADING.fullmatch(_letters(headings[column]))
        is_number = np.isfinite(values)
        if is_named and is_number.mean() > 0.5 and (np.diff(values[is_number]) < 0).any():
            # The rows are out of order, so one without a number is an error.
            table.numbers([column], "the number of a projection")
        numbers = np.unique(values)
        if not (values % 1 == 0).all() or len(numbers) < max(len(values) / _MAX_ROWS_PER_VIEW, 2):
            continue
        if is_named:
            named.append(values)
            continue
        if is_index_heading(headings[column]):
            is_counter = bool((np.diff(numbers) == 1).all())
        else:
            is_counter = is_index(numbers) and _repeats_evenly(values, data_columns)
            is_counter &= column in (0, table.width - 1)
        if is_counter:
            counters.append(values)
    in_names = (_numbers_in_file_names(table, column) for column in others)
    candidates = [*named, *(one for one in in_names if one is not None), *counters]
    # A column with repeated numbers may count something else, such as the frames of an average.
    return min(candidates, key=lambda one: len(one) - len(np.unique(one)), default=None)


def _letters(heading: str) -> str:
    return re.sub(r"[\W\d_]", "", heading)


def _repeats_evenly(values: Floats, data_columns: Collection[int]) -> bool:
    """Return whether each number occurs once, or once for each line of a pose of 12 numbers."""
    counts = set(np.unique(values, return_counts=True)[1])
    return counts == {1} or (len(data_columns) in (3, 4) and counts == {12 // len(data_columns)})


def _counts_each_sweep(index: Floats) -> bool:
    """Return whether the index runs through the same rising numbers several times."""
    numbers = np.unique(index)
    return np.array_equal(index, np.tile(numbers, len(index) // len(numbers)))


def _numbers_in_file_names(table: Table, column: int) -> Floats | None:
    """Return the counter in a column of file names that differ only in that one number."""
    names = [row.cells[column] if column < len(row.cells) else "" for row in table.rows]
    if not all(map(_FILE_NAME.fullmatch, names)):
        return None
    if len({re.sub("[0-9]+", "#", name) for name in names}) > 1:
        return None
    numbers = np.array([re.findall("[0-9]+", name) for name in names], float)
    varying = numbers[:, np.ptp(numbers, axis=0) > 0]
    if varying.shape[1] != 1 or np.diff(np.unique(varying)).min() != 1:
        return None  # The number is not a counter, but perhaps an angle.
    return varying[:, 0]
