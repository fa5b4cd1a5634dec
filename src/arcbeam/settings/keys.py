"""Everything that turns a scan's files into a volume, and its stored form, ``scan.toml``.

One flat list of keys serves the file, `load`, the command's options and the widget.
"""

import difflib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from arcbeam.errors import ArcbeamError

SECTIONS = ("images", "geometry", "corrections", "reconstruction")
#: Each group states one thing in different ways, so a later key replaces the others.
ALTERNATIVES = (("step_deg", "angles_deg", "angles_file"), ("feed_per_turn", "source_z"))
PATH_KEYS = ("source", "angles_file", "flat", "dark")

Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1, le=65_536)]
Pair = tuple[float, float]
Span = tuple[int, int]


def _key(section: str, description: str) -> Any:
    return Field(None, description=description, json_schema_extra={"section": section})


class Settings(BaseModel):
    """None leaves a key to the scanner's files, or to its default."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    source: str | None = _key("images", "The projections: a file, a folder or a pattern.")
    rotation_axis: Literal["vertical", "horizontal"] | None = _key(
        "images", "How the rotation axis lies in the stored images."
    )
    flip_rows: bool | None = _key("images", "Reverse the rows, where row 0 is the object's top.")

    source_to_axis: Positive | None = _key("geometry", "From the source to the axis, in mm.")
    source_to_detector: Positive | None = _key(
        "geometry", "From the source to the detector, in mm."
    )
    pitch: Positive | tuple[Positive, Positive] | None = _key(
        "geometry", "Detector pixel size in mm: one number, or row and column."
    )
    center: Pair | None = _key("geometry", "Row and column hit by the ray through the axis.")
    tilt_deg: float | None = _key(
        "geometry", "Positive if the axis leans to higher columns at higher rows."
    )
    curved: bool | None = _key("geometry", "The detector is a cylinder about the source.")
    start_deg: float | None = _key("geometry", "The first view's angle.")
    step_deg: float | None = _key("geometry", "Angle between views; negative if it falls.")
    angles_deg: tuple[float, ...] | None = _key("geometry", "One angle for each view.")
    angles_file: str | None = _key("geometry", "A text or CSV file with one angle for each view.")
    feed_per_turn: float | None = _key(
        "geometry", "A helix's rise in mm per +360°; negative is left-handed."
    )
    center_z: float | None = _key(
        "geometry", "Height in mm of the circle, or of the helix's middle."
    )
    source_z: tuple[float, ...] | None = _key("geometry", "The source's height in mm in each view.")
    center_shifts: tuple[Pair, ...] | None = _key(
        "geometry", "Row and column to add to center in each view."
    )

    air: Positive | Literal["auto", "flat", "none"] | None = _key(
        "corrections",
        "Counts with nothing in the beam; or 'auto' to find them, 'flat' to use flat fields, "
        "'none' if the images are line integrals.",
    )
    flat: str | None = _key("corrections", "Flat-field images: a file, a folder or a pattern.")
    dark: str | None = _key("corrections", "Dark-field images: a file, a folder or a pattern.")
    bad_pixels: bool | None = _key("corrections", "Interpolate over dead, hot and NaN pixels.")
    rings: int | None = _key(
        "corrections", "Width in pixels of the ring filter; 0 is off, 11 is usual."
    )
    beam_hardening: tuple[float, ...] | None = _key("corrections", "Coefficients of p, p², ...")
    reverse: bool | None = _key("corrections", "Take the scan as turning the other way.")
    crop_rows: Span | None = _key("corrections", "Detector rows to keep: start and stop.")
    crop_columns: Span | None = _key("corrections", "Detector columns to keep: start and stop.")
    mirror: bool | None = _key("corrections", "Mirror the volume in y.")
    binning: Count | None = _key("corrections", "Average blocks of so many pixels a side.")
    extend: float | None = _key(
        "corrections", "Extend truncated rows by this share of their width."
    )

    views: Span | None = _key("reconstruction", "Views to use: start and stop.")
    method: str | None = _key("reconstruction", "The reconstruction method.")
    options: dict[str, str | bool | int | float] | None = _key(
        "reconstruction", "The method's options."
    )
    grid_shape: tuple[Count, Count, Count] | None = _key("reconstruction", "Voxels in z, y and x.")
    voxel_size: Positive | tuple[Positive, Positive, Positive] | None = _key(
        "reconstruction", "Voxel size in mm: one number, or z, y and x."
    )
    grid_center: tuple[float, float, float] | None = _key(
        "reconstruction", "The grid's middle in mm: z, y and x."
    )
    mask: bool | None = _key("reconstruction", "Zero the voxels outside the field of view.")
    water: Positive | None = _key(
        "reconstruction", "Water's attenuation in 1/mm, for Hounsfield units."
    )

    @field_validator("rotation_axis", "air", "method", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.strip().lower() if isinstance(value, str) else value

    @field_validator("beam_hardening", mode="before")
    @classmethod
    def _one_or_more(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str | int | float) else value

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in self if value is not None}

    def updated(self, **changes: Any) -> "Settings":
        """With these keys set, or cleared by None."""
        values = self.given()
        for group in ALTERNATIVES:
            chosen = [name for name in group if changes.get(name) is not None]
            if len(chosen) > 1:
                raise ArcbeamError(f"Give only one of {' and '.join(chosen)}.")
            if chosen:
                values = {name: value for name, value in values.items() if name not in group}
        if changes.get("method") not in (None, self.method or "arc"):
            values.pop("options", None)  # they were the other method's
        plain = {
            name: str(value)
            if isinstance(value, Path)
            else getattr(value, "tolist", lambda v=value: v)()
            for name, value in changes.items()
        }
        try:
            return Settings.model_validate(values | plain)
        except ValidationError as error:
            raise ArcbeamError(_explain(error, plain)) from None


def section_of(name: str) -> str:
    extra: Any = Settings.model_fields[name].json_schema_extra
    return str(extra["section"])


def describe_key(name: str) -> str:
    return Settings.model_fields[name].description or ""


def parse_value(text: str) -> str | tuple[str, ...]:
    """One typed value, or several, for `Settings` to convert."""
    parts = re.split(r"[\s,:×]+", text.strip(" ()[]"))
    return parts[0] if len(parts) == 1 else tuple(parts)


def unknown_key(name: str, known: list[str]) -> str:
    close = difflib.get_close_matches(name, known, 1)
    hint = f"Did you mean {close[0]!r}?" if close else f"The keys are {', '.join(known)}."
    return f"There is no key {name!r}. {hint}"


def _explain(error: ValidationError, values: Mapping[str, Any]) -> str:
    problem = error.errors()[0]
    name = str(problem["loc"][0])
    if problem["type"] == "extra_forbidden":
        return unknown_key(name, list(Settings.model_fields))
    shown = repr(values.get(name))[:60]
    return f"{name} cannot be {shown} ({problem['msg'].lower()}). {describe_key(name)}"
