"""Sorting the files of a series by the numbers in their names, and noticing missing files."""

import re
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from arcbeam.errors import ArcbeamError, listed
from arcbeam.reading.files.stored_scan import Gap, NameNumbers
from arcbeam.reading.folders.name_numbers import NumberColumn, number_columns
from arcbeam.reading.folders.patterns import quoted_pattern

#: A number in the names distinguishes several scans if it has at most this many values,
_MAX_SCANS = 16
#: and there are at least this many files for each value.
_MIN_FILES_PER_SCAN = 4
#: A larger number is not an angle, but a time or a serial number.
_MAX_ANGLE = 10_000
#: A number without a label may be an angle if its range, in degrees, is within these limits.
_MIN_ANGULAR_RANGE = 90
_MAX_ANGULAR_RANGE = 730
#: Hours, minutes and seconds. The hours and minutes could be mistaken for the numbers of scans.
_TIME_OF_DAY = re.compile(r"(?<!\d)[0-2]\d\D[0-5]\d\D[0-5]\d(?!\d)")


class OrderedFiles(NamedTuple):
    files: list[Path]
    missing: tuple[Gap, ...] = ()
    numbers: NameNumbers | None = None


def order_files(files: Sequence[Path], order_by: int | None = None) -> OrderedFiles:
    """Sort files whose names differ only in their numbers.

    `order_by` is the position of the number to sort by, counted from 1. By default, a counter is
    preferred to any other number.
    """
    if len(files) < 2:
        return OrderedFiles(list(files))
    columns = number_columns(files)
    varying = [column for column in columns if len(column.distinct) > 1]
    if order_by is None:
        sort_columns = _sort_columns(files, varying)
    elif order_by <= len(columns):
        sort_columns = [columns[order_by - 1], *varying]
    else:
        raise ArcbeamError(f"order_by is {order_by}, but {files[0].name} has fewer numbers.")
    keys = [tuple(column.values[i] for column in sort_columns) for i in range(len(files))]
    order = sorted(range(len(files)), key=keys.__getitem__)
    for index, next_index in pairwise(order):
        if keys[index] == keys[next_index]:
            raise ArcbeamError(
                f"{files[index].name} and {files[next_index].name} in {files[0].parent} have the "
                "same number. Move one out of the folder, or select the series with a pattern."
            )
    ordered = [files[i] for i in order]
    missing = _missing_files(ordered, sort_columns[0], is_only_number=len(varying) == 1)
    values = [[float(column.values[i]) for i in order] for column in columns]
    return OrderedFiles(ordered, missing, NameNumbers(values, *_find_angle(varying)))


def _sort_columns(files: Sequence[Path], varying: list[NumberColumn]) -> list[NumberColumn]:
    """Return the numbers to sort by, with the most significant first.

    In img_350.0_001, both the angle and the counter vary. A counter is the most reliable, followed
    by a timestamp, any other integer, and any number that is unique. Several numbers of the best
    kind must give the same order.
    """
    if len(varying) < 2:
        return varying
    _check_is_one_naming_scheme(files, varying)
    unique = [column for column in varying if column.is_unique]
    unlabeled = [column for column in unique if not column.has_angle_label]
    counters = [column for column in unlabeled if column.is_counter]
    if not all(_TIME_OF_DAY.search(file.stem) for file in files):
        _check_is_one_scan(files, varying, counters)
    elif not counters:
        return varying  # Sort by the time of day.
    timestamps = [column for column in unlabeled if column.distinct[0] > _MAX_ANGLE]
    integers = [column for column in unlabeled if column.is_integer]
    candidates = counters or timestamps or integers or unique
    if not candidates:
        return varying  # Only their combination is unique, as with degrees and tenths of a degree.
    first, *others = candidates
    for other in others:
        if other.argsort() != first.argsort():
            raise ArcbeamError(
                f"Two numbers in names such as {files[0].name} sort the files in {files[0].parent} "
                f"differently. Set order_by = {first.position} or order_by = {other.position}, for "
                "the number that counts the projections."
            )
    return [first]


