"""A source of slabs followed by a denoiser, which is tuned or trained on the scan's own noise."""

import importlib.util
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from numbers import Real
from pathlib import Path
from typing import NamedTuple

import numpy as np
from dask.base import tokenize
from dask.system import CPU_COUNT

from arcbeam.denoising import total_variation
from arcbeam.denoising.blocks import Denoiser, Reach, filter_in_place, working_bytes
from arcbeam.denoising.network import Network
from arcbeam.denoising.noise_sample import MEASURING, Splitter
from arcbeam.denoising.weights import (
    SLICES,
    TrainingSettings,
    Weights,
    check_training_settings,
    network_reach,
    read_weights,
)
from arcbeam.diagnostics import Diagnostic, note
from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Grid
from arcbeam.geometry.grid import Box, box_between
from arcbeam.methods.base.solving import Solution, Solve, shared_solve
from arcbeam.methods.base.source import (
    PicklesWithoutCaches,
    Request,
    Share,
    SlabSource,
    Traits,
    Work,
    boxes_of,
)
from arcbeam.methods.registry import DENOISED, get_method
from arcbeam.runtime.memory import require_memory
from arcbeam.runtime.progress import Progress, subrange
from arcbeam.scans.stack import Block
from arcbeam.settings.keys import MAX_DENOISE_STRENGTH

#: For each kind of denoiser, a voxel takes as long as this many updates of the backprojection.
_UPDATES_PER_VOXEL = {"tv": 200, "learned": 2500}
#: Making the noise sample takes about these fractions of the solve, without and with training.
_SAMPLING_FRACTION, _SAMPLING_FRACTION_WITH_TRAINING = 0.85, 0.15
_NO_TORCH = '`denoise = "learned"` needs PyTorch. Install it with "pip install torch", or use "tv".'


class Denoising(NamedTuple):
    """The denoising that the user asked for."""

    kind: str
    strength: float
    weights: Weights | None  #: of a network that was trained before

    @property
    def needs_training(self) -> bool:
        return self.kind == "learned" and self.weights is None


def checked_denoising(
    method: str, kind: str | None, strength: float | None, weights: str | Path | None
) -> Denoising | None:
    """Return the user's settings, validated and with any weights read. None means no denoising."""
    kind = kind or ("learned" if weights else "off")
    if kind == "off":
        return None
    if kind not in ("tv", "learned"):
        raise ArcbeamError(f'`denoise` must be "tv", "learned" or "off", not {kind!r}.')
    strength = 1 if strength is None else strength
    if not (isinstance(strength, Real) and 0 <= float(strength) <= MAX_DENOISE_STRENGTH):
        raise ArcbeamError(
            f"denoise_strength must be from 0 to {MAX_DENOISE_STRENGTH}, not {strength!r}."
        )
    if not get_method(method).capabilities.analytic:
        raise ArcbeamError(
            f"`denoise` follows an analytic method. With {method!r}, use its option `tv` instead."
        )
    if kind == "learned" and weights:
        return Denoising(kind, float(strength), read_weights(Path(weights)))
    if kind == "learned" and importlib.util.find_spec("torch") is None:
        raise ArcbeamError(_NO_TORCH)
    return Denoising(kind, float(strength), None)


class _Solved(NamedTuple):
    inner: Solution | None  #: the result of the inner source's own solve
    denoiser: Denoiser


