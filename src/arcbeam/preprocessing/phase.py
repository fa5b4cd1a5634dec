"""Paganin phase retrieval (Paganin, Mayo, Gureyev, Miller and Wilkins, 2002).

The spectrum of the transmission is divided by ``1 + L² k²``, where ``L² = (δ/β) λ z / 4π``.
"""

import math
from numbers import Real

import numpy as np

from arcbeam.checks.quantiles import median
from arcbeam.checks.thresholds import LARGE
from arcbeam.diagnostics import Diagnostic, report, warning
from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry
from arcbeam.geometry.virtual_detector import upright_geometry
from arcbeam.kernels.log_transform import minus_log
from arcbeam.preprocessing.correction import Applied, Binning, Correction
from arcbeam.runtime.memory import cache_budget, pixel_cache
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Fault, Stack, Views

#: A photon's wavelength in mm, times its energy in keV.
MM_KEV = 1.239842e-6
#: A filter that is shorter than this, in pixels, damps even the finest detail by less than 10%.
_MIN_LENGTH = 0.1
#: Phase contrast is not measured at higher energies than this.
_MAX_ENERGY_KEV = 1000
#: The kernel is cut off at this number of filter lengths, which loses a thousandth of it, plus this
#: number of pixels. A slab then needs only those rows, and does not depend on the others.
_LENGTHS = 7
_MORE_PIXELS = 4
#: The slope at a row's end is fitted over this number of filter lengths, and at least this number
#: of pixels.
_SLOPE_LENGTHS = 5
_MIN_SLOPE_PIXELS = 6
#: That slope counts if it is this number of times its own noise, which is measured over this number
#: of pixels.
_SLOPE_DEVIATIONS = 4
_NOISE_PIXELS = 64
#: A row is truncated if its end absorbs more than this fraction of the most that the row absorbs.
_TRUNCATED_FRACTION = 0.05
#: The standard deviation of Gaussian noise, divided by its median absolute second difference.
_DEVIATION_PER_CURVATURE = 1.4826 / math.sqrt(6)


def retrieve_phase(
    scan: Scan,
    delta_beta: float | None = None,
    energy_kev: float | None = None,
    distance: float | None = None,
    *,
    length: float | None = None,
) -> Scan:
    """Turn the phase contrast of a sample of one material into attenuation (Paganin's filter).

    Parameters
    ----------
    scan
        Line integrals. A scan with a single row is filtered along that row.
    delta_beta
        The material's δ/β. Larger values smooth more.
    energy_kev
        The energy of the beam.
    distance
        From the sample to the detector, in mm. None takes it from a cone or fan beam's geometry.
    length
        The filter's length in detector columns, in place of those three.

    Returns
    -------
    Scan
        Line integrals, as a detector in contact with the sample would measure them.
    """
    if (length is None) == (delta_beta is None):
        raise ArcbeamError("Phase retrieval takes δ/β or the filter's length. Give one of them.")
    if delta_beta is not None:
        length = filter_length(scan.geometry, delta_beta, energy_kev, distance)
    length = _number("The filter's length", length)
    detector = scan.geometry.detector
    if length > max(detector.shape):
        raise ArcbeamError(
            f"The phase filter would be {length:.0f} pixels long, more than the detector. Check "
            "that the pixel size and the distance are in mm, and the energy in keV."
        )
    if length or delta_beta:
        report(*filter_diagnostics(scan.geometry, length, delta_beta, energy_kev))
    down = length * detector.pitch[1] / detector.pitch[0] if detector.shape[0] > 1 else 0.0
    if not length:
        return scan
    return Scan(_Retrieved(scan.stack, (down, length)), scan.geometry)


def filter_diagnostics(
    geometry: Geometry, length: float, delta_beta: float | None, energy_kev: float | None
) -> list[Diagnostic]:
    """Warn about a filter of this length in pixels that does nothing, or that blurs everything."""
    remedy = "Give `paganin_length` in pixels."
    if delta_beta and energy_kev:
        remedy = "Check `paganin`, and that `pitch` and the distances are in mm."
        if delta_beta < 1:
            text = (
                f"`paganin = {delta_beta:g}` looks like β/δ, so the phase filter is far too short. "
                f"Give δ/β, which is then {1 / delta_beta:.4g}."
            )
            fix = {"paganin": float(f"{1 / delta_beta:.4g}")}
            return [warning("settings.phase-ratio-inverted", text, fix=fix)]
        if energy_kev > _MAX_ENERGY_KEV:
            text = (
                f"`energy_kev = {energy_kev:g}` looks like a value in eV, so the phase filter is "
                f"far too short. Set `energy_kev = {energy_kev / 1000:g}`."
            )
            return [warning("settings.energy-unit", text, fix={"energy_kev": energy_kev / 1000})]
    if length < _MIN_LENGTH:
        text = f"The phase filter is only {length:.2g} pixels long, so it changes almost nothing."
        return [warning("settings.phase-filter-too-short", f"{text} {remedy}")]
    if length > LARGE * geometry.shape[2]:
        text = (
            f"The phase filter is {length:.0f} pixels long on a detector of {geometry.shape[2]} "
            "columns, so it blurs the whole object."
        )
        return [warning("settings.phase-filter-too-long", f"{text} {remedy}")]
    return []


