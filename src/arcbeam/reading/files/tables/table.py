"""Tables as pandas, R, MATLAB, NumPy, ImageJ, scanners and spreadsheets write them."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.text import read_text, to_number

ANGLE = re.compile(r"angle|winkel|[λθ]|(?<![a-z])(ang(?!s)|theta|rot|(phi|omega)(?![a-z]))")
RADIANS = re.compile(r"(?<![a-z])rad(ians?)?(?![a-z])")
_DEGREES = re.compile(r"(?<![a-z])(deg(rees?)?|grad)(?![a-z])|°(?![cf])")
_UNIT = re.compile(r"\W*(deg(rees?)?|grad|rad(ians?)?|[cmµμun]?[sma]|sec|kv|px|°[cf]?|)\W*")
#: In a heading that only spaces divide, these belong to the word before them.
_TRAILING = re.compile(r"[(\[].*|no\.?|nr\.?|number|#|deg(rees?)?|rad(ians?)?|°")
#: A spreadsheet's #N/A or #DIV/0! starts no comment.
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")
#: Numbers among brackets, and any comment after them.
_BRACKETED = re.compile(r"([][()\s]*[-+.\d][][()\s,;.\deE+-]*)(?:(?<=\s)[#%]\s.*)?|[][()\s]+")
#: One number in round brackets, which a spreadsheet may mean as negative.
_ACCOUNTED = re.compile(r"\([\d.]+\)|\(\d+,\d+\)")
SPACE = " "
_MOST_TITLE_LINES = 50
#: A first line of fewer counting numbers than this may as well be a row.
_FEWEST_NUMBERED = 4


class Line(NamedTuple):
    number: int
    text: str
    cells: list[str]

    @property
    def numeric(self) -> tuple[bool, ...]:
        return tuple(to_number(cell) is not None for cell in self.cells)


class Table(NamedTuple):
    path: Path
    titles: list[Line]  #: all that is above the rows, headings included
    rows: list[Line]
    delimiter: str

    @property
    def width(self) -> int:
        """That of most rows."""
        return Counter(len(row.cells) for row in self.rows).most_common(1)[0][0]

    @property
    def names(self) -> list[str]:
        """Each column's heading in lower case, with its unit if a row below gives one."""
        return _names(self.titles, self.rows, self.delimiter)

    @property
    def numeric_columns(self) -> list[int]:
        return [i for i in range(self.width) if np.isfinite(values_in(self.rows, i)).mean() > 0.5]

    def numbers(self, columns: list[int], what: str) -> Floats:
        """``[row, column]``. `what` names a cell for the error, such as "an angle"."""
        width = self.width
        widest = max(width, len(self.names))
        values = np.transpose([values_in(self.rows, column) for column in columns])
        for row, numbers in zip(self.rows, values, strict=True):
            # Between spaces an empty cell leaves no trace, so the others would move up.
            fits = len(row.cells) == width if self.delimiter == SPACE else len(row.cells) <= widest
            if not fits or np.isnan(numbers).any():
                raise ArcbeamError(
                    f"Line {row.number} of {self.path} holds {row.text.strip()[:40]!r}, and not "
                    f"{what}. Correct or remove it."
                )
        return values


def read_table(path: Path) -> Table:
    """It has no rows if the file has no numbers."""
    records = ((n, _bare(text)) for n, text in _records(read_text(path)))
    texts = [(n, text) for n, text in records if text.strip(',; \t"')]
    delimiter = _delimiter(path, [text for _, text in texts])
    titles, rows = _titles_and_rows([Line(n, text, _cells(text, delimiter)) for n, text in texts])
    return Table(path, titles, rows, delimiter)


def _bare(text: str) -> str:
    """A line of numbers without the brackets of a printed array, or a comment after them."""
    found = None if _ACCOUNTED.search(text) else _BRACKETED.fullmatch(text)
    return re.sub(r"[][()]", "", found[1] or "").rstrip(" ") if found else text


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
    if delimiter == SPACE:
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
        return SPACE
    only_decimal_commas = not re.search(r"(?<!\d),|,(?!\d)|\d\.\d|,\d+,", text)
    commas_in_heading = any(re.search(r"^[^\d]*[a-z],[a-z][^\d]*$", line.lower()) for line in plain)
    spaced = all(re.search(r"\S\s+[-−+]?\d", line) for line in body)
    if only_decimal_commas and spaced and not commas_in_heading:
        return SPACE
    # Any line of bare numbers that cannot be one number settles it.
    lines = [line for line in plain if re.fullmatch(r"[-−+]?\d[-−+\d.,°]*", line)]
    if not all(re.fullmatch(r"[-−+]?\d+(,\d+)?°?", line) for line in (*body, *lines)):
        return ","
    before = texts[: len(texts) - len(lines)]
    return _comma_or_decimal(path, before[-1].lower() if before else "", lines)


