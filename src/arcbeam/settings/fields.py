"""The types and helpers with which the keys of scan.toml are declared."""

import re
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=1, le=65_536)]
Pair = tuple[float, float]
Span = tuple[int, int]


class Keys(BaseModel):
    """An immutable group of keys. It refuses unknown keys, infinity and NaN."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


def key(section: str, description: str, **more: Any) -> Any:
    """Declare an optional key that belongs in this section of scan.toml."""
    return Field(None, description=description, json_schema_extra={"section": section, **more})


def parse_value(text: str) -> str | tuple[str, ...]:
    """Split typed text such as "3, 4" into its values. `Settings` converts them to numbers."""
    parts = re.split(r"[\s,:×]+", text.strip(" ()[]"))
    return parts[0] if len(parts) == 1 else tuple(parts)
