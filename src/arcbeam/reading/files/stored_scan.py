"""What a reader returns: a scan's images, and whatever its files say about them."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import dask.array as da
import numpy as np

from arcbeam.diagnostics import Diagnostic, problems
from arcbeam.geometry import Grid
from arcbeam.reading.files.orienting import flipped
from arcbeam.scans.stack import Stack
from arcbeam.settings.keys import Settings

#: The code of the warning that a file gives no source distance, so a parallel beam is assumed.
PARALLEL_BEAM_ASSUMED = "geometry.parallel-beam-assumed"
#: The code of the note that lists the files which are not part of the scan.
FILES_LEFT_OUT = "files.left-out"


class Caution(NamedTuple):
    """A warning, for callers that do not take a `Diagnostic` yet."""

    text: str
    unless: tuple[str, ...] = ()  #: keys, by any of which the user has dealt with it


class _NotesAndCautions:
    """The diagnostics as text, for callers that do not take a `Diagnostic` yet."""

    diagnostics: tuple[Diagnostic, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        notes = (one for one in self.diagnostics if not problems([one]))
        return tuple(one.message for one in notes if one.code != FILES_LEFT_OUT)

    @property
    def cautions(self) -> tuple[Caution, ...]:
        return tuple(Caution(one.message, one.resolved_by) for one in problems(self.diagnostics))


class NameNumbers(NamedTuple):
    """The numbers in the files' names, as ``values[position - 1][view]``."""

    values: list[list[float]]
    angle: int | None  #: the position of one that looks like an angle
    surely_angle: bool


class Truth(Protocol):
    def render(self, grid: Grid, oversample: int = 1) -> da.Array: ...


@dataclass(frozen=True)
class Header(_NotesAndCautions):
    """A scanner's file alone, in arcbeam's conventions."""

    shape: tuple[int, int, int]
    settings: Settings
    diagnostics: tuple[Diagnostic, ...] = ()


@dataclass(frozen=True)
class StoredScan(_NotesAndCautions):
    images: Stack
    settings: Settings = field(default_factory=Settings)
    flats: Stack | None = None
    darks: Stack | None = None
    dtype: np.dtype[Any] = field(default_factory=lambda: np.dtype(np.float32))  #: as stored
    diagnostics: tuple[Diagnostic, ...] = ()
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
