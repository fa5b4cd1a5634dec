"""Registration of the parts of a stitched scan: the pose and the gain of each.

Coarse volumes show which parts overlap, and roughly where. A few boxes in each overlap are then
reconstructed from both parts, with ever smaller voxels, and are fitted to each other.
"""

import math
from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
from dask.system import CPU_COUNT

from arcbeam.estimation.coarse import coarse_scan
from arcbeam.estimation.overlap_fit import OverlapFit, Patch, fit_overlap
from arcbeam.estimation.overlap_search import Features, best_match, features_of
from arcbeam.estimation.trial_slices import reconstruct_now
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import default_grid, field_radius
from arcbeam.geometry.grid import Box, box_between
from arcbeam.geometry.seen_heights import outermost_heights
from arcbeam.methods.base.placed import Pose
from arcbeam.methods.base.source import Share, boxes_of
from arcbeam.methods.base.stitched import Coverage
from arcbeam.preprocessing.downsample import binning_by
from arcbeam.preprocessing.resampling import bin_pixels
from arcbeam.runtime.memory import require_memory
from arcbeam.runtime.progress import Progress, silent, subrange
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block
from arcbeam.volumes.planning import make_plan

WORK = "Matching the parts"
#: A stated height may be off by this fraction of a part's height.
_HEIGHT_TOLERANCE = 0.15
#: Each round's voxels are at most this many times smaller than those of the one before.
_REFINEMENT = 4
#: A round compares up to this many boxes of this shape.
_BOXES = 5
_BOX = (32, 72, 72)
#: The fit holds this many arrays of the size of the voxels that it compares.
_FIT_COPIES = 18
#: Only voxels within this fraction of the field of view count, as truncation makes its rim bright.
_INSIDE = 0.95


class PartScan(NamedTuple):
    scan: Scan  #: with every correction
    measured: Geometry  #: of its measured rays, without any extension
    pose: Pose  #: as stated


class Placement(NamedTuple):
    """Where a part is in the frame of the first, and how its values are scaled to that one's."""

    pose: Pose
    gain: float = 1.0
    #: The part that it was matched to. None if it stays at its stated height.
    matched: int | None = None


def register(
    parts: Sequence[PartScan], has_heights: bool, may_be_reversed: bool, progress: Progress
) -> list[Placement | None]:
    """Return each part's placement. Without stated heights, it is None if no overlap is found.

    `may_be_reversed` says that the stated heights may have the wrong sign.
    """
    voxel = max(max(default_grid(part.scan.geometry).spacing) for part in parts)
    coarse = []
    for done, part in enumerate(parts):
        step = subrange(progress, 0.5 * done / len(parts), 0.5 * (done + 1) / len(parts), WORK)
        coarse.append(part._replace(scan=coarse_scan(part.scan, step)))
    search = _Search(coarse)
    links = search.stated_links(may_be_reversed) if has_heights else search.strongest_links()
    placements: list[Placement | None] = [Placement(parts[0].pose, matched=0)]
    placements += [None] * (len(parts) - 1)
    for done, (known, new, pose, is_found) in enumerate(links):
        progress(WORK, 0.5 + 0.5 * done / len(links))
        fit, spots = _fit_coarsely(coarse[known], coarse[new]._replace(pose=pose), search.voxel)
        is_found = is_found and fit.has_height
        if is_found:
            pose = pose.then(fit.correction)
            pose = _refined(
                parts[known], parts[new]._replace(pose=pose), spots, search.voxel, voxel
            )
        elif has_heights:  # An outline still shows where the part stands sideways.
            stated = search.stated_pose(known, new)
            pose = pose.then(fit.correction)._replace(z=stated.z)
        base = placements[known]
        if base is not None and (is_found or has_heights):
            matched = known if is_found else None
            placements[new] = Placement(pose.then(base.pose), base.gain * fit.gain, matched)
    return placements


class _Link(NamedTuple):
    known: int
    new: int
    pose: Pose  #: of the new part, in the known part's own frame
    is_found: bool


