"""Angle lists in text files, and tables as pandas, R, ImageJ and spreadsheets write them."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from arcbeam.errors import ArcbeamError, listed
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.text import read_text, to_number

_ANGLE = re.compile(r"angle|winkel|[λθ]|(?<![a-z])(ang(?!s)|theta|rot|(phi|omega)(?![a-z]))")
_RADIANS = re.compile(r"(?<![a-z])rad(ians?)?(?![a-z])")
_DEGREES = re.compile(r"(?<![a-z])(deg(rees?)?|grad)(?![a-z])|°(?![cf])")
_UNIT = re.compile(r"\W*(deg(rees?)?|grad|rad(ians?)?|[mµun]?[sma]|sec|kv|px|°[cf]?|)\W*")
_COUNTER = re.compile(r"view|index|n|nr|no\.?|frame|image|proj(ection)?")
#: In a heading that only spaces divide, these belong to the word before them.
_TRAILING = re.compile(r"[(\[].*|no\.?|nr\.?|number|#|deg(rees?)?|rad(ians?)?|°")
#: A spreadsheet's #N/A or #DIV/0! starts no comment.
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")
_SPACE = " "
_MOST_TITLE_LINES = 50


class _Line(NamedTuple):
    number: int
    text: str
    cells: list[str]

    @property
    def numeric(self) -> tuple[bool, ...]:
        return tuple(to_number(cell) is not None for cell in self.cells)


def read_angles(path: Path) -> Floats:
    """Angles in degrees: one per line, all on one line, or a column of a table.

    In a table, the column is the one headed "angle" or the like, or the one beside an index.
    A heading or a row of units that says "rad" marks radians.
    """
    texts = [(n, text) for n, text in _records(read_text(path)) if text.strip(',; \t"')]
    delimiter = _delimiter(path, [text for _, text in texts])
    titles, rows = _titles_and_rows([_Line(n, text, _cells(text, delimiter)) for n, text in texts])
    if not rows:
        raise ArcbeamError(f"{path} holds no angles. Write one angle in degrees on each line.")
    if len(rows) == 1 and (not titles or len(titles[-1].cells) == 1):
        rows = [rows[0]._replace(cells=[cell]) for cell in rows[0].cells]
    names = _names(titles, rows, delimiter)
    column = _column(path, names, rows, delimiter)
    width, angles = Counter(len(row.cells) for row in rows).most_common(1)[0][0], []
    for row in rows:
        # Between spaces an empty cell leaves no trace, so the others would move up.
        fits = (
            len(row.cells) == width
            if delimiter == _SPACE
            else len(row.cells) <= max(width, len(names))
        )
        value = to_number(row.cells[column]) if fits and column < len(row.cells) else None
        if value is None:
            raise ArcbeamError(
                f"Line {row.number} of {path} holds {row.text.strip()[:40]!r} where an angle "
                "should be. Correct or remove it."
            )
        angles.append(value)
    label = names[column] if column < len(names) else titles[-1].text.lower() if titles else ""
    return np.degrees(angles) if _RADIANS.search(label) else np.array(angles)


def _records(text: str) -> Iterator[tuple[int, str]]:
    """Lines with their numbers. A line break inside a quoted cell does not end one."""
    number = 1
    for record in re.findall(r'(?:(?<![^,;\t\n])"[^"]*"|[^\n])*\n', f"{text}\n"):
        yield number, record[:-1].replace("\n", " ")
        number += record.count("\n")


def _is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text))


def _cells(text: str, delimiter: str) -> list[str]:
    text = re.sub(r"^\s*[#%]+ *(?=[\w\"])", "", text)  # a heading may be a comment
    if delimiter == _SPACE:
        text = " ".join(re.sub(r":(?=\s)", "", text).split())
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True)) or [""]
    except csv.Error:
        cells = [text]
    cells = [cell.strip() for cell in cells]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(path: Path, texts: list[str]) -> str:
    """Going by the later lines, as titles may hold anything."""
    plain = [re.sub(r'"[^"]*"', "q", text).strip() for text in texts if not _is_comment(text)]
    numbered = [text for text in plain if re.search(r"\d|q", text)]
    body = numbered[len(numbered) // 2 :] or plain
    for mark in ";\t|":
        if body and sum(mark in text for text in body) > len(body) / 2:
            return mark
    text = "\n".join(body)
    if "," not in text:
        return _SPACE
    only_decimal_commas = not re.search(r"(?<!\d),|,(?!\d)|\d\.\d|,\d+,", text)
    commas_in_heading = any(re.search(r"^[^\d]*[a-z],[a-z][^\d]*$", line.lower()) for line in plain)
    spaced = all(re.search(r"\S\s+[-−+]?\d", line) for line in body)
    if only_decimal_commas and spaced and not commas_in_heading:
        return _SPACE
    # Any line of bare numbers that cannot be one number settles it.
    lines = [line for line in plain if re.fullmatch(r"[-−+]?\d[-−+\d.,°]*", line)]
    if not all(re.fullmatch(r"[-−+]?\d+(,\d+)?°?", line) for line in (*body, *lines)):
        return ","
    before = texts[: len(texts) - len(lines)]
    return _comma_or_decimal(path, before[-1].lower() if before else "", lines)


def _comma_or_decimal(path: Path, heading: str, lines: list[str]) -> str:
    """ "1,5" is an angle with a decimal comma, or view 1 at 5°."""
    if not all("," in line for line in lines):
        return _SPACE
    first_name, *other_names = _cells(heading, ",")
    if len(other_names) == 1 and (_is_angle(heading) or not first_name):
        return ","
    first, second = np.array([[to_number(c) for c in line.split(",")] for line in lines], float).T
    steady = len(lines) > 2 and ((np.diff(second) > 0).all() or (np.diff(second) < 0).all())
    if not steady and (not _is_index(first) or np.ptp(second) == 0):
        return _SPACE
    if steady and _is_index(first) and len({len(line.split(",")[1]) for line in lines}) > 1:
        return ","
    raise ArcbeamError(
        f"In {path}, {lines[-1]!r} could be one angle with a decimal comma, or two columns. "
        "Use decimal points, or add the heading 'view,angle'."
    )


def _is_angle(name: str) -> bool:
    return bool(_ANGLE.search(name) or _DEGREES.search(name) or _RADIANS.search(name))


def _titles_and_rows(lines: list[_Line]) -> tuple[list[_Line], list[_Line]]:
    live = [line for line in lines if not _is_comment(line.text)]
    patterns = Counter(line.numeric for line in live[len(live) // 2 :] if any(line.numeric))
    if not patterns:
        return lines, []
    usual = patterns.most_common(1)[0][0]

    def is_row(line: _Line) -> bool:
        if _is_comment(line.text) or not any(line.numeric):
            return False
        # A title such as "Scan 5", or the ",0" that heads a pandas Series, starts otherwise.
        return line.numeric[0] == usual[0] and (line.numeric == usual or usual[0])

    start = next(index for index, line in enumerate(lines) if is_row(line))
    # What follows a heading is a row, however odd; and Nikon's table has numbers above its heading.
    for index, line in enumerate(lines[: min(_MOST_TITLE_LINES, len(lines) // 2 + 1)]):
        if any(line.numeric) or _is_comment(line.text) or not _ANGLE.search(line.text.lower()):
            continue
        if index > start:
            start = index + 1
        elif len(line.cells) == len(usual):
            below = (i for i in range(index + 1, start) if len(lines[i].cells) == len(usual))
            start = next((i for i in below if any(lines[i].numeric[1:]) and usual[1:]), start)
    return lines[:start], [line for line in lines[start:] if not _is_comment(line.text)]


def _names(titles: list[_Line], rows: list[_Line], delimiter: str) -> list[str]:
    """Each column's heading, with its unit if a row below gives one."""
    above = [
        [cell.lower() for cell in line.cells] for line in titles if re.search(r"\w|°", line.text)
    ]
    if not above:
        return []
    names, width = above[-1], len(rows[0].cells)
    if len(above) > 1 and all(map(_UNIT.fullmatch, names)):
        units = names + [""] * len(above[-2])
        if delimiter == _SPACE and len(names) != len(above[-2]):  # which column has which is lost
            units = [" ".join(names) if _ANGLE.search(name) else "" for name in above[-2]]
        names = [f"{name} {unit}" for name, unit in zip(above[-2], units, strict=False)]
    if delimiter == _SPACE and len(names) > width:
        words, names = names[1:], names[:1]
        for word in words:
            names[-1:] = [f"{names[-1]} {word}"] if _TRAILING.fullmatch(word) else [names[-1], word]
    if delimiter != _SPACE and titles[-1].text.rstrip(' "').endswith(delimiter):
        names += [""] * (width - len(names))
    # R, and pandas in plain text, give the column of row names no heading.
    has_row_names = delimiter != "," or rows[0].text.lstrip().startswith('"')
    if len(names) == width - 1 and has_row_names and _is_index(_values(rows, 0)):
        return ["", *names]
    return names


