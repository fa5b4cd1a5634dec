"""The order of a series of files, from the numbers in their names."""

import re
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from arcbeam.errors import ArcbeamError, listed
from arcbeam.reading.files.stored_scan import NameNumbers
from arcbeam.reading.folders.name_numbers import Column, columns_of
from arcbeam.reading.folders.patterns import opener_of

#: A number that takes at most so many values, each in at least so many names, tells scans apart.
_MOST_SCANS, _LEAST_VIEWS = 16, 4
#: A number beyond this is no angle, but a time or a serial number.
_LARGEST_ANGLE = 10_000
#: Unlabelled numbers are offered as angles if they span this much, in degrees.
_ANGLE_SPANS = (90, 730)
#: Hours, minutes and seconds, which change like the numbers of several scans but are not.
_CLOCK = re.compile(r"(?<!\d)[0-2]\d\D[0-5]\d\D[0-5]\d(?!\d)")


class Ordered(NamedTuple):
    files: list[Path]
    missing: tuple[str, ...] = ()  #: what the numbering skips
    numbers: NameNumbers | None = None


def in_order(files: Sequence[Path], order_by: int | None = None) -> Ordered:
    """`files` differ only in their numbers. A counter decides, where there is one."""
    if len(files) < 2:
        return Ordered(list(files))
    columns = columns_of(files)
    varying = [column for column in columns if len(column.distinct) > 1]
    if order_by is None:
        deciding = _deciding(files, varying)
    elif order_by <= len(columns):
        deciding = [columns[order_by - 1], *varying]
    else:
        raise ArcbeamError(f"order_by is {order_by}, but {files[0].name} has fewer numbers.")
    keys = [tuple(column.values[i] for column in deciding) for i in range(len(files))]
    order = sorted(range(len(files)), key=keys.__getitem__)
    for one, other in pairwise(order):
        if keys[one] == keys[other]:
            raise ArcbeamError(
                f"{files[one].name} and {files[other].name} in {files[0].parent} have the same "
                "number. Move one away, or open the series that you mean by a pattern."
            )
    ordered = [files[i] for i in order]
    values = [[float(column.values[i]) for i in order] for column in columns]
    numbers = NameNumbers(values, *_angle_column(varying))
    return Ordered(ordered, _skipped(ordered, deciding[0], len(varying) == 1), numbers)


def _deciding(files: Sequence[Path], varying: list[Column]) -> list[Column]:
    """The numbers to sort by, the first before the second."""
    if len(varying) < 2:
        return varying
    unique = [column for column in varying if column.is_unique]
    plain = [column for column in unique if not column.labelled_angle]
    counters = [column for column in plain if column.counts]
    if not all(_CLOCK.search(file.stem) for file in files):
        _check_is_one_scan(files, varying, counters)
    elif not counters:
        return varying
    times = [column for column in plain if column.distinct[0] > _LARGEST_ANGLE]
    rivals = counters or times or [c for c in plain if c.is_whole] or unique
    if not rivals:
        return varying  # such as whole degrees and their tenths
    for other in rivals[1:]:
        if other.order() != rivals[0].order():
            raise ArcbeamError(
                f"Two numbers in names such as {files[0].name} put {files[0].parent} in different "
                f"orders. Set order_by = {rivals[0].position} or order_by = {other.position}, for "
                "the one that counts the views."
            )
    return rivals[:1]


def _check_is_one_scan(
    files: Sequence[Path], varying: list[Column], counters: list[Column]
) -> None:
    for column in varying:
        if counters and column.position > counters[0].position:
            return  # what follows a counter describes its view
        scans = len(column.distinct)
        if scans > _MOST_SCANS or len(files) < _LEAST_VIEWS * scans:
            continue
        groups = [
            [file for file, own in zip(files, column.values, strict=True) if own == value]
            for value in column.distinct
        ]
        joined = (counters or varying)[0].position
        raise ArcbeamError(
            f"{files[0].parent} holds more than one series of images. Open one of "
            f"{listed([opener_of(group) for group in groups])}; or if they are all one scan, set "
            f"order_by = {joined}."
        )


def _angle_column(varying: list[Column]) -> tuple[int | None, bool]:
    """Which number looks like an angle, and whether it can hardly be anything else."""
    for column in sorted(varying, key=lambda column: not column.labelled_angle):
        low, high = column.distinct[0], column.distinct[-1]
        if max(-low, high) > _LARGEST_ANGLE:
            continue
        if column.labelled_angle and not (column.counts and low >= 0):
            return column.position, True
        if _ANGLE_SPANS[0] <= high - low <= _ANGLE_SPANS[1] and not column.counts:
            return column.position, low < 0 or not column.is_whole
    return None, False


def _skipped(files: list[Path], column: Column, only_number: bool) -> tuple[str, ...]:
    if column.step is None or not column.is_unique:
        return ()
    return tuple(
        _next_name(file, value, column.step) if only_number else f"the image after {file.name}"
        for file, (value, following) in zip(files, pairwise(column.distinct), strict=False)
        if following - value >= 2 * column.step
    )


def _next_name(file: Path, value: Fraction, step: Fraction) -> str:
    digits = [found for found in re.finditer("[0-9]+", file.stem) if int(found[0]) == value]
    if not digits or step.denominator > 1:
        return f"the image after {file.name}"
    start, stop = digits[-1].span()
    return f"{file.name[:start]}{int(value + step):0{stop - start}}{file.name[stop:]}"
