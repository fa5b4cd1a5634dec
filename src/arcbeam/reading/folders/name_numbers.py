"""The numbers in names that differ only in their numbers.

They are read from all names together, as one name cannot tell a sign from a dash, or a decimal
point from a dot between two numbers.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from arcbeam.runtime.filesystem import composed

_FIELD = re.compile(r"[-+]*[0-9]+(?:[.,p][0-9]+)*")
_POINT = re.compile("[.,p]")
_BEFORE_ANGLE = re.compile(r"(ang(le)?|theta|rot(ation)?|phi|omega)[\W_]*$")
_AFTER_ANGLE = re.compile(r"[\W_]?deg(rees?)?(?![a-z])[\W_]*$|°")
#: A series is evenly numbered if this share of its steps are the usual one.
_EVEN_SHARE = 0.6


def name_pattern(path: Path) -> str:
    """What the names of one series have in common."""
    suffix = {".tiff": ".tif", ".jpeg": ".jpg"}.get(path.suffix.lower(), path.suffix.lower())
    return _FIELD.sub("#", composed(path.stem).lower()) + suffix


@dataclass(frozen=True, eq=False)
class Column:
    """One of the numbers, in every name. They are exact, however long."""

    position: int  #: counted from 1
    values: list[Fraction]
    labelled_angle: bool  #: whether the words beside it say so

    @cached_property
    def distinct(self) -> list[Fraction]:
        return sorted(set(self.values))

    @property
    def is_whole(self) -> bool:
        return all(value.denominator == 1 for value in self.distinct)

    @property
    def is_unique(self) -> bool:
        return len(self.distinct) == len(self.values)

    @cached_property
    def step(self) -> Fraction | None:
        """The usual step, if there is one."""
        steps = sorted(high - low for low, high in pairwise(self.distinct))
        usual = steps[(len(steps) - 1) // 2] if steps else None
        return usual if usual and steps.count(usual) >= _EVEN_SHARE * len(steps) else None

    @property
    def counts(self) -> bool:
        return self.is_unique and self.is_whole and self.step == 1

    def order(self) -> list[int]:
        return sorted(range(len(self.values)), key=self.values.__getitem__)


def columns_of(files: Sequence[Path]) -> list[Column]:
    stems = [composed(file.stem).lower() for file in files]
    texts, columns = _FIELD.split(stems[0]), list[Column]()
    for index, fields in enumerate(zip(*map(_FIELD.findall, stems), strict=True)):
        before, after = texts[index : index + 2]
        labelled = bool(_BEFORE_ANGLE.search(before) or _AFTER_ANGLE.match(after))
        first, *others = _split([_POINT.split(field.lstrip("+-")) for field in fields])
        signs = _signs(fields, is_first=not index, before=before)
        for values in ([s * v for s, v in zip(signs, first, strict=True)], *others):
            columns.append(Column(len(columns) + 1, values, labelled))
    return columns


def _signs(fields: Sequence[str], is_first: bool, before: str) -> list[int]:
    """A dash that every name has only separates, unless something else does that already."""
    dashes = [field.count("-") for field in fields]
    separated = before[-1:] in ("_", " ", "=", "(") or (is_first and not before)
    separators = 0 if separated else min(*dashes, 1)
    return [-1 if count > separators else 1 for count in dashes]


def _split(parts: list[list[str]]) -> list[list[Fraction]]:
    """Runs of digits with points between them, as one number or as several."""
    lengths = {len(one) for one in parts}
    if max(lengths) <= 2 and not (lengths == {2} and _point_separates(parts)):
        return [[Fraction(".".join(one)) for one in parts]]
    if min(lengths) == 1:
        return _split([one + ["0"] * (max(lengths) - len(one)) for one in parts])
    return [*_split([one[:-1] for one in parts]), [Fraction(one[-1]) for one in parts]]


def _point_separates(pairs: list[list[str]]) -> bool:
    tails = [tail for _, tail in pairs]
    if len(set(map(len, tails))) > 1 and any(len(t) > 1 and t.endswith("0") for t in tails):
        return True  # 1.9 and 1.10: a decimal of free length never ends in 0
    by_head = defaultdict(set)
    for head, tail in pairs:
        by_head[head].add(int(tail))
    # Tenths make runs of ten, but only a counter runs on beyond that.
    return all(len(run) > 10 and max(run) - min(run) < 1.2 * len(run) for run in by_head.values())
