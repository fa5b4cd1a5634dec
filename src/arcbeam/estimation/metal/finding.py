"""What in a scan is metal. Its contrast proposes, and the streaks that go with it decide."""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from arcbeam.diagnostics import Diagnostic, Severity, note, report, warning
from arcbeam.errors import ArcbeamError
from arcbeam.estimation.coarse import Coarse, coarse_scan
from arcbeam.estimation.metal.marks import Marks
from arcbeam.estimation.metal.proposing import median_by_mass, proposed
from arcbeam.estimation.metal.replacing import Voxels, replaced
from arcbeam.estimation.metal.simplifying import blurred, simplified
from arcbeam.geometry import Grid
from arcbeam.runtime.progress import Progress, silent
from arcbeam.scans.arrays import Array
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block

METAL_FOUND = "metal.found"
METAL_NOT_FOUND = "metal.not-found"
TOO_MUCH_METAL = "metal.too-much"

#: With more than this share of the object, too few rays are left to rest on. A threshold or marks
#: are followed further.
_MOSTLY, _MOSTLY_STATED = 1 / 3, 1 / 2
#: Streaks must be at least this share of the body's value, and this share of the metal's.
_OF_BODY, _OF_METAL = 0.025, 0.003
#: If it holds most of the mass, it may be the object itself in a light holder. Then they need this.
_OF_DOMINANT = 0.01
#: They are measured from so many voxels beside the metal to so many, after this much blur.
_NEAR, _FAR, _BLUR = 3, 12, 1.5
#: The object is what is above this share of the body's value.
_SOLID = 0.5
#: Metal is put back with this blur, in voxels, as a sharp edge so strong would draw fine streaks.
_SOFTENING = 0.6
_ROUNDS = 4
#: The search holds this number of arrays of the coarse volume's size.
_VOLUME_COPIES = 14
#: So little is enough to mark a voxel as one whose rays are replaced.
_MARK = 1e-12
_STAGE = "Finding the metal"
_NONE = "No metal was found, so nothing is changed."
_HARDENING = "For an object that is mostly metal, use `beam_hardening`."


@dataclass(frozen=True, eq=False)
class Metal:
    diagnostics: tuple[Diagnostic, ...]
    #: What was taken for metal, what it adds to the simplified volume, and that volume.
    marks: Marks | None = None
    added: Voxels | None = None
    simple: Voxels | None = None
    body: float = 0.0  #: the usual value of the rest, in 1/mm

    @property
    def words(self) -> str:
        return self.diagnostics[0].message

    @property
    def is_declined(self) -> bool:
        return self.diagnostics[0].code == TOO_MUCH_METAL

    def applied(self, scan: Scan) -> Scan:
        return replaced(scan, self.added, self.simple) if self.added and self.simple else scan


def reduce_metal(
    scan: Scan, threshold: float | None = None, mask: Array | None = None, grid: Grid | None = None
) -> Scan:
    """Replace the rays that cross metal, and put the metal back without its streaks.

    The metal is found now, in a binned copy of the scan. With none, or too much, the scan is
    returned as it is, with a warning that says so.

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
    marks = None if mask is None or grid is None else Marks.of(mask, grid)
    found = find_metal(coarse_scan(scan.afresh(), silent), threshold, marks)
    if found.marks is None:
        report(*(replace(one, severity=Severity.WARNING) for one in found.diagnostics))
    return found.applied(scan)


def find_metal(
    small: Scan,
    threshold: float | None = None,
    marks: Marks | None = None,
    progress: Progress = silent,
) -> Metal:
    """`small` is in memory. What a threshold or marks give is taken for metal without a trial."""
    from scipy import ndimage

    if not (threshold is None or (isinstance(threshold, Real) and 0 < threshold < np.inf)):
        raise ArcbeamError(f"The metal's threshold must be above 0, in 1/mm, not {threshold!r}.")
    progress(_STAGE, 0)
    coarse = Coarse(small.geometry, "Finding the metal", _VOLUME_COPIES)
    plain, is_stated = coarse.volume(small), threshold is not None or marks is not None
    smooth = blurred(plain, 0.7)
    if marks is not None:
        metal = marks.on(coarse.grid)
    else:
        metal = proposed(smooth) if threshold is None else plain > threshold
    if not metal.any():
        stated = "The marks are outside the field of view" if marks else "Nothing is so dense"
        words = f"{stated}, so nothing is changed." if is_stated else f"{_NONE} {_HARDENING}"
        return Metal((note(METAL_NOT_FOUND, words),))
    near = ndimage.maximum_filter(metal, 2 * _NEAR + 1)
    body = median_by_mass(smooth[~near])
    share = metal.sum() / (metal | (smooth > _SOLID * body)).sum() if body else 1.0
    if share > (_MOSTLY_STATED if is_stated else _MOSTLY):
        words = (
            f"No metal was found that is a small part of the object: the dense material is "
            f"{share:.0%} of it. Too few rays miss that, so nothing is changed."
        )
        return Metal((warning(TOO_MUCH_METAL, f"{words} {_HARDENING}"),))
    del smooth
    widened = ndimage.maximum_filter(metal, 3)
    box = ndimage.find_objects(widened.view(np.uint8))[0]
    trace, simple = Voxels(widened[box], coarse.grid[box]), None
    for done in range(1, _ROUNDS + 1):
        progress(_STAGE, done / (_ROUNDS + 1))
        treated = coarse.volume(replaced(small, trace, simple, put_back=False))
        lost = (plain - treated) * ~near / np.float32(body)
        simple = Voxels(simplified(treated / body, lost, coarse.grid, done == _ROUNDS), coarse.grid)
        simple.values[:] *= body
    assert simple is not None
    around = ndimage.maximum_filter(metal, 2 * _FAR + 1) & ~near & coarse.inside
    in_body = around & ndimage.minimum_filter(simple.values > _SOLID * body, 2 * _NEAR + 1)
    streaks = _streaks(plain, treated, simple.values, in_body if in_body.any() else around)
    value = float(np.median(plain[metal]))
    of_metal = _OF_DOMINANT if share * value > (1 - share) * body else _OF_METAL
    if not is_stated and streaks < max(_OF_BODY * body, of_metal * value):
        return Metal((note(METAL_NOT_FOUND, f"{_NONE} The densest parts cause no streaks."),))
    excess = blurred((metal * (plain - simple.values).clip(0))[box], _SOFTENING)
    words = (
        f"Metal: {share:.1%} of the object, {value / body:.0f} times as dense as the rest. The "
        "rays through it are replaced."
    )
    added = Voxels((excess + _MARK) * widened[box], trace.grid)
    return Metal(
        (note(METAL_FOUND, words),), Marks(metal[box].copy(), trace.grid), added, simple, body
    )


def _streaks(plain: Block, treated: Block, simple: Block, where: np.ndarray) -> float:
    """How much farther the plain volume is from a simple one than the treated is, as an RMS.

    That may also be the treatment's own error, so it counts no more than the plain one is uneven.
    """
    if not where.any():
        return 0.0
    before, after = (np.mean(blurred(one - simple, _BLUR)[where] ** 2) for one in (plain, treated))
    return float(min(np.sqrt(max(before - after, 0)), blurred(plain, _BLUR)[where].std()))
