"""Bilinear sampling at evenly spaced rows between two columns of data, 16 points at a time.

The points of a voxel column, or of a detector column, fall between the same two columns of data.
With AVX2 or AVX-512, a short window of both columns is loaded and blended. A permute in registers
then selects each point's two rows, which is several times faster than a gather.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, overload

from arcbeam.kernels.vectors.instruction_sets import joined, permute
from arcbeam.kernels.vectors.points import bilinear, neighbors, new_scratch, store_points
from arcbeam.kernels.vectors.simd import (
    FLOATS,
    FUSE,
    I32,
    INTS,
    LANES,
    Definition,
    Lanes,
    Pointer,
    Values,
    address,
    advance,
    clip,
    inline,
    lane_numbers,
    load,
    shuffle,
    splat,
    store,
    truncate,
    vector,
)

#: The number of floats that must be readable beyond a column's last row.
SLACK = 8 * LANES
#: The widest window, in registers. For a wider one, a gather is as fast.
_MAX_REGISTERS = 4
#: A function that emits loads of the registers that start at a given row.
Window = Callable[[ir.Value], list[ir.Value]]


class ColumnPair(NamedTuple):
    """Two adjacent columns of data, `stride` floats apart, and their weights."""

    data: Pointer
    stride: int
    left: float | np.float32
    right: float | np.float32


class RowWalk(NamedTuple):
    """Evenly spaced rows: element ``k`` is at ``first + k * step``, clamped to ``0..top``."""

    first: float | np.float32
    step: float | np.float32
    top: float | np.float32


@intrinsic(prefer_literal=True)
def _windowed(
    _: Context,
    width: types.Type,
    registers: types.Type,
    data: types.Type,
    stride: types.Type,
    left: types.Type,
    right: types.Type,
    row: types.Type,
) -> Definition:
    """Sample two columns bilinearly, at rising rows that fit in a window of `registers`."""
    if not all(isinstance(n, types.IntegerLiteral) for n in (width, registers)):
        return None
    count, depth = width.literal_value, registers.literal_value

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        data, stride, left, right, row = values[2:]
        left, right = (shuffle(builder, v, v, range(count)) for v in (left, right))

        def window(base: ir.Value) -> list[ir.Value]:
            starts = (builder.gep(data, [base]), builder.gep(builder.gep(data, [stride]), [base]))
            blends = []
            for register in range(depth):
                a, b = (
                    builder.load(address(builder, start, I32(register * count), count), align=4)
                    for start in starts
                )
                a, b = builder.fmul(a, left, flags=FUSE), builder.fmul(b, right, flags=FUSE)
                blends.append(builder.fadd(a, b, flags=FUSE))
            return blends

        return _interpolated(builder, count, row, window)

    return vector(width, registers, data, types.intp, vector, vector, vector), build


@intrinsic(prefer_literal=True)
def _pair_in_window(
    _: Context, width: types.Type, registers: types.Type, data: types.Type, row: types.Type
) -> Definition:
    if not all(isinstance(n, types.IntegerLiteral) for n in (width, registers)):
        return None
    count, depth = width.literal_value, registers.literal_value

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        data, row = values[2:]
        pair = (row, row)  # This is compiled, but never reached, when a gather is used.
        if count and depth:
            pair = _around(builder, count, row, _plain_window(builder, data, count, depth))
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(vector, 2)(width, registers, data, vector), build


@inline
def pair_at(width: int, registers: int, data: Pointer, row: Lanes) -> tuple[Lanes, Lanes]:
    """Return the values at these rising whole rows, and at the rows after them.

    `width` and `registers` must be compile-time constants.
    """
    if width and registers:
        return _pair_in_window(width, registers, data, row)
    return picked(0, data, row), picked(0, advance(data, 1), row)


def _plain_window(builder: ir.IRBuilder, data: ir.Value, count: int, depth: int) -> Window:
    def window(base: ir.Value) -> list[ir.Value]:
        start = builder.gep(data, [base])
        places = (address(builder, start, I32(at * count), count) for at in range(depth))
        return [builder.load(place, align=4) for place in places]

    return window


def _around(
    builder: ir.IRBuilder, count: int, row: ir.Value, window: Window
) -> tuple[ir.Value, ir.Value]:
    """Emit the values below and above each row. Each register of the window has `count` floats."""
    whole = builder.fptosi(row, INTS)
    lows, highs = [], []
    for first in range(0, LANES, count):
        index = shuffle(builder, whole, whole, range(first, first + count))
        registers = window(builder.zext(builder.extract_element(index, I32(0)), ir.IntType(64)))
        index = builder.sub(index, shuffle(builder, index, index, [0] * count))
        lows.append(permute(builder, registers, index))
        highs.append(permute(builder, registers, builder.add(index, index.type([1] * count))))
    return joined(builder, lows), joined(builder, highs)


def _interpolated(builder: ir.IRBuilder, count: int, row: ir.Value, window: Window) -> ir.Value:
    """Emit the linear interpolation of a window at these rows."""
    low, high = _around(builder, count, row, window)
    fraction = builder.fsub(row, builder.sitofp(builder.fptosi(row, INTS), FLOATS))
    rise = builder.fmul(fraction, builder.fsub(high, low), flags=FUSE)
    return builder.fadd(low, rise, flags=FUSE)


@intrinsic(prefer_literal=True)
def picked(_: Context, width: types.Type, data: types.Type, position: types.Type) -> Definition:
    """Return ``data[int(position)]``. Positions must be under `width`, unless that is 0."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    count = width.literal_value

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        data, whole = values[1], builder.fptosi(values[2], INTS)
        if count:
            window = [builder.load(address(builder, data, I32(0), count), align=4)]
            parts = (
                shuffle(builder, whole, whole, range(at, at + count))
                for at in range(0, LANES, count)
            )
            return joined(builder, [permute(builder, window, index) for index in parts])
        found = FLOATS(None)
        for lane in map(I32, range(LANES)):
            value = builder.load(builder.gep(data, [builder.extract_element(whole, lane)]))
            found = builder.insert_element(found, value, lane)
        return found

    return vector(width, data, vector), build


