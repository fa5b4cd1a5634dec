"""Lists of angles, and the column of a table that holds them."""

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
    is_angle,
    is_index,
    read_table,
    values_in,
)

_COUNTER = re.compile(r"view|index|n|nr|no\.?|frame|image|proj(ection)?")


def read_angles(path: Path) -> Floats:
    """Angles in degrees: one per line, all on one line, or a column of a table.

    In a table, the column is the one headed "angle" or the like, or the one beside an index.
    A heading or a row of units that says "rad" marks radians.
    """
    table = read_table(path)
    titles, rows = table.titles, table.rows
    if not rows:
        raise ArcbeamError(f"{path} holds no angles. Write one angle in degrees on each line.")
    if len(rows) == 1 and (not titles or len(titles[-1].cells) == 1):
        table = table._replace(rows=[rows[0]._replace(cells=[cell]) for cell in rows[0].cells])
    names, column = table.names, _column(table)
    angles = table.numbers([column], "an angle")[:, 0]
    label = names[column] if column < len(names) else titles[-1].text.lower() if titles else ""
    return np.degrees(angles) if RADIANS.search(label) else angles


def _column(table: Table) -> int:
    path, _, rows, delimiter = table
    names, width = table.names, table.width
    named = [i for i, name in enumerate(names) if ANGLE.search(name)]
    named = named or [i for i, name in enumerate(names) if is_angle(name)]
    if width == 1:
        # A lone column under a heading such as "view,angle" or "view" is the views' numbers.
        counts = names and _COUNTER.fullmatch(names[0]) and is_index(values_in(rows, 0))
        if (counts and len(names) == 1) or (delimiter != SPACE and named and named[0] > 0):
            raise ArcbeamError(f"{path} lists only {names[0]!r}, and no angles. Fill them in.")
        return 0
    numeric = table.numeric_columns
    # Headings line up with their columns, or at least the one at either end does.
    lined_up = len(names) == width or (len(names) > width and delimiter != SPACE)
    if len(names) > width and not lined_up and named in ([0], [len(names) - 1]):
        return min(named[0], width - 1)
    if lined_up and len(named) > 1:  # a tilt that never changes is not the rotation
        named = [i for i in named if i in numeric and np.ptp(values_in(rows, i))] or named
    if lined_up and len(named) == 1:
        return named[0]
    if (
        len(numeric) == 2
        and is_index(values_in(rows, numeric[0]))
        and (not named or (width == 2 and delimiter != ","))
    ):
        return numeric[1]
    if len(numeric) == 1 and not named and not is_index(values_in(rows, numeric[0])):
        return numeric[0]
    heads = f", headed {listed([repr(name) for name in names], 6)}" if names else ""
    raise ArcbeamError(
        f"{path} has {width} columns{heads}, and it is not clear which holds the angles. Give each "
        "a heading of one word, and call exactly one 'angle'."
    )
