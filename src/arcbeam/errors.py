"""arcbeam's exceptions and its warning, and helpers for the wording of messages."""

from collections.abc import Sequence


class ArcbeamError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


class NoScanError(ArcbeamError):
    """The path holds nothing that could be projections."""


class MemoryLimitError(ArcbeamError):
    """Some work needs more memory than the limit allows."""


class ArcbeamWarning(UserWarning):
    """Input that can be used, but will probably not give the image that was meant."""


class Cancelled(Exception):
    """Raised by a progress callback to stop the work that called it."""


def counted(count: int, noun: str) -> str:
    """Return a number with its noun, such as "1 file" or "2 files"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def listed(names: Sequence[object], most: int = 4) -> str:
    """Return the first few names, and say how many more there are."""
    shown = ", ".join(map(str, names[:most]))
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown


def sized(count: float) -> str:
    """Return a number of bytes in MB or GB."""
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.1f} MB"
