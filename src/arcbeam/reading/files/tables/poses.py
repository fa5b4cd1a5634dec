"""Text files of 12 numbers for each view: vectors, or projection matrices."""

import re
from pathlib import Path

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.text import read_text, reading, to_number

_PER_VIEW = 12


def read_poses(path: Path) -> Floats:
    """``[view, 12]``. A view may take one line, or three of four numbers, or four of three."""
    if path.suffix.lower() == ".npy":
        with reading(path):
            array = np.load(path, allow_pickle=False)
            return np.asarray(array, float).reshape(len(array), _PER_VIEW)
    lines = _lines_of_numbers(path)
    widths = {len(numbers) for numbers in lines.values()}
    if len(widths) > 1:
        usual = len(next(iter(lines.values())))
        odd = next(number for number, numbers in lines.items() if len(numbers) != usual)
        raise ArcbeamError(
            f"Line {odd} of {path} has {len(lines[odd])} numbers, and the first has {usual}. "
            "Correct it."
        )
    table = np.array(list(lines.values()), ndmin=2)
    is_counted = table.shape[1] == _PER_VIEW + 1 and (np.diff(table[:, 0]) == 1).all()
    table = table[:, 1:] if is_counted else table
    if table.shape[1] not in (3, 4, _PER_VIEW) or table.size % _PER_VIEW:
        raise ArcbeamError(
            f"{path} has {len(lines)} lines of {table.shape[1]} numbers. Each view needs 12: on "
            "one line, or on three lines of four."
        )
    return table.reshape(-1, _PER_VIEW)


def _lines_of_numbers(path: Path) -> dict[int, list[float]]:
    """By line number. Headings may come before the first."""
    found: dict[int, list[float]] = {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        cells = _cells(re.split("[#%]", line)[0])
        values = [value for cell in cells if (value := to_number(cell)) is not None]
        # pandas heads unnamed columns 0, 1, 2 and so on.
        is_heading = not found and (not values or values == list(range(_PER_VIEW)))
        if is_heading or not cells:
            continue
        if len(values) < len(cells) and (found or len(values) > len(cells) / 2):
            word = next(cell for cell in cells if to_number(cell) is None)
            raise ArcbeamError(f"Line {number} of {path} holds {word!r}, which is no number.")
        if len(values) == len(cells):
            found[number] = values
    return found


def _cells(line: str) -> list[str]:
    line = re.sub(r"[\[\]()\"']", " ", line).strip(" \t,;")
    spaced = re.split(r"[\s;]+", line)
    has_decimal_commas = len(spaced) > 2 and all(to_number(cell) is not None for cell in spaced)
    if has_decimal_commas and not any(cell.endswith(",") for cell in spaced):
        return spaced
    return [cell for cell in re.split(r"[\s;,]+", line) if cell]
