"""The instruction sets for which kernels are compiled, and their permute instructions."""

from functools import cache

from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target

from arcbeam.kernels.vectors.simd import shuffle

#: The width of each instruction set: the number of floats in a register that it can permute.
INSTRUCTION_SETS = {"avx512": 16, "avx2": 8, "portable": 0}


@cache
def available_instruction_sets() -> tuple[str, ...]:
    """Return the instruction sets that Numba's target processor supports, fastest first."""
    features = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
    needs = {"avx512": "+avx512dq", "avx2": "+avx2"}
    return tuple(
        instruction_set
        for instruction_set in INSTRUCTION_SETS
        if instruction_set not in needs or needs[instruction_set] in features
    )


def register_width(instruction_set: str | None) -> int:
    """Return the width of an instruction set. None selects the fastest available one."""
    if instruction_set is not None and instruction_set not in available_instruction_sets():
        raise ValueError(
            f"This processor runs {available_instruction_sets()}, not {instruction_set!r}."
        )
    return INSTRUCTION_SETS[instruction_set or available_instruction_sets()[0]]


def permute(builder: ir.IRBuilder, window: list[ir.Value], index: ir.Value) -> ir.Value:
    """Emit ``window[index]``, where the window is a list of whole registers."""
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


def joined(builder: ir.IRBuilder, parts: list[ir.Value]) -> ir.Value:
    """Emit the concatenation of equally long vectors, whose number is a power of two."""
    while len(parts) > 1:
        lanes = range(2 * parts[0].type.count)
        parts = [shuffle(builder, parts[i], parts[i + 1], lanes) for i in range(0, len(parts), 2)]
    return parts[0]
