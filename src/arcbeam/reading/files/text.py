"""Text files as scanners, editors and spreadsheets save them."""

import codecs
import math
import re
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from arcbeam.errors import ArcbeamError, ArcbeamWarning, Cancelled
from arcbeam.reading.files.limits import MAX_TEXT_BYTES

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
#: A decoder's own message is cut to one line of so many characters.
_LONGEST_CAUSE = 200


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in whatever a decoder raises. Damaged files raise all kinds of things."""
    try:
        yield
    except (ArcbeamError, ArcbeamWarning, Cancelled):
        raise
    except FileNotFoundError:
        raise ArcbeamError(f"{path} is missing. Restore it, or correct the path.") from None
    except PermissionError as error:
        raise ArcbeamError(
            f"{error.filename or path} may not be read. Check its permissions, and that no other "
            "program holds it."
        ) from error
    except Exception as error:
        cause = textwrap.shorten(str(error), _LONGEST_CAUSE) or type(error).__name__
        raise ArcbeamError(
            f"Could not read {path}: {cause}. It may be truncated or damaged; copy it again from "
            "the original."
        ) from error


def read_text(path: Path) -> str:
    """UTF-8 or UTF-16, with or without a byte-order mark, or else Latin-1. Lines end in \\n."""
    with reading(path):
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise ArcbeamError(f"{path} is over {MAX_TEXT_BYTES // 2**20} MiB: no settings file.")
        data = path.read_bytes()
        head = data[:200]
        if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            text = data.decode("utf-32")
        elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            text = data.decode("utf-16")
        elif head.count(0) > len(head) / 4:
            text = data.decode(
                "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
            )
        else:
            try:
                text = data.decode("utf-8-sig")
            except UnicodeDecodeError:
                text = data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    return re.sub("\r+\n|\r", "\n", text).replace("\xa0", " ").rstrip("\x1a\0")


def to_number(text: str) -> float | None:
    """A finite number with a decimal point or comma, or None."""
    text = text.strip().strip("\"'").replace("\N{MINUS SIGN}", "-").removesuffix("°").strip()
    if not _NUMBER.fullmatch(text):
        return None
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


class Ini:
    """``key=value`` lines under ``[sections]``. Case and spaces in names do not matter.

    A name is ``"key"``, found in any section, or ``"section/key"``. Scanners' files repeat
    keys and hold stray lines, which `configparser` refuses.
    """

    def __init__(self, path: Path) -> None:
        self.path, section = path, ""
        self.values: dict[str, str] = {}
        for line in read_text(path).split("\n"):
            key, equals, value = line.strip().partition("=")
            if key.startswith("[") and key.endswith("]"):
                section = _plain(key[1:-1])
            elif equals:
                value = value.strip().strip('"')
                self.values.setdefault(f"[{section}]{_plain(key)}", value)
                self.values.setdefault(_plain(key), value)
        self._has_points = any(re.fullmatch(r"-?\d+\.\d{4,}", v) for v in self.values.values())

    def text(self, *names: str) -> str | None:
        """The value of the first name that is there."""
        for name in names:
            section, slash, key = name.rpartition("/")
            if value := self.values.get((f"[{_plain(section)}]" if slash else "") + _plain(key)):
                return value
        return None

    def is_on(self, *names: str) -> bool:
        return (self.text(*names) or "").lower().startswith(("1", "on", "true", "yes"))

    def number(self, *names: str, default: float | None = None) -> float:
        text, label = self.text(*names), names[0].rpartition("/")[2]
        if text is None:
            if default is None:
                raise ArcbeamError(f"{self.path} has no {label}. Is it complete?")
            return default
        value = to_number(text)
        if value is None or (self._has_points and re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text)):
            raise ArcbeamError(
                f"In {self.path}, {label} is {text!r}, which is not clearly a number. Write it "
                "with a decimal point and no separators."
            )
        return value

    def count(self, *names: str) -> int:
        value = self.number(*names)
        if value != int(value) or "," in (self.text(*names) or ""):
            raise ArcbeamError(f"In {self.path}, {names[0]} must be a whole number, not {value}.")
        return int(value)


def _plain(name: str) -> str:
    return "".join(name.lower().replace("µ", "u").split())
