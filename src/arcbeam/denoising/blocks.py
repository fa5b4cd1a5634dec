"""Run a local filter over a slab in place, a block at a time."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Protocol

import numpy as np

from arcbeam.runtime.progress import checkpoint
from arcbeam.runtime.threads import in_threads
from arcbeam.scans.stack import Block

Reach = tuple[int, int, int]
Box = tuple[slice, slice, slice]

#: A block's rows and columns. Larger ones leave the cache, and smaller ones are mostly margin.
BLOCK = (288, 224)
#: A denoiser holds at most so many copies of its block, and so many more of its slices.
_BLOCK_COPIES, _WORKING_PLANES = 3, 64


class Denoiser(Protocol):
    """It pickles, and each voxel that it gives depends only on those within its reach."""

    @property
    def reach(self) -> Reach: ...

    def __call__(self, block: Block, strength: float) -> Block:
        """The result is smaller by `reach` on every side."""

    def describe(self) -> str: ...


def with_margin(volume: Block, box: Box, reach: Reach) -> Block:
    """A copy. What lies beyond the volume is mirrored from within it."""
    wanted = [(part.start - by, part.stop + by) for part, by in zip(box, reach, strict=True)]
    lacking = [
        (max(-start, 0), max(stop - size, 0))
        for (start, stop), size in zip(wanted, volume.shape, strict=True)
    ]
    at_hand = tuple(slice(max(start, 0), stop) for start, stop in wanted)
    return np.pad(volume[at_hand], lacking, "reflect")


def filter_in_place(
    volume: Block, box: Box, reach: Reach, apply: Callable[[Block], Block], threads: int
) -> None:
    """Replace what is in `box`. The rest of `volume` serves as its surroundings."""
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
    """Of nearly equal size, so that none is thinner than a filter's reach."""
    count = -(-(span.stop - span.start) // most)
    edges = np.linspace(span.start, span.stop, count + 1).astype(int).tolist()
    return [slice(start, stop) for start, stop in pairwise(edges)]


def filtered(volume: Block, denoiser: Denoiser, threads: int) -> Block:
    out, whole = volume.copy(), (slice(0, size) for size in volume.shape)
    apply = partial(denoiser, strength=1.0)
    filter_in_place(out, (next(whole), next(whole), next(whole)), denoiser.reach, apply, threads)
    return out


def working_bytes(shape: tuple[int, int, int], reach: Reach, threads: int) -> int:
    """What `filter_in_place` holds beside a box of this shape: two strips, and the blocks."""
    block = np.minimum(shape, (shape[0], *BLOCK))
    planes = _BLOCK_COPIES * (shape[0] + 2 * reach[0]) + _WORKING_PLANES
    at_once = min(threads, -(-shape[2] // BLOCK[1]))
    strips = 2 * block[0] * block[1] * shape[2]
    return 4 * int(strips + at_once * planes * np.prod(block[1:] + 2 * np.array(reach[1:])))