@inline
def registers_needed(width: int, step: float) -> int:
    """Return the window size for rows `step` apart: 1 to 4 registers, or 0 for a gather."""
    if width == 0 or not 0 <= step < _MAX_REGISTERS + 1:
        return 0
    # The first point may lie almost a row into the window, and the last needs the row after it.
    count = int(((width - 1) * step + 2.02) / width) + 1
    return count if count <= _MAX_REGISTERS else 0


@inline
def gathered(pair: ColumnPair, row: Lanes) -> Lanes:
    """Sample a pair of columns bilinearly at arbitrary rows."""
    scratch = new_scratch()
    store_points(scratch, splat(0), row, 0)
    around = neighbors(0, pair.data, pair.stride, scratch, 0)
    return bilinear(around, pair.left, pair.right, row - truncate(row))


@inline
def unweighted(value: Lanes, index: Lanes, start: int, weights: None) -> Lanes:
    return value


def column_adder(weigh: Callable[..., Lanes] = unweighted) -> Callable[..., None]:
    """Return an inline function that resamples two columns and adds them to ``total[start:stop]``.

    The function takes the register width, which must be a constant, the number of registers in the
    window, and ``(total, start, stop, pair, walk, weights)``. `weigh` applies the `weights`.
    """

    def loop(width: int, depth: int) -> Callable[..., None]:
        @inline
        def run(
            total: Pointer, start: int, stop: int, pair: ColumnPair, walk: RowWalk, weights: object
        ) -> None:
            data, stride, left, right = pair
            index = lane_numbers() + start
            for at in range(start, stop, LANES):
                row = clip(index * walk.step + walk.first, 0, walk.top)
                if depth:
                    value = _windowed(width, depth, data, stride, splat(left), splat(right), row)
                else:
                    value = gathered(pair, row)
                store(total, at, load(total, at) + weigh(value, index, at, weights))
                index += LANES

        return run

    def add(*arguments: Any) -> None:
        raise NotImplementedError("only for use inside a kernel")

    @overload(add, prefer_literal=True, strict=False, jit_options={"forceinline": True})
    def specialize(
        width: types.Type, registers: types.Type, arguments: types.Type
    ) -> Callable[..., None] | None:
        if not isinstance(width, types.IntegerLiteral):
            return None
        by_gather, one, two, three, four = (loop(width.literal_value, n) for n in range(5))

        def portable(width: int, registers: int, arguments: Any) -> None:
            by_gather(*arguments)

        def fast(width: int, registers: int, arguments: Any) -> None:
            if registers == 2:
                two(*arguments)
            elif registers == 1:
                one(*arguments)
            elif registers == 3:
                three(*arguments)
            elif registers == 4:
                four(*arguments)
            else:
                by_gather(*arguments)

        return fast if width.literal_value else portable

    return add
