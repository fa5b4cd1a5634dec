"""Linear convolution of many rows with one kernel, leaving the result as columns.

A general FFT library is several times slower at this. Here 32 rows go through each
transform, one per lane of the real and of the imaginary part; the spectrum is never put in
order; and the rows come out as ``[column, row]``, which backprojection wants.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from arcbeam.kernels.columns import Columns, Rows, new_columns
from arcbeam.kernels.simd import (
    LANES,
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

_PAIR = 2 * LANES  # floats in one complex sample
_FITS_L1 = 192
_FORWARD, _MULTIPLY, _BACK = 0, 1, 2
_SIN_60 = np.float32(np.sqrt(0.75))


class Convolution:
    """``out[i] = Σ taps[i - j + n - 1] * row[j]`` for rows of ``n`` samples."""

    def __init__(self, taps: NDArray[np.floating]) -> None:
        self.columns = n = (len(taps) + 1) // 2
        size = min(f << k for f in (2, 3) for k in range(4, 24) if f << k >= 2 * n - 1)
        radices = [3] * (size % 3 == 0)
        twos = (size // np.prod(radices, dtype=int)).item().bit_length() - 1
        radices += [2] * (twos % 2) + [4] * (twos // 2)
        wrapped = np.roll(np.r_[taps, np.zeros(size - len(taps))], 1 - n)
        scrambled = np.fft.fft(wrapped).reshape(radices[::-1]).T.ravel() / size
        self.spectrum = scrambled.astype(np.complex64).view(np.float32)
        turns = np.exp(-2j * np.pi * np.arange(size) / size)
        self.twiddles = turns.astype(np.complex64).view(np.float32)
        self.passes = np.array(_schedule(radices, 0, size, size))

    def __call__(
        self, rows: Rows, lead: int, height: int, pixel: Floats, before: Floats, after: Floats
    ) -> Columns:
        """Filter `rows`, each times ``pixel[row, column] * before[view, column]``.

        The result is multiplied by ``after[view, column]``. It has `height` rows, of which
        the first `lead` and any beyond the data are zero.
        """
        out = new_columns(len(rows.views), self.columns, height)
        work = aligned((len(self.spectrum) * LANES,))
        lines = aligned((LANES, padded(self.columns) + LANES), zeros=True)
        tables = (self.passes, self.twiddles, self.spectrum)
        _convolve(out, rows, lead, pixel, before, after, *tables, work, lines)
        return out


def _schedule(radices: list[int], start: int, stop: int, size: int) -> list[tuple[int, ...]]:
    """Passes as (direction, radix, start, stop, size), depth first until the data fit L1."""
    radix, part = radices[0], size // radices[0]
    if part == 1:
        return [(_MULTIPLY, radix, start, stop, size)]
    step = part if stop - start > _FITS_L1 else stop - start
    inner = [p for s in range(start, stop, step) for p in _schedule(radices[1:], s, s + step, part)]
    return [(_FORWARD, radix, start, stop, size), *inner, (_BACK, radix, start, stop, size)]


@inline
def _get(work: Any, i: int) -> Any:
    return load(work, i * _PAIR), load(work, i * _PAIR + LANES)


@inline
def _put(work: Any, i: int, z: Any) -> None:
    store(work, i * _PAIR, z[0])
    store(work, i * _PAIR + LANES, z[1])


@inline
def _times(z: Any, table: Any, i: int) -> Any:
    re, im = table[2 * i], table[2 * i + 1]
    return z[0] * re - z[1] * im, z[0] * im + z[1] * re


@inline
def _dft2(a: Any, b: Any) -> Any:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@inline
def _dft3(a: Any, b: Any, c: Any) -> Any:
    s, d = _dft2(b, c)
    second, third = _dft2((a[0] - s[0] * 0.5, a[1] - s[1] * 0.5), (d[1] * _SIN_60, d[0] * -_SIN_60))
    return (a[0] + s[0], a[1] + s[1]), second, third


@inline
def _dft4(a: Any, b: Any, c: Any, d: Any) -> Any:
    s, p = _dft2(a, c)
    t, q = _dft2(b, d)
    first, third = _dft2(s, t)
    return first, (p[0] + q[1], p[1] - q[0]), third, (p[0] - q[1], p[1] + q[0])


@inline
def _butterfly(work: Any, radix: int, gap: int, turns: Any, k: int, forward: bool) -> None:
    """Twiddles come after the butterfly on the way forward, and before it on the way back."""
    a, b = _get(work, 0), _get(work, gap)
    c = _get(work, 2 * gap) if radix > 2 else a
    d = _get(work, 3 * gap) if radix > 3 else a
    if not forward:
        b, c, d = _times(b, turns, k), _times(c, turns, 2 * k), _times(d, turns, 3 * k)
    if radix == 4:
        a, b, c, d = _dft4(a, b, c, d)
    elif radix == 3:
        a, b, c = _dft3(a, b, c)
    else:
        a, b = _dft2(a, b)
    if forward:
        b, c, d = _times(b, turns, k), _times(c, turns, 2 * k), _times(d, turns, 3 * k)
    _put(work, 0, a)
    _put(work, gap, b)
    if radix > 2:
        _put(work, 2 * gap, c)
    if radix > 3:
        _put(work, 3 * gap, d)


@inline
def _stage(work: Any, radix: int, where: Any, turns: Any, forward: bool) -> None:
    start, stop, size, whole = where
    gap, step = size // radix, whole // size
    for block in range(start, stop, size):
        for j in range(gap):
            _butterfly(advance(work, (block + j) * _PAIR), radix, gap, turns, j * step, forward)


@inline
def _any_stage(work: Any, radix: int, where: Any, turns: Any, forward: bool) -> None:
    # A constant radix lets the compiler drop the butterfly's branches.
    if radix == 4:
        _stage(work, np.intp(4), where, turns, forward)
    elif radix == 3:
        _stage(work, np.intp(3), where, turns, forward)
    else:
        _stage(work, np.intp(2), where, turns, forward)


@inline
def _multiply(work: Any, start: int, stop: int, spectrum: Any) -> None:
    """The last forward stage, the filter and the first stage back, without leaving registers."""
    for i in range(start, stop, 4):
        a, b, c, d = _dft4(_get(work, i), _get(work, i + 1), _get(work, i + 2), _get(work, i + 3))
        a, b = _times(a, spectrum, i), _times(b, spectrum, i + 1)
        c, d = _times(c, spectrum, i + 2), _times(d, spectrum, i + 3)
        # With real and imaginary parts swapped, a forward transform is the inverse.
        a, b, c, d = _dft4((a[1], a[0]), (b[1], b[0]), (c[1], c[0]), (d[1], d[0]))
        _put(work, i, a)
        _put(work, i + 1, b)
        _put(work, i + 2, c)
        _put(work, i + 3, d)


@kernel
def _convolve(
    out: Floats,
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
    views, count, columns = len(rows.views), rows.stop - rows.start, rows.block.shape[2]
    stride, size = out.shape[2], len(spectrum) // 2
    work, turns = pointer(work_array), pointer(twiddles)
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
            _put(work, j, (splat(0), splat(0)))
        for p in range(len(passes)):
            where = (passes[p, 2], passes[p, 3], passes[p, 4], size)
            if passes[p, 0] == _FORWARD:
                _any_stage(work, passes[p, 1], where, turns, True)
            elif passes[p, 0] == _BACK:
                _any_stage(work, passes[p, 1], where, turns, False)
            else:
                _multiply(work, passes[p, 2], passes[p, 3], pointer(spectrum))
        for half in range(2):
            view, group = divmod(min(pair + half, views * per_view - 1), per_view)
            target = advance(pointer(out), (view * out.shape[1] + 1) * stride + group * LANES)
            for j in range(columns):
                value = load(work, j * _PAIR + (1 - half) * LANES)
                store(target, j * stride, value * after[view, j])
