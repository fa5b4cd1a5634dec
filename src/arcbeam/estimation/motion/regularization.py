"""Regularization of a motion path: removing noise, and the parts that no data can determine."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, optimize

from arcbeam.geometry import Geometry
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.poses import turned
from arcbeam.geometry.rays import projection_matrices

#: A change of this number of standard errors is a jump, however little the other views move.
_JUMP = 4
#: The errors are understated by up to this factor, because the volume has errors of its own.
_ERROR_FACTOR = 1.5
#: Neighboring views share the volume's errors, so a path must exceed this fraction of them.
_SHARED = 0.5
#: A path's changes are measured over this fraction of the views, so that shake averages out.
_LAG_FRACTION = 1 / 16
#: A change of more than this number of pixels counts by its size and not its square, so that a jump
#: has little weight.
_SMALL_CHANGE = 0.1


def denoise_path(values: Floats, errors: Floats) -> Floats:
    """Denoise one direction of a path, keeping the detail at each scale that exceeds the errors.

    So creep is kept, and shake or a jump is kept only where the views measure it.
    """
    variances = (_ERROR_FACTOR * errors) ** 2 + 1e-12
    kept = np.zeros_like(values)
    weights = 1 / (variances + np.median(variances))
    finer = values
    width = 1
    while width < 2 * len(values):
        coarser = _smoothed(values * weights, width) / _smoothed(weights, width)
        local = variances if width == 1 else 1 / _smoothed(1 / variances, width / 2)
        kept += _wiener_shrink(finer - coarser, local / width)
        finer = coarser
        width = 2 * width
    kept += finer
    shared = np.median(variances) * _SHARED**2
    is_real = np.mean(kept**2) > shared or (kept**2 > _JUMP**2 * variances).any()
    return kept if is_real else 0 * kept


def _smoothed(values: Floats, width: float) -> Floats:
    return np.asarray(ndimage.gaussian_filter1d(values, width, mode="reflect"))


def _wiener_shrink(detail: Floats, noise: Floats) -> Floats:
    """Shrink detail by the Wiener gain, with the signal's power estimated from all views."""
    weights = 1 / (noise + np.median(noise))
    power = max(np.average(detail**2 - noise, weights=weights), 0)
    gain = np.maximum(power / (power + noise), 1 - _JUMP**2 * noise / (detail**2 + 1e-30))
    return np.asarray(detail * gain)


def without_fixed_offset(path: Floats, geometry: Geometry) -> Floats:
    """Return the path that moves least, among all that give the same projections.

    A sample at another fixed position gives the same projections, and so does a larger one that is
    farther away.
    """
    same = _displacements(geometry) if path.shape[1] == 3 else _image_shifts(geometry)
    basis = same.reshape(path.size, -1)
    return path - (basis @ np.linalg.lstsq(basis, path.ravel(), rcond=1e-3)[0]).reshape(path.shape)


def smoothest_equivalent(shifts: Floats, geometry: Geometry) -> Floats:
    """Return the image shifts that change least, among those that differ only by a fixed position.

    A jump of the detector or the source is then a plain step, with no sinusoid on it.
    """
    same = _image_shifts(geometry)
    lag = max(round(_LAG_FRACTION * len(shifts)), 1)
    smooth = ndimage.median_filter(shifts, (lag, 1), mode="reflect")

    def changes(place: Floats) -> Floats:
        path = smooth - same[..., :2] @ place
        return np.asarray(path[lag:] - path[:-lag]).ravel()

    fit = optimize.least_squares(changes, np.zeros(2), loss="soft_l1", f_scale=_SMALL_CHANGE)
    return np.asarray(shifts - same[..., :2] @ fit.x)


def _displacements(geometry: Geometry) -> Floats:
    """Return a step along x, y and z and a growth, as ``[view, direction, 4]`` in the path."""
    tilt = np.radians(geometry.axis_tilt_deg)
    own = [[-np.sin(tilt), 0, np.cos(tilt)], [0, 1, 0], [np.cos(tilt), 0, np.sin(tilt)]]
    steps = turned(np.tile(own, (len(geometry), 1, 1)), np.radians(geometry.angles_deg))
    heights = (geometry.heights - geometry.heights.mean()) / geometry.radius
    growth = np.stack([heights, 0 * heights, np.ones_like(heights)], axis=1)
    pitch = np.array(geometry.detector.pitch)[[0, 1, 1], None]
    return np.concatenate([steps, growth[..., None]], axis=2) * pitch[1] / pitch


def _image_shifts(geometry: Geometry) -> Floats:
    """Return how steps along x, y and z move the axis's image, as ``[view, (row, column), 3]``."""
    flat = replace(geometry, detector=replace(geometry.detector, curved=False))
    matrices = projection_matrices(flat)
    seen = matrices[:, :, 3] + matrices[:, :, 2] * geometry.heights[:, None]
    place = seen[:, :2, None] / seen[:, 2:, None]
    depth = seen[:, 2:, None]
    return (matrices[:, :2, :3] - place * matrices[:, 2:, :3]) / depth
