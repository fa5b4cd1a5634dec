"""Bilinear sampling, 16 points at a time, in the fastest form that the processor has.

Points up a voxel column, or down a detector column, fall between the same two columns of
data, at evenly spaced rows. The fast forms load a short window of both columns whole, blend
them, and pick each point's two rows by a permute in registers, which beats a gather severalfold.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.registry import cpu_target
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, overload

from arcbeam.kernels.vectors.simd import (
    F32,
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
    broadcast,
    clip,
    inline,
    lane_numbers,
    load,
    pointer_type,
    shuffle,
    splat,
    store,
    truncate,
    vector,
)

#: Floats in a register that each form can permute.
FORMS = {"avx512": 16, "avx2": 8, "portable": 0}
#: Floats that must be readable beyond a column's last row.
SLACK = 8 * LANES
POINT_NOTES = 3
#: The widest window, in registers. Beyond it a gather is as fast.
_MOST_REGISTERS = 4


class ColumnPair(NamedTuple):
    """Two neighbouring columns of data, `stride` floats apart, and their weights."""

    data: Pointer
    stride: int
    left: float | np.float32
    right: float | np.float32


class RowWalk(NamedTuple):
    """Element ``k`` is sampled at row ``first + k * step``, held within ``0..top``."""

    first: float | np.float32
    step: float | np.float32
    top: float | np.float32


class Around(NamedTuple):
    """The four samples around each point: its row and the next, in two columns."""

    left_low: Lanes
    left_high: Lanes
    right_low: Lanes
    right_high: Lanes


@cache
def available_forms() -> tuple[str, ...]:
    """The forms that Numba's target can run, fastest first."""
    features = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
    needs = {"avx512": "+avx512f", "avx2": "+avx2"}
    return tuple(form for form in FORMS if form not in needs or needs[form] in features)


def register_width(form: str | None) -> int:
    if form is not None and form not in available_forms():
        raise ValueError(f"This processor runs {available_forms()}, not {form!r}.")
    return FORMS[form or available_forms()[0]]


def _join(builder: ir.IRBuilder, parts: list[ir.Value]) -> ir.Value:
    while len(parts) > 1:
        lanes = range(2 * parts[0].type.count)
        parts = [shuffle(builder, parts[i], parts[i + 1], lanes) for i in range(0, len(parts), 2)]
    return parts[0]


