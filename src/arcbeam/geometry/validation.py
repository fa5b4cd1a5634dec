"""Validation of numeric arguments. Each function names the argument in its error message."""

import numpy as np
from numpy.typing import NDArray

from arcbeam.errors import ArcbeamError


def finite_array(name: str, value: object) -> NDArray[np.float64]:
    """Return a read-only copy, so that the caller cannot change an immutable object later."""
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ArcbeamError(f"{name} must be numeric, not {value!r}.") from None
    if not np.isfinite(array).all():
        raise ArcbeamError(f"{name} holds NaN or infinity; give finite numbers.")
    array.flags.writeable = False
    return array


def numbers(name: str, value: object, count: int, *, spread: bool = False) -> tuple[float, ...]:
    """Return `count` floats. With `spread`, a single number is repeated `count` times."""
    array = finite_array(name, value)
    if array.ndim == 0 and (spread or count == 1):
        return (float(array),) * count
    if array.shape != (count,):
        wanted = "one number" if count == 1 else f"{count} numbers"
        if spread and count > 1:
            wanted = f"one number or {wanted}"
        raise ArcbeamError(f"{name} must be {wanted}, not {value!r}.")
    return tuple(array.tolist())


def lengths(name: str, value: object, count: int) -> tuple[float, ...]:
    """Return `count` positive lengths. A single number is repeated."""
    result = numbers(name, value, count, spread=True)
    if min(result) <= 0:
        raise ArcbeamError(f"{name} must be a positive length in mm, not {value!r}.")
    return result


def tilt_angle(name: str, value: object) -> float:
    """Return an angle in degrees, which must be strictly within ±90°."""
    (angle,) = numbers(name, value, 1)
    if abs(angle) >= 90:
        raise ArcbeamError(f"{name} is {angle:g}, but must lie within ±90°.")
    return angle


def sizes(name: str, value: object, count: int) -> tuple[int, ...]:
    """Return `count` positive integers."""
    result = numbers(name, value, count)
    if any(size < 1 or size != int(size) for size in result):
        raise ArcbeamError(f"{name} must be {count} whole numbers of at least 1, not {value!r}.")
    return tuple(int(size) for size in result)
