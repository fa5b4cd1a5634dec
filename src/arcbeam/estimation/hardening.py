"""Estimate beam hardening from one slice of an object of one material.

Reconstruction is linear, so the slices of p, p² and p³ can be mixed afterwards. The mix that makes
the material most even gives the polynomial (Kachelrieß, Sourbelle and Kalender 2006).
"""

from collections.abc import Iterable

import numpy as np

from arcbeam.checks.survey import survey_of
from arcbeam.errors import ArcbeamError
from arcbeam.estimation.slices import reconstruct_now
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import default_grid, in_field
from arcbeam.geometry.frames import in_own_frame
from arcbeam.geometry.orbit import Floats
from arcbeam.preprocessing.downsample import binning_by
from arcbeam.preprocessing.resampling import bin_pixels
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Derived, Stack, Views
from arcbeam.scans.upright import upright

#: Cupping is broad, so a slice of about this width shows it.
_COLUMNS = 160
#: The fit holds this number of arrays of a slice's size.
_SLICE_COPIES = 24
#: Pixels so near to an edge are left out, and at least so many must remain.
_CLEARANCE, _LEAST_PIXELS = 4, 60
#: The third power is used only if it takes this share off what the second leaves.
WORTH_A_TERM = 0.15


def estimate_hardening(scan: Scan, measured: Geometry | None = None) -> tuple[float, ...]:
    """The first coefficient is 1, so values are those of the beam before it hardens.

    `measured` is the scan's geometry before its rows were extended.
    """
    survey = survey_of(scan.stack)
    measured = in_own_frame(measured or scan.geometry)
    slices, inside = _slices(Scan(scan.stack, in_own_frame(scan.geometry)), measured)
    material = _material(slices[0], inside)
    terms = np.stack([image[material] for image in slices], axis=1).astype(float)
    fits = [_evened(terms[:, :count]) for count in (1, 2, 3)]
    second, third = (_unevenness(terms, fit) for fit in fits[1:])
    is_better = third < (1 - WORTH_A_TERM) * second
    best = fits[2] if is_better and steepens(fits[2], survey.max_attenuation) else fits[1]
    if best[1] <= 0 and len(best) == 2:  # no beam softens
        best = fits[0]
    return tuple(float(f"{term:.4g}") for term in best)


def steepens(terms: Iterable[float], depth: float) -> bool:
    """Whether the curve does so all the way to the deepest shadow, as no beam softens."""
    return bool(np.polynomial.Polynomial([0, *terms]).deriv(2)(np.array([0, depth])).min() >= 0)


class _Raised(Derived):
    token_name = "_Raised"

    def __init__(self, source: Stack, power: int) -> None:
        super().__init__(source, power)
        self.power = power

    def read(self, views: Views, rows: slice) -> Block:
        return self.source.read(views, rows) ** self.power


def _slices(scan: Scan, measured: Geometry) -> tuple[list[Block], np.ndarray]:
    """Of p, p² and p³ through the object, as near to the source's plane as it reaches."""
    from scipy import ndimage

    scan = upright(scan)
    survey, geometry = survey_of(scan.stack), scan.geometry
    held = survey.rows[survey.object_rows]
    row = np.clip(geometry.detector.center[0], *np.quantile(held, [0.3, 0.7]))
    height = (row - geometry.detector.center[0]) * geometry.detector.pitch[0]
    # One slice needs few rows, so every correction can run at full resolution.
    scan = bin_pixels(scan, binning_by(geometry, measured.shape[2] // _COLUMNS))
    whole = default_grid(scan.geometry)
    z = geometry.heights[0] + height / geometry.magnification
    center = (z if geometry.orbit.planar else whole.center[0], 0, 0)
    grid = Grid((1, *whole.shape[1:]), whole.spacing, center)
    slices = []
    held_bytes = 4 * _SLICE_COPIES * grid.shape[1] * grid.shape[2]
    for power in (1, 2, 3):
        raised = Scan(_Raised(scan.stack, power), scan.geometry)
        image = reconstruct_now(raised, grid, "Estimating the beam hardening", held_bytes)[0]
        slices.append(ndimage.gaussian_filter(image, 1.2))
    # What is left of rings gathers on the axis.
    return slices, in_field(measured, grid, 0.98) & ~in_field(measured, grid, 0.05)


def _material(image: Block, inside: np.ndarray) -> np.ndarray:
    from scipy import ndimage

    level = float(np.quantile(image[inside], 0.99)) / 2
    for _ in range(8):  # half-way between air and the material
        level = float(np.median(image[inside & (image >= level)])) / 2 if level > 0 else 0.0
    material = ndimage.binary_erosion(inside & (image > level), iterations=_CLEARANCE)
    if material.sum() < _LEAST_PIXELS or level <= 0:
        raise ArcbeamError(
            "Beam hardening is estimated from a thick part of the object, and the slice shows "
            "none. Give the coefficients, such as beam_hardening = [1, 0.1]."
        )
    return np.asarray(material)


def _evened(terms: Floats) -> Floats:
    """The mix whose values are nearest to constant, with inclusions weighted down."""
    weights = np.ones(len(terms))
    for _ in range(6):
        mix = np.linalg.lstsq(terms * weights[:, None], weights, rcond=None)[0]
        off = np.abs(terms @ mix - 1)
        weights = 1 / np.hypot(1, off / (3 * np.median(off) + 1e-9))
    return np.asarray(mix / mix[0])


def _unevenness(terms: Floats, mix: Floats) -> float:
    values = terms[:, : len(mix)] @ mix
    return float(np.mean(np.abs(values / np.median(values) - 1)))
