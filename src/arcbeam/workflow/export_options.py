"""How a volume is to be stored, as a value that can be kept between sessions."""

import math
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import TypeAdapter, ValidationError

from arcbeam.errors import ArcbeamError
from arcbeam.writing.formats import FORMATS, format_for

ValueRange = tuple[float, float] | Literal["auto"] | None

_RULES: dict[int | str, str] = {
    "format": f"Choose from {', '.join(FORMATS)}.",
    "dtype": "Choose from float32, uint16 and uint8.",
    "value_range": "Give a lower and a higher number, or auto.",
    "unit": 'Give text, such as "1/mm" or "HU".',
}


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
            return cls._checked(stored)
        except ArcbeamError:
            return cls()

    @classmethod
    def _checked(cls, values: Any) -> Self:
        try:
            options = TypeAdapter(cls).validate_python(values)
        except ValidationError as error:
            problem = error.errors()[0]
            name = next(iter(problem["loc"]), "format")
            raise ArcbeamError(f"{name} cannot be {problem['input']!r}. {_RULES[name]}") from None
        format_for(Path(), options.format)
        if isinstance(options.value_range, tuple):
            low, high = options.value_range
            if not -math.inf < low < high < math.inf:
                raise ArcbeamError(f"value_range cannot be {low}, {high}. {_RULES['value_range']}")
        return options

    def updated(self, **changes: Any) -> Self:
        """Return the options with those of `changes` that are not None, after checking them."""
        changes = {name: value for name, value in changes.items() if value is not None}
        if "dtype" in changes:
            changes["dtype"] = getattr(changes["dtype"], "__name__", str(changes["dtype"]))
        if "value_range" in changes:
            changes.setdefault("unit", "")
        return self._checked(self.to_json() | changes)

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def stored_dtype(self) -> str:
        """The type that is written: `dtype` if the format has it, and else the format's own."""
        return self.dtype_for(self.format)

    def dtype_for(self, format_name: str) -> str:
        allowed = FORMATS[format_name].dtypes
        return self.dtype if self.dtype in allowed else allowed[0]

    def for_unit(self, unit: str) -> Self:
        """Return the options for a volume in this unit. A range in another unit does not apply."""
        if isinstance(self.value_range, tuple) and unit != self.unit:
            return replace(self, value_range=None, unit=unit)
        return replace(self, unit=unit)

    def check_unit(self, unit: str) -> None:
        """Raise an error if the range is needed, and is in another unit than the volume."""
        is_needed = isinstance(self.value_range, tuple) and self.stored_dtype != "float32"
        if is_needed and self.unit not in ("", unit):
            raise ArcbeamError(
                f"The template's gray range is in {self.unit}, but this volume is in {unit}. Give "
                f"a range in {unit}, or use another template."
            )

    def arguments(self) -> dict[str, Any]:
        """Return the keyword arguments for `Result.save`."""
        return {"format": self.format, "dtype": self.stored_dtype, "value_range": self.value_range}
