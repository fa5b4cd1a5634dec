"""A parser for text tables from pandas, R, MATLAB, NumPy, ImageJ, scanners and spreadsheets.

`read_table` works in three steps. It splits the text into lines, detects the delimiter, and then
separates the title and heading lines from the rows of data.
"""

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

#: The delimiter of a table whose cells are separated by any amount of white space.
SPACE = " "

# These four patterns are for lowercase headings. "Winkel" and "Grad" are German.
ANGLE = re.compile(r"angle|winkel|[λθ]|(?<![a-z])(ang(?!s)|theta|rot|(phi|omega)(?![a-z]))")
_RADIANS = re.compile(r"(?<![a-z])rad(ians?)?(?![a-z])")
_DEGREES = re.compile(r"(?<![a-z])(deg(rees?)?|grad)(?![a-z])|°(?![cf])")
_UNIT = re.compile(
    r"\W*(m?deg(rees?)?|grad|gon|[mµμu]?rad(ians?)?|[cmµμun]?[sma]|sec|kv|px|°[cf]?|)\W*"
)
#: A word that continues the previous heading, as in "angle (deg)" or "image no.".
_HEADING_SUFFIX = re.compile(r"[(\[].*|no\.?|nr\.?|number|#|deg(rees?)?|m?rad(ians?)?|px|°")
#: The start of a comment. A spreadsheet's #N/A or #DIV/0! is not one.
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")
#: A line of only numbers and brackets, which it captures, and perhaps a comment after them.
_PRINTED_ARRAY_LINE = re.compile(
    r"([][()\s]*[-+.\d][][()\s,;.\deE+-]*)(?:(?<=\s)[#%]\s.*)?|[][()\s]+"
)
#: One number in parentheses, which in a spreadsheet may mean a negative number.
_ACCOUNTING_NEGATIVE = re.compile(r"\([\d.]+\)|\(\d+,\d+\)")
#: One line with its line break. A line break inside a quoted cell does not end the line.
_LOGICAL_LINE = re.compile(r'(?:(?<![^,;\t\n])"[^"]*"|[^\n])*\n')
#: A comma that is not between digits, a decimal point, or two commas in one number.
_RULES_OUT_DECIMAL_COMMAS = re.compile(r"(?<!\d),|,(?!\d)|\d\.\d|,\d+,")
#: A line without digits that has a comma between two letters, such as "view,angle".
_HEADING_WITH_COMMA = re.compile(r"^[^\d]*[a-z],[a-z][^\d]*$")
_SPACE_BEFORE_NUMBER = re.compile(r"\S\s+[-−+]?\d")
#: Digits, signs, points and commas, without spaces or letters.
_ONLY_NUMBERS = re.compile(r"[-−+]?\d[-−+\d.,°]*")
#: An integer, or a number with a decimal comma.
_ONE_NUMBER = re.compile(r"[-−+]?\d+(,\d+)?°?")
#: Headings are searched for in this many lines at the top.
_MAX_TITLE_LINES = 50
#: A line needs this many cells before the pattern of its numbers says whether it is a heading.
_MIN_CELLS_FOR_PATTERN = 4


class Line(NamedTuple):
    number: int  #: Its number in the file, counted from 1.
    text: str
    cells: list[str]

    @property
    def numeric(self) -> tuple[bool, ...]:
        """Whether each cell is a number."""
        return tuple(to_number(cell) is not None for cell in self.cells)


class Table(NamedTuple):
    path: Path
    titles: list[Line]  #: All lines above the data, including the headings.
    rows: list[Line]  #: The lines of data.
    delimiter: str
    comments: list[Line]  #: The comments between and below the lines of data.

    @property
    def width(self) -> int:
        """The most common number of cells in a row."""
        return Counter(len(row.cells) for row in self.rows).most_common(1)[0][0]

    @property
    def names(self) -> list[str]:
        """The heading of each column in lowercase, with its unit if a row of units gives one."""
        return _column_names(self.titles, self.rows, self.delimiter)

    @property
    def heading_lines(self) -> list[Line]:
        """The lines from which `names` come."""
        return _heading_lines(self.titles)

    @property
    def numeric_columns(self) -> list[int]:
        """The indices of the columns in which most cells are numbers."""
        columns = range(self.width)
        return [i for i in columns if np.isfinite(column_values(self.rows, i)).mean() > 0.5]

    def numbers(self, columns: list[int], expected: str) -> Floats:
        """Return these columns as ``[row, column]``, or refuse the first row that lacks a number.

        `expected` says in the error what a row should hold, such as "an angle".
        """
        width = self.width
        max_width = max(width, len(self.names))
        values = np.transpose([column_values(self.rows, column) for column in columns])
        for row, numbers in zip(self.rows, values, strict=True):
            if self.delimiter == SPACE:
                # An empty cell is invisible between spaces, and would shift the cells after it.
                has_valid_width = len(row.cells) == width
            else:
                has_valid_width = len(row.cells) <= max_width
            if not has_valid_width or np.isnan(numbers).any():
                raise ArcbeamError(
                    f"Line {row.number} of {self.path} holds {row.text.strip()[:40]!r}, and not "
                    f"{expected}. Correct or remove it."
                )
        return values


