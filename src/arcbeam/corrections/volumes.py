"""Steps on a reconstructed volume, lazy or not."""

from typing import Any

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry, Grid
from arcbeam.geometry.coverage import in_field


def mask_field(volume: Any, grid: Grid, geometry: Geometry) -> Any:
    """Zero outside the cylinder that every view sees."""
    return volume * in_field(geometry, grid)[None]


def hounsfield(volume: Any, water: float) -> Any:
    """Hounsfield units, given water's attenuation in 1/mm."""
    if not water > 0:
        raise ArcbeamError(f"water must be a positive attenuation in 1/mm, not {water!r}.")
    return volume * np.float32(1000 / water) - np.float32(1000)
