"""The reprojection error: reconstruct a downsampled scan, project the volume, and compare.

With the right settings, the data are the projections of some non-negative volume.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.estimation.scores import Score
from arcbeam.estimation.volume_fit import projections_of, run_passes, solver_for
from arcbeam.geometry import Geometry
from arcbeam.preprocessing.downsample import read_downsampled
from arcbeam.preprocessing.resampling import crop
from arcbeam.runtime.memory import require_memory
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block

#: The number of passes of the iterative solver.
PASSES = 12
#: The data are blurred by this number of pixels, because voxels cannot model anything finer.
_BLUR = 1.1
#: The weight of the mean projection. Most of it is easy to fit, and it holds the detector's flaws.
#: It is not zero, because it is all that a rotationally symmetric object shows.
_MEAN_WEIGHT = 0.15


def misfit(scan: Scan) -> float:
    """Return the reprojection error: the fraction of the data that no volume explains.

    The scan is binned to about 64 columns, solved for a non-negative volume, and projected again.
    The residual is compared with the data, with most weight on what changes between projections. 0
    is a perfect fit. Noise and detail too fine for those voxels are part of the error, so compare
    settings on one scan, and not one scan with another. It takes a few seconds.

    Parameters
    ----------
    scan
        Line integrals, in any geometry.

    Returns
    -------
    float
        A ratio of root mean squares.

    Examples
    --------
    >>> scan = ab.load("sample_data/cone-counts")
    >>> ab.misfit(ab.corrections.reverse_direction(scan)) > 2 * ab.misfit(scan)
    True
    """
    if not isinstance(scan, Scan):
        raise ArcbeamError("Give an arcbeam.Scan: Scan(projections, geometry), or load(path).")
    scan.geometry.require_known()
    return reproject(read_downsampled(scan.without_cache())).score.value


@dataclass(frozen=True)
class Reprojection:
    """A downsampled scan's values, and the projections of the volume that fits them best."""

    geometry: Geometry
    data: Block
    model: Block

    @cached_property
    def residual(self) -> Block:
        return self.data - self.model

    @cached_property
    def energy(self) -> float:
        """The weighted mean square of the data, without their mean."""
        return float(np.mean(weighted(self.data - self.data.mean()) ** 2, dtype=float))

    @cached_property
    def score(self) -> Score:
        """The relative reprojection error. Its parts are interleaved sets of views."""
        squares = np.mean(weighted(self.residual) ** 2, axis=(1, 2), dtype=float)
        return Score.of_squares(squares[self.geometry.orbit.views] / (self.energy or np.inf))


def blur_projections(small: Scan) -> Scan:
    """Return the scan blurred, without the outer pixels, where the blur lacks data."""
    from scipy import ndimage

    require_memory(2 * 4 * math.prod(small.geometry.shape), "Blurring the downsampled projections")
    values = small.stack.read_all()
    ndimage.gaussian_filter(values, (0, _BLUR, _BLUR), output=values, mode="nearest")
    rim = round(_BLUR)
    kept = ((rim, size - rim) if size > 6 * rim else None for size in values.shape[1:])
    return crop(Scan(values, small.geometry), *kept)


def weighted(images: Block) -> Block:
    """Return the images with their mean over the views weighted down."""
    return images - np.float32(1 - _MEAN_WEIGHT) * images.mean(axis=0)


def reproject(small: Scan) -> Reprojection:
    """Blur a downsampled scan, fit a volume to it, and project that volume."""
    return fit_and_reproject(blur_projections(small))


def fit_and_reproject(small: Scan) -> Reprojection:
    """Fit a volume to a downsampled scan as it is, and project that volume."""
    solver = solver_for(small, held_bytes=2 * 4 * math.prod(small.geometry.shape))
    run_passes(solver, PASSES)
    return Reprojection(
        small.geometry, small.stack.read_all(), projections_of(solver, small.geometry)
    )
