"""Patches: small grids at full resolution around the pieces of metal in a large scan."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from dask.system import CPU_COUNT

from arcbeam.estimation.coarse import CoarseReconstructor
from arcbeam.geometry import Grid
from arcbeam.geometry.coverage import default_grid
from arcbeam.kernels.backprojection.tiles import Tiles
from arcbeam.methods.base.source import Share
from arcbeam.methods.fdk import Fdk
from arcbeam.preprocessing.bad_pixels import without_nan
from arcbeam.preprocessing.downsample import downsample, spread_views
from arcbeam.runtime.memory import require_memory
from arcbeam.runtime.progress import Progress, silent
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block
from arcbeam.volumes.planning import make_plan

#: All patches together have at most this number of voxels. Beyond that, they are binned.
_VOXELS = 2**24
#: They are reconstructed from at most this number of views in a turn.
_VIEWS = 720
#: A patch reaches beyond its piece by the piece's width, but within these numbers of pixels.
_MARGIN_PIXELS = (24, 48)
#: With more patches than this, the nearest ones are joined.
_MAX_PATCHES = 12
#: Beyond this number of pieces, one patch holds all.
_MAX_PIECES = 100
#: The patches are reconstructed in slabs of this number of slices, whatever the memory limit.
_SLAB = 64
#: The search holds this number of arrays of each patch's size.
_COPIES = 8
_WORK = "Finding the metal"

#: The lowest and the highest position along z, y and x, as ``[2, 3]`` in mm.
Bounds = np.ndarray


class _FdkWithLongRows(Fdk):
    """As in the coarse volume, the object continues beyond the detector's first and last row."""

    repeats_edge_rows = True


class Patches:
    """The patches, and the copy of the scan that they are reconstructed from."""

    def __init__(self, scan: Scan, whole: Grid, boxes: list[tuple[slice, ...]]) -> None:
        self.scan = scan
        self._whole = whole
        self._boxes = boxes
        self.grids = [whole[box] for box in boxes]

    @classmethod
    def around(
        cls, marked: np.ndarray, coarse: CoarseReconstructor, scan: Scan
    ) -> "Patches | None":
        """Return patches around marked coarse voxels, or None if they would be no finer."""
        field = default_grid(scan.geometry)
        most_down, most_across = np.rint(np.divide(coarse.grid.spacing, field.spacing))[::2]
        if most_across < 2 or not marked.any():
            return None
        bounds = _joined(_bounds_of_pieces(marked, coarse.grid, field.spacing[2]))
        voxels = sum(np.prod((high - low) / field.spacing) for low, high in bounds)
        # Long pins and wires fill the patches, and mostly run along z. So rows are binned first.
        down = int(np.clip(math.ceil(voxels / _VOXELS), 1, most_down))
        across = math.ceil(math.sqrt(voxels / down / _VOXELS))
        if across >= most_across:
            return None
        geometry = scan.geometry
        views = spread_views(geometry, round(_VIEWS * max(geometry.orbit.span / (2 * np.pi), 1)))
        fine = downsample(Scan(without_nan(scan.stack), geometry), (down, across), views)
        whole = _extended_to(default_grid(fine.geometry), coarse.grid)
        boxes = [_box_in(whole, one) for one in bounds]
        patches = cls(fine, whole, boxes)
        require_memory(coarse.held_bytes + patches.held_bytes, _WORK)
        return patches

    @property
    def held_bytes(self) -> int:
        return 4 * _COPIES * sum(math.prod(grid.shape) for grid in self.grids)

    def keeping(self, kept: Sequence[bool]) -> "Patches":
        boxes = [box for box, is_kept in zip(self._boxes, kept, strict=True) if is_kept]
        return Patches(self.scan, self._whole, boxes)

    def volumes(self, scan: Scan, progress: Progress) -> list[Block]:
        """Reconstruct all patches in one pass over projections like those of `self.scan`."""
        starts = np.min([[span.start for span in box] for box in self._boxes], axis=0)
        stops = np.max([[span.stop for span in box] for box in self._boxes], axis=0)
        enclosing = self._whole[tuple(map(slice, starts, stops))]
        plan = make_plan(scan, "fdk", enclosing, kind=_FdkWithLongRows, screen=False)
        algorithm = plan.algorithm
        assert isinstance(algorithm, Fdk)
        volumes = [np.empty(grid.shape, np.float32) for grid in self.grids]
        tiles = [Tiles(grid.y, grid.x) for grid in self.grids]
        share = Share(threads=CPU_COUNT)
        for first in range(starts[0], stops[0], _SLAB):
            progress(_WORK, (first - starts[0]) / enclosing.shape[0])
            spans = {
                index: range(max(box[0].start, first), min(box[0].stop, first + _SLAB))
                for index, box in enumerate(self._boxes)
            }
            spans = {index: span for index, span in spans.items() if span}
            if not spans:
                continue
            low = min(span.start for span in spans.values())
            high = max(span.stop for span in spans.values())
            if plan.source is algorithm:
                targets = [tiles[index] for index in spans]
                slabs = algorithm.backprojected(targets, self._whole.z[low:high], share, silent)
            else:  # The rotation axis is not z, so the patches cannot share a pass.
                grids = (self._whole[(slice(low, high), *self._boxes[one][1:])] for one in spans)
                parts = (plan.for_part(plan.given, grid) for grid in grids)
                slabs = [part.slab(0, high - low, share) for part in parts]
            for (index, span), slab in zip(spans.items(), slabs, strict=True):
                top = span.start - self._boxes[index][0].start
                volumes[index][top : top + len(span)] = slab[span.start - low : span.stop - low]
        return volumes


