"""Bilinear sampling at 16 points in a plane of a volume, with 64-bit offsets for large volumes.

The offsets are stored in one loop and read in another, because a single loop would stall on its own
results.
"""

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from arcbeam.kernels.vectors.points import Around, pairs_at
from arcbeam.kernels.vectors.simd import (
    FLOATS,
    I32,
    INTS,
    LANES,
    Definition,
    Values,
    broadcast,
    prefetch,
    vector,
)

#: The number of floats that 16 stored offsets occupy.
OFFSET_FLOATS = 2 * LANES
_I64 = ir.IntType(64)
_LONGS = ir.VectorType(_I64, LANES)


def _place(builder: ir.IRBuilder, scratch: ir.Value, lane: ir.Value) -> ir.Value:
    return builder.load(builder.gep(builder.bitcast(scratch, _I64.as_pointer()), [lane]), align=4)


@intrinsic
def store_offsets(
    _: Context,
    scratch: types.Type,
    column: types.Type,
    row: types.Type,
    stride: types.Type,
    row_stride: types.Type,
) -> Definition:
    """Store each point's offset from the plane's start, in floats, for its whole column and row."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> None:
        scratch, column, row, stride, row_stride = values

        def times(position: ir.Value, step: ir.Value) -> ir.Value:
            factors = builder.fptosi(position, INTS), broadcast(builder, step)
            return builder.mul(*(builder.zext(one, _LONGS) for one in factors))

        places = builder.add(times(column, stride), times(row, row_stride))
        builder.store(places, builder.bitcast(scratch, _LONGS.as_pointer()), align=4)

    return types.void(scratch, vector, vector, types.uint32, types.uint32), build


@intrinsic
def around_offsets(
    _: Context, data: types.Type, scratch: types.Type, stride: types.Type, row_stride: types.Type
) -> Definition:
    """Load the samples `Around` the stored offsets.

    A `row_stride` of None means 1, and needs only half as many loads.
    """
    result, is_dense = types.NamedUniTuple(vector, 4, Around), row_stride == types.none

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        data, scratch, stride, row_stride = values
        offsets = [_place(builder, scratch, I32(lane)) for lane in range(LANES)]
        if is_dense:
            return context.make_tuple(builder, result, pairs_at(builder, data, stride, offsets))
        found = []
        for corner in (_I64(0), row_stride, stride, builder.add(stride, row_stride)):
            base, lanes = builder.gep(data, [corner]), FLOATS(None)
            for lane, offset in enumerate(offsets):
                value = builder.load(builder.gep(base, [offset]))
                lanes = builder.insert_element(lanes, value, I32(lane))
            found.append(lanes)
        return context.make_tuple(builder, result, found)

    return result(data, scratch, types.intp, row_stride if is_dense else types.intp), build


@intrinsic
def prefetch_offset(
    _: Context, data: types.Type, scratch: types.Type, lane: types.Type
) -> Definition:
    """Prefetch the sample at one lane's stored offset."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> None:
        data, scratch, lane = values
        prefetch(builder, builder.gep(data, [_place(builder, scratch, lane)]), level=2)

    return types.void(data, scratch, types.intp), build
