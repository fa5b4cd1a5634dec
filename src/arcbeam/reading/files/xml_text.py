"""XML files, of which many formats share the suffix."""

import re
from pathlib import Path
from xml.etree import ElementTree

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.text import read_text, reading, to_number

_FIRST_TAG = re.compile(r"<!--.*?-->|<([a-z_][\w.:-]*)", re.IGNORECASE | re.DOTALL)


def root_tag(path: Path) -> str:
    """In lower case, even if the rest of the file is damaged."""
    tags = (found[1] for found in _FIRST_TAG.finditer(read_text(path)) if found[1])
    return next(tags, "").lower()


def read_xml(path: Path) -> ElementTree.Element:
    text = read_text(path)
    if "<!ENTITY" in text.upper():
        raise ArcbeamError(f"{path} defines XML entities, which scanners' files never do.")
    with reading(path):
        return ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text))


def number_from(path: Path, name: str, text: str | None, default: float | None = None) -> float:
    """The number in a tag's or an attribute's text."""
    if text is None or not text.strip():
        if default is None:
            raise ArcbeamError(f"{path} has no {name}. Is it complete?")
        return default
    if (value := to_number(text)) is None:
        raise ArcbeamError(f"In {path}, {name} is {text!r}, not a number.")
    return value