def _bounds_of_pieces(marked: np.ndarray, grid: Grid, pixel: float) -> list[Bounds]:
    """Return a box around each connected piece, with its margin, inside the grid."""
    from scipy import ndimage

    pieces, count = ndimage.label(marked, np.ones((3, 3, 3)))
    if count > _MAX_PIECES:
        pieces = marked.view(np.uint8)
    spacing = np.array(grid.spacing)
    ends = grid.origin + np.array([(0, 0, 0), grid.shape]) * spacing - spacing / 2
    bounds = []
    for box in ndimage.find_objects(pieces):
        indices = np.array([(span.start - 0.5, span.stop - 0.5) for span in box]).T
        low, high = grid.origin + indices * spacing
        margin = pixel * np.clip(min((high - low)[1:]) / pixel, *_MARGIN_PIXELS)
        bounds.append(np.clip([low - margin, high + margin], *ends))
    return bounds


def _joined(bounds: list[Bounds]) -> list[Bounds]:
    """Join the boxes that overlap, and then the nearest ones until few enough are left."""

    def gap(pair: tuple[int, int]) -> float:
        one, other = (bounds[index] for index in pair)
        return float(np.maximum(one[0] - other[1], other[0] - one[1]).max())

    while len(bounds) > 1:
        pair = min(combinations(range(len(bounds)), 2), key=gap)
        if gap(pair) > 0 and len(bounds) <= _MAX_PATCHES:
            break
        corners = np.concatenate([bounds[index] for index in pair])
        others = [one for index, one in enumerate(bounds) if index not in pair]
        bounds = [*others, np.array([corners.min(axis=0), corners.max(axis=0)])]
    return bounds


def _extended_to(field: Grid, coarse: Grid) -> Grid:
    """Return the default grid with slices added at both ends, as far as the coarse grid's go."""
    added = round((np.ptp(coarse.z) - np.ptp(field.z)) / field.spacing[0] / 2)
    return replace(field, shape=(field.shape[0] + 2 * max(added, 0), *field.shape[1:]))


def _box_in(grid: Grid, bounds: Bounds) -> tuple[slice, ...]:
    """Return the voxels whose centers lie within the bounds, and at least one."""
    box = []
    for places, ends in zip((grid.z, grid.y, grid.x), bounds.T, strict=True):
        start, stop = np.searchsorted(places, ends).tolist()
        start = min(start, len(places) - 1)
        box.append(slice(start, max(stop, start + 1)))
    return tuple(box)
