"""An estimate of the cone-beam artifacts that an analytic method leaves on a circular scan.

It is a two-pass correction. A coarse iterative reconstruction is a model of the object. That model
is scanned twice and reconstructed twice with the user's method: once in the scan's cone beam, and
once slice by slice in a fan beam, which has no cone. The difference is the method's error.

Both images have the same blur and the same errors of a short or truncated scan. So those cancel,
the difference has no rim at edges, and it is zero where the object does not vary along z.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from dask.base import tokenize

from arcbeam.geometry import Detector, Geometry, Grid
from arcbeam.geometry.coverage import default_grid
from arcbeam.geometry.masks import field_mask
from arcbeam.kernels.projection import interior
from arcbeam.methods.base.algorithm import Algorithm
from arcbeam.methods.base.solving import Solve, shared_solve
from arcbeam.methods.base.source import PicklesWithoutCaches, Share
from arcbeam.methods.iterative.coarse_model import CoarseModel
from arcbeam.methods.iterative.levels import domain_of, level_factor
from arcbeam.methods.iterative.resampling import resample_into
from arcbeam.methods.iterative.solver import Solver, solver_bytes
from arcbeam.preprocessing.downsample import downsample, spread_views
from arcbeam.projection.projector import Projector
from arcbeam.projection.voxels import Voxels
from arcbeam.runtime.progress import Progress, checkpoint, silent, subrange
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block

STAGE = "Estimating the cone-beam artifacts"
#: The model has about this number of voxels across the field of view, and at most this along z.
_COLUMNS = 64
_MAX_ROWS = 256
#: It is fitted to this number of views in a turn, in this number of passes.
_VIEWS = 110
_PASSES = 30
#: The simulated detector has this number of rows for each slice of the model.
_ROWS_PER_SLICE = 2
#: Interpolating between those rows blurs a cone-beam volume along z by these weights.
_ROW_BLUR = (1 / 12, 5 / 6, 1 / 12)
#: A smoothing filter would blur the model's coarse image far more than the user's.
_SHARPEST = {"window": "ramp", "cutoff": 1.0, "derivative": "sharp"}
#: The methods are exact in the midplane. There the correction is zero, and it fades in over this
#: number of the model's slices.
_MIDPLANE_SLICES = 2
#: Outside the field of view, the correction fades out over this number of the model's voxels.
_FADE_VOXELS = 4
#: The coarse model and its refinement end at these fractions of the time.
_MODEL_END, _REFINED_END = 0.4, 0.8


class Correction(NamedTuple):
    """What is to be added to the volume, in 1/mm."""

    values: Block
    grid: Grid


class ConeArtifacts(PicklesWithoutCaches):
    """The estimate for one scan and one method. It does not depend on the grid."""

    def __init__(self, algorithm: Algorithm) -> None:
        self.algorithm = algorithm
        self.model = CoarseModel(algorithm.given, algorithm.scan, algorithm.memory)
        options = algorithm.options
        self.options = {name: _SHARPEST.get(name, value) for name, value in options.items()}

    @cached_property
    def solve(self) -> Solve:
        """Its result is a `Correction`."""
        given = self.model.given
        inputs = tokenize(self.algorithm.method, self.options, given.geometry)
        work = self._estimate
        return shared_solve(
            given.stack, "cone artifacts", inputs, STAGE, work, self.model.memory, self.model.solve
        )

    @cached_property
    def _scan(self) -> Scan:
        """The scan in pixels that are far wider than they are tall.

        The data that a circular orbit misses are those of layers that are nearly horizontal: at
        most as steep as the cone. So only z needs a fine resolution.
        """
        upright = self.model.upright
        geometry = upright.geometry
        detector = geometry.detector
        field = default_grid(geometry)
        across = min(level_factor(field.shape[2], _COLUMNS), detector.shape[1] // 8 or 1)
        slope = np.abs(detector.w).max() / geometry.distance
        for_the_cone = round(across * slope * detector.pitch[1] / detector.pitch[0])
        down = max(min(for_the_cone, detector.shape[0] // 2), -(-detector.shape[0] // _MAX_ROWS))
        turns = max(geometry.orbit.span / (2 * np.pi), 0.75)
        return downsample(upright, (down, across), spread_views(geometry, round(_VIEWS * turns)))

    def peak_bytes(self) -> int:
        geometry = self._scan.geometry
        solving = solver_bytes(geometry, domain_of(geometry), tv=1.0)
        refining = solving + self._scan.stack.pass_bytes(geometry.shape[1])
        coarse = 4 * math.prod(domain_of(self.model.scan.geometry).shape)
        return max(self.model.peak_bytes(), refining + coarse)

    def _estimate(self, progress: Progress) -> Correction:
        start = self.model.solve.result(subrange(progress, 0, _MODEL_END))
        model = self._refined(start, subrange(progress, _MODEL_END, _REFINED_END))
        geometry = self._simulated_geometry(model.grid)
        field = default_grid(geometry)
        slices = max(field.shape[0] // _ROWS_PER_SLICE, 2)
        first = int(np.abs(model.grid.z - field.z[0]).argmin())
        planes = model.grid.slab(first, first + slices + 1)
        grid = Grid(
            (planes.shape[0], *field.shape[1:]), planes.spacing, (planes.center[0], 0.0, 0.0)
        )
        values = self._in_fan_beam(
            model, first, geometry, grid, subrange(progress, _REFINED_END, 1)
        )
        values -= self._in_cone_beam(model, geometry, grid)
        from_midplane = np.abs(grid.z - geometry.heights[0]) / grid.spacing[0]
        values *= np.clip((from_midplane - 1) / _MIDPLANE_SLICES, 0, 1)[:, None, None]
        return Correction(_faded_outside(values, field_mask(geometry, grid)), grid)

    def _refined(self, start: Voxels, progress: Progress) -> Voxels:
        scan = self.model.read(self._scan)
        solver = Solver(scan.projections, scan.geometry, domain_of(scan.geometry))
        resample_into(interior(solver.volume), solver.grid, start.values, start.grid)
        solver.iterate(_PASSES, nonnegative=True, tv=1.0, progress=progress)
        return Voxels(interior(solver.volume), solver.grid)

    def _simulated_geometry(self, grid: Grid) -> Geometry:
        """Return the scan's ideal orbit, with a coarse detector that has the same edges."""
        geometry = self._scan.geometry
        real = self.model.upright.geometry.detector
        wanted = np.array([grid.spacing[0] / _ROWS_PER_SLICE, grid.spacing[2]])
        size = (np.array(real.shape) - 1) * real.pitch
        steps = np.maximum(np.rint(size / (wanted * geometry.magnification)), 1)
        pitch = size / steps
        center = np.multiply(real.center, real.pitch) / pitch
        detector = Detector(tuple(steps + 1), tuple(pitch), tuple(center), curved=real.curved)
        return replace(geometry, detector=detector, wander=None)

    def _in_cone_beam(self, model: Voxels, geometry: Geometry, grid: Grid) -> Block:
        projector = Projector(geometry, model.grid, slice(0, geometry.shape[1]))
        projections = projector.upright(model.bordered, np.arange(len(geometry)))
        return self._reconstructed(projections, geometry, grid)

    def _in_fan_beam(
        self, model: Voxels, first: int, geometry: Geometry, grid: Grid, progress: Progress
    ) -> Block:
        """Scan and reconstruct each slice from `first` on, as if it were in the source's plane."""
        from scipy import ndimage

        detector = geometry.detector
        row = replace(detector, shape=(1, detector.shape[1]), center=(0, detector.center[1]))
        fan = replace(geometry, detector=row, source_z=None)
        plane, target = (
            Grid((1, *one.shape[1:]), one.spacing, (0, *one.center[1:]))
            for one in (model.grid, grid)
        )
        projector = Projector(fan, plane, slice(0, 1))
        blurred = ndimage.correlate1d(model.values, _ROW_BLUR, axis=0)
        volume = np.empty(grid.shape, np.float32)
        for index in range(len(volume)):
            image = Voxels(blurred[first + index], plane)
            sinogram = projector.upright(image.bordered, np.arange(len(fan)))
            volume[index] = self._reconstructed(sinogram, fan, target)[0]
            progress(STAGE, index / len(volume))
            checkpoint()
        return volume

    def _reconstructed(self, projections: Block, geometry: Geometry, grid: Grid) -> Block:
        request = replace(
            self.algorithm.request,
            scan=Scan(np.ascontiguousarray(projections), geometry),
            grid=grid,
            options=self.options,
            fast=False,
            needed_radius=np.inf,
            screening=None,
        )
        return type(self.algorithm)(request).slab(0, grid.shape[0], Share(), None, silent)


def _faded_outside(values: Block, is_seen: np.ndarray) -> Block:
    """Continue the values beyond the voxels that all views see, and fade them out there.

    Those voxels lack rays for another reason than the cone, and the model does not know them.
    """
    from scipy import ndimage

    is_known = ndimage.binary_erosion(is_seen, np.ones((3, 1, 1)))
    if not is_known.any():
        return np.zeros_like(values)
    distances, nearest = ndimage.distance_transform_edt(~is_known, return_indices=True)
    fade = np.clip(2 - 2 * distances / _FADE_VOXELS, 0, 1)
    return np.ascontiguousarray(values[tuple(nearest)] * fade, np.float32)
