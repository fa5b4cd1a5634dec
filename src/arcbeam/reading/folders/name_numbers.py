"""Parsing the numbers in the file names of one series.

All names are parsed together. One name alone does not show whether "-" is a minus sign or a
separator, or whether "." is a decimal point or separates two numbers.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from arcbeam.runtime.filesystem import composed

#: Digits with any signs before them and points between them, as in -12.5, 1.10 or 12p5.
_NUMERIC_TOKEN = re.compile(r"[-+]*[0-9]+(?:[.,p][0-9]+)*")
_POINT = re.compile("[.,p]")
_TEXT_BEFORE_ANGLE = re.compile(r"(ang(le)?|theta|rot(ation)?|phi|omega)[\W_]*$")
_TEXT_AFTER_ANGLE = re.compile(r"[\W_]?deg(rees?)?(?![a-z])[\W_]*$|°")
_SHORT_SUFFIXES = {".tiff": ".tif", ".jpeg": ".jpg"}
#: Numbers are evenly spaced if this fraction of their steps equal the median step.
_EVEN_STEP_FRACTION = 0.6


def name_pattern(path: Path) -> str:
    """Return a file's lowercase name with # for each number. The files of one series share it."""
    suffix = path.suffix.lower()
    stem = composed(path.stem).lower()
    return _NUMERIC_TOKEN.sub("#", stem) + _SHORT_SUFFIXES.get(suffix, suffix)


@dataclass(frozen=True, eq=False)
class NumberColumn:
    """The number at one position in every name of a series."""

    position: int  #: Which number in a name it is, counted from 1.
    values: list[Fraction]  #: One for each file. A float would round a long serial number.
    has_angle_label: bool  #: Whether a word such as "theta" or "deg" is next to it.

    @cached_property
    def distinct(self) -> list[Fraction]:
        """The different values, in ascending order."""
        return sorted(set(self.values))

    @property
    def is_integer(self) -> bool:
        return all(value.denominator == 1 for value in self.distinct)

    @property
    def is_unique(self) -> bool:
        """Whether no two files have the same value."""
        return len(self.distinct) == len(self.values)

    @cached_property
    def step(self) -> Fraction | None:
        """The step between the values, or None if they are not evenly spaced."""
        steps = sorted(high - low for low, high in pairwise(self.distinct))
        if not steps:
            return None
        median = steps[(len(steps) - 1) // 2]
        return median if steps.count(median) >= _EVEN_STEP_FRACTION * len(steps) else None

    @property
    def is_counter(self) -> bool:
        """Whether it counts the files in steps of 1. A few numbers may be missing."""
        return self.is_unique and self.is_integer and self.step == 1

    def of_files(self, indices: Sequence[int]) -> "NumberColumn":
        """Return the column for some of the files."""
        return replace(self, values=[self.values[index] for index in indices])

    def argsort(self) -> list[int]:
        """Return the indices of the files, in ascending order of their values."""
        return sorted(range(len(self.values)), key=self.values.__getitem__)


def number_columns(files: Sequence[Path]) -> list[NumberColumn]:
    """Return a column for each number in the names of a series, from left to right."""
    stems = [composed(file.stem).lower() for file in files]
    texts = _NUMERIC_TOKEN.split(stems[0])
    columns: list[NumberColumn] = []
    for index, tokens in enumerate(zip(*map(_NUMERIC_TOKEN.findall, stems), strict=True)):
        before, after = texts[index : index + 2]
        has_label = bool(_TEXT_BEFORE_ANGLE.search(before) or _TEXT_AFTER_ANGLE.match(after))
        first, *others = _parse_digit_groups([_POINT.split(one.lstrip("+-")) for one in tokens])
        starts_name = index == 0 and not before
        signs = _signs(tokens, starts_name or before.endswith(("_", " ", "=", "(")))
        signed = [sign * value for sign, value in zip(signs, first, strict=True)]
        for values in (signed, *others):
            columns.append(NumberColumn(len(columns) + 1, values, has_label))
    return columns


def _signs(tokens: Sequence[str], has_separator: bool) -> list[int]:
    """Return 1 or -1 for each token.

    If every token starts with a dash, as in img-1, that dash is a separator and not a sign. But it
    is a sign if the token already `has_separator` before it, as in img_-1.
    """
    dashes = [token.count("-") for token in tokens]
    separating_dashes = 0 if has_separator else min(*dashes, 1)
    return [-1 if count > separating_dashes else 1 for count in dashes]


def _parse_digit_groups(names: list[list[str]]) -> list[list[Fraction]]:
    """Return one or several columns of numbers, from each name's digits split at the points."""
    lengths = {len(groups) for groups in names}
    are_two_numbers = lengths == {2} and _point_is_separator(names)
    if max(lengths) <= 2 and not are_two_numbers:
        return [[Fraction(".".join(groups)) for groups in names]]
    if min(lengths) == 1:
        padded = [groups + ["0"] * (max(lengths) - len(groups)) for groups in names]
        return _parse_digit_groups(padded)
    # The last group is a number of its own.
    leading = _parse_digit_groups([groups[:-1] for groups in names])
    return [*leading, [Fraction(groups[-1]) for groups in names]]


def _point_is_separator(pairs: list[list[str]]) -> bool:
    """Return whether, in names like 1.10, the point separates two numbers."""
    tails = [tail for _, tail in pairs]
    vary_in_length = len(set(map(len, tails))) > 1
    if vary_in_length and any(len(tail) > 1 and tail.endswith("0") for tail in tails):
        return True  # As in 1.9 and 1.10. Decimals of varying length would not end in 0.
    tails_by_head = defaultdict(set)
    for head, tail in pairs:
        tails_by_head[head].add(int(tail))
    # Tenths give at most ten consecutive tails, so a longer run with few gaps is a counter.
    return all(
        len(run) > 10 and max(run) - min(run) < 1.2 * len(run) for run in tails_by_head.values()
    )
