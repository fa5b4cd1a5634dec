"""Metal artifact reduction by sinogram inpainting with a prior image, after Meyer et al. (2010).

Dense voxels are candidates for metal. They are accepted if replacing their rays removes streaks.
"""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from arcbeam.diagnostics import Diagnostic, Severity, note, report, warning
from arcbeam.errors import ArcbeamError
from arcbeam.estimation.coarse import CoarseReconstructor, coarse_scan
from arcbeam.estimation.metal.inpainting import inpaint_metal
from arcbeam.estimation.metal.marks import Marks
from arcbeam.estimation.metal.prior_image import blurred, prior_image
from arcbeam.estimation.metal.segmentation import median_by_mass, segment_dense
from arcbeam.geometry import Grid
from arcbeam.projection.voxels import Voxels
from arcbeam.runtime.progress import Progress, silent
from arcbeam.scans.arrays import Array
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block

METAL_FOUND = "metal.found"
METAL_NOT_FOUND = "metal.not-found"
TOO_MUCH_METAL = "metal.too-much"

#: If metal is more than this fraction of the object, too few rays miss it.
_MAX_FRACTION = 1 / 3
#: The same limit, if the user gave a threshold or a mask.
_MAX_STATED_FRACTION = 1 / 2
#: Streaks count if they reach this fraction of the body's value, and this fraction of the metal's.
_OF_BODY = 0.025
_OF_METAL = 0.003
#: A dense part with most of the mass may be the object itself in a light holder. Its streaks must
#: reach this fraction of its value.
_OF_DOMINANT = 0.01
#: Streaks are measured between these distances from the metal, in voxels.
_NEAR = 3
_FAR = 12
#: They are measured after this blur, in voxels.
_BLUR = 1.5
#: The object is everything above this fraction of the body's value.
_SOLID = 0.5
#: The metal is added back with this blur in voxels, because a strong, sharp edge would cause
#: streaks.
_SOFTENING = 0.6
#: The number of times that the prior image is refined.
_ROUNDS = 4
#: The search holds this number of arrays of the coarse volume's size.
_VOLUME_COPIES = 14
#: A voxel needs only this small value for its rays to be replaced.
_MARK = 1e-12
_STAGE = "Finding the metal"
_NONE = "No metal was found, so nothing is changed."
_HARDENING = "For an object that is mostly metal, use `beam_hardening`."


@dataclass(frozen=True, eq=False)
class Metal:
    """The result of the search for metal. Without metal, it has only its diagnostics."""

    diagnostics: tuple[Diagnostic, ...]
    #: The voxels that were taken for metal.
    marks: Marks | None = None
    #: What the metal adds to the prior image.
    added: Voxels | None = None
    #: The prior image: the object without metal and streaks.
    prior: Voxels | None = None
    #: The typical value of the rest of the object, in 1/mm.
    body: float = 0.0

    def applied(self, scan: Scan) -> Scan:
        """Return the scan with the rays through the metal replaced."""
        if self.added is None or self.prior is None:
            return scan
        return inpaint_metal(scan, self.added, self.prior)


def reduce_metal(
    scan: Scan, threshold: float | None = None, mask: Array | None = None, grid: Grid | None = None
) -> Scan:
    """Reduce metal artifacts: replace the rays through metal, and add it back without streaks.

    The metal is found now, in a downsampled copy of the scan. If there is none, or too much, the
    scan is returned as it is, with a warning.

    Parameters
    ----------
    scan
        Line integrals.
    threshold
        What is denser than this, in 1/mm, is metal. None finds it from the data.
    mask, grid
        In place of a threshold, a ``[z, y, x]`` array that is not zero in the metal, and where its
        voxels are.

    Returns
    -------
    Scan
        Lazy line integrals, for any analytic method.
    """
    if (mask is None) != (grid is None) or not (mask is None or threshold is None):
        raise ArcbeamError("Give a mask together with its grid, or else a threshold.")
    marks = None
    if mask is not None and grid is not None:
        marks = Marks.of(mask, grid)
    found = find_metal(coarse_scan(scan.without_cache(), silent), threshold, marks)
    if found.marks is None:
        report(*(replace(one, severity=Severity.WARNING) for one in found.diagnostics))
    return found.applied(scan)


