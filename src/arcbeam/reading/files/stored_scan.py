"""What a reader returns: a scan's images, and whatever its files say about them."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import dask.array as da
import numpy as np

from arcbeam.geometry import Grid
from arcbeam.reading.files.orienting import flipped
from arcbeam.scans.stack import Stack
from arcbeam.settings.keys import Settings


class Caution(NamedTuple):
    """Something in the files that may make the image wrong. It is given as a warning."""

    text: str
    unless: tuple[str, ...] = ()  #: keys, by any of which the user has dealt with it


class NameNumbers(NamedTuple):
    """The numbers in the files' names, as ``values[position - 1][view]``."""

    values: list[list[float]]
    angle: int | None  #: the position of one that looks like an angle
    surely_angle: bool


class Truth(Protocol):
    def render(self, grid: Grid, oversample: int = 1) -> da.Array: ...


@dataclass(frozen=True)
class Header:
    """A scanner's file alone, in arcbeam's conventions."""

    shape: tuple[int, int, int]
    settings: Settings
    notes: tuple[str, ...] = ()
    cautions: tuple[Caution, ...] = ()


@dataclass(frozen=True)
class StoredScan:
    images: Stack
    settings: Settings = field(default_factory=Settings)
    flats: Stack | None = None
    darks: Stack | None = None
    dtype: np.dtype[Any] = field(default_factory=lambda: np.dtype(np.float32))  #: as stored
    notes: tuple[str, ...] = ()  #: worth knowing, not worth a warning
    cautions: tuple[Caution, ...] = ()
    #: When each flat was taken, from 0 at the first view to 1 at the last, if the files say.
    flat_times: tuple[float, ...] | None = None
    #: What was opened: one file, or the projections' own in their order.
    files: tuple[Path, ...] = ()
    #: Keys that open it the same way whatever other keys are set, for a saved scan.toml.
    opening: Settings = field(default_factory=Settings)
    left_out: tuple[Path, ...] = ()
    missing: tuple[str, ...] = ()  #: files that the numbering skips
    name_numbers: NameNumbers | None = None
    truth: Truth | None = None  #: of a simulated scan
    window: tuple[float, float] | None = None  #: a display range that suits it
    flips: tuple[bool, bool] = (False, False)  #: of rows and columns, by the reader

    def flipped(self, rows: bool = False, columns: bool = False) -> "StoredScan":
        stacks: dict[str, Any] = {
            name: flipped(stack, rows, columns)
            for name in ("images", "flats", "darks")
            if (stack := getattr(self, name)) is not None
        }
        return replace(self, flips=(rows, columns), **stacks)