def _comma_or_decimal(path: Path, heading: str, lines: list[str]) -> str:
    """ "1,5" is an angle with a decimal comma, or view 1 at 5°."""
    if not all("," in line for line in lines):
        return SPACE
    first_name, *other_names = _cells(heading, ",")
    if len(other_names) == 1 and (is_angle(heading) or not first_name):
        return ","
    first, second = np.array([[to_number(c) for c in line.split(",")] for line in lines], float).T
    steady = len(lines) > 2 and ((np.diff(second) > 0).all() or (np.diff(second) < 0).all())
    if not steady and (not is_index(first) or np.ptp(second) == 0):
        return SPACE
    if steady and is_index(first) and len({len(line.split(",")[1]) for line in lines}) > 1:
        return ","
    raise ArcbeamError(
        f"In {path}, {lines[-1]!r} could be one angle with a decimal comma, or two columns. "
        "Use decimal points, or add the heading 'view,angle'."
    )


def is_angle(name: str) -> bool:
    return bool(ANGLE.search(name) or _DEGREES.search(name) or RADIANS.search(name))


def _titles_and_rows(lines: list[Line]) -> tuple[list[Line], list[Line]]:
    live = [line for line in lines if not _is_comment(line.text)]
    patterns = Counter(line.numeric for line in live[len(live) // 2 :] if any(line.numeric))
    if not patterns:
        return lines, []
    usual = patterns.most_common(1)[0][0]

    def is_row(line: Line) -> bool:
        if _is_comment(line.text) or not any(line.numeric):
            return False
        if (
            len(line.cells) == len(usual) >= _FEWEST_NUMBERED
            and sum(line.numeric) >= len(usual) - 1
        ):
            return True  # though one of its cells may be odd
        # A title such as "Scan 5", or the ",0" that heads a pandas Series, starts otherwise.
        return line.numeric[0] == usual[0] and (line.numeric == usual or usual[0])

    start = next(index for index, line in enumerate(lines) if is_row(line))
    if _numbers_the_columns(lines[start]) and start + 1 < len(lines):
        start += 1
    # What follows a heading is a row, however odd; and Nikon's table has numbers above its heading.
    for index, line in enumerate(lines[: min(_MOST_TITLE_LINES, len(lines) // 2 + 1)]):
        if any(line.numeric) or _is_comment(line.text) or not ANGLE.search(line.text.lower()):
            continue
        if index > start:
            start = index + 1
        elif len(line.cells) == len(usual):
            below = (i for i in range(index + 1, start) if len(lines[i].cells) == len(usual))
            start = next((i for i in below if any(lines[i].numeric[1:]) and usual[1:]), start)
    return lines[:start], [line for line in lines[start:] if not _is_comment(line.text)]


def _numbers_the_columns(line: Line) -> bool:
    """Whether it is 0, 1, 2, 3, as pandas heads columns that have no names."""
    cells = line.cells if line.numeric[0] else line.cells[1:]  # after the index's own heading
    is_long = len(cells) >= _FEWEST_NUMBERED - 1 + line.numeric[0]
    return is_long and all(map(str.isdecimal, cells)) and is_index(np.array(cells, float))


def _names(titles: list[Line], rows: list[Line], delimiter: str) -> list[str]:
    """Each column's heading, with its unit if a row below gives one."""
    above = [
        [cell.lower() for cell in line.cells] for line in titles if re.search(r"\w|°", line.text)
    ]
    if not above:
        return []
    names, width = above[-1], len(rows[0].cells)
    if len(above) > 1 and all(map(_UNIT.fullmatch, names)):
        units = names + [""] * len(above[-2])
        if delimiter == SPACE and len(names) != len(above[-2]):  # which column has which is lost
            units = [" ".join(names) if ANGLE.search(name) else "" for name in above[-2]]
        names = [f"{name} {unit}" for name, unit in zip(above[-2], units, strict=False)]
    if delimiter == SPACE and len(names) > width:
        words, names = names[1:], names[:1]
        for word in words:
            names[-1:] = [f"{names[-1]} {word}"] if _TRAILING.fullmatch(word) else [names[-1], word]
    if delimiter != SPACE and titles[-1].text.rstrip(' "').endswith(delimiter):
        names += [""] * (width - len(names))
    # R, and pandas in plain text, give the column of row names no heading.
    has_row_names = delimiter != "," or rows[0].text.lstrip().startswith('"')
    if len(names) == width - 1 and has_row_names and is_index(values_in(rows, 0)):
        return ["", *names]
    return names


def values_in(rows: list[Line], column: int) -> Floats:
    """NaN for what is no number."""
    return np.array(
        [to_number(row.cells[column]) if column < len(row.cells) else None for row in rows], float
    )


def is_index(values: Floats) -> bool:
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())