def filter_length(
    geometry: Geometry, delta_beta: float, energy_kev: float | None, distance: float | None
) -> float:
    """Return the filter's length L, in detector columns.

    A cone beam acts as a parallel one, with the distance and the pixel size divided by the
    magnification.
    """
    if not energy_kev:
        raise ArcbeamError(
            "Phase retrieval from δ/β needs the beam's energy. Give energy_kev, or the filter's "
            "length in pixels as paganin_length."
        )
    geometry.require_known()
    upright = upright_geometry(geometry)
    if distance is None and geometry.is_parallel:
        raise ArcbeamError(
            "Phase retrieval in a parallel beam needs the distance from the sample to the "
            "detector. Give propagation_distance in mm, or the filter's length as paganin_length."
        )
    beyond = upright.distance - upright.radius if distance is None else distance
    beyond = _number("The distance from the sample to the detector", beyond)
    wavelength = MM_KEV / _number("energy_kev", energy_kev)
    area = _number("δ/β", delta_beta) * wavelength * beyond / upright.magnification / (4 * np.pi)
    return math.sqrt(area) * upright.magnification / geometry.detector.pitch[1]


def _number(name: str, value: object) -> float:
    if not (isinstance(value, Real) and 0 <= float(value) < np.inf):
        raise ArcbeamError(f"{name} must be a number that is not negative, not {value!r}.")
    return float(value)


def _reach(length: float) -> int:
    """Return the number of pixels that the kernel reaches to each side."""
    return math.ceil(_LENGTHS * length) + _MORE_PIXELS if length else 0


def _cached_response(lengths: tuple[float, float], shape: tuple[int, int]) -> Block:
    key = ("Paganin filter", lengths, shape)
    response = pixel_cache.get(key)
    if response is None:
        response = _response(lengths, shape)
        pixel_cache.put(key, response, cache_budget())
    return response


def _response(lengths: tuple[float, float], shape: tuple[int, int]) -> Block:
    """Return the truncated kernel's frequency response, for an image of this shape.

    Each value stands twice, for the real and the imaginary part of a real transform.
    """
    from scipy import fft

    down, across = map(_reach, lengths)
    own = (4 * down + 1, 4 * across + 1)
    y, x = (2 * np.pi * fft.fftfreq(n) * by for n, by in zip(own, lengths, strict=True))
    kernel = fft.ifft2(1 / (1 + y[:, None] ** 2 + x**2)).real
    kept = np.ix_(range(-down, down + 1), range(-across, across + 1))
    placed = np.zeros(shape)
    placed[kept] = kernel[kept]
    return np.repeat(fft.rfft2(placed).real / placed.sum(), 2, axis=1).astype(np.float32)


