"""A volume on other voxels."""

import numpy as np

from arcbeam.geometry import Grid
from arcbeam.scans.stack import Block

#: So many slices are made at once, which bounds the temporary copies.
_SLICES = 16


def resample_into(out: Block, new: Grid, values: Block, old: Grid) -> None:
    """Linearly, with the outermost values repeated."""
    for top in range(0, len(out), _SLICES):
        part = values
        for axis, places in enumerate((new.z[top : top + _SLICES], new.y, new.x)):
            known = getattr(old, "zyx"[axis])
            position = np.interp(places, known, np.arange(len(known)))
            low = position.astype(int)
            share = np.expand_dims(position - low, [a for a in range(3) if a != axis])
            below, above = (
                part[(slice(None),) * axis + (at,)]
                for at in (low, np.minimum(low + 1, len(known) - 1))
            )
            part = below * (1 - share.astype(np.float32)) + above * share.astype(np.float32)
        out[top : top + _SLICES] = part
