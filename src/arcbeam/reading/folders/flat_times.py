"""When flat fields were taken, as their names tell."""

import re
from collections.abc import Sequence
from pathlib import Path

_BEFORE, _AFTER = (
    re.compile(rf"(?<![a-z])(flats?|fields?)?({words})(?![a-z])")
    for words in ("before|pre|begin|start|initial|first", "after|post|end|final|last")
)


def flat_times(files: Sequence[Path], frames: int) -> tuple[float, ...] | None:
    """0 for each frame from before the scan, and 1 for each from after. None if names don't say."""
    for depth in (1, 2):  # the file's name, or else its folder's
        names = [file.parts[-depth].lower() for file in files]
        after = [bool(_AFTER.search(name)) for name in names]
        if not any(after):
            after = [not _BEFORE.search(name) for name in names]
        if any(after) and not all(after) and not frames % len(files):
            return tuple(float(late) for late in after for _ in range(frames // len(files)))
    return None