class _TruncatedEnds:
    """Restores the slope at the ends of truncated rows, which filtering a mirrored image levels.

    If the true row is ``T(d)`` at a distance d from its end, the filter gives
    ``T(d) + T'(0) L exp(-d / L)``. The slope ``T'(0)`` is fitted with that model, and the last term
    is subtracted. Rows that end in air, and rows whose slope may be noise, do not change.
    """

    def __init__(self, lengths: tuple[float, float], shape: tuple[int, int]) -> None:
        from scipy import fft

        height, width = shape
        length = max(lengths[1], 1e-3)
        distance = np.arange(min(_reach(length), width // 2)) + 0.5
        self.decay = np.exp(-distance / length).astype(np.float32)
        count = max(min(round(_SLOPE_LENGTHS * length), width // 2), _MIN_SLOPE_PIXELS)
        self.is_wide_enough = 3 * length <= count <= width // 2
        in_lengths = (np.arange(count) + 0.5) / length
        model = np.stack([np.ones(count), in_lengths + np.exp(-in_lengths), in_lengths**2], axis=1)
        #: The weights of a row's last pixels that give ``T'(0) L``.
        self.weights = np.linalg.pinv(model)[1]
        spectrum = fft.dct(np.pad(self.weights, (0, 3 * count)), norm="ortho")
        frequencies = np.pi * np.arange(len(spectrum)) / len(spectrum)
        along_row = np.linalg.norm(spectrum / (1 + (length * frequencies) ** 2))
        averaged_rows = np.clip(2 * lengths[0], 1, height)
        #: The noise of that sum, as a multiple of the noise of one pixel before the filter.
        self.noise_gain = along_row / math.sqrt(averaged_rows)

    def restore(self, filtered: Block, measured: Block) -> None:
        """Correct the `filtered` transmission in place. `measured` has the same rows unfiltered."""
        if not self.is_wide_enough:
            return
        most_absorbed = 1 - filtered.min(axis=1)
        for from_end in (np.s_[:, :], np.s_[:, ::-1]):
            rows = filtered[from_end]
            # The continued row cannot rise above air.
            room = (1 - rows[:, 0] - _TRUNCATED_FRACTION * most_absorbed).clip(0)
            if not room.any():
                continue
            error = rows[:, : len(self.weights)] @ self.weights
            curvature = np.abs(np.diff(measured[from_end][:, :_NOISE_PIXELS], 2))
            noise = _DEVIATION_PER_CURVATURE * median(curvature, axis=1) * self.noise_gain
            confidence = (1 - (_SLOPE_DEVIATIONS * noise) ** 2 / (error**2 + 1e-30)).clip(0)
            error = np.clip(error * confidence, -room, np.minimum(room, rows[:, 0] / 2))
            rows[:, : len(self.decay)] -= error[:, None].astype(np.float32) * self.decay


class _Retrieved(Correction):
    """Phase-retrieved projections. Images are mirrored at their edges, which leaves no band."""

    token_name = "_Retrieved"
    corrects = (Fault.PHASE_CONTRAST,)
    # Fringes are finer than a bin, and it would spread any bad pixel that is not corrected yet.
    on_large_scan = Applied.IN_ORDER
    in_preview = Applied.AFTER_BINNING
    #: The number of arrays of one padded image's size that are held at once.
    _WORK_IMAGES = 12

    def __init__(self, source: Stack, lengths: tuple[float, float]) -> None:
        super().__init__(source, lengths, "sloping ends")
        self.lengths = lengths
        self.reach = tuple(map(_reach, lengths))
        self.ends = _TruncatedEnds(lengths, self.shape[1:])

    def reapply(self, small: Scan, binning: Binning) -> Scan:
        lengths = (self.lengths[0] / binning[0], self.lengths[1] / binning[1])
        return Scan(_Retrieved(small.stack, lengths), small.geometry)

    def source_part(self, views: int, rows: int) -> tuple[int, int]:
        return min(views, self.views_per_read), rows + 2 * self.reach[0]

    def peak_bytes(self, views: int, rows: int) -> int:
        padded = (min(rows, self.shape[1]) + 2 * self.reach[0]) * (
            self.shape[2] + 2 * self.reach[1]
        )
        return super().peak_bytes(views, rows) + 4 * self._WORK_IMAGES * padded

    def read(self, views: Views, rows: slice) -> Block:
        down = self.reach[0]
        step = self.views_per_read
        wider = slice(max(rows.start - down, 0), min(rows.stop + down, self.shape[1]))
        missing = (down - (rows.start - wider.start), down - (wider.stop - rows.stop))
        out = np.empty((len(views), rows.stop - rows.start, self.shape[2]), np.float32)
        for first in range(0, len(views), step):
            for at, image in enumerate(self.source.read(views[first : first + step], wider), first):
                self._filter_into(out[at], image, missing)
        return out

    def _filter_into(self, out: Block, image: Block, missing: tuple[int, int]) -> None:
        """Filter one image. `missing` is the number of margin rows missing above and below."""
        from scipy import fft

        down, across = self.reach
        height, width = out.shape
        transmission = np.negative(image, dtype=np.float32)
        np.exp(transmission, out=transmission)
        # NaN would spread over the image. It is kept in its pixel, for the reconstruction to
        # report.
        bad = None if np.isfinite(transmission.sum()) else ~np.isfinite(transmission)
        if bad is not None:
            transmission[bad] = 1
        measured = transmission[down - missing[0] :][:height]
        shape = fft.next_fast_len(height + 2 * down), fft.next_fast_len(width + 2 * across, True)
        after = (shape[0] - len(image) - missing[0], shape[1] - width - across)
        transmission = np.pad(
            transmission, ((missing[0], after[0]), (across, after[1])), "symmetric"
        )
        spectrum = fft.rfft2(transmission)
        spectrum.view(np.float32)[:] *= _cached_response(self.lengths, shape)
        lines = fft.ifft(spectrum, axis=0, overwrite_x=True)[down : down + height]
        transmission = np.ascontiguousarray(
            fft.irfft(lines, shape[1])[None, :, across : across + width]
        )
        self.ends.restore(transmission[0], measured)
        ones = np.ones((1, width), np.float32)
        minus_log(out[None], transmission, 0 * ones, ones)
        if bad is not None:
            out[bad[down - missing[0] :][:height]] = np.nan