def _check_is_one_scan(
    files: Sequence[Path], varying: list[NumberColumn], counters: list[NumberColumn]
) -> None:
    """Refuse names such as s1_001 and s2_001, in which one number distinguishes several scans."""
    for column in varying:
        if counters and column.position > counters[0].position:
            return  # A number after the counter describes a projection, and not a scan.
        scan_count = len(column.distinct)
        if scan_count > _MAX_SCANS or len(files) < _MIN_FILES_PER_SCAN * scan_count:
            continue
        scans = [
            [file for file, value in zip(files, column.values, strict=True) if value == scan_number]
            for scan_number in column.distinct
        ]
        order_by = (counters or varying)[0].position
        raise ArcbeamError(
            f"{files[0].parent} holds more than one series of images. Open one of "
            f"{listed([quoted_pattern(scan) for scan in scans])}; or if they are all one scan, set "
            f"order_by = {order_by}."
        )


def _check_is_one_naming_scheme(files: Sequence[Path], varying: list[NumberColumn]) -> None:
    """Refuse two series with their counters in different places, as in a_350_7 and a_7_235950.

    In each place, the counter of one series then lies far from the other's angles or times.
    """
    if any(one.is_counter and one.distinct[-1] - one.distinct[0] < len(files) for one in varying):
        return  # One number counts all the files.
    for column in varying:
        low, _ = max(pairwise(column.distinct), key=lambda pair: pair[1] - pair[0])
        first = [index for index, value in enumerate(column.values) if value <= low]
        second = [index for index, value in enumerate(column.values) if value > low]
        if min(len(first), len(second)) < _MIN_FILES_PER_SCAN:
            continue
        first_counters = {one.position for one in varying if one.of_files(first).is_counter}
        second_counters = {one.position for one in varying if one.of_files(second).is_counter}
        if first_counters and second_counters and first_counters.isdisjoint(second_counters):
            raise ArcbeamError(
                f"{files[0].parent} holds two series of images, named like {files[first[0]].name} "
                f"and like {files[second[0]].name}. Move one of them to another folder."
            )


def _find_angle(varying: list[NumberColumn]) -> tuple[int | None, bool]:
    """Return the position of a number that looks like an angle, and whether it surely is one."""
    labeled_first = sorted(varying, key=lambda column: not column.has_angle_label)
    for column in labeled_first:
        low, high = column.distinct[0], column.distinct[-1]
        if max(-low, high) > _MAX_ANGLE:
            continue
        if column.has_angle_label and not (column.is_counter and low >= 0):
            return column.position, True
        if _MIN_ANGULAR_RANGE <= high - low <= _MAX_ANGULAR_RANGE and not column.is_counter:
            return column.position, low < 0 or not column.is_integer
    return None, False


def _missing_files(
    files: list[Path], column: NumberColumn, is_only_number: bool
) -> tuple[Gap, ...]:
    """Return the gaps in an evenly spaced `column`.

    A missing file's name is known only if no other number in the names varies.
    """
    step = column.step
    if step is None or not column.is_unique:
        return ()
    missing = []
    for index, (value, next_value) in enumerate(pairwise(column.distinct)):
        if next_value - value >= 2 * step:
            name = _next_name(files[index], value, step) if is_only_number else None
            length = round((next_value - value) / step) - 1
            missing.append(Gap(index + 1, length, name or f"The image after {files[index].name}"))
    return tuple(missing)


def _next_name(file: Path, value: Fraction, step: Fraction) -> str | None:
    """Return the file's name with its number `value` increased by `step`, if both are integers."""
    matches = [match for match in re.finditer("[0-9]+", file.stem) if int(match[0]) == value]
    if not matches or step.denominator > 1:
        return None
    start, stop = matches[-1].span()
    digits = str(int(value + step)).zfill(stop - start)
    return file.name[:start] + digits + file.name[stop:]
