"""How a volume is to be stored, as a value that can be kept between sessions."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, Self

from pydantic import TypeAdapter, ValidationError

from arcbeam.writing.formats import FORMATS

ValueRange = tuple[float, float] | Literal["auto"] | None


@dataclass(frozen=True)
class ExportOptions:
    """The choices of an export that do not depend on where it is written.

    They are no settings: they do not change the volume, and scan.toml never holds them.
    """

    format: str = "tiff"
    #: The type that is wanted. It is kept while a format that lacks it is chosen.
    dtype: Literal["float32", "uint16", "uint8"] = "float32"
    #: As in `Result.save`.
    value_range: ValueRange = None
    #: The unit of the numbers in `value_range`.
    unit: str = ""

    @classmethod
    def from_json(cls, stored: Any) -> Self:
        """Return the options that `to_json` gave, or the defaults if they are absent or damaged."""
        try:
            options = TypeAdapter(cls).validate_python(stored)
        except ValidationError:
            return cls()
        if options.format not in FORMATS:
            return cls()
        if isinstance(options.value_range, tuple):
            low, high = options.value_range
            if not -math.inf < low < high < math.inf:
                return cls()
        return options

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def stored_dtype(self) -> str:
        """The type that is written: `dtype` if the format has it, and else the format's own."""
        allowed = FORMATS[self.format].dtypes
        return self.dtype if self.dtype in allowed else allowed[0]

    def for_unit(self, unit: str) -> Self:
        """Return the options for a volume in this unit. A range in another unit does not apply."""
        if isinstance(self.value_range, tuple) and unit != self.unit:
            return replace(self, value_range=None, unit=unit)
        return replace(self, unit=unit)

    def arguments(self) -> dict[str, Any]:
        """Return the keyword arguments for `Result.save`."""
        return {"format": self.format, "dtype": self.stored_dtype, "value_range": self.value_range}
