"""Weighted sums of whole columns, kept in registers. Factorized backprojection is mostly this."""

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from arcbeam.kernels.vectors.simd import (
    I32,
    INTS,
    LANES,
    Definition,
    Lanes,
    Pointer,
    Values,
    advance,
    broadcast,
    inline,
    load,
    splat,
    store,
    vector,
)

#: The layout of a term: one vector for its left column's offset, and one for each column's weight.
_START, _LEFT, _RIGHT, TERM = (slot * LANES for slot in range(4))
#: The number of a column's vectors that are summed at once. They fill half of the registers of AVX2
#: or NEON.
_AT_ONCE = 4


@intrinsic
def _as_offsets(
    _: Context, first: types.Type, column: types.Type, stride: types.Type
) -> Definition:
    """Return the offsets ``first + column * stride``, as integers stored in a float vector."""

    def build(
        context: BaseContext, b: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        first, stride = (broadcast(b, b.trunc(values[index], I32)) for index in (0, 2))
        return b.bitcast(b.add(first, b.mul(b.fptosi(values[1], INTS), stride)), values[1].type)

    return vector(types.intp, vector, types.intp), build


@intrinsic
def _offset_at(_: Context, scratch: types.Type) -> Definition:
    """Read one offset that `_as_offsets` made."""

    def build(
        context: BaseContext, b: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        return b.sext(b.load(b.bitcast(values[0], I32.as_pointer())), ir.IntType(64))

    return types.intp(scratch), build


@inline
def store_term(scratch: Pointer, column: Lanes, left: Lanes, right: Lanes) -> None:
    """Store a term: each of 16 sums will add `column` and the next one, with these weights."""
    store(scratch, _START, column)
    store(scratch, _LEFT, left)
    store(scratch, _RIGHT, right)


@inline
def place_term(scratch: Pointer, first: int, stride: int) -> None:
    """Convert a term's columns to offsets from `first`. Call it once, after `store_term`."""
    store(scratch, _START, _as_offsets(first, load(scratch, _START), stride))


@inline
def _mix_some(
    vectors: int, out: Pointer, data: Pointer, stride: int, scratch: Pointer, terms: int, count: int
) -> None:
    """Sum the terms for a constant number of vectors, from 1 to 4, of each column."""
    for lane in range(count):
        a = b = c = d = splat(0)
        for term in range(terms):
            own = advance(scratch, term * TERM + lane)
            column = advance(data, _offset_at(own))
            for weight in (own[_LEFT], own[_RIGHT]):
                a += load(column, 0) * weight
                if vectors > 1:
                    b += load(column, LANES) * weight
                if vectors > 2:
                    c += load(column, 2 * LANES) * weight
                if vectors > 3:
                    d += load(column, 3 * LANES) * weight
                column = advance(column, stride)
        total = advance(out, lane * stride)
        store(total, 0, a)
        if vectors > 1:
            store(total, LANES, b)
        if vectors > 2:
            store(total, 2 * LANES, c)
        if vectors > 3:
            store(total, 3 * LANES, d)


@inline
def mix(
    out: Pointer,
    data: Pointer,
    stride: int,
    rows: tuple[int, int],
    scratch: Pointer,
    terms: int,
    count: int,
) -> None:
    """Write the first `count` sums as columns, over the whole vectors that hold these `rows`."""
    for row in range(rows[0] // LANES * LANES, rows[1], _AT_ONCE * LANES):
        target, source = advance(out, row), advance(data, row)
        # A constant number of vectors lets the compiler drop the loop's branches.
        if rows[1] - row > 3 * LANES:
            _mix_some(np.intp(4), target, source, stride, scratch, terms, count)
        elif rows[1] - row > 2 * LANES:
            _mix_some(np.intp(3), target, source, stride, scratch, terms, count)
        elif rows[1] - row > LANES:
            _mix_some(np.intp(2), target, source, stride, scratch, terms, count)
        else:
            _mix_some(np.intp(1), target, source, stride, scratch, terms, count)
