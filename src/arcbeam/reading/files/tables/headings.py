"""Using a table's headings to find the x, y and z columns of each 3D point, and their units."""

import re
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from arcbeam.errors import ArcbeamError, listed
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.tables.table import Table
from arcbeam.reading.files.tables.units import only_unit, remarks, units_in
from arcbeam.reading.files.text import MM_PER_UNIT

_AXES = ("x", "y", "z")
_PIXEL_UNITS = ("px", "pixel", "pixels")


def column_headings(table: Table) -> list[str]:
    """Return one heading for each column, or an empty list if there are too few headings."""
    names = _two_line_headings(table) or table.names
    if len(names) == table.width - 1 and table.numeric_columns[0] == 1:
        names = ["", *names]  # R gives its column of row names no heading.
    return names[: table.width] if len(names) >= table.width else []


def _two_line_headings(table: Table) -> list[str]:
    """Join headings that have a point's name on one line, and x, y and z on the next.

    RX Solutions and pandas write them in this way. The result is empty for any other table.
    """
    for upper, lower in pairwise(table.titles):
        names = [cell.lower() for cell in lower.cells]
        axis_columns = [i for i, name in enumerate(names) if "".join(_words(name)[:1]) in _AXES]
        triples = [axis_columns[i : i + 3] for i in range(0, len(axis_columns), 3)]
        cells_above = [upper.cells[triple[0] : triple[-1] + 1] for triple in triples]
        points = [next(filter(None, cells), "") for cells in cells_above]
        if triples and all(points):
            for point, triple in zip(points, triples, strict=True):
                for column in triple:
                    names[column] = f"{point.lower()} {names[column]}"
            return names + [""] * (table.width - len(names))
    return []


def _words(heading: str) -> list[str]:
    """Return the runs of letters in a heading."""
    return re.findall(r"[^\W\d_]+", heading)


def _point_and_axis(heading: str, points: Mapping[str, str]) -> tuple[int, int] | None:
    """Return the indices of the point and the axis in a heading like src_x or "Source X (mm)"."""
    words = [word for word in _words(heading) if word not in (*MM_PER_UNIT, *_PIXEL_UNITS, "in")]
    text = "".join(words)
    axis_last = (text[:-1], text[-1:])
    axis_first = (text[1:], text[:1])
    for name, axis in (axis_last, axis_first):
        for point, pattern in enumerate(points.values()):
            if axis in _AXES and re.fullmatch(pattern, name):
                return point, _AXES.index(axis)
    return None


def columns_by_heading(table: Table, points: Mapping[str, str]) -> list[int] | None:
    """Return the columns of x, y and z for each of `points`, in that order.

    `points` maps each point's name to a pattern for its heading. The result is None if the
    headings do not name all columns, but also do not contradict the default order.
    """
    headings = column_headings(table)
    recognized = {}
    for column, heading in enumerate(headings):
        coordinate = _point_and_axis(heading, points)
        if coordinate is not None:
            recognized[column] = coordinate
    expected = [(point, axis) for point in range(len(points)) for axis in range(len(_AXES))]
    if sorted(recognized.values()) == expected:
        return sorted(recognized, key=recognized.__getitem__)
    default_order = dict(zip(table.numeric_columns[-len(expected) :], expected, strict=False))
    if all(default_order.get(column) == coordinate for column, coordinate in recognized.items()):
        return None
    raise ArcbeamError(
        f"{table.path} has the headings {listed([repr(name) for name in headings], 6)}, and it is "
        f"not clear which column is which. Name them "
        f"{', '.join(f'{point}_x' for point in points)}, and the same with y and z."
    )


def mm_per_column_unit(table: Table, columns: list[int]) -> Floats:
    """Return the factor that converts each of these columns to mm.

    A column without a unit takes the unit of the other columns, or else that in the title, or mm.
    """
    headings = column_headings(table)
    units = [_mm_per_heading_unit(table, headings[i]) if headings else None for i in columns]
    stated = set(filter(None, units)) or {mm_per_remarked_unit(table)}
    if len(stated) > 1 and None in units:
        raise ArcbeamError(
            f"{table.path} names several units, and some columns have none. Add one to each "
            "heading, such as (mm)."
        )
    default = next(iter(stated), 1.0)
    return np.array([unit or default for unit in units])


def mm_per_remarked_unit(table: Table) -> float:
    """Return the size of the unit of length in a table's titles and comments, or 1 for none."""
    text = remarks(table, has_headings=bool(column_headings(table)))
    return only_unit(table, units_in(text, MM_PER_UNIT), "(mm)")


def _mm_per_heading_unit(table: Table, heading: str) -> float | None:
    words = _words(heading)[1:]  # The first word is the name.
    if words and words[-1] in _PIXEL_UNITS and "per" not in words and "mm" not in words:
        raise ArcbeamError(f"In {table.path}, {heading!r} is in pixels. Give it in mm.")
    return next((MM_PER_UNIT[word] for word in words if word in MM_PER_UNIT), None)
