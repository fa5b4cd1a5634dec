"""Add a resampled blend of two data columns to a column of voxels: the innermost loop.

The row of each register's first voxel is kept in fixed point, twice. Its whole part, in an
integer register, is the address to load from. Its fraction, in a vector, wraps by overflowing. So
no value has to pass between the two kinds of register, and nothing is clipped: the caller makes
sure that all rows exist.
"""

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from arcbeam.kernels.vectors.sampling import permute, registers_needed
from arcbeam.kernels.vectors.simd import (
    F32,
    FLOATS,
    FUSE,
    I32,
    INTS,
    LANES,
    Definition,
    Lanes,
    Values,
    address,
    broadcast,
    inline,
    largest,
    shuffle,
    truncate,
    vector,
)

#: Ways to walk. From 1 to 4, a window of so many registers is loaded and permuted. With rows about
#: one apart, each voxel instead picks among three shifted windows; with whole rows, one will do.
NO_WALK, _NEAR, _WHOLE = 0, -1, -2
_I64, _FRACTION_BITS = ir.IntType(64), 24
#: The portable form works on so many floats at a time, as NEON and SSE do.
_PORTABLE = 4
#: Steps and rows that are off a whole number by less than these are off by rounding.
_ROUNDED_STEP, _ROUNDED_ROW = 1e-6, 1e-3


@inline
def way_to_walk(width: int, step: Lanes, row: Lanes) -> int:
    """One that serves all of a tile's columns."""
    least_step, greatest_step = -largest(0 - step), largest(step)
    stray = max(1 - least_step, greatest_step - 1)
    if stray < _ROUNDED_STEP:
        off_whole = row - truncate(row + 0.5)
        if largest(off_whole * off_whole) < _ROUNDED_ROW**2:
            return _WHOLE
    registers = registers_needed(width, greatest_step) if least_step > 0 else NO_WALK
    # With 16 lanes, one permute reaches two registers anyway.
    is_near = width != LANES and stray * ((width or _PORTABLE) - 1) < 0.999
    return _NEAR if is_near and registers != 1 else registers


