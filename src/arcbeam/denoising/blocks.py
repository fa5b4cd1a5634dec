"""Applying a local filter to a slab in place, one block at a time."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Protocol

import numpy as np

from arcbeam.runtime.progress import checkpoint
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.stack import Block

#: How many voxels a filter reads on each side, along z, y and x.
Reach = tuple[int, int, int]
Box = tuple[slice, slice, slice]

#: A block's rows and columns. Larger ones leave the cache, and smaller ones are mostly margin.
BLOCK = (288, 224)
#: A denoiser holds at most this many copies of its block, and this many single slices besides.
_BLOCK_COPIES, _WORKING_PLANES = 3, 64


class Denoiser(Protocol):
    """A local filter. It pickles, and each result depends only on the voxels within its reach."""

    @property
    def reach(self) -> Reach: ...

    def __call__(self, block: Block, strength: float) -> Block:
        """Return the denoised block, which is smaller by `reach` on every side."""

    def describe(self) -> str: ...


def with_margin(volume: Block, box: Box, reach: Reach) -> Block:
    """Return a copy of the box with a margin. Beyond the volume's edge, the margin is mirrored."""
    wanted = [(part.start - by, part.stop + by) for part, by in zip(box, reach, strict=True)]
    missing = [
        (max(-start, 0), max(stop - size, 0))
        for (start, stop), size in zip(wanted, volume.shape, strict=True)
    ]
    available = tuple(slice(max(start, 0), stop) for start, stop in wanted)
    return np.pad(volume[available], missing, "reflect")


def filter_in_place(
    volume: Block, box: Box, reach: Reach, apply: Callable[[Block], Block], threads: int
) -> None:
    """Replace the values in `box` by filtered ones. The rest of `volume` is only read."""
    slices, rows, columns = box

    def one(strip: slice, part: slice) -> tuple[Box, Block | None]:
        block = with_margin(volume, (slices, strip, part), reach)
        return (slices, strip, part), apply(block) if block.any() else None

    def write(results: list[tuple[Box, Block | None]]) -> None:
        for where, values in results:
            if values is not None:
                volume[where] = values

    # A strip is written only when the next one has read its margin from it.
    waiting: list[tuple[Box, Block | None]] = []
    for strip in _pieces(rows, BLOCK[0]):
        results = list(in_threads(partial(one, strip), _pieces(columns, BLOCK[1]), threads))
        write(waiting)
        waiting = results
        checkpoint()
    write(waiting)


def _pieces(span: slice, most: int) -> list[slice]:
    """Divide a range into nearly equal pieces, so that none is thinner than a filter's reach."""
    count = -(-(span.stop - span.start) // most)
    edges = np.linspace(span.start, span.stop, count + 1).astype(int).tolist()
    return [slice(start, stop) for start, stop in pairwise(edges)]


def filtered(volume: Block, denoiser: Denoiser, threads: int) -> Block:
    """Return a denoised copy of a whole volume."""
    out = volume.copy()
    whole = (slice(0, size) for size in volume.shape)
    apply = partial(denoiser, strength=1.0)
    filter_in_place(out, (next(whole), next(whole), next(whole)), denoiser.reach, apply, threads)
    return out


def working_bytes(shape: tuple[int, int, int], reach: Reach, threads: int) -> int:
    """Return the work space of `filter_in_place` for a box: two strips, and the blocks."""
    block = np.minimum(shape, (shape[0], *BLOCK))
    planes = _BLOCK_COPIES * (shape[0] + 2 * reach[0]) + _WORKING_PLANES
    at_once = min(threads, -(-shape[2] // BLOCK[1]))
    strips = 2 * block[0] * block[1] * shape[2]
    return 4 * int(strips + at_once * planes * np.prod(block[1:] + 2 * np.array(reach[1:])))