def read_table(path: Path) -> Table:
    """Parse a text file as a table. The table has no rows if the file has no numbers."""
    texts = {}
    for number, text in _numbered_lines(read_text(path)):
        stripped = _without_brackets(text)
        if stripped.strip(',; \t"'):
            texts[number] = stripped
    delimiter = _detect_delimiter(path, list(texts.values()))
    lines = [Line(number, text, _split_cells(text, delimiter)) for number, text in texts.items()]
    start = _first_data_line(lines)
    rows = [line for line in lines[start:] if not is_comment(line.text)]
    comments = [line for line in lines[start:] if is_comment(line.text)]
    return Table(path, lines[:start], rows, delimiter, comments)


def column_values(rows: list[Line], column: int) -> Floats:
    """Return the numbers in one column, with NaN for a cell that is missing or not a number."""
    numbers = [to_number(row.cells[column]) if column < len(row.cells) else None for row in rows]
    return np.array(numbers, float)


def is_index(values: Floats) -> bool:
    """Return whether the values are all the numbers from 0 or from 1 up, in any order."""
    ordered = np.sort(values)
    return bool(ordered[0] in (0, 1) and (np.diff(ordered) == 1).all())


def suggests_angle(heading: str) -> bool:
    """Return whether a lowercase heading names an angle or a unit of angle."""
    return bool(ANGLE.search(heading) or _DEGREES.search(heading) or _RADIANS.search(heading))


