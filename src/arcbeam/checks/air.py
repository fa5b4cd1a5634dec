"""Finding air in the projections: the rays that miss the object.

Nothing here needs the unattenuated intensity (I₀), so the line integrals may have any offset. A
*profile* is one typical row across the object, and profiles are ``[view, column]``.
"""

import numpy as np

from arcbeam.checks.illumination import Mask, ends_of
from arcbeam.checks.quantiles import median, quantile
from arcbeam.checks.thresholds import CLEAR_FACTOR, LARGE, MODERATE, SLIGHT, SignalScale
from arcbeam.geometry.orbit import Floats
from arcbeam.scans.stack import Block


def has_air(unsmoothed: Block, smoothed: Block, illuminated: Mask, scale: SignalScale) -> bool:
    """Return whether any rays of these line integrals miss the object.

    Toward an object's edge the line integrals fall more and more steeply, and in air they are flat.
    Smoothing flattens the ends of the rows, so the slopes are measured on `unsmoothed`.
    """
    values = smoothed[:, illuminated]
    lowest = float(quantile(values, 0.005))
    typical_attenuation = float(median(values)) - lowest
    if typical_attenuation < scale.threshold(MODERATE):
        return True

    # Take three bins from each end of each row, in order from the outside inward.
    width = illuminated.shape[1]
    bin_width = max(1, width // 128)
    rows = np.flatnonzero(illuminated.sum(axis=1) >= 3 * bin_width)
    starts, stops = ends_of(illuminated[rows])
    inward = np.arange(3 * bin_width)
    columns = np.stack([starts[:, None] + inward, stops[:, None] - 1 - inward])
    ends = unsmoothed[:, rows[:, None], columns].reshape(-1, 3, bin_width).mean(axis=2)
    end_levels = smoothed[:, rows[:, None], columns].mean(axis=3).ravel()
    if not end_levels.size:
        return True

    if quantile(ends[:, 0], MODERATE / 2) > lowest + scale.threshold(MODERATE):
        # The brightest pixels are inside the outline. If they are air, the histogram peaks there.
        histogram_bin = MODERATE * scale.max_attenuation / 2
        in_first_bin = (values < lowest + histogram_bin).mean()
        in_second_bin = (values < lowest + 2 * histogram_bin).mean() - in_first_bin
        return bool(in_first_bin > max(SLIGHT, CLEAR_FACTOR * in_second_bin))

    brightest = ends[end_levels <= quantile(end_levels, MODERATE / 2) + scale.threshold(SLIGHT)]
    # The outermost pixel may be a little off, so the slope just inside it counts too.
    slope = median(np.diff(brightest), axis=0).min()
    slope_noise = 2 * scale.noise / np.sqrt(bin_width * max(len(brightest) / 8, 1))
    return bool(slope < typical_attenuation * bin_width / width + slope_noise)


def air_levels_from_row_ends(profiles: Block, scale: SignalScale) -> Floats | None:
    """Return the line integral of air in each view, or None if too few profiles end in air.

    This is for an object that reaches each edge of the detector in some views. The views whose
    profile has no air at either end are interpolated.
    """
    outer = profiles[:, [0, -1]]
    inner = profiles[:, [1, -2]]
    is_flat = np.abs(inner - outer) < scale.threshold(SLIGHT / 2)
    levels = np.where(is_flat, (inner + outer) / 2, np.inf).min(axis=1)
    with_air = np.flatnonzero(levels < levels.min() + LARGE * scale.max_attenuation)
    if len(with_air) < max(3, MODERATE * len(profiles)):
        return None
    # A linear trend extrapolates the drift to the first and last views, which may show no air.
    views = np.arange(len(profiles))
    trend = np.polyval(np.polyfit(with_air, levels[with_air], 1), views)
    return np.asarray(trend + np.interp(views, with_air, levels[with_air] - trend[with_air]))


def shows_object_edges(profiles: Block, scale: SignalScale) -> bool:
    """Return whether enough profiles have a flat end, just outside a steep edge."""
    flat_limit = scale.threshold(SLIGHT / 2)
    margin = max(round(MODERATE * profiles.shape[1]), 3)
    slopes = np.stack([np.diff(side[:, :margin]) for side in (profiles, profiles[:, ::-1])])
    has_steep_edge = LARGE * slopes.max(axis=2) > flat_limit
    has_flat_end = np.abs(slopes[..., 0]) < flat_limit
    return bool((has_steep_edge & has_flat_end).any(axis=0).mean() >= MODERATE)


def steady_air(above_minimum: Floats, illuminated: Mask, scale: SignalScale) -> Mask:
    """Return the ``[row, column]`` mask of pixels that are air in nearly all views.

    `above_minimum` holds the line integrals minus the minimum of their view.
    """
    low, typical, high = quantile(above_minimum, [MODERATE, 0.5, 1 - MODERATE], axis=0)
    is_bright = typical < scale.threshold(MODERATE)
    is_constant = high - low < scale.threshold(SLIGHT)
    mask = is_bright & is_constant & illuminated
    # The thinnest part of a truncated object is as bright, but only a pixel or two wide. So the
    # mask is eroded by two columns.
    padded = np.pad(mask, ((0, 0), (2, 2)), mode="edge")
    shifted = [padded[:, start : start + mask.shape[1]] for start in range(5)]
    return np.asarray(np.logical_and.reduce(shifted))


def rises_toward_sides(profiles: Floats, scale: SignalScale) -> tuple[bool, bool]:
    """Return whether each end of the profiles is constant, and higher than a dip further in."""
    quarter = profiles.shape[1] // 4

    def rises_outward(side: Floats) -> bool:
        typical = median(side, axis=0)
        low, high = quantile(side[:, 0], [MODERATE, 1 - MODERATE])
        return bool(high - low < scale.threshold(SLIGHT) < typical[0] - typical.min())

    if quarter <= 1:
        return False, False
    return rises_outward(profiles[:, :quarter]), rises_outward(profiles[:, : -quarter - 1 : -1])
