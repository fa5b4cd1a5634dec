"""Printing to a stream with a legacy code page, such as a pipe or a file on Windows."""

import codecs
import sys
import unicodedata

_HANDLER = "arcbeam-spell-out"
_SPELLINGS = {"×": "x", "°": " deg", "²": "^2", "³": "^3", "±": "+-", "−": "-", "µ": "u", "ϖ": "w"}


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    unaccented = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    return _SPELLINGS.get(letter, unaccented or "?"), error.start + 1


def survive_any_code_page() -> None:
    """Make the standard streams spell in ASCII whatever they cannot encode."""
    codecs.register_error(_HANDLER, _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=_HANDLER)
