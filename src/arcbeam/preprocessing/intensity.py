"""From counts to line integrals: flat-field correction, and beam hardening correction."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from arcbeam.checks.stats import projection_stats
from arcbeam.checks.value_kinds import INT16_RANGE
from arcbeam.errors import ArcbeamError
from arcbeam.geometry.validation import finite_array
from arcbeam.kernels.log_transform import minus_log
from arcbeam.preprocessing.blind_pixels import without_gaps
from arcbeam.preprocessing.correction import Applied, Binning, Correction
from arcbeam.scans.arrays import as_floats
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Stack, Views

#: A level of air that is too low by this fraction of the largest line integral includes the object.
_MISSED_AIR = 0.05


def find_air(scan: Scan) -> float:
    """Estimate the unattenuated intensity (I₀), as the level of the brightest broad area.

    Parameters
    ----------
    scan
        Counts, with some air in view.

    Returns
    -------
    float
        In the scan's counts.
    """
    return find_air_in(scan.stack.without_cache())


def find_air_in(stack: Stack) -> float:
    """Do as `find_air` does, for a stack."""
    from scipy import ndimage

    stats = projection_stats(stack)
    if stats.has_gaps:  # They may be brighter than air.
        stack = without_gaps(stack)
    levels = []
    for view in np.unique(np.linspace(0, stack.shape[0] - 1, 5).astype(np.intp)):
        image = np.nan_to_num(stack.read(np.array([view]), slice(0, stack.shape[1]))[0], posinf=0)
        image = image[:: 1 + len(image) // 256, :: 1 + image.shape[1] // 512]
        smooth = ndimage.median_filter(image, (min(3, len(image)), 3))
        levels.append(np.median(image[smooth >= 0.9 * np.quantile(smooth, 0.995)]))
    level = float(np.median(levels))
    # A faint object is itself among the brightest areas, and only its shape tells it from air.
    is_faint = not stats.is_logged and stats.has_object and stats.steady_air.any()
    if (
        is_faint
        and np.log(stats.unattenuated_intensity / level)
        > _MISSED_AIR * stats.max_attenuation + stats.drift
    ):
        return stats.unattenuated_intensity
    return level


def flat_field(
    scan: Scan,
    flat: ArrayLike | None = None,
    dark: ArrayLike = 0.0,
    flat_views: ArrayLike | None = None,
) -> Scan:
    """Return ``-log((counts - dark) / (flat - dark))``, with a transmission of at least 1e-5.

    Parameters
    ----------
    scan
        Counts.
    flat
        Counts with nothing in the beam: a number, an image, or a stack of images to average.
        None takes the air level from the projections.
    dark
        Counts with the source off, in the same forms.
    flat_views
        For each image in a stack of flats, the view at which it was taken, such as
        ``[0, len(scan) - 1]`` for before and after. Each view then gets a flat that is
        interpolated between them.

    Returns
    -------
    Scan
        Line integrals.

    Examples
    --------
    >>> geometry = ab.Geometry(150, 300, ab.Detector((1, 4), 1.0), [0])
    >>> counts = ab.Scan([[1100, 600, 600, 1100]], geometry)
    >>> scan = ab.corrections.flat_field(counts, flat=1100, dark=100)
    >>> round(float(scan.compute().projections.max()), 3)
    0.693
    """
    shape = scan.geometry.detector.shape
    if flat is None:
        flat = find_air(scan)
    dark = _field("dark", dark, shape)
    if flat_views is None:
        beam = _beam(_field("flat", flat, shape), dark)
        return Scan(_Logged(scan.stack, beam, dark), scan.geometry)
    flats = as_floats(flat)
    taken = finite_array("flat_views", flat_views)
    if flats.ndim < 2 or taken.shape != flats.shape[:1] or not np.ptp(taken):
        raise ArcbeamError(
            "To interpolate flat fields, give a stack of them, and for each the number of the "
            "projection at which it was taken. Those numbers must not all be the same."
        )
    times = np.unique(taken)
    beams = np.stack([_beam(_field("flat", flats[taken == t], shape), dark) for t in times])
    return Scan(_LoggedInTime(scan.stack, beams, times, dark), scan.geometry)


def _beam(flat: Block, dark: Block) -> Block:
    """Return the unattenuated counts above the dark level."""
    beam = flat - dark
    if not (beam > 0).mean() > 0.5:
        raise ArcbeamError(
            "The air level or flat field must be above the dark level. Are the two swapped?"
        )
    # A pixel that is dead in the flat field has no gain of its own.
    if (beam > 0).all():
        return np.asarray(beam)
    return np.where(beam > 0, beam, np.median(beam[beam > 0][:: 1 + beam.size // 2**18]))


def _field(name: str, value: ArrayLike, shape: tuple[int, int]) -> Block:
    """Return a flat or dark field as a number or as one image. A stack is averaged."""
    field = as_floats(value)
    if field.ndim and shape[0] == 1 and field.shape[-1] == shape[1]:
        field = field.reshape(-1, *shape)
    if field.ndim and (field.shape[-2:] != shape or field.ndim > 3):
        raise ArcbeamError(f"The {name} field has shape {field.shape}, the projections {shape}.")
    return np.asarray(field.mean(axis=0) if field.ndim == 3 else field)


class _Logged(Correction):
    """Line integrals, from counts and one flat field."""

    token_name = "_Logged"
    applies = ("logarithm",)

    def __init__(self, source: Stack, beam: Block, dark: Block) -> None:
        super().__init__(source, beam, dark)
        self.gain = np.asarray(1 / beam, np.float32)
        self.dark = dark

    def read(self, views: Views, rows: slice) -> Block:
        counts = self.source.read(views, rows)
        out = np.empty(counts.shape, np.float32)
        dark, gain = (_rows_of(field, rows, self.shape[2]) for field in (self.dark, self.gain))
        minus_log(out, np.require(counts, np.float32, ["C", "W"]), dark, gain)
        return out


class _LoggedInTime(Correction):
    """Line integrals, with a flat field that is interpolated for each view."""

    token_name = "_LoggedInTime"
    applies = ("logarithm",)

    def __init__(self, source: Stack, beams: Block, times: np.ndarray, dark: Block) -> None:
        super().__init__(source, beams, times, dark)
        self.beams = beams
        self.times = times
        self.dark = dark

    def read(self, views: Views, rows: slice) -> Block:
        counts = np.require(self.source.read(views, rows), np.float32, ["C", "W"])
        out = np.empty_like(counts)
        dark = _rows_of(self.dark, rows, self.shape[2])
        for at, place in enumerate(np.interp(views, self.times, np.arange(len(self.times)))):
            first = min(int(place), len(self.times) - 2)
            before, after = self.beams[first : first + 2, rows]
            gain = 1 / (before + np.float32(place - first) * (after - before))
            minus_log(out[at : at + 1], counts[at : at + 1], dark, gain.astype(np.float32, "C"))
        return out


def _rows_of(field: Block, rows: slice, width: int) -> Block:
    """Return some rows of a field, or one constant row if the field is a number."""
    if not field.ndim:
        return np.full((1, width), field, np.float32)
    return np.require(field[rows], np.float32, ["C", "W"])


class Unwrapped(Correction):
    """16-bit counts that were stored as signed."""

    token_name = "Unwrapped"

    def read(self, views: Views, rows: slice) -> Block:
        return self.source.read(views, rows) % np.float32(INT16_RANGE)


def beam_hardening(scan: Scan, coefficients: Sequence[float]) -> Scan:
    """Replace each line integral ``p`` by ``c[0] p + c[1] p² + ...``.

    Parameters
    ----------
    scan
        Line integrals.
    coefficients
        ``c``, with no unit. ``(1,)`` changes nothing.

    Returns
    -------
    Scan
    """
    terms = finite_array("The beam-hardening coefficients", coefficients)
    if terms.ndim != 1 or not terms.size or terms[0] <= 0:
        raise ArcbeamError(
            "Beam hardening takes the coefficients of p, p², ..., the first positive: (1, 0.1)."
        )
    return Scan(_Linearized(scan.stack, terms.astype(np.float32)), scan.geometry)


class _Linearized(Correction):
    """Line integrals after the beam hardening polynomial."""

    token_name = "_Linearised"
    copies = 4
    # The polynomial of a mean is not the mean of the polynomial, where a bin holds an edge. And
    # it would turn a constant stripe into one that varies, so a ring filter must come first.
    on_large_scan = Applied.IN_ORDER
    in_preview = Applied.AFTER_BINNING

    def __init__(self, source: Stack, terms: Block) -> None:
        super().__init__(source, terms)
        self.terms = terms

    def reapply(self, small: Scan, binning: Binning) -> Scan:
        return Scan(_Linearized(small.stack, self.terms), small.geometry)

    def read(self, views: Views, rows: slice) -> Block:
        values = self.source.read(views, rows)
        return np.asarray(values * np.polynomial.polynomial.polyval(values, self.terms), np.float32)
