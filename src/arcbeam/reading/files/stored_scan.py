"""What a reader returns: a scan's images, and whatever its files say about them."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from arcbeam.reading.files.orienting import oriented
from arcbeam.scans.stack import Stack
from arcbeam.settings.keys import Settings


@dataclass(frozen=True)
class Header:
    """A scanner's file alone, in arcbeam's conventions."""

    shape: tuple[int, int, int]
    settings: Settings
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class StoredScan:
    images: Stack
    settings: Settings = field(default_factory=Settings)
    flats: Stack | None = None
    darks: Stack | None = None
    notes: tuple[str, ...] = ()  #: worth knowing, not worth a warning
    left_out: tuple[Path, ...] = ()
    missing: tuple[str, ...] = ()  #: files that the numbering skips
    truth: Any = None  #: of a simulated scan: something with render(grid)
    window: tuple[float, float] | None = None  #: a display range that suits it
    flips: tuple[bool, bool] = (False, False)  #: of rows and columns, by the reader

    def turned(
        self, transpose: bool = False, rows: bool = False, columns: bool = False
    ) -> "StoredScan":
        """With every image transposed, and then its rows or columns reversed."""
        stacks: dict[str, Any] = {
            name: oriented(stack, transpose, rows, columns)
            for name in ("images", "flats", "darks")
            if (stack := getattr(self, name)) is not None
        }
        return replace(self, flips=(rows, columns), **stacks)
