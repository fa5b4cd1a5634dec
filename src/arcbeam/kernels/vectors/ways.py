"""The ways to walk along a tile's voxel columns, and the notes that a walk starts from.

Notes are worked out for all 16 columns at once, one vector for each kind. They are taken one walk
ahead, so that the long wait for their division and conversions overlaps the walk before.
"""

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from arcbeam.kernels.vectors.sampling import registers_needed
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
    any_less,
    broadcast,
    if_less,
    inline,
    largest,
    pointer_type,
    splat,
    store,
    truncate,
    vector,
)

#: From 1 to 4, a window of so many registers is loaded and permuted. The other ways are quicker.
NO_WALK = 0
WHOLE = -1  #: each voxel is on a row
DRIFT = -2  #: a whole column gains or loses under one row, so each register is loaded once
NEAR = -3  #: a register does, so each voxel picks among three shifted windows
SINGLY = -4  #: each voxel's two rows are loaded for it, where no window will do
#: Windows that start at a multiple of some rows, so that fewer of their loads cross a cache line.
#: That, more than arithmetic, is what limits AVX-512. By way: the multiple, and the window's rows.
ALIGNED = {-5: (8, 24), -6: (4, 24), -7: (8, 32), -8: (4, 32), -9: (8, 40), -10: (8, 48)}

I64, FRACTION_BITS = ir.IntType(64), 24
#: A longer step would overflow 32 bits.
_LONGEST_FIXED_STEP = 2 ** (31 - FRACTION_BITS) - 1
#: The portable form works on so many floats at a time, as NEON and SSE do.
PORTABLE = 4
#: Steps and rows that are off a whole number by less than these are off by rounding.
_ROUNDED_STEP, _ROUNDED_ROW = 1e-6, 1e-3
_UNDER_A_ROW = 0.999
#: The left column keeps this share of the right one's weight, so that their ratio is finite.
_LEAST_LEFT = 1e-9
#: The first voxel lies under that multiple into its window, and the last needs the next row.
_LONGEST_STEPS = tuple((way, (rows - 1.02 - n) / (LANES - 1)) for way, (n, rows) in ALIGNED.items())
_MOST_ALIGNED_SLICES = 16 * LANES

#: The first vector holds these as 64-bit numbers.
HEADER = ("way", "sums", "height", "image", "stride", "gains")
#: One vector each, after that. `ALIGNED` adds two for each 16 slices: their window, and their row.
#: The blend is ``weight * (left + ratio * right)``, which spares each register a multiplication.
FLOAT_NOTES = ("weight", "ratio", "slope", "lift")
NOTES = (*FLOAT_NOTES, "first", "fraction", "pace", "wrapping", "gain", "start", "stop")
TABLE = 1 + len(NOTES)


def ways_of(width: int) -> list[int]:
    if width == LANES:
        return [WHOLE, DRIFT, SINGLY, *ALIGNED, 1, 2, 3, 4]
    return [WHOLE, DRIFT, NEAR, SINGLY, *([1, 2, 3, 4] if width else [])]


@inline
def way_to_walk(width: int, step: Lanes, row: Lanes, slices: int) -> int:
    """One that serves all of a tile's columns."""
    stray = if_less(step, 1, 1 - step, step - 1)
    if not any_less(_UNDER_A_ROW, stray * slices):
        off_whole = row - truncate(row + 0.5)
        is_off = any_less(_ROUNDED_STEP, stray) or any_less(_ROUNDED_ROW**2, off_whole * off_whole)
        return DRIFT if is_off else WHOLE
    if any_less(step, _ROUNDED_STEP) or any_less(_LONGEST_FIXED_STEP, step):
        return NO_WALK
    if width == LANES:
        for way, longest in _LONGEST_STEPS:
            if slices <= _MOST_ALIGNED_SLICES and not any_less(longest, step):
                return way
    elif not any_less(_UNDER_A_ROW, stray * ((width or PORTABLE) - 1)):
        return NEAR
    registers = registers_needed(width, largest(step))
    return registers if registers else SINGLY


def vector_at(builder: ir.IRBuilder, notes: ir.Value, slot: ir.Value, kind: ir.Type) -> ir.Value:
    return builder.gep(builder.bitcast(notes, kind.as_pointer()), [slot])


def header_at(builder: ir.IRBuilder, notes: ir.Value, name: str) -> ir.Value:
    return vector_at(builder, notes, I32(HEADER.index(name)), I64)


def _all(value: float, kind: ir.VectorType = FLOATS) -> ir.Value:
    return kind([value] * LANES)


