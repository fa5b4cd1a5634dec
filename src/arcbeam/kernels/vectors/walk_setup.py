"""The setup of a *walk*: the loop along z that samples one view for a tile's 16 voxel columns.

The best loop depends on the step in detector rows from one slice to the next, so a walk has several
*modes*. Its parameters are computed for all 16 columns at once, and stored in scratch space with
one vector per field. They are computed one walk ahead, so that the latency of their division and
conversions overlaps with the previous walk.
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

#: The modes 1 to 4 load a window of that number of registers, and permute it. The negative modes
#: are special cases, and most of them are faster.
NO_WALK = 0
WHOLE = -1  #: Each voxel is exactly on a row.
DRIFT = -2  #: A whole column drifts by under one row, so each register is loaded only once.
NEAR = -3  #: A register drifts by under one row, so each voxel picks among three shifted windows.
GATHER = -4  #: No window fits, so each voxel's two rows are loaded separately.
#: Modes whose windows start at a multiple of some rows, so that fewer loads cross a cache line.
#: Such loads limit AVX-512 more than arithmetic does. Each entry is the multiple and the window's
#: rows.
ALIGNED = {-5: (8, 24), -6: (4, 24), -7: (8, 32), -8: (4, 32), -9: (8, 40), -10: (8, 48)}

I64, FRACTION_BITS = ir.IntType(64), 24
#: A longer step would overflow 32 bits.
_LONGEST_FIXED_STEP = 2 ** (31 - FRACTION_BITS) - 1
#: The portable code works on this number of floats at a time, as NEON and SSE do.
PORTABLE = 4
#: Steps and rows that are this close to a whole number differ from it only by rounding.
_ROUNDED_STEP, _ROUNDED_ROW = 1e-6, 1e-3
_UNDER_A_ROW = 0.999
#: This fraction of the right column's weight is added to the left one's, to keep their ratio
#: finite.
_MIN_LEFT_WEIGHT = 1e-9
#: The largest step of each aligned mode. The first voxel lies less than the multiple into its
#: window, and the last voxel needs the next row too.
_LONGEST_STEPS = tuple(
    (mode, (rows - 1.02 - n) / (LANES - 1)) for mode, (n, rows) in ALIGNED.items()
)
_MAX_ALIGNED_SLICES = 16 * LANES

#: The first vector of the scratch space holds these fields as 64-bit integers.
HEADER = ("mode", "sums", "height", "image", "stride", "gains")
#: These fields follow, with one vector each. The `ALIGNED` modes add two vectors for each 16
#: slices: the window's start, and the row in it. The columns are blended as
#: ``weight * (left + ratio * right)``, which saves one multiplication per register.
FLOAT_FIELDS = ("weight", "ratio", "slope", "lift")
WALK_FIELDS = (*FLOAT_FIELDS, "first", "fraction", "pace", "wrapping", "gain", "start", "stop")
TABLE = 1 + len(WALK_FIELDS)


def modes_for(width: int) -> list[int]:
    """Return the modes that exist for registers of `width` floats."""
    if width == LANES:
        return [WHOLE, DRIFT, GATHER, *ALIGNED, 1, 2, 3, 4]
    return [WHOLE, DRIFT, NEAR, GATHER, *([1, 2, 3, 4] if width else [])]


@inline
def choose_mode(width: int, step: Lanes, row: Lanes, slices: int) -> int:
    """Return the fastest mode that is valid for all columns of a tile."""
    drift = if_less(step, 1, 1 - step, step - 1)
    if not any_less(_UNDER_A_ROW, drift * slices):
        off_whole = row - truncate(row + 0.5)
        is_off = any_less(_ROUNDED_STEP, drift) or any_less(_ROUNDED_ROW**2, off_whole * off_whole)
        return DRIFT if is_off else WHOLE
    if any_less(step, _ROUNDED_STEP) or any_less(_LONGEST_FIXED_STEP, step):
        return NO_WALK
    if width == LANES:
        for mode, longest in _LONGEST_STEPS:
            if slices <= _MAX_ALIGNED_SLICES and not any_less(longest, step):
                return mode
    elif not any_less(_UNDER_A_ROW, drift * ((width or PORTABLE) - 1)):
        return NEAR
    registers = registers_needed(width, largest(step))
    return registers if registers else GATHER


def vector_at(builder: ir.IRBuilder, scratch: ir.Value, slot: ir.Value, kind: ir.Type) -> ir.Value:
    return builder.gep(builder.bitcast(scratch, kind.as_pointer()), [slot])


def header_at(builder: ir.IRBuilder, scratch: ir.Value, name: str) -> ir.Value:
    return vector_at(builder, scratch, I32(HEADER.index(name)), I64)


def _all(value: float, kind: ir.VectorType = FLOATS) -> ir.Value:
    return kind([value] * LANES)


class _WalkSetup:
    """Emits the code that stores the parameters of one mode."""

    def __init__(
        self, builder: ir.IRBuilder, scratch: ir.Value, first: ir.Value, rest: Values
    ) -> None:
        self.b, self.scratch, self.first = builder, scratch, first
        self.row, self.step, self.start, self.stop = rest

    def keep(self, **vectors: ir.Value) -> None:
        for name, value in vectors.items():
            slot = I32(1 + WALK_FIELDS.index(name))
            self.b.store(value, vector_at(self.b, self.scratch, slot, value.type))

    def row_at(self, slices: ir.Value) -> ir.Value:
        return self.b.fadd(self.b.fmul(slices, self.step, flags=FUSE), self.row, flags=FUSE)

    def fall_over(self, slope: ir.Value, slices: ir.Value) -> ir.Value:
        """Emit the change of the row over these slices if it is negative, or else 0."""
        b, change = self.b, self.b.fmul(slope, slices)
        return b.select(b.fcmp_ordered("<", change, _all(0.0)), change, _all(0.0))

    def aligned(self, multiple: int, slices: ir.Value) -> None:
        """Store the window and the row of each 16 slices, for an `ALIGNED` mode."""
        b = self.b
        self.keep(slope=self.step, first=b.add(self.first, b.fptosi(self.row, INTS)))
        with cgutils.for_range_slice(b, I64(0), slices, I64(LANES)) as (at, count):
            row = self.row_at(broadcast(b, b.sitofp(b.trunc(at, I32), F32)))
            base = b.and_(b.fptosi(row, INTS), _all(-multiple, INTS))
            pair = b.add(self.first, base), b.fsub(row, b.sitofp(base, FLOATS))
            for index, value in enumerate(pair):
                slot = b.add(b.mul(count, I64(2)), I64(TABLE + index))
                b.store(value, vector_at(b, self.scratch, slot, value.type))

    def drifting(self) -> None:
        """Store the parameters of `DRIFT`. Rows are relative to the middle one of three windows."""
        b = self.b
        slope, row = b.fsub(self.step, _all(1.0)), self.row_at(self.start)
        whole = b.fptosi(b.fadd(row, self.fall_over(slope, b.fsub(self.stop, self.start))), INTS)
        lift = b.fsub(b.fsub(row, b.sitofp(whole, FLOATS)), _all(1.0))
        self.keep(slope=slope, lift=lift, first=b.add(self.first, whole))

    def in_fixed_point(self, mode: int, group: int) -> None:
        """Store the parameters of the modes that step through the rows in fixed point.

        The row of each register's first voxel is kept twice. Its whole part, in an integer
        register, is the address to load from. Its fraction, in a vector, wraps around by overflow.
        So no value has to move between the two kinds of register.
        """
        b = self.b

        def fixed(values: ir.Value, times: int = 1) -> ir.Value:
            return b.fptosi(b.fmul(values, _all(times * 2.0**FRACTION_BITS)), INTS)

        slope, lowest, middle = self.step, _all(0.0), 0.5
        if mode == NEAR:  # Rows are then relative to the middle window.
            slope, middle = b.fsub(self.step, _all(1.0)), -0.5
            lowest = self.fall_over(slope, _all(group - 1.0))
        if mode == WHOLE:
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
            # Subtract one half, so that it converts as a signed number. `lift` adds it back.
            wrapping=b.xor(b.shl(fraction, spare), _all(-(2**31), INTS)),
            gain=b.shl(pace, spare),
        )


@intrinsic
def new_walk_scratch(_: Context) -> Definition:
    """Return scratch space on the caller's stack, with no walk prepared in it."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        room = cgutils.alloca_once(builder, FLOATS, TABLE + 2 * _MAX_ALIGNED_SLICES // LANES)
        builder.store(I64(NO_WALK), header_at(builder, room, "mode"))
        return builder.bitcast(room, F32.as_pointer())

    return pointer_type(), build


