"""Computing pictures, and caching them by tile."""

import itertools
import weakref
from collections.abc import Hashable, Iterator

import numpy as np

from arcbeam.gui.logic.live.lazy_image import LazyImage
from arcbeam.gui.logic.live.regions import TILE, Picture, PictureSpec, Region, replace_spans
from arcbeam.runtime.memory import ArrayCache, cache_budget, memory_limit, pixel_cache
from arcbeam.scans.stack import Block
from arcbeam.volumes.execution import block_of, computed

#: Pictures may take this fraction of the budget for all cached pixels.
_BUDGET_FRACTION = 0.5
#: This size holds plenty of pictures, so the cache takes no more.
_MAX_BYTES = 512 * 2**20
#: The number of slices of a thick slice that are computed together.
_SLICES_PER_BATCH = 48


class PictureCache:
    """The pictures computed so far. A *piece* is one tile, or a whole picture that is not tiled.

    Their bytes count against the budget of `pixel_cache`. They are not stored in it, because the
    filtered rows of one large slice would evict them all.
    """

    def __init__(self) -> None:
        self.arrays = ArrayCache()
        self._owner = object()
        weakref.finalize(self, pixel_cache.drop_owner, self._owner)
        self.set_memory(None)

    def set_memory(self, memory: str | None) -> None:
        """Follow this memory limit, and start empty."""
        self.memory = memory_limit(memory)
        self.budget = min(_MAX_BYTES, int(_BUDGET_FRACTION * cache_budget(self.memory)))
        self._clear()

    def close(self) -> None:
        """Free all pictures, and store none that a worker still finishes."""
        self.budget = 0
        self._clear()

    def _clear(self) -> None:
        self.arrays = ArrayCache()
        pixel_cache.drop_owner(self._owner)

    def has(self, lazy: LazyImage, spec: PictureSpec) -> bool:
        return all(self._lookup(lazy, piece) is not None for piece in _pieces(spec))

    def cached_pieces(self, lazy: LazyImage, spec: PictureSpec) -> Iterator[Picture]:
        """Yield those pieces of the picture that are in the cache."""
        for piece in _pieces(spec):
            values = self._lookup(lazy, piece)
            if values is not None:
                yield Picture(values, piece)

    def get(self, lazy: LazyImage, spec: PictureSpec) -> Picture | None:
        """Return the picture if all of it is in the cache."""
        pieces = list(self.cached_pieces(lazy, spec))
        if len(pieces) < len(_pieces(spec)):
            return None
        return _assemble(spec, pieces)

    def compute(self, lazy: LazyImage, spec: PictureSpec) -> Picture:
        """Return the picture, and compute the missing pieces. Call this only on a worker thread."""
        parts = list(self.cached_pieces(lazy, spec))
        missing = set(_pieces(spec)).difference(part.spec for part in parts)
        for rectangle in _merge_into_rectangles(spec, missing):
            picture = Picture(self._compute_values(lazy, rectangle), rectangle)
            self._store(lazy, picture)
            parts.append(picture)
        return _assemble(spec, parts)

    def _lookup(self, lazy: LazyImage, piece: PictureSpec) -> Block | None:
        return self.arrays.get(_key(lazy, piece))

    def _store(self, lazy: LazyImage, picture: Picture) -> None:
        for piece in _pieces(picture.spec):
            values = picture.values
            if piece.tiled:
                values = values[_index_within(picture.spec, piece)].copy()
            self.arrays.put(_key(lazy, piece), values, self.budget)
        if self.budget:
            pixel_cache.reserve(self._owner, self.arrays.nbytes, cache_budget(self.memory))

    def _compute_values(self, lazy: LazyImage, spec: PictureSpec) -> Block:
        if lazy.difference_of is not None and spec.reduction in ("mean", "sum"):
            first, second = lazy.difference_of
            return self.compute(first, spec).values - self.compute(second, spec).values
        hidden_axes = tuple(axis for axis in range(len(spec.region)) if axis not in spec.axes)
        if any(len(spec.region[axis]) != 1 for axis in hidden_axes):
            return _project_thick_slice(lazy, spec, hidden_axes)
        if spec.interpolated and lazy.sampler is not None:
            return lazy.sampler.interpolated(spec.region).reshape(spec.shape)
        return sample_region(lazy, spec.region, spec.coarse).reshape(spec.shape)


