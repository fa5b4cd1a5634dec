"""Take out of a path what is only noise, and what no data can tell."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, optimize

from arcbeam.geometry import Geometry
from arcbeam.geometry.orbit import Floats
from arcbeam.geometry.poses import turned
from arcbeam.geometry.rays import projection_matrices

#: A change that is so many times its error is a jump, however still the other views are.
_JUMP = 4
#: The errors are understated by up to this factor, as the volume has errors of its own.
_DOUBT = 1.5
#: Neighbouring views share the volume's errors, so a path must exceed this share of them.
_SHARED = 0.5
#: A path's changes are taken over this share of the views, so that shake averages out.
_STRETCH = 1 / 16
#: Changes of over so many pixels count by their size and not its square, so a jump weighs little.
_SMALL_CHANGE = 0.1


def without_noise(values: Floats, errors: Floats) -> Floats:
    """One direction of a path. Its detail at each scale stays as far as it exceeds the errors.

    So creep is kept, and shake or a jump only where the views measure them.
    """
    variances, kept = (_DOUBT * errors) ** 2 + 1e-12, np.zeros_like(values)
    weights = 1 / (variances + np.median(variances))
    finer, width = values, 1
    while width < 2 * len(values):
        coarser = _mean_of(values * weights, width) / _mean_of(weights, width)
        local = variances if width == 1 else 1 / _mean_of(1 / variances, width / 2)
        kept += _believed(finer - coarser, local / width)
        finer, width = coarser, 2 * width
    kept += finer
    shared = np.median(variances) * _SHARED**2
    is_real = np.mean(kept**2) > shared or (kept**2 > _JUMP**2 * variances).any()
    return kept if is_real else 0 * kept


def _mean_of(values: Floats, width: float) -> Floats:
    return np.asarray(ndimage.gaussian_filter1d(values, width, mode="reflect"))


def _believed(detail: Floats, noise: Floats) -> Floats:
    """By Wiener's rule, with the signal's power taken from all views."""
    weights = 1 / (noise + np.median(noise))
    power = max(np.average(detail**2 - noise, weights=weights), 0)
    gain = np.maximum(power / (power + noise), 1 - _JUMP**2 * noise / (detail**2 + 1e-30))
    return np.asarray(detail * gain)


def held_in_place(path: Floats, geometry: Geometry) -> Floats:
    """A sample that stood elsewhere all along gives the same views, as does a larger, farther one.

    Of all such paths, this is the one that moves least.
    """
    same = _displacements(geometry) if path.shape[1] == 3 else _image_shifts(geometry)
    basis = same.reshape(path.size, -1)
    return path - (basis @ np.linalg.lstsq(basis, path.ravel(), rcond=1e-3)[0]).reshape(path.shape)


def calmest(shifts: Floats, geometry: Geometry) -> Floats:
    """Of the shifts of whole images that differ only in where the sample stood, those that change
    least. A jump of the detector or the source is then a plain step, with no wave on it.
    """
    same, lag = _image_shifts(geometry), max(round(_STRETCH * len(shifts)), 1)
    calm = ndimage.median_filter(shifts, (lag, 1), mode="reflect")

    def changes(place: Floats) -> Floats:
        path = calm - same[..., :2] @ place
        return np.asarray(path[lag:] - path[:-lag]).ravel()

    fit = optimize.least_squares(changes, np.zeros(2), loss="soft_l1", f_scale=_SMALL_CHANGE)
    return np.asarray(shifts - same[..., :2] @ fit.x)


def _displacements(geometry: Geometry) -> Floats:
    """``[view, direction, 4]``: a step along x, y and z, and a growth, as each view sees them."""
    tilt = np.radians(geometry.axis_tilt_deg)
    own = [[-np.sin(tilt), 0, np.cos(tilt)], [0, 1, 0], [np.cos(tilt), 0, np.sin(tilt)]]
    steps = turned(np.tile(own, (len(geometry), 1, 1)), np.radians(geometry.angles_deg))
    heights = (geometry.heights - geometry.heights.mean()) / geometry.radius
    growth = np.stack([heights, 0 * heights, np.ones_like(heights)], axis=1)
    pitch = np.array(geometry.detector.pitch)[[0, 1, 1], None]
    return np.concatenate([steps, growth[..., None]], axis=2) * pitch[1] / pitch


def _image_shifts(geometry: Geometry) -> Floats:
    """``[view, (row, column), 3]``: how a step along x, y and z moves the axis's image."""
    flat = replace(geometry, detector=replace(geometry.detector, curved=False))
    matrices = projection_matrices(flat)
    seen = matrices[:, :, 3] + matrices[:, :, 2] * geometry.heights[:, None]
    place, depth = seen[:, :2, None] / seen[:, 2:, None], seen[:, 2:, None]
    return (matrices[:, :2, :3] - place * matrices[:, 2:, :3]) / depth