class _Search:
    """Coarse volumes of all parts, each in its own frame, on the same lattice."""

    def __init__(self, parts: Sequence[PartScan]) -> None:
        self.parts = parts
        self.voxel = max(max(default_grid(part.scan.geometry).spacing) for part in parts)
        self.sign = 1
        radius = min(field_radius(part.measured) for part in parts)
        self.grids = [
            _grid_between(*outermost_heights(part.measured), radius, self.voxel) for part in parts
        ]
        self._features: dict[int, Features] = {}

    def _features_of(self, number: int, other: int) -> Features:
        """Only two parts are held at a time, however many there are."""
        if number not in self._features:
            self._features = {key: one for key, one in self._features.items() if key == other}
            part, grid = self.parts[number], self.grids[number]
            volume = reconstruct_now(part.scan, grid, WORK, 4 * 10 * math.prod(grid.shape))
            self._features[number] = features_of(volume, _seen(part.measured, Pose(), grid))
        return self._features[number]

    def stated_pose(self, known: int, new: int, sign: int | None = None) -> Pose:
        pose = self.parts[new].pose.then(self.parts[known].pose.inverse())
        return pose._replace(z=(sign or self.sign) * pose.z)

    def _match(self, known: int, new: int, near: Pose | None) -> tuple[Pose, float] | None:
        first, second = self.grids[known], self.grids[new]
        offset = first.origin[0] - second.origin[0]
        allowed = None
        if near is not None:
            slack = max(_HEIGHT_TOLERANCE * first.shape[0], 3)
            allowed = (near.z - offset) / self.voxel + np.array([-slack, slack])
        match = best_match(self._features_of(known, new), self._features_of(new, known), allowed)
        if match is None:
            return None
        z, y, x = (self.voxel * index for index in match.shift)
        return Pose(z + offset, y, x), match.score

    def stated_links(self, may_be_reversed: bool) -> list[_Link]:
        """Link each part to its neighbor by height, outward from the first part."""
        midplanes = [Coverage(part.measured, part.pose).midplane for part in self.parts]
        order = np.argsort(midplanes, kind="stable").tolist()
        start = order.index(0)
        pairs = [*pairwise(order[start:]), *pairwise(order[start::-1])]
        signs = (1, -1) if may_be_reversed else (1,)
        found = [
            {sign: self._match(*pair, self.stated_pose(*pair, sign)) for sign in signs}
            for pair in pairs
        ]
        totals = {sign: sum(one[1] for each in found if (one := each[sign])) for sign in signs}
        self.sign = max(signs, key=totals.__getitem__)
        matches = (each[self.sign] for each in found)
        return [
            _Link(*pair, match[0] if match else self.stated_pose(*pair), match is not None)
            for pair, match in zip(pairs, matches, strict=True)
        ]

    def strongest_links(self) -> list[_Link]:
        """Link the parts by their best matches, outward from the first part."""
        matches = {}
        for one, other in combinations(range(len(self.parts)), 2):
            match = self._match(one, other, None)
            if match is not None:
                matches[one, other] = match
                matches[other, one] = (match[0].inverse(), match[1])
        links: list[_Link] = []
        placed = {0}
        while open_pairs := [
            pair for pair in matches if pair[0] in placed and pair[1] not in placed
        ]:
            known, new = max(open_pairs, key=lambda pair: matches[pair][1])
            links.append(_Link(known, new, matches[known, new][0], True))
            placed.add(new)
        return links


def _grid_between(low: float, high: float, radius: float, voxel: float) -> Grid:
    first = math.floor(low / voxel)
    last = max(math.ceil(high / voxel), first + 1)
    width = 2 * int(radius / voxel) + 1
    return Grid((last - first + 1, width, width), voxel, (voxel * (first + last) / 2, 0, 0))


def _seen(measured: Geometry, pose: Pose, grid: Grid) -> np.ndarray:
    low, high = Coverage(measured, pose).ends_on(grid)
    z = grid.z[:, None, None]
    is_inside = np.hypot(grid.y[:, None], grid.x) <= _INSIDE * field_radius(measured)
    return np.asarray((low <= z) & (z <= high) & is_inside)


def _overlap_grid(known: PartScan, new: PartScan, voxel: float) -> Grid:
    """Return the voxels that both parts may see, in the known part's own frame."""
    ends = np.array([outermost_heights(part.measured) for part in (known, new)])
    ends[1] += new.pose.z
    radius = min(field_radius(part.measured) for part in (known, new))
    return _grid_between(ends[:, 0].max(), ends[:, 1].min(), radius, voxel)


def _patches(known: PartScan, new: PartScan, grid: Grid, boxes: Sequence[Box]) -> list[Patch]:
    held = 4 * _FIT_COPIES * sum(math.prod(grid[box].shape) for box in boxes)
    values: list[list[Block]] = []
    for scan, pose in ((known.scan, Pose()), (new.scan, new.pose)):
        plan = make_plan(scan, "fdk", grid, screen=False, pose=pose)
        require_memory(held + plan.slab_bytes(1) + plan.table_bytes(), WORK)
        values.append(boxes_of(plan.source, boxes, Share(threads=CPU_COUNT), None, silent))
    return [
        Patch(
            grid[box],
            first,
            second,
            _seen(known.measured, Pose(), grid[box]) & _seen(new.measured, new.pose, grid[box]),
        )
        for box, first, second in zip(boxes, *values, strict=True)
    ]


def _fit_coarsely(known: PartScan, new: PartScan, voxel: float) -> tuple[OverlapFit, np.ndarray]:
    """Fit the whole overlap. Also return the ``(z, y, x)`` in mm of its richest features."""
    from scipy import ndimage

    grid = _overlap_grid(known, new, voxel)
    [patch] = _patches(known, new, grid, [box_between((0, 0, 0), grid.shape)])
    changes = features_of(patch.first, patch.seen).changes
    richness = ndimage.uniform_filter(changes**2, 5)
    # All boxes are at one height, so that they share the rows that are read and filtered.
    z = int(richness.sum(axis=(1, 2)).argmax())
    image = richness[z]
    spots = []
    for _ in range(_BOXES):
        y, x = np.unravel_index(image.argmax(), image.shape)
        spots.append((grid.z[z], grid.y[y], grid.x[x]))
        distances = np.hypot(grid.y[:, None] - grid.y[y], grid.x - grid.x[x])
        image = np.where(distances < grid.radius / 4, -1, image)
    return fit_overlap([patch]), np.array(spots)


def _refined(
    known: PartScan, new: PartScan, spots: np.ndarray, coarse_voxel: float, voxel: float
) -> Pose:
    factor = round(coarse_voxel / voxel)
    while factor > 1:
        factor = -(-factor // _REFINEMENT)
        grid = _overlap_grid(known, new, factor * voxel)
        sides = np.minimum(_BOX, grid.shape)
        starts = np.rint((spots - grid.origin) / grid.spacing - sides / 2)
        starts = starts.clip(0, grid.shape - sides)
        boxes = [box_between(start, start + sides) for start in starts]
        first, second = (
            part._replace(scan=bin_pixels(part.scan, binning_by(part.scan.geometry, factor)))
            for part in (known, new)
        )
        correction = fit_overlap(_patches(first, second, grid, boxes)).correction
        new = new._replace(pose=new.pose.then(correction))
    return new.pose
