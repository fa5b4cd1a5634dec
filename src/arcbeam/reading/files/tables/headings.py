"""Which columns of a table hold which point's x, y and z, and in what unit."""

import re
from collections.abc import Mapping

import numpy as np

from arcbeam.errors import ArcbeamError, listed
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.lengths import MM_PER_UNIT
from arcbeam.reading.files.tables.table import Table

_AXES = ("x", "y", "z")
_PIXELS = ("px", "pixel", "pixels")
_UNIT_IN_TITLE = re.compile(r"\b(?:in|units?(?: are)?)\W+(\w+)")


def headings_of(table: Table) -> list[str]:
    """One for each column, or none if they do not line up with the columns."""
    names = _from_two_lines(table) or table.names
    if len(names) == table.width - 1 and table.numeric_columns[0] == 1:  # R's row names
        names = ["", *names]
    return names[: table.width] if len(names) >= table.width else []


def _from_two_lines(table: Table) -> list[str]:
    """Each point's name above its x, y and z, as RX and pandas write them."""
    for upper, lower in zip(table.titles, table.titles[1:], strict=False):
        names = [cell.lower() for cell in lower.cells]
        columns = [at for at, name in enumerate(names) if "".join(_words(name)[:1]) in _AXES]
        triples = [columns[at : at + 3] for at in range(0, len(columns), 3)]
        points = [next(filter(None, upper.cells[one[0] : one[-1] + 1]), "") for one in triples]
        if triples and all(points):
            for point, triple in zip(points, triples, strict=True):
                for at in triple:
                    names[at] = f"{point.lower()} {names[at]}"
            return names + [""] * (table.width - len(names))
    return []


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", heading)


def _place(heading: str, points: Mapping[str, str]) -> tuple[int, int] | None:
    """The numbers of its point and of its axis, as in src_x, srcX, x_src or "Source X (mm)"."""
    words = [word for word in _words(heading) if word not in (*MM_PER_UNIT, *_PIXELS, "in")]
    text = "".join(words)
    for name, axis in ((text[:-1], text[-1:]), (text[1:], text[:1])):
        for point, pattern in enumerate(points.values()):
            if axis in _AXES and re.fullmatch(pattern, name):
                return point, _AXES.index(axis)
    return None


def columns_by_heading(table: Table, points: Mapping[str, str]) -> list[int] | None:
    """In the order of `points`, which has a pattern for each one's heading. None if unheaded."""
    headings = headings_of(table)
    places = {at: place for at, name in enumerate(headings) if (place := _place(name, points))}
    wanted = [(point, axis) for point in range(len(points)) for axis in range(len(_AXES))]
    if sorted(places.values()) == wanted:
        return sorted(places, key=places.__getitem__)
    usual = dict(zip(table.numeric_columns[-len(wanted) :], wanted, strict=False))
    if all(usual.get(at) == place for at, place in places.items()):
        return None
    raise ArcbeamError(
        f"{table.path} is headed {listed([repr(name) for name in headings], 6)}, and it is not "
        f"clear which column is which. Head them {', '.join(f'{point}_x' for point in points)}, "
        "and the same with y and z."
    )


def mm_per_cell(table: Table, columns: list[int]) -> Floats:
    """A column with no unit has the one that the others or the title give, and else mm."""
    headings, units = headings_of(table), list[float | None]()
    for column in columns:
        words = _words(headings[column])[1:] if headings else []
        if words[-1:] and words[-1] in _PIXELS and "per" not in words and "mm" not in words:
            raise ArcbeamError(
                f"In {table.path}, {headings[column]!r} is in pixels. Give it in mm."
            )
        units.append(next((MM_PER_UNIT[word] for word in words if word in MM_PER_UNIT), None))
    titles = " ".join(line.text.lower() for line in table.titles)
    in_titles = {
        MM_PER_UNIT[word] for word in _UNIT_IN_TITLE.findall(titles) if word in MM_PER_UNIT
    }
    stated = set(filter(None, units)) or in_titles
    if len(stated) > 1 and None in units:
        raise ArcbeamError(
            f"{table.path} names several units, and some columns have none. Add one to each "
            "heading, such as (mm)."
        )
    return np.array([unit or next(iter(stated), 1.0) for unit in units])