def _values(rows: list[_Line], column: int) -> Floats:
    """NaN for what is no number."""
    return np.array(
        [to_number(row.cells[column]) if column < len(row.cells) else None for row in rows], float
    )


def _is_index(values: Floats) -> bool:
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def _column(path: Path, names: list[str], rows: list[_Line], delimiter: str) -> int:
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    named = [i for i, name in enumerate(names) if _ANGLE.search(name)]
    named = named or [i for i, name in enumerate(names) if _is_angle(name)]
    if width == 1:
        # A lone column under a heading such as "view,angle" or "view" is the views' numbers.
        counts = names and _COUNTER.fullmatch(names[0]) and _is_index(_values(rows, 0))
        if (counts and len(names) == 1) or (delimiter != _SPACE and named and named[0] > 0):
            raise ArcbeamError(f"{path} lists only {names[0]!r}, and no angles. Fill them in.")
        return 0
    numeric = [i for i in range(width) if np.isfinite(_values(rows, i)).mean() > 0.5]
    # Headings line up with their columns, or at least the one at either end does.
    lined_up = len(names) == width or (len(names) > width and delimiter != _SPACE)
    if len(names) > width and not lined_up and named in ([0], [len(names) - 1]):
        return min(named[0], width - 1)
    if lined_up and len(named) > 1:  # a tilt that never changes is not the rotation
        named = [i for i in named if i in numeric and np.ptp(_values(rows, i))] or named
    if lined_up and len(named) == 1:
        return named[0]
    if (
        len(numeric) == 2
        and _is_index(_values(rows, numeric[0]))
        and (not named or (width == 2 and delimiter != ","))
    ):
        return numeric[1]
    if len(numeric) == 1 and not named and not _is_index(_values(rows, numeric[0])):
        return numeric[0]
    heads = f", headed {listed([repr(name) for name in names], 6)}" if names else ""
    raise ArcbeamError(
        f"{path} has {width} columns{heads}, and it is not clear which holds the angles. Give each "
        "a heading of one word, and call exactly one 'angle'."
    )