@intrinsic
def note_points(
    _: Context, notes: types.Type, column: types.Type, row: types.Type, stride: types.Type
) -> Definition:
    """Store 16 points' whole columns, rows and places in the data, as `POINT_NOTES` vectors."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> None:
        slots = builder.bitcast(values[0], INTS.as_pointer())
        column, row = (builder.fptosi(value, INTS) for value in values[1:3])
        place = builder.add(builder.mul(column, broadcast(builder, values[3])), row)
        for index, value in enumerate((column, row, place)):
            builder.store(value, builder.gep(slots, [I32(index)]), align=4)

    return types.void(notes, vector, vector, types.int32), build


@intrinsic
def _scratch(_: Context) -> Definition:
    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        return builder.bitcast(cgutils.alloca_once(builder, FLOATS, POINT_NOTES), F32.as_pointer())

    return pointer_type(), build


def _noted(builder: ir.IRBuilder, notes: ir.Value) -> list[ir.Value]:
    slots = builder.bitcast(notes, INTS.as_pointer())
    return [builder.load(builder.gep(slots, [I32(index)]), align=4) for index in (0, 1)]


def _load_pairs(
    builder: ir.IRBuilder, data: ir.Value, stride: ir.Value, notes: ir.Value
) -> list[ir.Value]:
    """Each point's two rows come as one double. The order of loading spares shuffles afterward."""
    places, found = builder.bitcast(notes, I32.as_pointer()), []
    offsets = [builder.load(builder.gep(places, [I32(2 * LANES + i)])) for i in range(LANES)]
    for base in (data, builder.gep(data, [stride])):
        halves = []
        for first in (0, 2):  # of every four points
            doubles = ir.VectorType(ir.DoubleType(), LANES // 2)(None)
            for lane in range(LANES // 2):
                offset = builder.zext(offsets[lane // 2 * 4 + first + lane % 2], stride.type)
                pair = builder.bitcast(builder.gep(base, [offset]), ir.DoubleType().as_pointer())
                doubles = builder.insert_element(doubles, builder.load(pair, align=4), I32(lane))
            halves.append(builder.bitcast(doubles, FLOATS))
        lows = [k // 4 * 4 + k % 2 * 2 + k // 2 % 2 * LANES for k in range(LANES)]
        found += [shuffle(builder, halves[0], halves[1], (k + up for k in lows)) for up in (0, 1)]
    return found


def _load_patch(
    builder: ir.IRBuilder, data: ir.Value, stride: ir.Value, notes: ir.Value, columns: ir.Value
) -> list[ir.Value]:
    """A tile's points mostly lie in a patch of 12 columns by 4 rows, which fills 3 registers."""
    slots = builder.bitcast(notes, I32.as_pointer())

    def least(start: int, limit: ir.Value) -> ir.Value:
        for corner in (0, 3, 12, 15):
            value = builder.load(builder.gep(slots, [I32(start + corner)]))
            limit = builder.select(builder.icmp_signed("<", value, limit), value, limit)
        return limit

    left = least(0, builder.sub(builder.trunc(columns, I32), I32(13)))
    top = least(LANES, I32(2**31 - 1))
    across, down = (
        builder.sub(points, broadcast(builder, start))
        for points, start in zip(_noted(builder, notes), (left, top), strict=True)
    )
    outside = builder.or_(
        builder.icmp_unsigned(">", across, INTS([10] * LANES)),
        builder.icmp_unsigned(">", down, INTS([2] * LANES)),
    )
    outside = builder.bitcast(outside, ir.IntType(LANES))
    fits = builder.and_(
        builder.icmp_unsigned("==", outside, outside.type(0)),
        builder.icmp_signed(">=", left, I32(0)),
    )
    slots = [cgutils.alloca_once(builder, FLOATS) for _ in range(4)]
    with builder.if_else(fits, likely=True) as (patch, pairs):
        with patch:
            first = builder.add(builder.mul(left, builder.trunc(stride, I32)), top)
            start = builder.gep(data, [builder.zext(first, stride.type)])
            quads = [
                builder.load(
                    address(builder, start, builder.mul(stride, stride.type(i)), 4), align=4
                )
                for i in range(12)
            ]
            window = [_join(builder, quads[i : i + 4]) for i in (0, 4, 8)]
            index = builder.add(builder.shl(across, INTS([2] * LANES)), down)
            for slot, step in zip(slots, (0, 1, 4, 5), strict=True):
                picked = permute(builder, window, builder.add(index, INTS([step] * LANES)))
                builder.store(picked, slot)
        with pairs:
            for slot, values in zip(slots, _load_pairs(builder, data, stride, notes), strict=True):
                builder.store(values, slot)
    return [builder.load(slot) for slot in slots]


@intrinsic(prefer_literal=True)
def neighbours(
    _: Context,
    width: types.Type,
    data: types.Type,
    stride: types.Type,
    notes: types.Type,
    columns: types.Type,
) -> Definition:
    """The samples `Around` each noted point."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    result = types.NamedUniTuple(vector, 4, Around)

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        wide = width.literal_value == LANES
        found = _load_patch(builder, *values[1:]) if wide else _load_pairs(builder, *values[1:4])
        return context.make_tuple(builder, result, found)

    return result(width, data, types.intp, notes, types.intp), build


@inline
def bilinear(around: Around, left: Lanes, right: Lanes, fraction: Lanes) -> Lanes:
    """Blend `neighbours`: the two columns by `left` and `right`, the rows by `fraction`."""
    low = left * around.left_low + right * around.right_low
    return low + fraction * (left * around.left_high + right * around.right_high - low)


def permute(builder: ir.IRBuilder, window: list[ir.Value], index: ir.Value) -> ir.Value:
    """``window[index]``, where the window is a list of whole registers."""
    width = index.type.count

    def call(name: str, *arguments: ir.Value) -> ir.Value:
        kind = ir.FunctionType(window[0].type, [argument.type for argument in arguments])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    result, together = None, 2 if width == 16 else 1
    for first in range(0, len(window), together):
        part = window[first : first + together]
        if len(part) == 2:
            picked = call("llvm.x86.avx512.vpermi2var.ps.512", part[0], index, part[1])
        else:
            name = "llvm.x86.avx512.permvar.sf.512" if width == 16 else "llvm.x86.avx2.permps"
            picked = call(name, part[0], index)
        beyond = builder.icmp_signed(">=", index, index.type([first * width] * width))
        result = picked if result is None else builder.select(beyond, picked, result)
    return result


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
    """Bilinear samples of two columns, at rising rows that fit in a window of so many registers."""
    if not all(isinstance(n, types.IntegerLiteral) for n in (width, registers)):
        return None
    count, depth = width.literal_value, registers.literal_value

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        data, stride, left, right, row = values[2:]
        whole = builder.fptosi(row, INTS)
        left, right = (shuffle(builder, v, v, range(count)) for v in (left, right))
        lows, highs = [], []
        for first in range(0, LANES, count):
            index = shuffle(builder, whole, whole, range(first, first + count))
            base = builder.zext(builder.extract_element(index, I32(0)), stride.type)
            index = builder.sub(index, shuffle(builder, index, index, [0] * count))
            starts = (builder.gep(data, [base]), builder.gep(builder.gep(data, [stride]), [base]))
            window = []
            for register in range(depth):
                a, b = (
                    builder.load(address(builder, start, I32(register * count), count), align=4)
                    for start in starts
                )
                a, b = builder.fmul(a, left, flags=FUSE), builder.fmul(b, right, flags=FUSE)
                window.append(builder.fadd(a, b, flags=FUSE))
            lows.append(permute(builder, window, index))
            highs.append(permute(builder, window, builder.add(index, index.type([1] * count))))
        low, high = _join(builder, lows), _join(builder, highs)
        fraction = builder.fsub(row, builder.sitofp(whole, FLOATS))
        rise = builder.fmul(fraction, builder.fsub(high, low), flags=FUSE)
        return builder.fadd(low, rise, flags=FUSE)

    return vector(width, registers, data, types.intp, vector, vector, vector), build


@intrinsic(prefer_literal=True)
def picked(_: Context, width: types.Type, data: types.Type, position: types.Type) -> Definition:
    """``data[int(position)]``. Positions are under `width`, unless that is 0."""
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
            return _join(builder, [permute(builder, window, index) for index in parts])
        found = FLOATS(None)
        for lane in map(I32, range(LANES)):
            value = builder.load(builder.gep(data, [builder.extract_element(whole, lane)]))
            found = builder.insert_element(found, value, lane)
        return found

    return vector(width, data, vector), build


@inline
def registers_needed(width: int, step: float) -> int:
    """The window for rows `step` apart: 1 to 4 registers, or 0 where only a gather will do."""
    if width == 0 or not 0 <= step < _MOST_REGISTERS + 1:
        return 0
    # The first point may lie almost a row into the window, and the last needs the row after it.
    count = int(((width - 1) * step + 2.02) / width) + 1
    return count if count <= _MOST_REGISTERS else 0


@inline
def gathered(pair: ColumnPair, row: Lanes) -> Lanes:
    """The blend at any rows."""
    notes = _scratch()
    note_points(notes, splat(0), row, 0)
    around = neighbours(0, pair.data, pair.stride, notes, 0)
    return bilinear(around, pair.left, pair.right, row - truncate(row))


@inline
def unweighted(value: Lanes, index: Lanes, start: int, weights: None) -> Lanes:
    return value


def column_adder(weigh: Callable[..., Lanes] = unweighted) -> Callable[..., None]:
    """A kernel part that adds a resampled blend of two data columns to ``total[start:stop]``.

    It takes the register width, which must be a constant; the registers that the window needs;
    and ``(total, start, stop, pair, walk, weights)``. `weigh` applies the `weights`.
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
    def specialise(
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