class _Notes:
    """Builds what one way needs."""

    def __init__(
        self, builder: ir.IRBuilder, notes: ir.Value, first: ir.Value, rest: Values
    ) -> None:
        self.b, self.notes, self.first = builder, notes, first
        self.row, self.step, self.start, self.stop = rest

    def keep(self, **vectors: ir.Value) -> None:
        for name, value in vectors.items():
            slot = I32(1 + NOTES.index(name))
            self.b.store(value, vector_at(self.b, self.notes, slot, value.type))

    def row_at(self, slices: ir.Value) -> ir.Value:
        return self.b.fadd(self.b.fmul(slices, self.step, flags=FUSE), self.row, flags=FUSE)

    def fall_over(self, slope: ir.Value, slices: ir.Value) -> ir.Value:
        b, change = self.b, self.b.fmul(slope, slices)
        return b.select(b.fcmp_ordered("<", change, _all(0.0)), change, _all(0.0))

    def aligned(self, multiple: int, slices: ir.Value) -> None:
        b = self.b
        self.keep(slope=self.step, first=b.add(self.first, b.fptosi(self.row, INTS)))
        with cgutils.for_range_slice(b, I64(0), slices, I64(LANES)) as (at, count):
            row = self.row_at(broadcast(b, b.sitofp(b.trunc(at, I32), F32)))
            base = b.and_(b.fptosi(row, INTS), _all(-multiple, INTS))
            pair = b.add(self.first, base), b.fsub(row, b.sitofp(base, FLOATS))
            for index, value in enumerate(pair):
                slot = b.add(b.mul(count, I64(2)), I64(TABLE + index))
                b.store(value, vector_at(b, self.notes, slot, value.type))

    def drifting(self) -> None:
        """A voxel's row is counted from the middle one of three windows."""
        b = self.b
        slope, row = b.fsub(self.step, _all(1.0)), self.row_at(self.start)
        whole = b.fptosi(b.fadd(row, self.fall_over(slope, b.fsub(self.stop, self.start))), INTS)
        lift = b.fsub(b.fsub(row, b.sitofp(whole, FLOATS)), _all(1.0))
        self.keep(slope=slope, lift=lift, first=b.add(self.first, whole))

    def in_fixed_point(self, way: int, group: int) -> None:
        """The row of each register's first voxel is kept twice.

        Its whole part, in an integer register, is the address to load from. Its fraction, in a
        vector, wraps by overflowing. So no value has to pass between the two kinds of register.
        """
        b = self.b

        def fixed(values: ir.Value, times: int = 1) -> ir.Value:
            return b.fptosi(b.fmul(values, _all(times * 2.0**FRACTION_BITS)), INTS)

        slope, lowest, middle = self.step, _all(0.0), 0.5
        if way == NEAR:  # a voxel's row is then counted from the middle window's
            slope, middle = b.fsub(self.step, _all(1.0)), -0.5
            lowest = self.fall_over(slope, _all(group - 1.0))
        if way == WHOLE:
            lowest, self.step = _all(0.5), _all(1.0)
        row = b.fadd(self.row_at(self.start), lowest)
        whole = b.fptosi(row, INTS)
        fraction, pace = fixed(b.fsub(row, b.sitofp(whole, FLOATS))), fixed(self.step, group)
        spare = _all(32 - FRACTION_BITS, INTS)
        self.keep(
            slope=slope,
            lift=b.fsub(_all(middle), lowest),
            first=b.add(self.first, whole),
            fraction=fraction,
            pace=pace,
            # Less a half, so that it converts as a signed number. The lift has that half.
            wrapping=b.xor(b.shl(fraction, spare), _all(-(2**31), INTS)),
            gain=b.shl(pace, spare),
        )


@intrinsic
def blank_notes(_: Context) -> Definition:
    """Room on the caller's stack, with no walk noted."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        room = cgutils.alloca_once(builder, FLOATS, TABLE + 2 * _MOST_ALIGNED_SLICES // LANES)
        builder.store(I64(NO_WALK), header_at(builder, room, "way"))
        return builder.bitcast(room, F32.as_pointer())

    return pointer_type(), build


@inline
def clear(notes: Pointer) -> None:
    store(notes, 0, splat(0))


@intrinsic(prefer_literal=True)
def note_walk(
    _: Context,
    width: types.Type,
    notes: types.Type,
    header: types.Type,
    slices: types.Type,
    located: types.Type,
    start: types.Type,
    stop: types.Type,
) -> Definition:
    """``sums[pixel, k]`` is to gain the blend at row ``row + k * step``, for ``start <= k < stop``.

    `header` is as `HEADER` says, and `located` is ``(column, left, right, row, step)``. `start` is
    at a whole vector, and `stop` is rounded up to one. Nothing is clipped: those rows are at least
    1, and `SLACK` floats follow them.
    """
    if not isinstance(width, types.IntegerLiteral):
        return None

    def build(context: BaseContext, b: ir.IRBuilder, signature: Signature, values: Values) -> None:
        head = dict(zip(HEADER, cgutils.unpack_tuple(b, values[2]), strict=True))
        for name, value in head.items():
            number = value if value.type == I64 else b.ptrtoint(value, I64)
            b.store(number, header_at(b, values[1], name))
        column, left, right, *rows = cgutils.unpack_tuple(b, values[4])
        first = b.mul(b.fptosi(column, INTS), broadcast(b, b.trunc(head["stride"], I32)))
        arguments = b, values[1], first, (*rows, *values[5:])
        begin, end = (b.fptosi(one, INTS) for one in values[5:])
        left = b.fadd(left, b.fmul(right, _all(_LEAST_LEFT)))
        _Notes(*arguments).keep(weight=left, ratio=b.fdiv(right, left), start=begin, stop=end)
        done = b.append_basic_block()
        switch = b.switch(head["way"], done)
        for way in ways_of(width.literal_value):
            switch.add_case(I64(way), case := b.append_basic_block())
            b.position_at_end(case)
            if way in ALIGNED:
                _Notes(*arguments).aligned(ALIGNED[way][0], values[3])
            elif way == DRIFT:
                _Notes(*arguments).drifting()
            elif way == SINGLY:
                _Notes(*arguments).in_fixed_point(way, 1)
            else:
                _Notes(*arguments).in_fixed_point(way, width.literal_value or PORTABLE)
            b.branch(done)
        b.position_at_end(done)

    return types.void(width, notes, header, types.int64, located, vector, vector), build