class _DenoiserEstimate(PicklesWithoutCaches):
    """The tuning or training of a denoiser, which all parts of a grid share.

    Its inputs are the projections, their geometry, the method with its options, and the voxel size.
    """

    def __init__(self, source: SlabSource, denoising: Denoising) -> None:
        request = source.request
        self.source = source
        self.denoising = denoising
        self.splitter = Splitter(source)
        self.settings = TrainingSettings.of(request.method, request.options, request.grid.spacing)
        self.scales = total_variation.axis_scales(
            request.grid.spacing, self.splitter.field.shape[0] == 1
        )
        #: The number of slices that a network sees at once.
        self.slices = SLICES if self.scales[0] else 1
        self.reach = self._reach()

    def _reach(self) -> Reach:
        if self.denoising.kind == "tv":
            return total_variation.reach_of(self.scales)
        weights = self.denoising.weights
        if weights is not None and weights.slices != self.slices:
            trained_on = "single slices"
            this = "a volume"
            if self.slices == 1:
                trained_on, this = this, trained_on
            raise ArcbeamError(
                f"These weights were trained on {trained_on}, and this is {this}. Leave "
                "denoise_weights out to train a new network."
            )
        return network_reach(self.slices)

    @cached_property
    def peak_bytes(self) -> int:
        return self.splitter.peak_bytes()

    @cached_property
    def solve(self) -> Solve:
        request = self.source.request
        kind, _, weights = self.denoising
        inputs = tokenize(kind, weights and tuple(weights), self.settings, request.scan.geometry)
        stage = "Training the denoiser" if self.denoising.needs_training else MEASURING
        stack = request.scan.stack
        return shared_solve(
            stack, "denoiser", inputs, stage, self._estimate, request.memory, self.source.solve()
        )

    @property
    def denoiser(self) -> Denoiser | None:
        solved = self.solve.solution if "solve" in vars(self) else None
        return None if solved is None else solved.denoiser

    def _estimate(self, progress: Progress) -> _Solved:
        inner = None
        inner_solve = self.source.solve()
        if inner_solve is not None:
            inner = inner_solve.result(subrange(progress, 0, 0.5))
            progress = subrange(progress, 0.5, 1)
        needs_training = self.denoising.needs_training
        sampled = _SAMPLING_FRACTION_WITH_TRAINING if needs_training else _SAMPLING_FRACTION
        split = self.splitter.split(subrange(progress, 0, sampled))
        progress = subrange(progress, sampled, 1)
        if self.denoising.kind == "tv":
            tuned = total_variation.tuned(
                split.image, split.noise, split.seen, self.scales, progress
            )
            return _Solved(inner, tuned)
        weights = self.denoising.weights
        if weights is None:
            from arcbeam.denoising.training import trained

            weights = Weights(trained(split, self.slices, progress), self.settings)
        return _Solved(inner, Network(weights.layers, split.level, weights.trained_with))


