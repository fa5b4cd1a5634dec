"""The innermost loop of backprojection: it resamples two data columns onto a voxel column.

There is one loop for each mode of `walk_setup`. They are written in LLVM IR, so that they can work
on one register at a time, whatever its width.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from arcbeam.kernels.vectors.instruction_sets import joined, permute
from arcbeam.kernels.vectors.simd import (
    F32,
    FUSE,
    I32,
    LANES,
    Definition,
    Values,
    address,
    broadcast,
    prefetch,
    shuffle,
)
from arcbeam.kernels.vectors.walk_setup import (
    ALIGNED,
    DRIFT,
    FLOAT_FIELDS,
    FRACTION_BITS,
    GATHER,
    HEADER,
    I64,
    PORTABLE,
    TABLE,
    WALK_FIELDS,
    WHOLE,
    header_at,
    modes_for,
    vector_at,
)

#: The flags of AVX-512's ``vreduceps``: truncate without raising an exception, and round the result
#: in the current mode.
_FRACTION_ONLY, _USUAL_ROUNDING = 0b1011, 4
#: The operations of a walk: add the weighted blend of two columns, add one column times a gain for
#: each slice, or copy one column.
ADD_BLEND, ADD, COPY = range(3)
#: Half a cache line, in floats.
_HALF_LINE = LANES // 2


class _Column:
    """Emits the loop along one voxel column of a tile."""

    def __init__(
        self,
        builder: ir.IRBuilder,
        group: int,
        operation: int,
        both: Values,
        pixel: ir.Value,
        head: Values,
    ) -> None:
        b = self.b = builder
        self.operation = operation
        self.group, self.pixel, (self.scratch, following) = group, pixel, both
        self.floats, self.ints = ir.VectorType(F32, group), ir.VectorType(I32, group)
        sums, height, self.image, self.stride, self.gains, next_image = head
        self.total = b.gep(sums, [b.mul(pixel, height)])
        self.to_next_tile = b.mul(height, I64(LANES))
        next_first = b.sext(self.stored("first", following), I64)
        #: The counterpart of `image` for the same column in the next walk, for prefetching.
        self.ahead = b.gep(next_image, [b.sub(next_first, self.index("first"))])
        self.weight, self.ratio = (self.spread(self.stored(name)) for name in ("weight", "ratio"))
        self.lanes = self.floats([float(lane) for lane in range(group)])
        self.slope = self.spread(self.stored("slope"))

    def in_slot(self, slot: ir.Value, kind: ir.Type, scratch: ir.Value | None = None) -> ir.Value:
        b, place = self.b, self.b.add(self.b.mul(slot, I64(LANES)), self.pixel)
        return b.load(vector_at(b, scratch or self.scratch, place, kind))

    def stored(self, name: str, scratch: ir.Value | None = None) -> ir.Value:
        """Emit a load of this column's value of a field."""
        return self.in_slot(
            I64(1 + WALK_FIELDS.index(name)), F32 if name in FLOAT_FIELDS else I32, scratch
        )

    def prefetch(self, place: ir.Value) -> None:
        """Prefetch the next view, which is too far away for the hardware prefetcher."""
        if self.operation != ADD:
            prefetch(self.b, self.b.gep(self.ahead, [place]), level=1)

    def index(self, name: str) -> ir.Value:
        return self.b.sext(self.stored(name), I64)

    def spread(self, scalar: ir.Value) -> ir.Value:
        return broadcast(self.b, scalar, self.group)

    def multiply_add(self, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
        return self.b.fadd(self.b.fmul(a, b, flags=FUSE), c, flags=FUSE)

    def blend(self, place: ir.Value, offset: int = 0, count: int = 0) -> ir.Value:
        """Emit the blend of both columns from ``image[place + offset]`` on, in `count` lanes."""
        b, count = self.b, count or self.group
        left, right = (
            b.load(address(b, b.gep(column, [place]), I32(offset), count), align=4)
            for column in (self.image, b.gep(self.image, [self.stride]))
        )
        part = self.mixed(left, right, shuffle(b, self.ratio, self.ratio, range(count)))
        return shuffle(b, part, part.type(ir.Undefined), range(self.group))

    def mixed(self, left: ir.Value, right: ir.Value, ratio: ir.Value) -> ir.Value:
        """Emit the blend. If the right column is not used, the compiler drops its load."""
        return self.multiply_add(right, ratio, left) if self.operation == ADD_BLEND else left

    @contextmanager
    def vectors(self) -> Iterator[tuple[ir.Value, list[ir.Value]]]:
        """Emit a loop over 16 slices at a time. Yield the first index and the sums' addresses."""
        b = self.b
        with cgutils.for_range_slice(b, self.index("start"), self.index("stop"), I64(LANES)) as (
            at,
            _,
        ):
            here = b.gep(self.total, [at])
            if self.operation == ADD:  # The data are still cached, so prefetch the sums.
                prefetch(b, b.gep(here, [self.to_next_tile]), level=1)
            yield at, [address(b, here, I32(k), self.group) for k in range(0, LANES, self.group)]

    def add(self, slot: ir.Value, value: ir.Value) -> None:
        """Emit the walk's operation for one register of sums."""
        if self.operation == ADD_BLEND:
            value = self.multiply_add(value, self.weight, self.b.load(slot, align=4))
        elif self.operation == ADD:
            b = self.b
            along = b.sub(b.ptrtoint(slot, I64), b.ptrtoint(self.total, I64))
            gains = b.bitcast(b.gep(b.inttoptr(self.gains, cgutils.voidptr_t), [along]), slot.type)
            value = self.multiply_add(value, b.load(gains, align=4), b.load(slot, align=4))
        self.b.store(value, slot, align=4)

    def between(self, base: ir.Value, other: ir.Value, weight: ir.Value) -> ir.Value:
        """Emit a linear interpolation."""
        return self.multiply_add(weight, self.b.fsub(other, base), base)

    def add_from_window(self, slot: ir.Value, window: list[ir.Value], local: ir.Value) -> None:
        """Emit an interpolation at the rows `local` of a window, by permutes, and add it."""
        b, whole = self.b, self.b.fptosi(local, self.ints)
        low, high = (permute(b, window, i) for i in (whole, b.add(whole, self.spread(I32(1)))))
        if self.group == LANES:
            given = local, I32(_FRACTION_ONLY), local, ir.IntType(LANES)(-1), I32(_USUAL_ROUNDING)
            kind = ir.FunctionType(self.floats, [one.type for one in given])
            name = "llvm.x86.avx512.mask.reduce.ps.512"
            fraction = b.call(cgutils.get_or_insert_function(b.module, kind, name), given)
        else:
            fraction = b.fsub(local, b.sitofp(whole, self.floats))
        self.add(slot, self.between(low, high, fraction))

    def add_from_shifts(self, slot: ir.Value, windows: Values, local: ir.Value) -> None:
        """Emit an interpolation among three shifted windows. `local` is from -1 to 1."""
        b, (below, middle, above) = self.b, windows
        bits = b.bitcast(local, self.ints)
        side = b.select(b.icmp_signed("<", bits, self.ints(None)), below, above)
        away = b.bitcast(b.and_(bits, self.spread(I32(2**31 - 1))), self.floats)
        self.add(slot, self.between(middle, side, away))

    def aligned(self, rows: int) -> None:
        """Emit an `ALIGNED` loop. The last register of its window may be half full."""
        b, ramp = self.b, self.b.fmul(self.lanes, self.slope)
        with self.vectors() as (at, (slot,)):
            entry = b.add(
                b.lshr(at, I64(3), flags=("exact",)), I64(TABLE)
            )  # The table has two entries for each 16 slices.
            place = b.sext(self.in_slot(entry, I32), I64)
            local = b.fadd(ramp, self.spread(self.in_slot(b.add(entry, I64(1)), F32)))
            window = [self.blend(place, k, min(rows - k, LANES)) for k in range(0, rows, LANES)]
            self.add_from_window(slot, window, local)
            self.prefetch(b.add(place, I64(LANES)))

    def drifting(self) -> None:
        """Emit the loop of `DRIFT`."""
        b, group = self.b, self.group
        ramp = self.multiply_add(self.lanes, self.slope, self.spread(self.stored("lift")))
        gain = self.spread(b.fmul(self.stored("slope"), F32(group)))
        local, place = (cgutils.alloca_once_value(b, one) for one in (ramp, self.index("first")))
        last = cgutils.alloca_once(b, self.floats)
        # A column that adds nothing may have no rows to read.
        with b.if_then(b.icmp_signed("<", self.stored("start"), self.stored("stop")), likely=True):
            b.store(self.blend(b.load(place)), last)
            with self.vectors() as (_, slots):
                self.prefetch(b.add(b.load(place), I64(LANES)))
                for slot in slots:
                    below, following = b.load(last), self.blend(b.load(place), group)
                    shifted = (shuffle(b, below, following, range(k, k + group)) for k in (1, 2))
                    self.add_from_shifts(slot, (below, *shifted), b.load(local))
                    b.store(following, last)
                    b.store(b.add(b.load(place), I64(group)), place)
                    b.store(b.fadd(b.load(local), gain), local)

    def gathering(self) -> None:
        """Emit the loop of `GATHER`."""
        b, group, pace = self.b, self.group, self.index("pace")
        left = b.gep(self.image, [self.index("first")])
        row, gain = cgutils.alloca_once_value(b, self.index("fraction")), self.stored("gain")
        offsets = b.mul(self.ints(list(range(group))), self.spread(gain))
        wrapping = cgutils.alloca_once_value(
            b, b.add(offsets, self.spread(self.stored("wrapping")))
        )

        def pairs(column: ir.Value, places: Values) -> ir.Value:
            return joined(b, [b.load(address(b, column, at, 2), align=4) for at in places])

        with self.vectors() as (_, slots):
            for slot in slots:
                rows = (b.add(b.load(row), b.mul(pace, I64(lane))) for lane in range(group))
                places = [b.lshr(one, I64(FRACTION_BITS)) for one in rows]
                halves = [
                    self.mixed(
                        pairs(left, some), pairs(b.gep(left, [self.stride]), some), self.ratio
                    )
                    for some in (places[: group // 2], places[group // 2 :])
                ]
                low, high = (
                    shuffle(b, halves[0], halves[1], range(k, 2 * group, 2)) for k in (0, 1)
                )
                scaled = b.sitofp(b.load(wrapping), self.floats), self.spread(F32(2.0**-32))
                weight = self.multiply_add(*scaled, self.spread(F32(0.5)))
                self.add(slot, self.between(low, high, weight))
                b.store(b.add(b.load(row), b.mul(pace, I64(group))), row)
                b.store(b.add(b.load(wrapping), self.spread(b.mul(gain, I32(group)))), wrapping)

    def in_fixed_point(self, mode: int) -> None:
        """Emit the loop of `WHOLE`, `NEAR`, or a window of 1 to 4 registers."""
        b, group = self.b, self.group
        ramp = self.multiply_add(self.lanes, self.slope, self.spread(self.stored("lift")))
        first, pace, gain = (
            self.index("first"),
            self.index("pace"),
            self.spread(self.stored("gain")),
        )
        self.image = b.gep(self.image, [first])
        row = cgutils.alloca_once_value(b, self.index("fraction"))
        wrapping = cgutils.alloca_once_value(b, self.spread(self.stored("wrapping")))
        with self.vectors() as (_, slots):
            for number, slot in enumerate(slots):
                place = b.lshr(b.load(row), I64(FRACTION_BITS))
                if self.operation == COPY and number * group % _HALF_LINE == 0:
                    self.prefetch(b.add(place, b.add(first, I64(_HALF_LINE))))
                scaled = b.sitofp(b.load(wrapping), self.floats), self.spread(F32(2.0**-32))
                local = self.multiply_add(*scaled, ramp)
                if mode == WHOLE:
                    self.add(slot, self.blend(place))
                elif mode > 0:
                    window = [self.blend(place, register * group) for register in range(mode)]
                    self.add_from_window(slot, window, local)
                else:
                    below, above = self.blend(place), self.blend(place, 2)
                    # In every four lanes, the middle window takes two lanes from each of the
                    # others, which is the cheapest shuffle.
                    lanes = (k + 1 if k % 4 < 2 else group + k - 1 for k in range(group))
                    self.add_from_shifts(
                        slot, (below, shuffle(b, below, above, lanes), above), local
                    )
                b.store(b.add(b.load(row), pace), row)
                b.store(b.add(b.load(wrapping), gain), wrapping)


def _define(function: ir.Function, width: int, operation: int) -> None:
    """Emit the body of the walk function, which switches on the mode."""
    function.linkage = "internal"
    function.attributes.add("noinline")  # Kernels call it from several places.
    b, (scratch, following) = ir.IRBuilder(function.append_basic_block()), function.args
    scratch.add_attribute("noalias")
    mode, sums, height, image, stride, gains = (
        b.load(header_at(b, scratch, name)) for name in HEADER
    )
    next_image = b.inttoptr(b.load(header_at(b, following, "image")), scratch.type)
    head = (
        b.inttoptr(sums, scratch.type),
        height,
        b.inttoptr(image, scratch.type),
        stride,
        gains,
        next_image,
    )
    done = b.append_basic_block()
    switch = b.switch(mode, done)
    for one in modes_for(width):
        switch.add_case(I64(one), case := b.append_basic_block())
        b.position_at_end(case)
        with cgutils.for_range(b, I64(LANES)) as pixel:
            group = width if width and one != GATHER else PORTABLE
            column = _Column(b, group, operation, function.args, pixel.index, head)
            if one in ALIGNED:
                column.aligned(ALIGNED[one][1])
            elif one == GATHER:
                column.gathering()
            elif one == DRIFT:
                column.drifting()
            else:
                column.in_fixed_point(one)
        b.branch(done)
    b.position_at_end(done)
    b.ret_void()


@intrinsic(prefer_literal=True)
def walk(
    _: Context, width: types.Type, operation: types.Type, scratch: types.Type, following: types.Type
) -> Definition:
    """Run the walk that `prepare_walk` stored, and prefetch the data of the `following` one."""
    if not isinstance(width, types.IntegerLiteral) or not isinstance(
        operation, types.IntegerLiteral
    ):
        return None
    variant = width.literal_value, operation.literal_value

    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> None:
        kind = ir.FunctionType(ir.VoidType(), [values[2].type] * 2)
        name = "walk{}_{}".format(*variant)
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        if function.is_declaration:
            _define(function, *variant)
        builder.call(function, values[2:])

    return types.void(width, operation, scratch, following), build
