"""Pictures: computing them, and keeping them by tile."""

import itertools
from collections.abc import Hashable, Iterator

import numpy as np

from arcbeam.gui.logic.live.lazy_image import LazyImage
from arcbeam.gui.logic.live.regions import TILE, Picture, PictureSpec, Region, replaced
from arcbeam.runtime.memory import ArrayCache, memory_limit
from arcbeam.scans.stack import Block
from arcbeam.volumes.execution import block_of, computed

#: The cache takes this share of the memory limit, up to a size that holds plenty of pictures.
_CACHE_SHARE, _MOST_CACHE_BYTES = 1 / 8, 512 * 2**20
#: A thick slice is computed so many of its slices at a time.
_SLICES_AT_ONCE = 48


class PictureCache:
    def __init__(self) -> None:
        self.cache = ArrayCache()
        self.budget = min(_MOST_CACHE_BYTES, int(_CACHE_SHARE * memory_limit()))

    def has(self, lazy: LazyImage, stage: PictureSpec) -> bool:
        return all(self._kept(lazy, piece) is not None for piece in _pieces(stage))

    def at_hand(self, lazy: LazyImage, stage: PictureSpec) -> Iterator[Picture]:
        """Those of the stage's pieces that have been computed."""
        for piece in _pieces(stage):
            if (values := self._kept(lazy, piece)) is not None:
                yield Picture(values, piece)

    def cached(self, lazy: LazyImage, stage: PictureSpec) -> Picture | None:
        pieces = list(self.at_hand(lazy, stage))
        return _joined(stage, pieces) if len(pieces) == len(_pieces(stage)) else None

    def compute(self, lazy: LazyImage, stage: PictureSpec) -> Picture:
        """Blocks, so only for workers."""
        done = list(self.at_hand(lazy, stage))
        lacking = set(_pieces(stage)).difference(piece.stage for piece in done)
        for part in _rectangles(stage, lacking):
            done.append(picture := Picture(self._values(lazy, part), part))
            for piece in _pieces(part):
                values = (
                    picture.values[_place(part, piece)].copy() if part.tiled else picture.values
                )
                self.cache.put(_key(lazy, piece), values, max(self.budget, picture.values.nbytes))
        return _joined(stage, done)

    def _kept(self, lazy: LazyImage, piece: PictureSpec) -> Block | None:
        return self.cache.get(_key(lazy, piece))

    def _values(self, lazy: LazyImage, stage: PictureSpec) -> Block:
        if lazy.difference_of is not None and stage.reduction in ("mean", "sum"):
            first, second = (self.compute(one, stage).values for one in lazy.difference_of)
            return first - second
        region = stage.region
        others = tuple(axis for axis in range(len(region)) if axis not in stage.axes)
        thickest = max(others, key=lambda axis: len(region[axis]), default=None)
        if thickest is None or all(len(region[axis]) == 1 for axis in others):
            shape = [len(region[axis]) for axis in stage.axes]
            if stage.shrunk and lazy.sampler is not None:
                return lazy.sampler.shrunk(region).reshape(shape)
            return sampled(lazy, region, stage.rough).reshape(shape)
        span, reduce = region[thickest], getattr(np, stage.reduction)
        count = len(span) if stage.reduction == "median" else _SLICES_AT_ONCE
        runs = [span[at : at + count] for at in range(0, len(span), count)]
        parts = [
            reduce(sampled(lazy, replaced(region, (thickest,), [run]), stage.rough), axis=others)
            for run in runs
        ]
        if stage.reduction == "mean":
            return np.average(parts, 0, [len(run) for run in runs]).astype(np.float32)
        return np.asarray(reduce(parts, axis=0), np.float32)


def sampled(lazy: LazyImage, region: Region, rough: bool) -> Block:
    array = lazy.array
    if lazy.difference_of is not None:
        return sampled(lazy.difference_of[0], region, rough) - sampled(
            lazy.difference_of[1], region, rough
        )
    is_whole_plane = region[-2:] == tuple(map(range, array.shape[-2:]))
    # A chunk shares its filtered rows with its neighbours, and is just what `layer.data` holds.
    if is_whole_plane and all(len(span) == 1 for span in region[:-2]) and not rough:
        return block_of(array, tuple(span.start for span in region[:-2]), threads=True)
    if lazy.sampler is not None:
        return lazy.sampler.values(region, rough)
    middles = (slice(span.start + span.step // 2, None, span.step) for span in region)
    nearest = array[tuple(middles)][tuple(slice(len(span)) for span in region)]
    return np.asarray(computed(nearest), np.float32)


def _key(lazy: LazyImage, piece: PictureSpec) -> tuple[Hashable, ...]:
    spans = tuple((span.start, len(span), span.step) for span in piece.region)
    return lazy.array.name, spans, piece.axes, piece.reduction, piece.rough, piece.shrunk


def _pieces(stage: PictureSpec) -> list[PictureSpec]:
    if not stage.tiled:
        return [stage]
    spans = (stage.region[axis] for axis in stage.axes)
    cuts = ([span[at : at + TILE] for at in range(0, len(span), TILE)] for span in spans)
    return [
        stage._replace(region=replaced(stage.region, stage.axes, list(tile)))
        for tile in itertools.product(*cuts)
    ]


def _rectangles(stage: PictureSpec, lacking: set[PictureSpec]) -> Iterator[PictureSpec]:
    """Few, as each is a pass over the views: rows of tiles that lack the same columns are one."""
    if not stage.tiled:
        yield from lacking
        return
    down, across = stage.axes

    def columns_lacking(row: range) -> range:
        spans = [tile.region[across] for tile in lacking if tile.region[down] == row]
        return _spanning(spans) if spans else range(0)

    rows = dict.fromkeys(tile.region[down] for tile in _pieces(stage))
    for columns, run in itertools.groupby(rows, columns_lacking):
        if columns:
            spans = [_spanning(list(run)), columns]
            yield stage._replace(region=replaced(stage.region, stage.axes, spans))


def _spanning(spans: list[range]) -> range:
    step = spans[0].step
    return range(min(span[0] for span in spans), max(span[-1] for span in spans) + step, step)


def _place(whole: PictureSpec, piece: PictureSpec) -> tuple[slice, ...]:
    spans = ((whole.region[axis], piece.region[axis]) for axis in whole.axes)
    return tuple(slice(big.index(small[0]), big.index(small[-1]) + 1) for big, small in spans)


def _joined(stage: PictureSpec, pieces: list[Picture]) -> Picture:
    if len(pieces) == 1:
        return Picture(pieces[0].values, stage)
    values = np.empty([len(stage.region[axis]) for axis in stage.axes], np.float32)
    for piece in pieces:
        values[_place(stage, piece.stage)] = piece.values
    return Picture(values, stage)
