"""FFT convolution of many detector rows with one filter, as in ramp filtering.

A general FFT library is several times slower at this, for three reasons. Here each transform
handles 32 rows, one in each lane of the real and of the imaginary part. The spectrum stays in
digit-reversed order. And the result is written as ``[column, row]``, which backprojection needs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.columns import Columns, Rows
from arcbeam.kernels.vectors.simd import (
    LANES,
    Lanes,
    Pointer,
    advance,
    aligned,
    inline,
    kernel,
    load,
    padded,
    pointer,
    splat,
    store,
    transpose,
)

Floats = NDArray[np.float32]

_PAIR = 2 * LANES  # The number of floats in one complex sample.
#: The number of complex samples that fit in the L1 cache beside the twiddle factors.
_FITS_L1 = 192
_FORWARD, _MULTIPLY, _BACK = 0, 1, 2
_DIRECTION, _RADIX, _START, _STOP, _SIZE = range(5)  # The fields of a pass.
_SIN_60 = np.float32(np.sqrt(0.75))


class Complex(NamedTuple):
    re: Lanes
    im: Lanes


class Span(NamedTuple):
    """The samples ``start:stop``, as transforms of length `size` within one of length `whole`."""

    start: int
    stop: int
    size: int
    whole: int


class Convolution:
    """A linear convolution: ``out[i] = Σ taps[i - j + len(taps) // 2] * row[j]``.

    There are ``n`` output samples ``i``. With a `margin` of 1, the input rows have one more sample
    on each side, ``j = -1`` and ``j = n``.
    """

    def __init__(self, taps: NDArray[np.floating], margin: int = 0) -> None:
        self.columns, self.margin = (len(taps) + 1) // 2 - margin, margin
        # The two outermost taps may wrap around onto the same index. That changes only the end
        # samples, by one part in n, and saves a row of 2048 from a 50% longer transform.
        size = min(f << k for f in (2, 3) for k in range(4, 24) if f << k >= len(taps) - margin)
        radices = [3] if size % 3 == 0 else []
        twos = (size // np.prod(radices, dtype=int)).item().bit_length() - 1
        radices += [2] * (twos % 2) + [4] * (twos // 2)
        offsets = np.arange(len(taps)) - len(taps) // 2 - margin
        wrapped = np.bincount(offsets % size, taps, size)
        digit_reversed = np.fft.fft(wrapped).reshape(radices[::-1]).T.ravel() / size
        self.spectrum = digit_reversed.astype(np.complex64).view(np.float32)
        twiddle_table = np.exp(-2j * np.pi * np.arange(size) / size)
        self.twiddles = twiddle_table.astype(np.complex64).view(np.float32)
        self.passes = np.array(_schedule(radices, 0, size, size))

    def __call__(
        self, out: Columns, rows: Rows, lead: int, pixel: Floats, before: Floats, after: Floats
    ) -> Columns:
        """Filter `rows`, after weighting them by ``pixel[row, column] * before[view, column]``.

        The result is multiplied by ``after[view, column]`` and written to `out`. The first `lead`
        rows of `out`, and any rows beyond the data, become zero.
        """
        work = aligned((len(self.spectrum) * LANES,))
        lines = aligned((LANES, padded(self.columns + 2 * self.margin) + LANES), zeros=True)
        tables = (self.passes, self.twiddles, self.spectrum)
        _convolve(out, self.columns, rows, lead, pixel, before, after, *tables, work, lines)
        return out


def _schedule(radices: list[int], start: int, stop: int, size: int) -> list[tuple[int, ...]]:
    """Return the passes as (direction, radix, start, stop, size).

    They are ordered depth first until the data fit in the L1 cache.
    """
    radix, part = radices[0], size // radices[0]
    if part == 1:
        return [(_MULTIPLY, radix, start, stop, size)]
    step = part if stop - start > _FITS_L1 else stop - start
    inner = [p for s in range(start, stop, step) for p in _schedule(radices[1:], s, s + step, part)]
    return [(_FORWARD, radix, start, stop, size), *inner, (_BACK, radix, start, stop, size)]


@inline
def _get(work: Pointer, i: int) -> Complex:
    return Complex(load(work, i * _PAIR), load(work, i * _PAIR + LANES))


@inline
def _put(work: Pointer, i: int, z: Complex) -> None:
    store(work, i * _PAIR, z.re)
    store(work, i * _PAIR + LANES, z.im)


@inline
def _times(z: Complex, table: Pointer, i: int) -> Complex:
    """Multiply by the complex number at index `i` of `table`."""
    re, im = table[2 * i], table[2 * i + 1]
    return Complex(z.re * re - z.im * im, z.re * im + z.im * re)


@inline
def _swapped(z: Complex) -> Complex:
    return Complex(z.im, z.re)


@inline
def _dft2(a: Complex, b: Complex) -> tuple[Complex, ...]:
    return Complex(a.re + b.re, a.im + b.im), Complex(a.re - b.re, a.im - b.im)


@inline
def _dft3(a: Complex, b: Complex, c: Complex) -> tuple[Complex, ...]:
    s, d = _dft2(b, c)
    middle = Complex(a.re - s.re * 0.5, a.im - s.im * 0.5)
    second, third = _dft2(middle, Complex(d.im * _SIN_60, d.re * -_SIN_60))
    return Complex(a.re + s.re, a.im + s.im), second, third


@inline
def _dft4(a: Complex, b: Complex, c: Complex, d: Complex) -> tuple[Complex, ...]:
    s, p = _dft2(a, c)
    t, q = _dft2(b, d)
    first, third = _dft2(s, t)
    return first, Complex(p.re + q.im, p.im - q.re), third, Complex(p.re - q.im, p.im + q.re)


@inline
def _butterfly(
    work: Pointer, radix: int, gap: int, twiddle_table: Pointer, k: int, forward: bool
) -> None:
    """Apply one butterfly. Twiddle factors follow it going forward, and precede it going back."""
    a, b = _get(work, 0), _get(work, gap)
    c = _get(work, 2 * gap) if radix > 2 else a
    d = _get(work, 3 * gap) if radix > 3 else a
    if not forward:
        b, c, d = (
            _times(b, twiddle_table, k),
            _times(c, twiddle_table, 2 * k),
            _times(d, twiddle_table, 3 * k),
        )
    if radix == 4:
        a, b, c, d = _dft4(a, b, c, d)
    elif radix == 3:
        a, b, c = _dft3(a, b, c)
    else:
        a, b = _dft2(a, b)
    if forward:
        b, c, d = (
            _times(b, twiddle_table, k),
            _times(c, twiddle_table, 2 * k),
            _times(d, twiddle_table, 3 * k),
        )
    _put(work, 0, a)
    _put(work, gap, b)
    if radix > 2:
        _put(work, 2 * gap, c)
    if radix > 3:
        _put(work, 3 * gap, d)


@inline
def _stage(work: Pointer, radix: int, where: Span, twiddle_table: Pointer, forward: bool) -> None:
    gap, step = where.size // radix, where.whole // where.size
    for block in range(where.start, where.stop, where.size):
        for j in range(gap):
            _butterfly(
                advance(work, (block + j) * _PAIR), radix, gap, twiddle_table, j * step, forward
            )


@inline
def _any_stage(
    work: Pointer, radix: int, where: Span, twiddle_table: Pointer, forward: bool
) -> None:
    # A constant radix lets the compiler drop the butterfly's branches.
    if radix == 4:
        _stage(work, np.intp(4), where, twiddle_table, forward)
    elif radix == 3:
        _stage(work, np.intp(3), where, twiddle_table, forward)
    else:
        _stage(work, np.intp(2), where, twiddle_table, forward)


@inline
def _multiply(work: Pointer, start: int, stop: int, spectrum: Pointer) -> None:
    """Apply the last forward stage, the filter and the first inverse stage, all in registers."""
    for i in range(start, stop, 4):
        a, b, c, d = _dft4(_get(work, i), _get(work, i + 1), _get(work, i + 2), _get(work, i + 3))
        a, b = _times(a, spectrum, i), _times(b, spectrum, i + 1)
        c, d = _times(c, spectrum, i + 2), _times(d, spectrum, i + 3)
        # With real and imaginary parts swapped, a forward transform is the inverse.
        a, b, c, d = _dft4(_swapped(a), _swapped(b), _swapped(c), _swapped(d))
        _put(work, i, a)
        _put(work, i + 1, b)
        _put(work, i + 2, c)
        _put(work, i + 3, d)


@kernel
def _convolve(
    out: Floats,
    out_columns: int,
    rows: Rows,
    lead: int,
    pixel: Floats,
    before: Floats,
    after: Floats,
    passes: NDArray[np.intp],
    twiddles: Floats,
    spectrum: Floats,
    work_array: Floats,
    lines: Floats,
) -> None:
    """Run `Convolution.__call__`: transpose 32 rows in, run the passes, and store the result."""
    views, count, columns = len(rows.views), rows.stop - rows.start, rows.block.shape[2]
    stride, size = out.shape[2], len(spectrum) // 2
    work, twiddle_table = pointer(work_array), pointer(twiddles)
    per_view, filled = stride // LANES, lines.shape[1] - LANES
    for pair in range(0, views * per_view, 2):
        for half in range(2):
            view, group = divmod(min(pair + half, views * per_view - 1), per_view)
            for lane in range(LANES):
                row = group * LANES + lane - lead
                if 0 <= row < count:
                    line = rows.block[rows.views[view], rows.start + row]
                    for j in range(columns):
                        lines[lane, j] = line[j] * pixel[row, j] * before[view, j]
                else:
                    lines[lane] = 0
            for j in range(0, filled, LANES):
                target = advance(work, j * _PAIR + half * LANES)
                transpose(advance(pointer(lines), j), lines.shape[1], target, _PAIR)
        for j in range(filled, size):
            _put(work, j, Complex(splat(0), splat(0)))
        for p in range(len(passes)):
            direction, radix = passes[p, _DIRECTION], passes[p, _RADIX]
            start, stop, part = passes[p, _START], passes[p, _STOP], passes[p, _SIZE]
            if direction == _FORWARD:
                _any_stage(work, radix, Span(start, stop, part, size), twiddle_table, True)
            elif direction == _BACK:
                _any_stage(work, radix, Span(start, stop, part, size), twiddle_table, False)
            else:
                _multiply(work, start, stop, pointer(spectrum))
        for half in range(2):
            view, group = divmod(min(pair + half, views * per_view - 1), per_view)
            target = advance(pointer(out), (view * out.shape[1] + 1) * stride + group * LANES)
            for j in range(out_columns):
                value = load(work, j * _PAIR + (1 - half) * LANES)
                store(target, j * stride, value * after[view, j])