def _numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line with its number. Line breaks inside quoted cells become spaces."""
    number = 1
    for line in _LOGICAL_LINE.findall(f"{text}\n"):
        yield number, line[:-1].replace("\n", " ")
        number += line.count("\n")


def _without_brackets(text: str) -> str:
    """Remove the brackets of a printed array, and a trailing comment, from a line of numbers."""
    match = _PRINTED_ARRAY_LINE.fullmatch(text)
    if not match or _ACCOUNTING_NEGATIVE.search(text):
        return text
    return re.sub(r"[][()]", "", match[1] or "").rstrip(" ")


def is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text))


def _split_cells(text: str, delimiter: str) -> list[str]:
    """Split a line into cells, without the empty ones at its end."""
    text = re.sub(r"^\s*[#%]+ *(?=[\w\"])", "", text)  # NumPy writes its headings as a comment.
    if delimiter in (SPACE, "\t"):
        text = re.sub(r":(?=\s)", "", text)  # Nikon writes a colon after the index.
    if delimiter == SPACE:
        text = " ".join(text.split())
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True)) or [""]
    except csv.Error:
        cells = [text]
    cells = [cell.strip() for cell in cells]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def _detect_delimiter(path: Path, texts: list[str]) -> str:
    """Return the delimiter. It is judged by the second half, because titles may hold anything."""
    # The letter q stands in for each quoted cell, which may contain any delimiter.
    lines = [re.sub(r'"[^"]*"', "q", text).strip() for text in texts if not is_comment(text)]
    data_lines = [line for line in lines if re.search(r"\d|q", line)]
    sample = data_lines[len(data_lines) // 2 :] or lines
    for delimiter in ";\t|":
        if sample and sum(delimiter in line for line in sample) > len(sample) / 2:
            return delimiter
    sample_text = "\n".join(sample)
    if "," not in sample_text:
        return SPACE

    # The commas are either delimiters or decimal commas. First try numbers like "1,5 2,5".
    may_be_decimal_commas = not _RULES_OUT_DECIMAL_COMMAS.search(sample_text)
    has_comma_in_heading = any(_HEADING_WITH_COMMA.search(line.lower()) for line in lines)
    has_spaces_between_numbers = all(_SPACE_BEFORE_NUMBER.search(line) for line in sample)
    if may_be_decimal_commas and has_spaces_between_numbers and not has_comma_in_heading:
        return SPACE
    # The comma is a delimiter if any line of data cannot be a single number.
    number_lines = [line for line in lines if _ONLY_NUMBERS.fullmatch(line)]
    if not all(_ONE_NUMBER.fullmatch(line) for line in (*sample, *number_lines)):
        return ","
    titles = texts[: len(texts) - len(number_lines)]
    heading = titles[-1].lower() if titles else ""
    return _resolve_ambiguous_commas(path, heading, number_lines)


def _resolve_ambiguous_commas(path: Path, heading: str, lines: list[str]) -> str:
    """Return the delimiter for lines like "1,5", which may be the angle 1.5° or view 1 at 5°.

    `SPACE` means that each line is one number with a decimal comma.
    """
    if not all("," in line for line in lines):
        return SPACE
    names = _split_cells(heading, ",")
    if len(names) == 2 and (suggests_angle(heading) or not names[0]):
        return ","
    pairs = [line.split(",") for line in lines]
    before, after = np.array([[to_number(cell) for cell in pair] for pair in pairs], float).T
    if is_index(before):
        after = after[np.argsort(before)]
    # Angles in a second column would be monotonic, but the decimals of a number rarely are.
    steps = np.diff(after)
    is_monotonic = len(lines) > 2 and ((steps > 0).all() or (steps < 0).all())
    if not is_monotonic and (not is_index(before) or np.ptp(after) == 0):
        return SPACE
    # Decimals usually have a fixed number of digits, but angles such as 5, 10, 15 do not.
    digit_counts = {len(pair[1]) for pair in pairs}
    if is_monotonic and is_index(before) and len(digit_counts) > 1:
        return ","
    raise ArcbeamError(
        f"In {path}, {lines[-1]!r} could be one angle with a decimal comma, or two columns. "
        "Use decimal points, or add the heading 'view,angle'."
    )


def _first_data_line(lines: list[Line]) -> int:
    """Return the index of the first row of data, or the number of lines if there is none."""
    uncommented = [line for line in lines if not is_comment(line.text)]
    second_half = uncommented[len(uncommented) // 2 :]
    patterns = Counter(line.numeric for line in second_half if any(line.numeric))
    if not patterns:
        return len(lines)
    row_pattern = patterns.most_common(1)[0][0]  # Which cells of a typical row are numbers.
    width = len(row_pattern)

    start = next(i for i, line in enumerate(lines) if _looks_like_row(line, row_pattern))
    if _is_numbered_heading(lines[start]) and start + 1 < len(lines):
        start += 1

    # A heading that names an angle overrides that estimate.
    for index, line in enumerate(lines[: min(_MAX_TITLE_LINES, len(lines) // 2 + 1)]):
        if any(line.numeric) or is_comment(line.text) or not ANGLE.search(line.text.lower()):
            continue
        if index > start:
            start = index + 1  # Nikon's table has lines of numbers above its heading.
        elif len(line.cells) == width and width > 1:
            # A line below the heading is a row, even if its first cell is unusual.
            for below in range(index + 1, start):
                if len(lines[below].cells) == width and any(lines[below].numeric[1:]):
                    start = below
                    break
    return start


def _looks_like_row(line: Line, row_pattern: tuple[bool, ...]) -> bool:
    """Return whether a line has numbers in about the same cells as a typical row."""
    if is_comment(line.text) or not any(line.numeric):
        return False
    width = len(row_pattern)
    if len(line.cells) == width >= _MIN_CELLS_FOR_PATTERN and sum(line.numeric) >= width - 1:
        return True  # One invalid cell does not make it a title.
    # A title such as "Scan 5", or the heading ",0" of a pandas Series, differs in its first cell.
    if row_pattern[0]:
        return line.numeric[0]
    return line.numeric == row_pattern


def _is_numbered_heading(line: Line) -> bool:
    """Return whether a line is 0, 1, 2, 3 and so on, as pandas writes for unnamed columns."""
    if len(line.cells) < _MIN_CELLS_FOR_PATTERN:
        return False
    cells = line.cells if line.numeric[0] else line.cells[1:]  # Skip the heading of the index.
    if not all(map(str.isdecimal, cells)):
        return False
    numbers = np.array(cells, float)
    return is_index(numbers) and bool((np.diff(numbers) > 0).all())


def _heading_lines(titles: list[Line]) -> list[Line]:
    """Return the last line of text above the rows, and the one before it if that holds units."""
    lines = [line for line in titles if re.search(r"\w|°", line.text)]
    if lines and all(_UNIT.fullmatch(cell.lower()) for cell in lines[-1].cells):
        return lines[-2:]
    return lines[-1:]


def _column_names(titles: list[Line], rows: list[Line], delimiter: str) -> list[str]:
    """Return the lowercase headings, from the last line of text above the rows."""
    above = [[cell.lower() for cell in line.cells] for line in _heading_lines(titles)]
    if not above:
        return []
    names = above[-1]
    width = len(rows[0].cells)
    if len(above) > 1:
        names = _join_units(above[-2], above[-1], delimiter)
    if delimiter == SPACE and len(names) > width:
        names = _join_heading_suffixes(names)
    if delimiter != SPACE and titles[-1].text.rstrip(' "').endswith(delimiter):
        names += [""] * (width - len(names))  # The last headings are empty.
    # R, and pandas in plain text, give the column of row names no heading.
    may_have_row_names = delimiter != "," or rows[0].text.lstrip().startswith('"')
    if len(names) == width - 1 and may_have_row_names and is_index(column_values(rows, 0)):
        return ["", *names]
    return names


def _join_units(names: list[str], units: list[str], delimiter: str) -> list[str]:
    """Append to each heading its unit from the row of units below it."""
    if delimiter == SPACE and len(units) != len(names):
        # It is not known which unit belongs to which column, so the angles get all of them.
        all_units = " ".join(units)
        units = [all_units if ANGLE.search(name) else "" for name in names]
    padded = units + [""] * len(names)
    return [f"{name} {unit}" for name, unit in zip(names, padded, strict=False)]


def _join_heading_suffixes(words: list[str]) -> list[str]:
    """Rejoin headings such as "angle (deg)", which were split at their spaces."""
    names = words[:1]
    for word in words[1:]:
        if _HEADING_SUFFIX.fullmatch(word):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names
