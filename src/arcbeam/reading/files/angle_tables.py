"""Angle lists in text and CSV files."""

import re
from pathlib import Path

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.text import read_text, to_number

_ANGLE = re.compile(r"(?<![a-z])(ang|theta|rot|deg|rad|winkel)|angle|°|λ|θ", re.IGNORECASE)
_COUNTER = re.compile(r"view|index|n|nr|no\.?|frame|image|proj(ection)?", re.IGNORECASE)
_STARTS_WITH_NUMBER = re.compile(r"""["']?[+\-−]?[.,]?\d[\d.,eE+\-−]*°?["']?(?:[\s;,]|: |$)""")
_MOST_TITLE_LINES = 8


def read_angles(path: Path) -> Floats:
    """Angles in degrees: one per line, all on one line, or a column of a table.

    In a table, the column is the one headed "angle" or the like, or the one beside an index.
    A heading that says "rad" marks radians.
    """
    lines = [(n, line.strip()) for n, line in enumerate(read_text(path).split("\n"), 1)]
    lines = [(n, line) for n, line in lines if line.strip(',; \t"')]
    titles = [i for i, (_, line) in enumerate(lines) if not _STARTS_WITH_NUMBER.match(line)]
    start = max((i + 1 for i in titles if i < _MOST_TITLE_LINES), default=0)
    heading = lines[start - 1][1].lstrip("# ") if start else ""
    if start - sum(i < start for i in titles) > 0 and not _ANGLE.search(heading):
        start, heading = next(i for i in range(start) if i not in titles), ""
    data = [(n, line) for n, line in lines[start:] if not line.startswith("#")]
    if not data:
        raise ArcbeamError(f"{path} holds no angles. Write one angle in degrees on each line.")
    separator = _separator(path, heading, [line for _, line in data])
    rows = [(n, _cells(line, separator)) for n, line in data]
    names = _cells(heading, separator)
    if len(rows) == 1 and len(names) <= 1:
        rows = [(rows[0][0], [cell]) for cell in rows[0][1]]
    column = _column(path, names, [cells for _, cells in rows])
    angles = []
    for number, cells in rows:
        value = to_number(cells[column]) if len(cells) == len(rows[0][1]) else None
        if value is None:
            raise ArcbeamError(
                f"Line {number} of {path} holds {' '.join(cells)[:40]!r} where an angle should "
                "be. Correct or remove it."
            )
        angles.append(value)
    label = names[column] if len(names) == len(rows[0][1]) else heading
    radians = re.search(r"(?<![a-z])rad(ians?)?(?![a-z])", label, re.IGNORECASE)
    return np.degrees(angles) if radians else np.array(angles)


def _cells(line: str, separator: str) -> list[str]:
    quoted_or_plain = rf'"[^"]*"|(?:(?!{separator}).)+'
    return [cell.strip() for cell in re.findall(quoted_or_plain, line) if cell.strip()]


def _separator(path: Path, heading: str, lines: list[str]) -> str:
    text = re.sub(r'"[^"]*"', "0", "\n".join(lines))
    for mark in (";", "\t"):
        if mark in text:
            return mark
    spaces = r"\s|:(?=\s)"
    if "," not in text or ": " in text or (re.search(r"\d +-?\d", text) and "." not in text):
        return spaces
    if "." in text or not all(re.fullmatch(r"[-−+]?\d+(,\d+)?°?", line) for line in lines):
        return ","
    # "1,5" is an angle with a decimal comma, or view 1 at 5°.
    if not all("," in line for line in lines):
        return spaces
    if heading.count(",") == 1 and _ANGLE.search(heading):
        return ","
    first, second = np.array([[to_number(c) for c in line.split(",")] for line in lines], float).T
    steady = len(lines) > 2 and ((np.diff(second) > 0).all() or (np.diff(second) < 0).all())
    if not steady and (not _is_index(first) or np.ptp(second) == 0):
        return spaces
    if steady and _is_index(first) and len({len(line.split(",")[1]) for line in lines}) > 1:
        return ","
    raise ArcbeamError(
        f"In {path}, {lines[-1]!r} could be one angle with a decimal comma, or two columns. "
        "Use decimal points, or add the heading 'view,angle'."
    )


def _is_index(values: Floats) -> bool:
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def _column(path: Path, names: list[str], rows: list[list[str]]) -> int:
    width = len(rows[0])
    named = [i for i, name in enumerate(names) if _ANGLE.search(name)]
    if width == 1:
        # A lone column under a heading such as "view,angle" or "view" is the views' numbers.
        numbers = _is_index(np.array([to_number(cells[0]) for cells in rows], float))
        if numbers and names and _COUNTER.fullmatch(names[0]) and (named or len(names) == 1):
            raise ArcbeamError(f"{path} lists only {names[0]!r}, and no angles. Fill them in.")
        return 0
    named = [i for i in named if i < width]
    if len(named) == 1:
        return named[0]
    if width == 2 and _is_index(np.array([to_number(cells[0]) for cells in rows], float)):
        return 1
    raise ArcbeamError(
        f"{path} has {width} columns, and it is not clear which holds the angles. Head exactly "
        "one of them 'angle'."
    )
