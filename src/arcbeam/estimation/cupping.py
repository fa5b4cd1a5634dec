"""Scatter and beam hardening, fitted together to one slice.

Both darken the inside of an object (cupping), and correcting one in place of the other can leave
the values worse than no correction. They differ in two ways. Scatter grows ever faster with the
thickness, and hardening ever more slowly. And scatter spills into the air beside the object.

The fit makes each material uniform, and air zero. It is made three times: with scatter alone, with
hardening alone, and with both. Their residuals show which of the two the data need.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from arcbeam.estimation.hardening import material_mask, slice_at, slice_height, usable_pixels
from arcbeam.estimation.trial_slices import reconstruct_now
from arcbeam.geometry.frames import in_axis_frame
from arcbeam.geometry.orbit import Floats
from arcbeam.preprocessing.correction import Binning
from arcbeam.preprocessing.downsample import (
    binning_for,
    read_downsampled,
    rows_about,
    views_for,
)
from arcbeam.preprocessing.scatter import DEFAULT_WIDTH, ScatterModel, remove_scatter
from arcbeam.runtime.progress import Progress, checkpoint, silent, subrange
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Derived, Stack, Views
from arcbeam.scans.upright import upright

STAGE = "Estimating the scatter"
#: The fit uses about this number of columns, at most this number of rows, and as many views as
#: a detector of `_VIEW_COLUMNS` resolves.
_COLUMNS, _MAX_ROWS, _VIEW_COLUMNS = 128, 48, 64
#: The slice is blurred by this number of pixels.
_BLUR = 1.2
#: A pixel belongs to an edge if the slice changes by more than this fraction of the material's
#: value within a pixel, beyond its smooth trend and its noise.
_EDGE = 0.01
#: Pixels within this distance of an edge are left out.
_CLEARANCE = 2
#: A uniform region counts if it has this number of pixels.
_MIN_REGION = 20
#: A ray or a pixel is in air if it is under this fraction of the object's value.
_AIR = 0.06
#: The air beside the object is taken from this number of rows.
_AIR_ROWS = 4
#: Residuals are averaged in squares of this number of pixels, which lowers their noise.
_SQUARE = 4
#: Larger residuals than this fraction count less, as they are probably structure in the object.
_OUTLIER = 0.01
_MAX_EVALUATIONS = 12
#: A model does not explain the slice if its residual is this many times that of the joint fit.
_WORSE = 1.25
#: Two corrections are equivalent if their values differ by less than this fraction.
_SAME_VALUES = 0.03


class _Parameter(NamedTuple):
    start: float
    low: float
    high: float
    scale: float  #: a change that is easy to see


_PARAMETERS = {
    "amplitude": _Parameter(0.05, 0, 5, 0.1),
    "width": _Parameter(DEFAULT_WIDTH, 0.1, 1.0, 0.3),
    "constant": _Parameter(0.001, 0, 0.3, 0.01),
    # The hardening curve is p + h p² / (1 + s p), with p as a fraction of the largest value.
    "hardening": _Parameter(0.02, 0, 3, 0.1),
    "saturation": _Parameter(0.1, 0, 3, 1),
    # The unattenuated intensity may be a little off, which adds a constant to the line integrals.
    "offset": _Parameter(0, -0.3, 0.3, 0.02),
}
_SCATTER = ScatterModel._fields
_HARDENING = ("hardening", "saturation")

#: Applies to a downsampled scan the corrections that follow, such as a crop.
Finish = Callable[[Scan, Binning], Scan]


class Fit(NamedTuple):
    scatter: ScatterModel
    residual: float  #: the RMS of what stays uneven, as a fraction of the material's value
    value: float  #: the mean of the main material after the correction, in 1/mm


@dataclass(frozen=True)
class CuppingFits:
    untreated: Fit
    scatter: Fit
    hardening: Fit
    both: Fit

    @property
    def shows_cupping(self) -> bool:
        return self.untreated.residual > _WORSE * self.both.residual

    @property
    def needs_scatter(self) -> bool:
        """Whether beam hardening alone cannot explain the slice."""
        return self.hardening.residual > _WORSE * self.both.residual

    @property
    def needs_hardening(self) -> bool:
        """Whether scatter alone cannot explain the slice."""
        return self.scatter.residual > _WORSE * self.both.residual

    @property
    def difference(self) -> float:
        """The fraction by which the values differ between the two corrections."""
        return abs(self.hardening.value / self.scatter.value - 1)

    @property
    def is_ambiguous(self) -> bool:
        """Whether either cause explains the slice, and it matters which one is corrected."""
        is_decided = self.needs_scatter or self.needs_hardening
        if is_decided or not self.shows_cupping or self.difference <= _SAME_VALUES:
            return False
        # Hardening is safe to take if it fits better, and would help even if the cause is scatter.
        fits_better = self.hardening.residual <= self.scatter.residual
        return not (fits_better and self.difference < self.gain)

    @property
    def model(self) -> ScatterModel:
        """The scatter to subtract, if the user asks for that. It is zero if the data show none."""
        if self.needs_scatter:
            return self.both.scatter
        if self.shows_cupping and not self.needs_hardening:
            return self.scatter.scatter
        return ScatterModel()

    @property
    def gain(self) -> float:
        """The fraction by which the values are too low without `model`."""
        return 1 - self.untreated.value / self.scatter.value


def fit_cupping(
    scan: Scan, finish: Finish, stated: Mapping[str, float], progress: Progress = silent
) -> CuppingFits:
    """Fit the line integrals of a whole detector. `stated` holds fields of a `ScatterModel`.

    It raises `ArcbeamError` if the object has no thick part.
    """
    geometry = in_axis_frame(scan.geometry)
    binning = binning_for(geometry, _COLUMNS, _MAX_ROWS)
    views = views_for(geometry, _VIEW_COLUMNS)
    reading = subrange(progress, 0, 0.3)
    small = read_downsampled(Scan(scan.stack, geometry), binning, views, reading, STAGE)
    trial = _Trial(small, lambda one: upright(finish(one, binning)))
    free = [name for name in _SCATTER if name not in stated]
    plans = [({}, []), (stated, free), ({}, [*_HARDENING]), (stated, [*free, *_HARDENING])]
    fits = []
    for done, (fixed, names) in enumerate(plans):
        progress(STAGE, 0.3 + 0.7 * done / len(plans))
        fits.append(trial.fit(fixed, [*names, "offset"]))
    return CuppingFits(*fits)


class _Hardened(Derived):
    """Line integrals with a constant added, and then the hardening curve applied."""

    def __init__(self, source: Stack, values: Mapping[str, float], largest: float) -> None:
        super().__init__(source, dict(values), largest)
        self.offset = values.get("offset", 0)
        self.terms = [values.get(name, 0) / largest for name in _HARDENING]

    def read(self, views: Views, rows: slice) -> Block:
        lines = self.source.read(views, rows) + np.float32(self.offset)
        hardening, saturation = map(np.float32, self.terms)
        positive = lines.clip(0)
        return lines + hardening * positive**2 / (1 + saturation * positive)


class _Trial:
    """The unevenness of one slice, for any scatter and hardening."""

    def __init__(self, small: Scan, finish: Callable[[Scan], Scan]) -> None:
        self.small = small
        self.finish = finish
        plain = finish(small)
        geometry = plain.geometry
        self.grid = slice_at(geometry, slice_height(plain))
        self.inside = usable_pixels(geometry, self.grid)
        above_source = (self.grid.center[0] - geometry.heights[0]) * geometry.magnification
        row = np.abs(geometry.detector.w - above_source * geometry.orbit.planar).argmin()
        self.rows = slice(*rows_about(int(row), _AIR_ROWS, geometry.shape[1]))
        self.image, self.sinogram = self._images_of(plain)
        self.largest = float(np.quantile(self.sinogram, 0.99))
        self.material = material_mask(self.image, self.inside)

    def _images_of(self, scan: Scan) -> tuple[Block, Block]:
        from scipy import ndimage

        image = reconstruct_now(scan, self.grid, STAGE)[0]
        sinogram = scan.stack.read_all(self.rows).mean(axis=1)[scan.geometry.orbit.views]
        return ndimage.gaussian_filter(image, _BLUR), sinogram

    @cached_property
    def _regions(self) -> tuple[np.ndarray, np.ndarray]:
        """The label of each uniform region of the slice, or 0; and the pixels around the object."""
        from scipy import ndimage

        image = self.image / np.median(self.image[self.material])
        slopes = np.array(np.gradient(image))
        trend = ndimage.median_filter(slopes, (1, 11, 11))
        change = np.hypot(*(slopes - trend))
        is_edge = change > _EDGE + 3 * np.median(change[self.material])
        is_clear = ~ndimage.binary_dilation(is_edge, iterations=_CLEARANCE) & self.inside
        in_object = ndimage.binary_fill_holes(image > 2 * _AIR)
        labels = ndimage.label(is_clear & in_object)[0]
        labels[np.bincount(labels.ravel())[labels] < _MIN_REGION] = 0
        outside = is_clear & ~ndimage.binary_dilation(in_object, iterations=_CLEARANCE)
        return labels, outside

    @cached_property
    def _air_rays(self) -> np.ndarray:
        from scipy import ndimage

        in_object = ndimage.uniform_filter(self.sinogram, 3) > _AIR * self.largest
        return ~ndimage.binary_dilation(in_object, np.ones((1, 2 * _CLEARANCE + 1)))

    def _evaluate(self, values: Mapping[str, float]) -> tuple[Floats, float]:
        """Return the residuals, and the value of the main material."""
        checkpoint()
        scan = remove_scatter(self.small, **{key: values[key] for key in _SCATTER if key in values})
        scan = Scan(_Hardened(scan.stack, values, self.largest), scan.geometry)
        image, sinogram = self._images_of(self.finish(scan))
        labels, outside = self._regions
        counts = np.bincount(labels.ravel())
        means = np.bincount(labels.ravel(), image.ravel()) / np.maximum(counts, 1)
        value = float(image[self.material].mean())
        growth = value / self.image[self.material].mean()
        residuals = (
            _in_squares(image - means[labels], labels > 0) / value,
            _in_squares(image, outside) / value,
            _in_squares(sinogram, self._air_rays) / (growth * self.largest),
        )
        return np.concatenate(residuals), value

    def fit(self, fixed: Mapping[str, float], names: list[str]) -> Fit:
        from scipy.optimize import least_squares

        start, low, high, scale = np.transpose([_PARAMETERS[name] for name in names])

        def values_at(scaled: Floats) -> dict[str, float]:
            return {
                **fixed,
                **dict(zip(names, map(float, low + scale * (scaled - 1)), strict=True)),
            }

        # The variables start at 1, so that the steps of the derivatives are never near zero.
        found = least_squares(
            lambda scaled: self._evaluate(values_at(scaled))[0],
            1 + (start - low) / scale,
            bounds=(1, 1 + (high - low) / scale),
            loss="soft_l1",
            f_scale=_OUTLIER,
            diff_step=2e-3,
            ftol=0.01,
            max_nfev=_MAX_EVALUATIONS,
        )
        values = values_at(found.x)
        model = ScatterModel(**{key: round(values[key], 4) for key in _SCATTER if key in values})
        return Fit(
            model, float(np.sqrt(2 * found.cost / len(found.fun))), self._evaluate(values)[1]
        )


def _in_squares(image: np.ndarray, where: np.ndarray) -> Floats:
    """Return the mean of the chosen pixels in each square, weighted by how many there are."""
    rows, columns = np.nonzero(where)
    squares = rows // _SQUARE * image.shape[1] + columns // _SQUARE
    counts = np.bincount(squares)
    sums = np.bincount(squares, image[where])[counts > 0]
    return np.asarray(sums / np.sqrt(counts[counts > 0]) / _SQUARE)