@inline
def clear(scratch: Pointer) -> None:
    """Mark scratch space as holding no walk."""
    store(scratch, 0, splat(0))


@intrinsic(prefer_literal=True)
def prepare_walk(
    _: Context,
    width: types.Type,
    scratch: types.Type,
    header: types.Type,
    slices: types.Type,
    located: types.Type,
    start: types.Type,
    stop: types.Type,
) -> Definition:
    """Prepare a walk that adds the sample at ``row + k * step`` to ``sums[pixel, k]``.

    It covers ``start <= k < stop``. `start` must be at a whole vector, and `stop` is rounded up to
    one. `header` has the fields of `HEADER`, and `located` is ``(column, left, right, row, step)``.
    Nothing is clamped: the rows must be at least 1, and `SLACK` floats must follow them.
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
        left = b.fadd(left, b.fmul(right, _all(_MIN_LEFT_WEIGHT)))
        _WalkSetup(*arguments).keep(weight=left, ratio=b.fdiv(right, left), start=begin, stop=end)
        done = b.append_basic_block()
        switch = b.switch(head["mode"], done)
        for mode in modes_for(width.literal_value):
            switch.add_case(I64(mode), case := b.append_basic_block())
            b.position_at_end(case)
            if mode in ALIGNED:
                _WalkSetup(*arguments).aligned(ALIGNED[mode][0], values[3])
            elif mode == DRIFT:
                _WalkSetup(*arguments).drifting()
            elif mode == GATHER:
                _WalkSetup(*arguments).in_fixed_point(mode, 1)
            else:
                _WalkSetup(*arguments).in_fixed_point(mode, width.literal_value or PORTABLE)
            b.branch(done)
        b.position_at_end(done)

    return types.void(width, scratch, header, types.int64, located, vector, vector), build
