"""Intensity drift correction, for a source whose intensity changes between projections."""

from functools import cached_property

import numpy as np

from arcbeam.checks.air import air_levels_from_row_ends
from arcbeam.checks.illumination import Mask
from arcbeam.checks.sampling import binned
from arcbeam.checks.stats import projection_stats
from arcbeam.checks.thresholds import SignalScale
from arcbeam.errors import ArcbeamError
from arcbeam.preprocessing.correction import Correction
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Views

#: Air is measured in a band of this number of rows, so a view's level is cheap to read.
_BAND = 8
#: Air this near to the object, as a fraction of the width, is not used. The object may cross it
#: between the sampled views.
_CLEARANCE = 0.02


def remove_drift(scan: Scan) -> Scan:
    """Shift each projection's line integrals so that the air beside the object is zero.

    Parameters
    ----------
    scan
        Line integrals, with pixels that see air in every view, or else some views that end in air.

    Returns
    -------
    Scan
    """
    return Scan(_DriftCorrected(scan.stack), scan.geometry)


class _DriftCorrected(Correction):
    """Projections with the level of air subtracted.

    This costs little and needs the air beside the object, so it always runs before binning.
    """

    token_name = "_Levelled"
    applies = ("drift",)

    @cached_property
    def _air(self) -> tuple[slice, Mask]:
        """The band of rows with the most air, and a mask of its columns that see air."""
        from scipy import ndimage

        stats = projection_stats(self.source)
        air = stats.steady_air

        reach = 2 * round(_CLEARANCE * air.shape[1]) + 1
        clear = ndimage.minimum_filter(air, (3, reach), mode="nearest")
        if clear.any():
            air = clear
        # Of the rows with about as much air, take the one nearest to the middle, where the beam is
        # most even.
        amounts = air.sum(axis=1)
        good = np.flatnonzero(amounts >= 0.5 * amounts.max())
        best = good[np.argmin(np.abs(good - len(air) / 2))]
        top = max(int(stats.rows[best]) - _BAND // 2, 0)
        columns = np.zeros(self.shape[2], bool)
        columns[: air.shape[1] * stats.binning] = np.repeat(air[best], stats.binning)
        return slice(top, min(top + _BAND, self.shape[1])), columns

    @cached_property
    def _levels(self) -> Block:
        """The level of air in each view. If all views show air, it is NaN until one is read."""
        stats = projection_stats(self.source)
        if stats.steady_air.any():
            return np.full(self.shape[0], np.nan, np.float32)
        top = max(int(np.median(stats.rows[stats.object_rows])) - _BAND, 0)
        band = self.source.read_all(slice(top, min(top + 2 * _BAND, self.shape[1])))
        lines = binned(np.median(np.nan_to_num(band), axis=1), stats.binning)
        levels = air_levels_from_row_ends(
            lines, SignalScale(stats.max_attenuation, stats.noise / np.sqrt(band.shape[1]))
        )
        if levels is None or not stats.has_air:
            raise ArcbeamError(
                "Drift is measured in the air beside the object, and too few projections show "
                "any. Leave `drift` off. If there are flat fields from before and after the scan, "
                "use interpolate_flats."
            )
        return levels.astype(np.float32)

    def source_part(self, views: int, rows: int) -> tuple[int, int]:
        return views, max(rows, 2 * _BAND)

    def read(self, views: Views, rows: slice) -> Block:
        levels = self._levels
        new = views[np.isnan(levels[views])]
        if new.size:
            band, columns = self._air
            air = np.nan_to_num(self.source.read(new, band)[:, :, columns])
            levels[new] = np.median(air, axis=(1, 2))
        return self.source.read(views, rows) - levels[views, None, None]
