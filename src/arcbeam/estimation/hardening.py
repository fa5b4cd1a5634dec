"""Empirical cupping correction (Kachelrieß, Sourbelle and Kalender, 2006), from one slice.

Reconstruction is linear, so the slices of p, p² and p³ can be combined afterward. The combination
that makes an object of one material most uniform gives the beam hardening polynomial.
"""

from collections.abc import Iterable

import numpy as np

from arcbeam.checks.stats import projection_stats, stats_within_limit
from arcbeam.errors import ArcbeamError
from arcbeam.estimation.trial_slices import reconstruct_now
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import default_grid, in_field
from arcbeam.geometry.frames import in_axis_frame
from arcbeam.geometry.orbit import Floats
from arcbeam.preprocessing.downsample import binning_by
from arcbeam.preprocessing.resampling import bin_pixels
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Derived, Stack, Views
from arcbeam.scans.upright import upright

#: Cupping is broad, so a slice of about this number of columns shows it.
_COLUMNS = 160
#: The fit holds this number of arrays of a slice's size.
_SLICE_COPIES = 24
#: Pixels within this distance of an edge are left out.
_CLEARANCE = 4
#: At least this number of pixels must remain.
_MIN_PIXELS = 60
#: The cubic term is used only if it removes this fraction of the unevenness that is left.
WORTH_A_TERM = 0.15


def estimate_hardening(scan: Scan, measured: Geometry | None = None) -> tuple[float, ...]:
    """Return the coefficients of p, p², ... that make the object's main material uniform.

    The first is 1, so values are those of the beam before it hardens. `measured` is the scan's
    geometry before its rows were extended.
    """
    stats = stats_within_limit(scan.stack, "Estimating beam hardening")
    measured = in_axis_frame(measured or scan.geometry)
    slices, inside = _slices(Scan(scan.stack, in_axis_frame(scan.geometry)), measured)
    material = material_mask(slices[0], inside)
    terms = np.stack([image[material] for image in slices], axis=1).astype(float)
    linear, quadratic, cubic = (_most_uniform_mix(terms[:, :count]) for count in (1, 2, 3))
    is_better = _unevenness(terms, cubic) < (1 - WORTH_A_TERM) * _unevenness(terms, quadratic)
    if is_better and is_convex(cubic, stats.max_attenuation):
        best = cubic
    elif quadratic[1] <= 0:  # A beam never gets softer.
        best = linear
    else:
        best = quadratic
    return tuple(float(f"{term:.4g}") for term in best)


def is_convex(terms: Iterable[float], depth: float) -> bool:
    """Return whether the polynomial is convex up to this line integral, as hardening requires."""
    return bool(np.polynomial.Polynomial([0, *terms]).deriv(2)(np.array([0, depth])).min() >= 0)


def is_plausible(terms: Iterable[float], depth: float) -> bool:
    """Return whether an X-ray spectrum can harden this much, up to this line integral.

    A very broad spectrum, whose attenuation coefficients scatter by as much as their mean, measures
    ``p = ln(1 + μL)``. A dense surface layer can look like far stronger hardening than that.
    """
    return bool(np.polynomial.Polynomial([0, *terms])(depth) <= np.expm1(depth))


class _Raised(Derived):
    """Line integrals raised to a power."""

    token_name = "_Raised"

    def __init__(self, source: Stack, power: int) -> None:
        super().__init__(source, power)
        self.power = power

    def read(self, views: Views, rows: slice) -> Block:
        return self.source.read(views, rows) ** self.power


def _slices(scan: Scan, measured: Geometry) -> tuple[list[Block], np.ndarray]:
    """Return slices of p, p² and p³, and a mask of the pixels to use."""
    from scipy import ndimage

    scan = upright(scan)
    height = slice_height(scan)
    # One slice needs few rows, so every correction can run at full resolution.
    scan = bin_pixels(scan, binning_by(scan.geometry, measured.shape[2] // _COLUMNS))
    grid = slice_at(scan.geometry, height)
    slices = []
    held_bytes = 4 * _SLICE_COPIES * grid.shape[1] * grid.shape[2]
    for power in (1, 2, 3):
        raised = Scan(_Raised(scan.stack, power), scan.geometry)
        image = reconstruct_now(raised, grid, "Estimating the beam hardening", held_bytes)[0]
        slices.append(ndimage.gaussian_filter(image, 1.2))
    return slices, usable_pixels(measured, grid)


def slice_height(scan: Scan) -> float:
    """Return the z of a slice through the object, as near to the source's plane as possible."""
    stats = projection_stats(scan.stack)
    geometry = scan.geometry
    held = stats.rows[stats.object_rows]
    row = np.clip(geometry.detector.center[0], *np.quantile(held, [0.3, 0.7]))
    height = (row - geometry.detector.center[0]) * geometry.detector.pitch[0]
    return float(geometry.heights[0] + height / geometry.magnification)


def slice_at(geometry: Geometry, z: float) -> Grid:
    """Return the default grid's slice at this height. On a helix, return its middle slice."""
    whole = default_grid(geometry)
    center = (z if geometry.orbit.planar else whole.center[0], 0, 0)
    return Grid((1, *whole.shape[1:]), whole.spacing, center)


def usable_pixels(geometry: Geometry, grid: Grid) -> np.ndarray:
    """Return the field of view without its middle, where residual ring artifacts gather."""
    return in_field(geometry, grid, 0.98) & ~in_field(geometry, grid, 0.05)


def material_mask(image: Block, inside: np.ndarray) -> np.ndarray:
    """Return a mask of the main material, away from its edges."""
    from scipy import ndimage

    level = float(np.quantile(image[inside], 0.99)) / 2
    # Move the threshold to halfway between air and the material.
    for _ in range(8):
        level = float(np.median(image[inside & (image >= level)])) / 2 if level > 0 else 0.0
    material = ndimage.binary_erosion(inside & (image > level), iterations=_CLEARANCE)
    if material.sum() < _MIN_PIXELS or level <= 0:
        raise ArcbeamError(
            "Beam hardening and scatter are estimated from a thick part of the object, and the "
            "slice shows none. Give numbers, such as beam_hardening = [1, 0.1] or scatter = 0.3."
        )
    return np.asarray(material)


def _most_uniform_mix(terms: Floats) -> Floats:
    """Return the combination of the terms that is most nearly constant.

    Inclusions are weighted down.
    """
    weights = np.ones(len(terms))
    for _ in range(6):
        mix = np.linalg.lstsq(terms * weights[:, None], weights, rcond=None)[0]
        off = np.abs(terms @ mix - 1)
        weights = 1 / np.hypot(1, off / (3 * np.median(off) + 1e-9))
    return np.asarray(mix / mix[0])


def _unevenness(terms: Floats, mix: Floats) -> float:
    """Return the mean relative deviation of the combined terms from their median."""
    values = terms[:, : len(mix)] @ mix
    return float(np.mean(np.abs(values / np.median(values) - 1)))
