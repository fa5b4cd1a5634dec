"""Plain text, INI and XML files as scanners and editors save them, with their numbers and units."""

import codecs
import math
import re
from pathlib import Path
from xml.etree import ElementTree

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.access import translate_read_errors
from arcbeam.reading.files.limits import MAX_TEXT_BYTES

_UNIT_SPELLINGS = {
    1e3: ("m", "meter", "metre"),
    10.0: ("cm", "centimeter", "centimetre"),
    1.0: ("mm", "millimeter", "millimetre"),
    1e-3: ("um", "µm", "μm", "micron", "micrometer", "micrometre"),
    1e-6: ("nm", "nanometer", "nanometre"),
}
#: The length of each unit in mm, by its lowercase symbol, name or plural.
MM_PER_UNIT = {name: mm for mm, names in _UNIT_SPELLINGS.items() for name in names}
MM_PER_UNIT |= {f"{name}s": mm for name, mm in MM_PER_UNIT.items() if len(name) > 2}

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
#: A number such as 0.2299, whose point cannot be a thousands separator.
_WITH_DECIMAL_POINT = re.compile(r"-?\d+\.\d{4,}")
#: A number such as 1,250, whose comma may be a thousands separator.
_WITH_AMBIGUOUS_COMMA = re.compile(r"-?[1-9]\d{0,2},\d{3}")
_XML_COMMENT_OR_TAG = re.compile(r"<!--.*?-->|<([a-z_][\w.:-]*)", re.IGNORECASE | re.DOTALL)


def read_text(path: Path) -> str:
    """Read a text file in any common encoding, with its line endings converted to ``\\n``."""
    with translate_read_errors(path):
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise ArcbeamError(
                f"{path} is over {MAX_TEXT_BYTES // 2**20} MiB, which is too large for a text "
                "file of settings."
            )
        text = _decode(path.read_bytes())
    text = re.sub("\r+\n|\r", "\n", text)
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    return text.rstrip("\x1a\0")  # These are the end-of-file mark of DOS, and padding.


def _decode(data: bytes) -> str:
    """Decode UTF-8 or UTF-16 with or without a byte-order mark, UTF-32 with one, or Latin-1."""
    start = data[:200]
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32")
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    if start.count(0) > len(start) / 4:  # In UTF-16, every ASCII character has one zero byte.
        is_little_endian = start[1::2].count(0) > start[::2].count(0)
        return data.decode("utf-16-le" if is_little_endian else "utf-16-be")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("latin-1")


def to_number(text: str) -> float | None:
    """Parse a finite number with a decimal point or a decimal comma, or return None."""
    text = text.strip().strip("\"'").replace("\N{MINUS SIGN}", "-").removesuffix("°").strip()
    if not _NUMBER.fullmatch(text):
        return None
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


class Ini:
    """A file of ``key=value`` lines under ``[sections]``.

    Look a value up as ``"key"``, which searches all sections, or as ``"section/key"``. Case and
    spaces do not matter. If several names are given, the first that has a value is used.

    `configparser` cannot read scanners' files, because they repeat keys and contain stray lines.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        #: Each value is stored twice: as ``key`` and as ``[section]key``.
        self.values: dict[str, str] = {}
        section = ""
        for line in read_text(path).split("\n"):
            key, equals, value = line.strip().partition("=")
            if key.startswith("[") and key.endswith("]"):
                section = _normalize(key[1:-1])
            elif equals:
                value = value.strip().strip('"')
                self.values.setdefault(f"[{section}]{_normalize(key)}", value)
                self.values.setdefault(_normalize(key), value)
        self._uses_decimal_points = any(map(_WITH_DECIMAL_POINT.fullmatch, self.values.values()))

    def text(self, *names: str) -> str | None:
        for name in names:
            section, slash, key = name.rpartition("/")
            prefix = f"[{_normalize(section)}]" if slash else ""
            value = self.values.get(prefix + _normalize(key))
            if value:
                return value
        return None

    def is_on(self, *names: str) -> bool:
        return (self.text(*names) or "").lower().startswith(("1", "on", "true", "yes"))

    def number(self, *names: str, default: float | None = None) -> float:
        """Return a value as a number. Without a `default`, a missing value is an error."""
        text = self.text(*names)
        key = names[0].rpartition("/")[2]
        if text is None:
            if default is None:
                raise _missing_value_error(self.path, key)
            return default
        value = to_number(text)
        if value is None or (self._uses_decimal_points and _WITH_AMBIGUOUS_COMMA.fullmatch(text)):
            raise ArcbeamError(
                f"In {self.path}, {key} is {text!r}, which is not clearly a number. Write it "
                "with a decimal point and no separators."
            )
        return value

    def integer(self, *names: str) -> int:
        value = self.number(*names)
        if value != int(value) or "," in (self.text(*names) or ""):
            raise ArcbeamError(f"In {self.path}, {names[0]} must be a whole number, not {value}.")
        return int(value)


def _normalize(name: str) -> str:
    return "".join(name.lower().replace("µ", "u").split())


def _missing_value_error(path: Path, name: str) -> ArcbeamError:
    return ArcbeamError(f"{path} has no {name}. Check that the file is complete.")


def xml_root_tag(path: Path) -> str:
    """Return the lowercase name of the first tag, which identifies the format of an XML file.

    This works even if the rest of the file is damaged.
    """
    tags = (match[1] for match in _XML_COMMENT_OR_TAG.finditer(read_text(path)) if match[1])
    return next(tags, "").lower()


def read_xml(path: Path) -> ElementTree.Element:
    """Parse an XML file. Entities are refused, because they can expand to any size."""
    text = read_text(path)
    if "<!ENTITY" in text.upper():
        raise ArcbeamError(f"{path} defines XML entities, which scanners' files never do.")
    with translate_read_errors(path):
        return ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text))


def xml_number(path: Path, name: str, text: str | None, default: float | None = None) -> float:
    """Parse the `text` of the tag or attribute `name`. If it is empty, return `default`."""
    if text is None or not text.strip():
        if default is None:
            raise _missing_value_error(path, name)
        return default
    value = to_number(text)
    if value is None:
        raise ArcbeamError(f"In {path}, {name} is {text!r}, not a number.")
    return value
