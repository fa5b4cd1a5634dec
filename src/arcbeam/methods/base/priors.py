"""What a Python user knows beforehand about an iterative reconstruction."""

from typing import Any, NamedTuple

import numpy as np
from dask.base import tokenize

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Grid
from arcbeam.geometry.tilting import is_tilted
from arcbeam.methods.registry import get_method
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block


class Priors(NamedTuple):
    initial: Block | None  #: the volume to start from, on the grid
    support: np.ndarray | None  #: the voxels of the grid that may be other than zero
    ray_weights: Block | None  #: ``[view, row, column]``
    token: str  #: changes with any of their values


def checked_priors(
    scan: Scan, method: str, grid: Grid, initial: Any, support: Any, ray_weights: Any
) -> Priors | None:
    """Return copies of the user's arrays, so that a later edit cannot change a lazy volume."""
    given = {"initial": initial, "support": support, "ray_weights": ray_weights}
    names = [name for name, values in given.items() if values is not None]
    if not names:
        return None
    if get_method(method).capabilities.analytic:
        raise ArcbeamError(f"{names[0]} is for the method 'sart', and {method!r} cannot use it.")
    if is_tilted(grid) and names != ["ray_weights"]:
        raise ArcbeamError(f"{names[0]} needs a grid that is rotated about z alone, or not at all.")
    initial = _checked("initial", initial, grid.shape, np.float32)
    support = _checked("support", support, grid.shape, bool)
    ray_weights = _checked("ray_weights", ray_weights, scan.geometry.shape, np.float32)
    if support is not None and not support.any():
        raise ArcbeamError("support has no voxel that is true, so the volume would be empty.")
    if ray_weights is not None and (ray_weights.min() < 0 or not ray_weights.any()):
        raise ArcbeamError("ray_weights must be 0 or more, and some must be above 0.")
    return Priors(initial, support, ray_weights, tokenize(initial, support, ray_weights))


def _checked(name: str, values: Any, shape: tuple[int, int, int], dtype: type) -> Any:
    if values is None:
        return None
    array = np.asarray(values)
    if array.dtype.kind not in "buif" or not np.isfinite(array).all():
        raise ArcbeamError(f"{name} must be an array of finite numbers.")
    try:
        return np.array(np.broadcast_to(array, shape), dtype)
    except ValueError:
        raise ArcbeamError(
            f"{name} has the shape {array.shape}. Give it the shape {shape}, or one that NumPy "
            "broadcasts to that."
        ) from None
