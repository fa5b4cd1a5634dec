"""Bilinear sampling, 16 points at a time, in the fastest form that the processor has.

Points up a voxel column, or down a detector column, fall between the same two columns of
data, at evenly spaced rows. The fast forms load a short window of both columns whole, blend
them, and pick each point's two rows by a permute in registers, which beats a gather severalfold.
"""

from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, overload

from arcbeam.kernels.simd import (
    F32,
    FLOATS,
    FUSE,
    I32,
    INTS,
    LANES,
    address,
    broadcast,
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

#: Floats in a register that each form can permute.
FORMS = {"avx512": 16, "avx2": 8, "portable": 0}
#: Floats that must be readable beyond a column's last row.
SLACK = 4 * LANES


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


def _join(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        lanes = range(2 * parts[0].type.count)
        parts = [shuffle(builder, *parts[i : i + 2], lanes) for i in range(0, len(parts), 2)]
    return parts[0]


@intrinsic
def _pairs(_: Any, data: Any, stride: Any, column: Any, row: Any) -> Any:
    """Per lane, the values at `row` and the row after, in `column` and then in the next one."""
    result = types.UniTuple(vector, 4)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, stride, column, row = values
        index = builder.mul(
            builder.fptosi(column, INTS), broadcast(builder, builder.trunc(stride, I32))
        )
        # Scalar loads of the indices are cheaper than taking a register apart.
        slots = cgutils.alloca_once(builder, INTS)
        builder.store(builder.add(index, builder.fptosi(row, INTS)), slots)
        slots = builder.bitcast(slots, I32.as_pointer())
        offsets = [
            builder.zext(
                builder.load_atomic(builder.gep(slots, [I32(lane)]), "unordered", 4), stride.type
            )
            for lane in range(LANES)
        ]
        found = []
        for base in (data, builder.gep(data, [stride])):
            doubles = ir.VectorType(ir.DoubleType(), LANES)(None)
            for lane, offset in enumerate(offsets):
                pair = builder.bitcast(builder.gep(base, [offset]), ir.DoubleType().as_pointer())
                doubles = builder.insert_element(doubles, builder.load(pair, align=4), I32(lane))
            both = builder.bitcast(doubles, ir.VectorType(F32, 2 * LANES))
            found += [shuffle(builder, both, both, range(odd, 2 * LANES, 2)) for odd in (0, 1)]
        return context.make_tuple(builder, result, found)

    return result(data, types.intp, vector, vector), build


@inline
def gather(data: Any, stride: int, column: Any, left: Any, right: Any, row: Any) -> Any:
    """``left * data[column, row] + right * data[column + 1, row]`` at any fractional rows."""
    a, a_next, b, b_next = _pairs(data, stride, column, row)
    low = left * a + right * b
    return low + (row - truncate(row)) * (left * a_next + right * b_next - low)


def _permute(builder: Any, window: list[Any], index: Any) -> Any:
    """``window[index]``, where the window is a list of whole registers."""
    width = index.type.count

    def call(name: str, *arguments: Any) -> Any:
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
    _: Any, width: Any, registers: Any, data: Any, stride: Any, left: Any, right: Any, row: Any
) -> Any:
    """As `gather`, for rising rows that fit in a window of so many registers."""
    if not all(isinstance(n, types.IntegerLiteral) for n in (width, registers)):
        return None
    count, depth = width.literal_value, registers.literal_value

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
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
            lows.append(_permute(builder, window, index))
            highs.append(_permute(builder, window, builder.add(index, index.type([1] * count))))
        low, high = _join(builder, lows), _join(builder, highs)
        fraction = builder.fsub(row, builder.sitofp(whole, FLOATS))
        rise = builder.fmul(fraction, builder.fsub(high, low), flags=FUSE)
        return builder.fadd(low, rise, flags=FUSE)

    return vector(width, registers, data, types.intp, vector, vector, vector), build


@inline
def registers_needed(width: int, step: float) -> int:
    """The window for rows `step` apart: 1 to 4 registers, or 0 where only a gather will do."""
    if width == 0 or not 0 <= step < 5:
        return 0
    count = int(((width - 1) * step + 2.02) / width) + 1
    return count if count <= 4 else 0


@inline
def unweighted(value: Any, index: Any, start: int, arguments: Any) -> Any:
    return value


def column_adder(weigh: Any = unweighted) -> Any:
    """A kernel part that adds a resampled blend of two data columns to ``total[start:stop]``.

    Element ``k`` is sampled at row ``first + k * step``, held within ``0..top``, and passed
    through `weigh`. The part's first argument, the register width, must be a constant.
    """

    def loop(width: int, depth: int) -> Any:
        @inline
        def run(total: Any, span: Any, source: Any, rows: Any, extra: Any) -> None:
            data, stride, left, right = source
            first, step, top = rows
            index = lane_numbers() + span[0]
            for start in range(span[0], span[1], LANES):
                row = clip(index * step + first, 0, top)
                if depth:
                    value = _windowed(width, depth, data, stride, splat(left), splat(right), row)
                else:
                    value = gather(data, stride, splat(0), left, right, row)
                store(total, start, load(total, start) + weigh(value, index, start, extra))
                index += LANES

        return run

    def add(*arguments: Any) -> None:
        raise NotImplementedError("only for use inside a kernel")

    @overload(add, prefer_literal=True, strict=False, jit_options={"forceinline": True})
    def specialise(width: Any, registers: Any, arguments: Any) -> Any:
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