def sample_region(lazy: LazyImage, region: Region, coarse: bool) -> Block:
    """Compute the values of a region, without the cache."""
    array = lazy.array
    if lazy.difference_of is not None:
        first, second = lazy.difference_of
        return sample_region(first, region, coarse) - sample_region(second, region, coarse)
    is_whole_plane = region[-2:] == tuple(map(range, array.shape[-2:]))
    is_one_chunk = is_whole_plane and all(len(span) == 1 for span in region[:-2])
    if is_one_chunk and not coarse:
        # A chunk shares filtered rows with its neighbors, and is exactly what `layer.data` holds.
        return block_of(array, tuple(span.start for span in region[:-2]), threads=True)
    if lazy.sampler is not None:
        return lazy.sampler.values(region, coarse)
    centers = tuple(slice(span.start + span.step // 2, None, span.step) for span in region)
    nearest = array[centers][tuple(slice(len(span)) for span in region)]
    return np.asarray(computed(nearest), np.float32)


def _project_thick_slice(lazy: LazyImage, spec: PictureSpec, hidden_axes: tuple[int, ...]) -> Block:
    """Reduce the axes that are not displayed, in batches along the thickest of them."""
    thickest = max(hidden_axes, key=lambda axis: len(spec.region[axis]))
    span = spec.region[thickest]
    reduce = getattr(np, spec.reduction)
    batch_size = len(span) if spec.reduction == "median" else _SLICES_PER_BATCH
    batches = [span[at : at + batch_size] for at in range(0, len(span), batch_size)]
    planes = []
    for batch in batches:
        region = replace_spans(spec.region, (thickest,), [batch])
        planes.append(reduce(sample_region(lazy, region, spec.coarse), axis=hidden_axes))
    if spec.reduction == "mean":
        return np.average(planes, 0, [len(batch) for batch in batches]).astype(np.float32)
    return np.asarray(reduce(planes, axis=0), np.float32)


def _key(lazy: LazyImage, piece: PictureSpec) -> tuple[Hashable, ...]:
    spans = tuple((span.start, len(span), span.step) for span in piece.region)
    return lazy.array.name, spans, piece.axes, piece.reduction, piece.coarse, piece.interpolated


def _pieces(spec: PictureSpec) -> list[PictureSpec]:
    if not spec.tiled:
        return [spec]
    tiles_by_axis = (
        [span[at : at + TILE] for at in range(0, len(span), TILE)] for span in spec.spans
    )
    return [spec.with_spans(list(tile)) for tile in itertools.product(*tiles_by_axis)]


def _merge_into_rectangles(spec: PictureSpec, missing: set[PictureSpec]) -> Iterator[PictureSpec]:
    """Cover the missing tiles with few rectangles, because each takes a pass over the views.

    Adjacent rows of tiles that miss the same columns form one rectangle.
    """
    if not spec.tiled:
        yield from missing
        return
    row_axis, column_axis = spec.axes

    def missing_columns(row: range) -> range:
        spans = [tile.region[column_axis] for tile in missing if tile.region[row_axis] == row]
        return _enclosing_span(spans) if spans else range(0)

    all_rows = dict.fromkeys(tile.region[row_axis] for tile in _pieces(spec))
    for columns, rows in itertools.groupby(all_rows, missing_columns):
        if columns:
            yield spec.with_spans([_enclosing_span(list(rows)), columns])


def _enclosing_span(spans: list[range]) -> range:
    step = spans[0].step
    return range(min(span[0] for span in spans), max(span[-1] for span in spans) + step, step)


def _index_within(whole: PictureSpec, part: PictureSpec) -> tuple[slice, ...]:
    """Return the index of `part` in the values of `whole`."""
    return tuple(
        slice(outer.index(inner[0]), outer.index(inner[-1]) + 1)
        for outer, inner in zip(whole.spans, part.spans, strict=True)
    )


def _assemble(spec: PictureSpec, parts: list[Picture]) -> Picture:
    if len(parts) == 1:
        return Picture(parts[0].values, spec)
    values = np.empty(spec.shape, np.float32)
    for part in parts:
        values[_index_within(spec, part.spec)] = part.values
    return Picture(values, spec)
