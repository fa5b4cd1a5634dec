"""A quick, rough measure of the cone-beam artifacts that an analytic method would leave."""

import numpy as np

from arcbeam.checks.thresholds import MOST
from arcbeam.estimation.metal.segmentation import median_by_mass
from arcbeam.estimation.misfit import PASSES
from arcbeam.estimation.volume_fit import run_passes, solver_for
from arcbeam.geometry.masks import field_mask
from arcbeam.kernels.projection import interior
from arcbeam.scans.scan import Scan
from arcbeam.volumes.planning import make_plan

#: Both volumes are blurred by this number of voxels, as their edges are not equally sharp.
_BLUR = 1.0


def cone_beam_error(small: Scan) -> float:
    """Return how far FDK is from an iterative solution, as a fraction of the object's value.

    Only a difference in the mean of a slice counts, and only as far as it varies along z. Noise,
    edges and cupping therefore do not. The result is an RMS over the object.
    """
    from scipy import ndimage

    solver = solver_for(small)
    run_passes(solver, PASSES)
    grid = solver.grid
    model = ndimage.gaussian_filter(interior(solver.volume), _BLUR)
    fdk = make_plan(small, "fdk", grid, screen=False).slab(0, grid.shape[0])
    difference = ndimage.gaussian_filter(fdk, _BLUR) - model

    is_seen = ndimage.binary_erosion(field_mask(small.geometry, grid), iterations=3)
    if not (model[is_seen] > 0).any():
        return 0.0
    value = median_by_mass(model[is_seen])
    in_object = is_seen & (model > MOST * value)
    counts = in_object.sum(axis=(1, 2))
    means = (difference * in_object).sum(axis=(1, 2)) / np.maximum(counts, 1)
    means -= means[np.abs(grid.z - small.geometry.heights[0]).argmin()]
    return float(np.sqrt(np.average(means**2, weights=counts)) / value)
