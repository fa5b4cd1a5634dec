"""Linear resampling of a volume from one grid onto another."""

import numpy as np

from arcbeam.geometry import Grid
from arcbeam.scans.stack import Block

#: The number of slices that are resampled at once, which limits the temporary copies.
_SLICES = 16


def resample_into(out: Block, new: Grid, values: Block, old: Grid) -> None:
    """Interpolate `values` from the old grid into `out`. The outermost values are repeated."""
    for top in range(0, len(out), _SLICES):
        part = values
        for axis, places in enumerate((new.z[top : top + _SLICES], new.y, new.x)):
            known = getattr(old, "zyx"[axis])
            position = np.interp(places, known, np.arange(len(known)))
            low = position.astype(int)
            weight = np.expand_dims(position - low, [a for a in range(3) if a != axis])
            below, above = (
                part[(slice(None),) * axis + (at,)]
                for at in (low, np.minimum(low + 1, len(known) - 1))
            )
            part = below * (1 - weight.astype(np.float32)) + above * weight.astype(np.float32)
        out[top : top + _SLICES] = part
