"""A method's plan, followed by a denoiser that the scan's own noise has tuned or trained."""

import importlib.util
import math
import uuid
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from dask.base import tokenize
from dask.system import CPU_COUNT

from arcbeam.denoising import variation
from arcbeam.denoising.blocks import Denoiser, Reach, filter_in_place, working_bytes
from arcbeam.denoising.network import Network
from arcbeam.denoising.splitting import Splitter
from arcbeam.denoising.weights import SLICES, Layers, network_reach, read_weights
from arcbeam.diagnostics import Diagnostic, note
from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Grid
from arcbeam.geometry.coverage import default_grid
from arcbeam.methods.base.plan import Plan, Share, Shortcuts, Work
from arcbeam.methods.base.solving import Solution, Solve, Steps
from arcbeam.runtime.steps import scaled
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block
from arcbeam.settings.keys import MOST_DENOISING

#: For each kind, a voxel takes as long as so many updates of the backprojection.
_UPDATES = {"tv": 200, "learned": 2500}
#: Of the solve's time, making the sample takes about this share.
_SPLITTING = {"tv": 0.85, "learned": 0.15}
_NO_TORCH = 'denoise = "learned" needs PyTorch. Install it with "pip install torch", or use "tv".'


class Denoising(NamedTuple):
    kind: str
    strength: float
    layers: Layers | None  #: of a network that was trained before


def denoised(
    plan: Plan, kind: str | None, strength: float | None = None, weights: str | Path | None = None
) -> Plan:
    """The same plan if `kind` is None or "off"."""
    kind = kind or ("learned" if weights else "off")
    if kind == "off":
        return plan
    if kind not in tuple(_UPDATES):
        raise ArcbeamError(f'denoise must be "tv", "learned" or "off", not {kind!r}.')
    strength = 1 if strength is None else strength
    if not (isinstance(strength, Real) and 0 <= float(strength) <= MOST_DENOISING):
        raise ArcbeamError(
            f"denoise_strength must be from 0 to {MOST_DENOISING}, not {strength!r}."
        )
    if not plan.is_analytic:
        raise ArcbeamError(
            f"denoise follows an analytic method. With {plan.method!r}, use its option tv instead."
        )
    if kind == "learned" and not weights and importlib.util.find_spec("torch") is None:
        raise ArcbeamError(_NO_TORCH)
    layers = read_weights(Path(weights)) if weights and kind == "learned" else None
    return Denoised(plan, Denoising(kind, float(strength), layers))


