"""Bilinear sampling at 16 arbitrary points, such as the projections of a tile's pixels."""

from typing import NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from arcbeam.kernels.vectors.instruction_sets import joined, permute
from arcbeam.kernels.vectors.simd import (
    F32,
    FLOATS,
    I32,
    INTS,
    LANES,
    Definition,
    Lanes,
    Values,
    address,
    broadcast,
    inline,
    pointer_type,
    shuffle,
    vector,
)

POINT_SLOTS = 3


class Around(NamedTuple):
    """The four samples around each point: two adjacent rows in two adjacent columns."""

    left_low: Lanes
    left_high: Lanes
    right_low: Lanes
    right_high: Lanes


@intrinsic
def store_points(
    _: Context, scratch: types.Type, column: types.Type, row: types.Type, stride: types.Type
) -> Definition:
    """Store the whole columns, rows and data offsets of 16 points, as `POINT_SLOTS` vectors."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> None:
        slots = builder.bitcast(values[0], INTS.as_pointer())
        column, row = (builder.fptosi(value, INTS) for value in values[1:3])
        place = builder.add(builder.mul(column, broadcast(builder, values[3])), row)
        for index, value in enumerate((column, row, place)):
            builder.store(value, builder.gep(slots, [I32(index)]), align=4)

    return types.void(scratch, vector, vector, types.int32), build


@intrinsic
def new_scratch(_: Context) -> Definition:
    """Return scratch space on the stack for `store_points`."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        return builder.bitcast(cgutils.alloca_once(builder, FLOATS, POINT_SLOTS), F32.as_pointer())

    return pointer_type(), build


def _stored(builder: ir.IRBuilder, scratch: ir.Value) -> list[ir.Value]:
    """Emit loads of the stored columns and rows."""
    slots = builder.bitcast(scratch, INTS.as_pointer())
    return [builder.load(builder.gep(slots, [I32(index)]), align=4) for index in (0, 1)]


def _load_pairs(
    builder: ir.IRBuilder, data: ir.Value, stride: ir.Value, scratch: ir.Value
) -> list[ir.Value]:
    places = builder.bitcast(scratch, I32.as_pointer())
    offsets = (builder.load(builder.gep(places, [I32(2 * LANES + i)])) for i in range(LANES))
    return pairs_at(builder, data, stride, [builder.zext(one, stride.type) for one in offsets])


def pairs_at(
    builder: ir.IRBuilder, data: ir.Value, stride: ir.Value, offsets: Values
) -> list[ir.Value]:
    """Emit loads of the four samples around each offset.

    Each pair of adjacent rows is loaded as one double. The order of the loads saves shuffles.
    """
    found = []
    for base in (data, builder.gep(data, [stride])):
        halves = []
        for first in (0, 2):  # The first two, then the last two, of every four points.
            doubles = ir.VectorType(ir.DoubleType(), LANES // 2)(None)
            for lane in range(LANES // 2):
                offset = offsets[lane // 2 * 4 + first + lane % 2]
                pair = builder.bitcast(builder.gep(base, [offset]), ir.DoubleType().as_pointer())
                doubles = builder.insert_element(doubles, builder.load(pair, align=4), I32(lane))
            halves.append(builder.bitcast(doubles, FLOATS))
        lows = [k // 4 * 4 + k % 2 * 2 + k // 2 % 2 * LANES for k in range(LANES)]
        found += [shuffle(builder, halves[0], halves[1], (k + up for k in lows)) for up in (0, 1)]
    return found


def _load_patch(
    builder: ir.IRBuilder, data: ir.Value, stride: ir.Value, scratch: ir.Value, columns: ir.Value
) -> list[ir.Value]:
    """Emit loads of the samples around the points, by permutes where that is possible.

    A tile's points usually lie in a patch of 12 columns by 4 rows, which fills 3 AVX-512 registers.
    Otherwise the samples are loaded in pairs.
    """
    slots = builder.bitcast(scratch, I32.as_pointer())

    def least(start: int, limit: ir.Value) -> ir.Value:
        for corner in (0, 3, 12, 15):
            value = builder.load(builder.gep(slots, [I32(start + corner)]))
            limit = builder.select(builder.icmp_signed("<", value, limit), value, limit)
        return limit

    left = least(0, builder.sub(builder.trunc(columns, I32), I32(13)))
    top = least(LANES, I32(2**31 - 1))
    across, down = (
        builder.sub(points, broadcast(builder, start))
        for points, start in zip(_stored(builder, scratch), (left, top), strict=True)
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
            window = [joined(builder, quads[i : i + 4]) for i in (0, 4, 8)]
            index = builder.add(builder.shl(across, INTS([2] * LANES)), down)
            for slot, step in zip(slots, (0, 1, 4, 5), strict=True):
                picked = permute(builder, window, builder.add(index, INTS([step] * LANES)))
                builder.store(picked, slot)
        with pairs:
            for slot, values in zip(
                slots, _load_pairs(builder, data, stride, scratch), strict=True
            ):
                builder.store(values, slot)
    return [builder.load(slot) for slot in slots]


@intrinsic(prefer_literal=True)
def neighbors(
    _: Context,
    width: types.Type,
    data: types.Type,
    stride: types.Type,
    scratch: types.Type,
    columns: types.Type,
) -> Definition:
    """Load the samples `Around` each stored point."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    result = types.NamedUniTuple(vector, 4, Around)

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        wide = width.literal_value == LANES
        found = _load_patch(builder, *values[1:]) if wide else _load_pairs(builder, *values[1:4])
        return context.make_tuple(builder, result, found)

    return result(width, data, types.intp, scratch, types.intp), build


@inline
def bilinear(around: Around, left: Lanes, right: Lanes, fraction: Lanes) -> Lanes:
    """Interpolate between columns with the weights `left` and `right`, then between rows."""
    low = left * around.left_low + right * around.right_low
    return low + fraction * (left * around.left_high + right * around.right_high - low)