class _Loop:
    """Builds the loops over a tile's columns, and along each, for one way to walk."""

    def __init__(self, builder: ir.IRBuilder, group: int, way: int, values: Values) -> None:
        self.b, self.group, self.way = builder, group, way
        self.sums, self.height, self.image, self.stride, *self.vectors = values
        self.floats, self.ints = ir.VectorType(F32, group), ir.VectorType(I32, group)

    def spread(self, scalar: ir.Value) -> ir.Value:
        return broadcast(self.b, scalar, self.group)

    def multiply_add(self, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
        return self.b.fadd(self.b.fmul(a, b, flags=FUSE), c, flags=FUSE)

    def load(self, base: ir.Value, offset: int) -> ir.Value:
        return self.b.load(address(self.b, base, I32(offset), self.group), align=4)

    def set_up(self) -> dict[str, ir.Value]:
        """What each column starts from, worked out for all at once and left in memory."""
        b, (column, left, right, row, step, start, stop) = self.b, self.vectors

        def all_of(value: float, kind: ir.VectorType = FLOATS) -> ir.Value:
            return kind([value] * LANES)

        def fixed(values: ir.Value, times: int = 1) -> ir.Value:
            return b.fptosi(b.fmul(values, all_of(times * 2.0**_FRACTION_BITS)), INTS)

        slope, lowest, middle = step, all_of(0.0), 0.5
        if self.way == _NEAR:  # a voxel's row is then counted from the middle window's
            slope, middle = b.fsub(step, all_of(1.0)), -0.5
            last = b.fmul(slope, all_of(self.group - 1.0))
            lowest = b.select(b.fcmp_ordered("<", last, lowest), last, lowest)
        if self.way == _WHOLE:
            lowest, step = all_of(0.5), all_of(1.0)
        row = b.fadd(self.multiply_add(start, step, row), lowest)
        whole = b.fptosi(row, INTS)
        fraction, pace = fixed(b.fsub(row, b.sitofp(whole, FLOATS))), fixed(step, self.group)
        first = b.mul(b.fptosi(column, INTS), broadcast(b, b.trunc(self.stride, I32)))
        spare = all_of(32 - _FRACTION_BITS, INTS)
        found = {
            "left": left,
            "right": right,
            "slope": slope,
            "lift": b.fsub(all_of(middle), lowest),
            "first": b.add(first, whole),
            "fraction": fraction,
            "pace": pace,
            # Less a half, so that it converts as a signed number. The lift has that half.
            "wrapping": b.xor(b.shl(fraction, spare), all_of(-(2**31), INTS)),
            "gain": b.shl(pace, spare),
            "start": b.fptosi(start, INTS),
            "stop": b.fptosi(stop, INTS),
        }
        return {
            name: b.bitcast(cgutils.alloca_once_value(b, value), value.type.element.as_pointer())
            for name, value in found.items()
        }

    def build(self) -> None:
        b, notes = self.b, self.set_up()
        with cgutils.for_range(b, _I64(LANES)) as pixel:
            own = {name: b.load(b.gep(noted, [pixel.index])) for name, noted in notes.items()}
            self.along(b.gep(self.sums, [b.mul(pixel.index, self.height)]), own)

    def along(self, total: ir.Value, own: dict[str, ir.Value]) -> None:
        b = self.b
        start, stop, first, pace, row = (
            b.sext(own[name], _I64) for name in ("start", "stop", "first", "pace", "fraction")
        )
        self.weights = self.spread(own["left"]), self.spread(own["right"])
        lanes = self.floats([float(lane) for lane in range(self.group)])
        ramp = self.multiply_add(lanes, self.spread(own["slope"]), self.spread(own["lift"]))
        left = b.gep(self.image, [first])
        right, gain = b.gep(left, [self.stride]), self.spread(own["gain"])
        row = cgutils.alloca_once_value(b, row)
        wrapping = cgutils.alloca_once_value(b, self.spread(own["wrapping"]))
        add = self.by_window if self.way > 0 else self.by_shifts
        with cgutils.for_range_slice(b, start, stop, _I64(LANES)) as (at, _):
            for part in range(0, LANES, self.group):
                whole = b.lshr(b.load(row), _I64(_FRACTION_BITS))
                columns = b.gep(left, [whole]), b.gep(right, [whole])
                scaled = b.sitofp(b.load(wrapping), self.floats), self.spread(F32(2.0**-32))
                slot = address(b, b.gep(total, [at]), I32(part), self.group)
                local = self.multiply_add(*scaled, ramp)
                b.store(add(b.load(slot, align=4), columns, local), slot, align=4)
                b.store(b.add(b.load(row), pace), row)
                b.store(b.add(b.load(wrapping), gain), wrapping)

    def blend(self, columns: Values, offset: int) -> ir.Value:
        left = self.b.fmul(self.load(columns[0], offset), self.weights[0], flags=FUSE)
        return self.multiply_add(self.load(columns[1], offset), self.weights[1], left)

    def by_shifts(self, total: ir.Value, columns: Values, local: ir.Value) -> ir.Value:
        b, below = self.b, self.blend(columns, 0)
        if self.way == _WHOLE:
            return b.fadd(total, below, flags=FUSE)
        above, bits = self.blend(columns, 2), b.bitcast(local, self.ints)
        # Within each four lanes, the window between them is two of each: the cheapest shuffle.
        lanes = (k + 1 if k % 4 < 2 else self.group + k - 1 for k in range(self.group))
        middle = shuffle(b, below, above, lanes)
        side = b.select(b.icmp_signed("<", bits, self.ints(None)), below, above)
        away = b.bitcast(b.and_(bits, self.spread(I32(2**31 - 1))), self.floats)
        return self.multiply_add(away, b.fsub(side, middle), b.fadd(total, middle))

    def by_window(self, total: ir.Value, columns: Values, local: ir.Value) -> ir.Value:
        b = self.b
        window = [self.blend(columns, register * self.group) for register in range(self.way)]
        whole = b.fptosi(local, self.ints)
        low, high = (permute(b, window, i) for i in (whole, b.add(whole, self.spread(I32(1)))))
        fraction = b.fsub(local, b.sitofp(whole, self.floats))
        return self.multiply_add(fraction, b.fsub(high, low), b.fadd(total, low))


@intrinsic(prefer_literal=True)
def walk(
    _: Context,
    width: types.Type,
    way: types.Type,
    sums: types.Type,
    height: types.Type,
    image: types.Type,
    stride: types.Type,
    located: types.Type,
    start: types.Type,
    stop: types.Type,
) -> Definition:
    """``sums[pixel, k]`` gains the blend at row ``row + k * step``, for ``start <= k < stop``.

    `located` is the vectors ``(column, left, right, row, step)``. `start` is at a whole vector,
    and `stop` is rounded up to one. Those rows are at least 1, and `SLACK` floats follow them.
    """
    if not isinstance(width, types.IntegerLiteral):
        return None
    group = width.literal_value or _PORTABLE
    ways = [_WHOLE, *([_NEAR] if group < LANES else [])]
    ways += [1, 2, 3, 4] if width.literal_value else []

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> None:
        arguments = [*values[2:6], *cgutils.unpack_tuple(builder, values[6]), *values[7:]]
        done = builder.append_basic_block()
        switch = builder.switch(values[1], done)
        for one in ways:
            switch.add_case(_I64(one), case := builder.append_basic_block())
            builder.position_at_end(case)
            _Loop(builder, group, one, arguments).build()
            builder.branch(done)
        builder.position_at_end(done)

    size = types.int64
    return types.void(width, size, sums, size, image, size, located, vector, vector), build
