"""arcbeam's exceptions and its warning, and helpers for the wording of messages."""

import re
from collections.abc import Callable, Sequence

#: In a message, a setting is marked as `key` or as `key = value`.
SETTING = re.compile(r"`([a-z][a-z0-9_]*)(?: = ([^`]+))?`")

#: Takes a setting's key and its value as TOML text, or None, and returns the words for both.
SettingNamer = Callable[[str, str | None], str]


def name_as_key(key: str, value: str | None) -> str:
    """Name a setting as scan.toml and Python do."""
    return key if value is None else f"{key} = {value}"


def name_settings(text: str, name_setting: SettingNamer = name_as_key) -> str:
    """Return the text with each marked setting named as a front end names it."""
    return SETTING.sub(lambda found: name_setting(found[1], found[2]), text)


class ArcbeamError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""

    @property
    def text(self) -> str:
        """The message with its settings between backticks, as in a diagnostic."""
        return super().__str__()

    def __str__(self) -> str:
        return name_settings(self.text)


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
