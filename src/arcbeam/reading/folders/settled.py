"""What a scan.toml says about its folder without naming any file."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple


class Settled(NamedTuple):
    keys: frozenset[str]  #: those that the file itself sets
    saved_at: float  #: as a file's time of change

    def precedes(self, files: Sequence[Path]) -> bool:
        """Whether the files were written after it."""
        return files[-1].stat().st_mtime > self.saved_at