def find_metal(
    small: Scan,
    threshold: float | None = None,
    marks: Marks | None = None,
    progress: Progress = silent,
) -> Metal:
    """Find the metal in a coarse scan that is in memory.

    What a threshold or marks select is taken for metal, whether or not it causes streaks.
    """
    from scipy import ndimage

    if not (threshold is None or (isinstance(threshold, Real) and 0 < threshold < np.inf)):
        raise ArcbeamError(f"The metal's threshold must be above 0, in 1/mm, not {threshold!r}.")
    progress(_STAGE, 0)
    coarse = CoarseReconstructor(small.geometry, "Finding the metal", _VOLUME_COPIES)
    plain = coarse.volume(small)
    is_stated = threshold is not None or marks is not None
    smooth = blurred(plain, 0.7)
    if marks is not None:
        metal = marks.on(coarse.grid)
    elif threshold is not None:
        metal = plain > threshold
    else:
        metal = segment_dense(smooth)
    if not metal.any():
        if marks is not None:
            words = "The marks are outside the field of view, so nothing is changed."
        elif threshold is not None:
            words = "No voxel exceeds `metal_threshold`, so nothing is changed."
        else:
            words = f"{_NONE} {_HARDENING}"
        return Metal((note(METAL_NOT_FOUND, words),))
    near = ndimage.maximum_filter(metal, 2 * _NEAR + 1)
    body = median_by_mass(smooth[~near])
    fraction = 1.0
    if body:
        fraction = metal.sum() / (metal | (smooth > _SOLID * body)).sum()
    max_fraction = _MAX_STATED_FRACTION if is_stated else _MAX_FRACTION
    if fraction > max_fraction:
        words = (
            f"No metal was found that is a small part of the object: the dense material is "
            f"{fraction:.0%} of it. Too few rays miss that, so nothing is changed."
        )
        return Metal((warning(TOO_MUCH_METAL, f"{words} {_HARDENING}"),))
    del smooth

    # Each round inpaints the metal's trace from the last prior image, and makes a better one.
    widened = ndimage.maximum_filter(metal, 3)
    box = ndimage.find_objects(widened.view(np.uint8))[0]
    trace = Voxels(widened[box], coarse.grid[box])
    prior = None
    for done in range(1, _ROUNDS + 1):
        progress(_STAGE, done / (_ROUNDS + 1))
        treated = coarse.volume(inpaint_metal(small, trace, prior, put_back=False))
        lost = (plain - treated) * ~near / np.float32(body)
        prior = Voxels(prior_image(treated / body, lost, coarse.grid, done == _ROUNDS), coarse.grid)
        prior.values[:] *= body
    assert prior is not None

    # The candidates are metal only if the treatment removed streaks around them.
    around = ndimage.maximum_filter(metal, 2 * _FAR + 1) & ~near & coarse.inside
    in_body = around & ndimage.minimum_filter(prior.values > _SOLID * body, 2 * _NEAR + 1)
    streaks = _streaks(plain, treated, prior.values, in_body if in_body.any() else around)
    value = float(np.median(plain[metal]))
    holds_most_mass = fraction * value > (1 - fraction) * body
    of_metal = _OF_DOMINANT if holds_most_mass else _OF_METAL
    if not is_stated and streaks < max(_OF_BODY * body, of_metal * value):
        return Metal((note(METAL_NOT_FOUND, f"{_NONE} The densest parts cause no streaks."),))
    excess = blurred((metal * (plain - prior.values).clip(0))[box], _SOFTENING)
    words = (
        f"Metal: {fraction:.1%} of the object, {value / body:.0f} times as dense as the rest. The "
        "rays through it are replaced."
    )
    added = Voxels((excess + _MARK) * widened[box], trace.grid)
    found = Marks(metal[box].copy(), trace.grid)
    return Metal((note(METAL_FOUND, words),), found, added, prior, body)


def _streaks(plain: Block, treated: Block, prior: Block, where: np.ndarray) -> float:
    """Return the RMS by which the plain volume is farther from the prior than the treated one.

    That may include the treatment's own error, so it is capped at the plain volume's standard
    deviation.
    """
    if not where.any():
        return 0.0
    before, after = (np.mean(blurred(one - prior, _BLUR)[where] ** 2) for one in (plain, treated))
    return float(min(np.sqrt(max(before - after, 0)), blurred(plain, _BLUR)[where].std()))
