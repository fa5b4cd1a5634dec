"""The units that a table states outside the heading of a column, and the units of angles."""

import math
import re
from collections.abc import Mapping

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.tables.table import Line, Table

_ANGLE_SPELLINGS = {
    1.0: ("°", "deg", "degs", "degree", "degrees", "degrés", "grad", "grados", "gradi"),
    1e-3: ("mdeg", "millidegree", "millidegrees"),
    math.degrees(1): ("rad", "rads", "radian", "radians", "radianes", "radiant", "bogenmaß"),
    math.degrees(1e-3): ("mrad", "milliradian", "milliradians"),
    math.degrees(1e-6): ("urad", "µrad", "μrad", "microradian", "microradians"),
    0.9: ("gon",),
    360.0: ("rev", "revs", "revolutions", "turns"),
}
#: The size of each unit of angle in degrees, by its lowercase name.
DEGREES_PER_UNIT = {name: size for size, names in _ANGLE_SPELLINGS.items() for name in names}
#: These are also ordinary words, so they count only where a unit is expected.
_ORDINARY_WORDS = ("rev", "revs", "revolutions", "turns", "radiant")

#: A word, or a degree sign that is not one of temperature.
_WORD = re.compile(r"[^\W\d_]+|°(?![cf]\b)")
#: The text before a word where a unit is expected, as in "[rad]", "in cm" or "units: mm".
_EXPECTS_UNIT = re.compile(r"([(\[/_]|\b(in|en|to|units?|einheit)( are| is)?\W)\W*$")
#: The text around a unit that belongs to another quantity, as in "step 0.5°", "not radians",
#: "rad/s" or "pixel size (µm): 50".
_BEFORE_OTHER_UNIT = re.compile(r"(\d ?|\w-|\b(not|from|per) )$")
_AFTER_OTHER_UNIT = re.compile(r" ?/ ?(s|sec|min)\b|[)\]]? *[:=,;\t] *[-+]?\d")


def units_in(text: str, sizes: Mapping[str, float]) -> set[float]:
    """Return the sizes of the units that a text states. `sizes` has them by lowercase name.

    A unit of angle may stand anywhere, if none stands where a unit is expected. A unit of length
    may not, because a title has many other uses for "m" or "micron".
    """
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", "_", text).lower()  # Split anglesRad.
    expected = set()
    mentioned = set()
    for word in _WORD.finditer(text):
        before = text[: word.start()]
        if word[0] not in sizes or _BEFORE_OTHER_UNIT.search(before):
            continue
        if _AFTER_OTHER_UNIT.match(text, word.end()):
            continue
        if _EXPECTS_UNIT.search(before):
            expected.add(sizes[word[0]])
        elif word[0] in DEGREES_PER_UNIT and word[0] not in _ORDINARY_WORDS:
            mentioned.add(sizes[word[0]])
    return expected or mentioned


def remarks(table: Table, has_headings: bool) -> str:
    """Return a table's titles and comments, without the lines that hold its columns' headings."""

    def is_heading(line: Line) -> bool:
        return has_headings and table.width > 1 and line in table.heading_lines

    return "\n".join(line.text for line in (*table.titles, *table.comments) if not is_heading(line))


def only_unit(table: Table, units: set[float], example: str) -> float:
    """Return the size of the one unit among `units`, or 1 if there is none."""
    if len(units) > 1:
        raise ArcbeamError(
            f"{table.path} names several units, and it is not clear which one applies. Keep only "
            f"one, or put it in each heading, such as {example}."
        )
    return next(iter(units), 1.0)
