"""How much of the data no volume explains: reconstruct, project, and compare.

With the right settings, some volume that is nowhere negative projects to the data.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.estimation.comparing import Score
from arcbeam.estimation.modelling import improve, projections_of, solver_for
from arcbeam.geometry import Geometry
from arcbeam.preprocessing.downsample import read_downsampled
from arcbeam.preprocessing.resampling import crop
from arcbeam.runtime.memory import require_memory
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block

PASSES = 12
#: The data are blurred by so many pixels, as voxels cannot follow anything finer.
_BLUR = 1.1
#: What is the same in every view counts by this much. Most of it is easy to explain, and a
#: detector's flaws are in it; but it is all that an object shows which is round about the axis.
_STEADY_WEIGHT = 0.15


def misfit(scan: Scan) -> float:
    """The share of the data that no volume explains, where 0 is a perfect fit.

    The scan is binned to about 64 columns, solved for a volume that is nowhere negative, and
    projected again. The difference is set against the data, counting chiefly what changes from
    view to view. Noise and detail too fine for those voxels are part of it, so compare settings on
    one scan, and not one scan with another. It takes a few seconds.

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
    return explain(read_downsampled(scan.afresh())).score.value


@dataclass(frozen=True)
class Explanation:
    """A small scan's values, and the projections of the volume that comes nearest to them."""

    geometry: Geometry
    data: Block
    model: Block

    @cached_property
    def residual(self) -> Block:
        return self.data - self.model

    @cached_property
    def energy(self) -> float:
        """The data's mean square, as the misfit weighs it. A constant does not count."""
        return float(np.mean(weighted(self.data - self.data.mean()) ** 2, dtype=float))

    @cached_property
    def score(self) -> Score:
        """Its parts are runs of views."""
        squares = np.mean(weighted(self.residual) ** 2, axis=(1, 2), dtype=float)
        return Score.of_squares(squares[self.geometry.orbit.views] / (self.energy or np.inf))


def softened(small: Scan) -> Scan:
    """Blurred, and without the outer pixels, where the blur would lack what lies beyond."""
    from scipy import ndimage

    require_memory(2 * 4 * math.prod(small.geometry.shape), "Blurring the downsampled projections")
    values = small.stack.read_all()
    ndimage.gaussian_filter(values, (0, _BLUR, _BLUR), output=values, mode="nearest")
    rim = round(_BLUR)
    kept = ((rim, size - rim) if size > 6 * rim else None for size in values.shape[1:])
    return crop(Scan(values, small.geometry), *kept)


def weighted(images: Block) -> Block:
    return images - np.float32(1 - _STEADY_WEIGHT) * images.mean(axis=0)


def explain(small: Scan) -> Explanation:
    return solved(softened(small))


def solved(small: Scan) -> Explanation:
    solver = solver_for(small, held_bytes=2 * 4 * math.prod(small.geometry.shape))
    improve(solver, PASSES)
    return Explanation(
        small.geometry, small.stack.read_all(), projections_of(solver, small.geometry)
    )