class Denoised:
    """A `SlabSource` that denoises the slabs of another. Its rotation axis must be z.

    It also computes a margin of voxels around its grid, so that a part has the values of the whole.
    """

    def __init__(self, inner: SlabSource, estimate: _DenoiserEstimate, whole: Grid) -> None:
        """`whole` is the grid that the inner source's grid is a part of."""
        self.inner = inner
        self.denoising = estimate.denoising
        self._estimate = estimate
        self._whole = whole
        self._reach = estimate.reach
        self._padded, self._offsets = self._padded_source()

    @classmethod
    def of(cls, inner: SlabSource, denoising: Denoising) -> "Denoised":
        return cls(inner, _DenoiserEstimate(inner, denoising), inner.request.grid)

    def _padded_source(self) -> tuple[SlabSource, list[int]]:
        """Return the inner source with the margin, and the index of the grid's first voxel in it.

        The margin ends where both the whole grid and the default grid end.
        """
        request = self.request
        grid = request.grid
        spacing = np.array(grid.spacing)
        grids = (grid, self._whole, self._estimate.splitter.field)
        firsts = np.array([one.origin for one in grids])
        lasts = 2 * np.array([one.center for one in grids]) - firsts
        room = [firsts[0] - firsts.min(axis=0), lasts.max(axis=0) - lasts[0]]
        before, after = np.minimum((room / spacing + 1e-6).astype(int), self._reach)
        center = grid.center + spacing * (after - before) / 2
        padded = Grid(tuple(grid.shape + before + after), grid.spacing, tuple(center))
        radius = request.needed_radius + float(np.linalg.norm((self._reach * spacing)[1:]))
        try:
            source = self.inner.remade(replace(request, grid=padded, needed_radius=radius))
        except ArcbeamError:  # for example, a corner would reach the source
            return self.inner, [0, 0, 0]
        return source, before.tolist()

    @property
    def request(self) -> Request:
        return self.inner.request

    @property
    def traits(self) -> Traits:
        traits = self._padded.traits
        return traits._replace(sums_over_views=False, needs_solve=True, margin=self._reach[0])

    @property
    def denoiser(self) -> Denoiser | None:
        """The denoiser, once it has been tuned or trained in this process."""
        return self._estimate.denoiser

    def recipe(self) -> dict[str, object]:
        kind, strength, weights = self.denoising
        denoise = {
            "kind": kind,
            "strength": strength,
            "layers": weights and weights.layers,
            "padded_grid": repr(self._padded.request.grid),
        }
        return self.inner.recipe() | {"denoise": denoise}

    def diagnostics(self) -> list[Diagnostic]:
        found = self.inner.diagnostics()
        if self.denoising.weights is not None:
            found += check_training_settings(self.denoising.weights, self._estimate.settings)
        if self.denoiser is not None:
            found.append(note(DENOISED, f"Denoised by {self.denoiser.describe()}."))
        return found

    def remade(self, request: Request) -> "Denoised":
        inner = self.inner.remade(request)
        estimate = self._estimate
        has_same_voxels = np.allclose(request.grid.spacing, self.request.grid.spacing, 1e-9, 0)
        if not (request.scan is self.request.scan and has_same_voxels):
            estimate = _DenoiserEstimate(inner, self.denoising)
        return Denoised(inner, estimate, self._whole)

    def solve(self) -> Solve:
        return self._estimate.solve

    def slab(
        self, start: int, stop: int, share: Share, solution: Solution | None, progress: Progress
    ) -> Block:
        assert solution is not None
        first_z, first_y, first_x = self._offsets
        _, height, width = self.request.grid.shape
        margin = self._reach[0]
        low = max(first_z + start - margin, 0)
        high = min(first_z + stop + margin, self._padded.request.grid.shape[0])
        values = self._padded.slab(low, high, share, solution.inner, progress)
        box = (
            slice(first_z + start - low, first_z + stop - low),
            slice(first_y, first_y + height),
            slice(first_x, first_x + width),
        )
        apply = partial(solution.denoiser, strength=self.denoising.strength)
        filter_in_place(values, box, self._reach, apply, share.threads)
        # A view would keep the margin alive, which matters if that is most of the array.
        return values[box] if 2 * (stop - start) > high - low else values[box].copy()

    def boxes(
        self, boxes: Sequence[Box], share: Share, solution: Solution | None, progress: Progress
    ) -> list[Block]:
        assert solution is not None
        ends = np.array([[(span.start, span.stop) for span in box] for box in boxes])
        starts, stops = ends.transpose(2, 0, 1) + self._offsets
        lows = np.maximum(starts - self._reach, 0)
        highs = np.minimum(stops + self._reach, self._padded.request.grid.shape)
        with_margins = [box_between(*pair) for pair in zip(lows, highs, strict=True)]
        blocks = boxes_of(self._padded, with_margins, share, solution.inner, progress)
        apply = partial(solution.denoiser, strength=self.denoising.strength)
        for index, inside in enumerate(map(box_between, starts - lows, stops - lows)):
            filter_in_place(blocks[index], inside, self._reach, apply, share.threads)
            blocks[index] = blocks[index][inside].copy()
        return blocks

    def slab_bytes(self, slices: int) -> int:
        """This refuses a scan whose noise cannot be measured within the memory limit."""
        depth, height, width = self._padded.request.grid.shape
        margin = self._reach[0]
        reconstructing = self._padded.slab_bytes(min(slices + 2 * margin, depth))
        filtering = working_bytes((slices, height, width), self._reach, CPU_COUNT)
        copy = 4 * height * width * min(slices, 2 * margin)
        own = reconstructing + filtering + copy
        if own > self._estimate.peak_bytes:
            return own
        # The layout would advise fewer voxels, which do not make the measurement smaller.
        require_memory(self.table_bytes() + self._estimate.peak_bytes, MEASURING)
        return self._estimate.peak_bytes

    def table_bytes(self) -> int:
        return self._padded.table_bytes()

    def work(self, slab: int) -> Work:
        grid = self.request.grid
        margin = self._reach[0]
        inner = self._padded.work(slab + 2 * margin)
        padded_slices = self._padded.request.grid.shape[0]
        repeats = min(1 + 2 * margin / slab, padded_slices / min(slab, grid.shape[0]))
        filtering = _UPDATES_PER_VOXEL[self.denoising.kind] * math.prod(grid.shape)
        return Work(inner.updates * repeats + filtering, inner.pixels * repeats)
