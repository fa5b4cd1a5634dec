"""The workbench's own diagnostics, and how it words any diagnostic."""

import logging
import re
import tomllib
from pathlib import Path

from arcbeam.diagnostics import Diagnostic, error, note
from arcbeam.errors import SETTING, ArcbeamError, name_settings
from arcbeam.gui.logic.labels import LABELS, label_of, value_in_words
from arcbeam.methods.registry import METHODS
from arcbeam.settings.keys import describe_key

NO_SCAN = error("workbench.no-scan", "Open a scan or a sample first.")
NOT_READY = error("workbench.not-ready", "This needs a scan whose settings can be reconstructed.")
NO_SLICE = error("workbench.no-slice", "Press Reconstruct first, and wait for the slice.")
GEOMETRY_MISSING = "workbench.geometry-missing"
_IF_UNKNOWN = "If you do not know them, press Estimate the cone angle."

#: A word with an underscore, or before " = ", may be a key even without backticks, unless it is
#: part of a path or is quoted. The first alternative passes over what is marked already.
_BARE_KEY = re.compile(
    r"""`[^`]*`|(?<![\w/\\.'"-])(?P<key>[a-z]+(?:_[a-z]+)+|[a-z]+(?= = ))(?![\w/\\'"-]|\.\w)"""
    r"""(?: = (?:"[^"]*"|\[[^]]*]|[\w.-]*\w))?"""
)
_SET_TO_VALUE = re.compile(r"\b([Ss]et) `(\w+) = ([^`]+)`")
_QUOTED_METHOD = re.compile(f"'({'|'.join(METHODS)})'")
_SENTENCE_END = re.compile(r"(?<=[.?])\s+(?=[A-Z“])|\n")


def from_exception(exception: BaseException) -> Diagnostic:
    """Return the error to show for an exception. An unexpected one also logs its traceback."""
    if isinstance(exception, MemoryError):
        text = "There is not enough memory. Use fewer voxels, or increase `binning`."
        return error("memory.exhausted", text)
    if isinstance(exception, ArcbeamError):
        return error("workbench.failed", exception.text)
    if isinstance(exception, OSError):
        return error("workbench.failed", str(exception))
    logging.getLogger("arcbeam").error("Unexpected error", exc_info=exception)
    return error("workbench.unexpected", f"Unexpected {type(exception).__name__}: {exception}")


def missing_geometry(keys: list[str]) -> Diagnostic:
    """Return the error that asks for these keys."""
    *others, last = (f"`{key}`" for key in keys)
    wanted = f"{', '.join(others)} and {last}" if others else last
    alternative = " A `parallel` needs none of these." if "source_to_axis" in keys else ""
    return error(GEOMETRY_MISSING, f"Enter {wanted}.{alternative} {_IF_UNKNOWN}")


def with_labels(text: str) -> str:
    """Return a message or a tooltip with each setting and method named as the window names it."""
    text = _BARE_KEY.sub(_mark_bare_key, text)
    text = _SET_TO_VALUE.sub(_as_instruction, text)
    text = _QUOTED_METHOD.sub(lambda found: value_in_words("method", found[1]), text)
    return name_settings(text, _name_setting)


def keys_named_in(text: str) -> list[str]:
    """Return the keys that a message names, with or without backticks."""
    return [found[1] for found in SETTING.finditer(_BARE_KEY.sub(_mark_bare_key, text))]


def _mark_bare_key(found: re.Match[str]) -> str:
    return f"`{found[0]}`" if found["key"] in LABELS else found[0]


def _as_instruction(found: re.Match[str]) -> str:
    """Reword "set `key = value`" as what to do with that key's field."""
    verb, key, text = found.groups()
    value = _parsed(text)
    if not isinstance(value, bool):
        return f"{verb} `{key}` to {value_in_words(key, value)}"
    turn = "Turn" if verb == "Set" else "turn"
    return f"{turn} {value_in_words(key, value)} `{key}`"


def _name_setting(key: str, text: str | None) -> str:
    if text is None:
        return f"“{label_of(key)}”"
    return f"“{label_of(key)}” = {value_in_words(key, _parsed(text))}"


def _parsed(text: str) -> object:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def tooltip_of(key: str) -> str:
    return with_labels(describe_key(key))


def split_first_sentence(text: str) -> tuple[str, str]:
    """Return a message's first sentence, and the rest."""
    first, *rest = _SENTENCE_END.split(text, maxsplit=1)
    return first, "".join(rest)


def file_written(path: Path) -> Diagnostic:
    return note("export.written", f"Wrote {path}")