class Denoised(Plan):
    """Voxels beside the grid are made too, so that a part has the values of the whole."""

    sums_over_views = False

    def __init__(self, plain: Plan, denoising: Denoising, whole: Grid | None = None) -> None:
        """`whole` is the grid that this one is a part of."""
        self._plain, self.denoising, self.whole = plain, denoising, whole or plain.grid
        for name in ("method", "grid", "settings", "memory", "shortcuts", "found"):
            setattr(self, name, getattr(plain, name))
        self.given, self.scan, self.inputs = plain.given, plain.scan, plain.inputs
        self.geometry, self.orbit = plain.geometry, plain.orbit
        self.has_cheap_parts = plain.has_cheap_parts
        self.splitter = Splitter(plain)
        self.scales = variation.axis_scales(self.grid.spacing, self.splitter.field.shape[0] == 1)
        self.reach = self._reach()
        self.margin = self.reach[0]
        self.solve_stage = "Measuring the noise" if self._is_quick else "Training the denoiser"
        self.wider, self.before = self._wider()
        self.token, self.identity = tokenize(self.recipe, self.given.stack.name), uuid.uuid4().hex

    @property
    def _is_quick(self) -> bool:
        return self.denoising.kind == "tv" or self.denoising.layers is not None

    @property
    def _slices(self) -> int:
        """That the network sees at once."""
        return SLICES if self.scales[0] else 1

    def _reach(self) -> Reach:
        if self.denoising.kind == "tv":
            return variation.reach_of(self.scales)
        if (layers := self.denoising.layers) and layers[0].shape[1] != self._slices:
            kinds = ("single slices", "a volume")[:: 1 if self.scales[0] else -1]
            raise ArcbeamError(
                "These weights were trained on {}, and this is {}. Leave denoise_weights out to "
                "train anew.".format(*kinds)
            )
        return network_reach(self._slices)

    def _wider(self) -> tuple[Plan, list[int]]:
        """The plain plan on more voxels, and how many of those lie before the grid's first."""
        grid, spacing = self.grid, np.array(self.grid.spacing)
        ends = np.array(
            [_ends(one) for one in (grid, self.whole, default_grid(self.given.geometry))]
        )
        room = [ends[0, 0] - ends[:, 0].min(axis=0), ends[:, 1].max(axis=0) - ends[0, 1]]
        before, after = np.minimum((room / spacing + 1e-6).astype(int), self.reach)
        center = grid.center + spacing * (after - before) / 2
        grown = Grid(tuple(grid.shape + before + after), grid.spacing, tuple(center))
        within = self.shortcuts.within + float(np.linalg.norm((self.reach * spacing)[1:]))
        try:
            wider = self.plain.remade(self.given, grown, self.shortcuts._replace(within=within))
        except ArcbeamError:  # such as a corner that would reach the source
            return self.plain, [0, 0, 0]
        return wider, before.tolist()

    @property
    def plain(self) -> Plan:
        return self._plain

    @property
    def recipe(self) -> tuple[object, ...]:
        return *self.plain.recipe, tuple(self.denoising), repr(self.wider.grid)

    @property
    def is_factorised(self) -> bool:
        return self.wider.is_factorised

    @property
    def needs_own_poses(self) -> bool:
        return self.plain.needs_own_poses

    def remade(self, scan: Scan, grid: Grid, shortcuts: Shortcuts) -> Self:
        return type(self)(self.plain.remade(scan, grid, shortcuts), self.denoising, self.whole)

    def screen(self, at_a_glance: bool = False) -> None:
        self.plain.screen(at_a_glance)
        self.wider.take_as_screened()

    def take_as_screened(self) -> None:
        self.plain.take_as_screened()
        self.wider.take_as_screened()

    def masked(self, slab: Block, start: int) -> Block:
        return self.plain.masked(slab, start)

    @property
    def denoiser(self) -> Denoiser | None:
        """If it has been made in this process."""
        return self.run.result()[1] if self.run and self.run.is_done else None

    def record(self) -> dict[str, Any]:
        kind, strength, _ = self.denoising
        return self.plain.record() | {"denoise": kind, "denoise_strength": strength}

    def solved_diagnostics(self) -> list[Diagnostic]:
        if self.denoiser is None:
            return []
        return [note("noise.denoised", f"Denoised by {self.denoiser.in_words()}.")]

    def solve(self) -> Solve:
        how = (self.denoising.kind, self.denoising.layers, self.method, self.settings)
        # A part of a grid has its spacing but for rounding.
        spacing = [f"{size:.9g}" for size in self.grid.spacing]
        return Solve(tokenize("denoiser", how, self.given.geometry, spacing), self._steps)

    def _steps(self) -> Steps:
        kind, _, layers = self.denoising
        run, start = self.plain.run, 0.0
        while run and (done := run.advance()) < 1:
            yield (start := done / 2)
        middle = start + (1 - start) * _SPLITTING["tv" if self._is_quick else kind]
        split = yield from scaled(self.splitter.steps(), start, middle)
        own = run.result() if run else None
        if kind == "tv":
            tuning = variation.tuned(split.image, split.noise, split.seen, self.scales)
            return own, (yield from scaled(tuning, middle, 1))
        if layers is None:
            from arcbeam.denoising.training import trained

            layers = yield from scaled(trained(split, self._slices), middle, 1)
        return own, Network(layers, split.level)

    def slab(self, start: int, stop: int, share: Share, solution: Solution | None) -> Block:
        assert solution is not None
        (own, denoiser), (top, first, left) = solution, self.before
        low = max(top + start - self.margin, 0)
        high = min(top + stop + self.margin, self.wider.grid.shape[0])
        values = self.wider.slab(low, high, share, own)
        box = (
            slice(top + start - low, top + stop - low),
            slice(first, first + self.grid.shape[1]),
            slice(left, left + self.grid.shape[2]),
        )
        apply = partial(denoiser, strength=self.denoising.strength)
        filter_in_place(values, box, self.reach, apply, share.threads)
        # A view would keep the whole margin alive, which matters if that is most of it.
        return values[box] if 2 * (stop - start) > high - low else values[box].copy()

    def slab_bytes(self, slices: int) -> int:
        depth, height, width = self.wider.grid.shape
        made = min(slices + 2 * self.margin, depth)
        beside = working_bytes((slices, height, width), self.reach, CPU_COUNT)
        copy = 4 * height * width * min(slices, 2 * self.margin)
        return max(self.wider.slab_bytes(made) + beside + copy, self.splitter.peak_bytes())

    def table_bytes(self) -> int:
        return self.wider.table_bytes()

    def work(self, slab: int) -> Work:
        own = self.wider.work(slab + 2 * self.margin)
        again = min(
            1 + 2 * self.margin / slab, self.wider.grid.shape[0] / min(slab, len(self.grid.z))
        )
        filtering = _UPDATES[self.denoising.kind] * math.prod(self.grid.shape)
        return Work(own.updates * again + filtering, own.pixels * again)


def _ends(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The positions of its first voxel and its last."""
    return np.array(grid.origin), 2 * np.array(grid.center) - grid.origin
