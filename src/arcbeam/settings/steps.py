"""The one list of corrections. Their keys, options, order, words and fields all follow from it."""

import re
from typing import Any, Literal, NamedTuple

from pydantic import field_validator

from arcbeam.settings.fields import Count, Keys, NotNegative, Positive, Span, key, parse_value

#: Each gives the scan of that name in a `Dataset`, from the one before it.
Stage = Literal["measured", "cropped", "trimmed", "scan"]
#: What the user sees, or is setting up. The workbench has a part for each, in this order.
GROUPS = (
    "Rings",
    "Streaks",
    "Blur",
    "Noise",
    "Metal",
    "Fringes",
    "Shading",
    "Counts",
    "Size and orientation",
)


class Step(NamedTuple):
    group: str
    label: str
    hint: str = ""  #: what may be typed, if it is no tick
    stage: Stage | None = None  #: None if it only tells another step what to do
    #: A function of `corrections`, and the key that gives each of its arguments after the scan.
    function: str = ""
    arguments: tuple[tuple[str, str], ...] = ()


def _step(
    description: str,
    group: str,
    label: str,
    hint: str = "",
    by: tuple[Stage, str] | None = None,
    **arguments: str,
) -> Any:
    stage, function = by or (None, "")
    step = Step(group, label, hint, stage, function, tuple(arguments.items()))
    return key("corrections", description, step=step)


class Corrections(Keys):
    """In the order in which they are applied."""

    unwrap: bool | None = _step(
        "Take negative 16-bit values as counts above 32767. Guessed if not set.",
        *("Counts", "signed values are wrapped counts"),
    )
    air: Positive | Literal["auto", "flat", "none"] | None = _step(
        "Counts with nothing in the beam; or 'auto' to find them, 'flat' to use flat fields, "
        "'none' if the images are line integrals.",
        *("Counts", "air level", "counts, auto, flat or none"),
    )
    flat: str | tuple[str, ...] | None = _step(
        "Flat-field images: a file, a folder or a pattern.",
        *("Counts", "flat fields", "file, folder or pattern"),
    )
    dark: str | tuple[str, ...] | None = _step(
        "Dark-field images: a file, a folder or a pattern.",
        *("Counts", "dark fields", "file, folder or pattern"),
    )
    interpolate_flats: bool | None = _step(
        "Give each view a flat between those taken before and after the scan.",
        *("Counts", "interpolate flats in time"),
    )
    skip_views: tuple[int, ...] | None = _step(
        "Views to leave out, counted from 0, such as 7, 40-45.",
        *("Streaks", "skip views", "7, 40-45"),
        by=("measured", "skip_views"),
        views="skip_views",
    )
    drift: bool | None = _step(
        "Level each view by the air beside the object.",
        *("Shading", "source drift"),
        by=("measured", "remove_drift"),
    )
    bad_pixels: bool | None = _step(
        "Interpolate over dead, hot and NaN pixels.",
        *("Rings", "dead pixels"),
        by=("measured", "repair_pixels"),
    )
    flicker: bool | None = _step(
        "Interpolate over pixels that are dead in only some views.",
        *("Rings", "flickering pixels"),
        by=("measured", "repair_flicker"),
    )
    zingers: bool | None = _step(
        "Replace bright hits in single views.",
        *("Streaks", "zingers"),
        by=("measured", "remove_zingers"),
    )
    rings: int | None = _step(
        "Width in pixels of the ring filter; 0 is off, 11 is usual.",
        *("Rings", "rings"),
        by=("measured", "remove_rings"),
        width="rings",
    )
    beam_hardening: tuple[float, ...] | Literal["auto"] | None = _step(
        "Coefficients of p, p², ...; or 'auto' for an object of one material.",
        *("Shading", "hardening", "auto, or 1, 0.1 for p + 0.1 p²"),
        by=("measured", "beam_hardening"),
        coefficients="beam_hardening",
    )
    reverse: bool | None = _step(
        "Take the scan as turning the other way.",
        *("Blur", "reverse direction"),
        by=("measured", "reverse_direction"),
    )
    motion: bool | None = _step(
        "Follow the sample from view to view, where it crept, jumped or shook.",
        *("Blur", "follow motion"),
    )
    crop_rows: Span | None = _step(
        "Detector rows to keep: start and stop.",
        *("Size and orientation", "keep rows", "start, stop"),
        by=("cropped", "crop"),
        rows="crop_rows",
    )
    crop_columns: Span | None = _step(
        "Detector columns to keep: start and stop.",
        *("Size and orientation", "keep columns", "start, stop"),
        by=("cropped", "crop"),
        columns="crop_columns",
    )
    # After the crop, as a collimator's edge would pass for a stripe.
    stripes: bool | None = _step(
        "Remove sharp, broad and partial rings. It needs no width.",
        *("Rings", "rings"),
        by=("cropped", "remove_stripes"),
    )
    paganin: NotNegative | None = _step(
        "Retrieve the phase of a sample of this δ/β, by Paganin's filter; 0 is off.",
        *("Fringes", "δ/β", "such as 600"),
        by=("trimmed", "retrieve_phase"),
        delta_beta="paganin",
        energy_kev="energy_kev",
        distance="propagation_distance",
    )
    energy_kev: Positive | None = _step(
        "The beam's energy in keV, for paganin.", *("Fringes", "energy", "keV")
    )
    propagation_distance: Positive | None = _step(
        "From the sample to the detector in mm, for paganin. A cone beam gives it.",
        *("Fringes", "distance", "mm, sample to detector"),
    )
    paganin_length: NotNegative | None = _step(
        "The length of Paganin's filter in pixels, in place of δ/β and the energy; 0 is off.",
        *("Fringes", "or length", "pixels"),
        by=("trimmed", "retrieve_phase"),
        length="paganin_length",
    )
    mirror: bool | None = _step(
        "Mirror the volume in y.", "Size and orientation", "mirror", by=("trimmed", "mirror")
    )
    binning: Count | None = _step(
        "Average blocks of so many pixels a side.",
        *("Size and orientation", "binning", "1"),
        by=("trimmed", "bin_pixels"),
        factor="binning",
    )
    metal: bool | None = _step(
        "Replace the rays that cross metal, and put the metal back without its streaks.",
        *("Metal", "reduce metal's streaks"),
    )
    metal_threshold: Positive | None = _step(
        "What is denser than this, in 1/mm, is metal. By default it is found from the data.",
        *("Metal", "threshold", "found, or 1/mm"),
    )
    extend: float | None = _step(
        "Extend truncated rows by this share of their width.",
        *("Shading", "extend rows", "such as 0.25"),
        by=("scan", "extend_rows"),
        fraction="extend",
        fit="extend_fit",
    )
    extend_fit: bool | None = _step(
        "Extend rows with the object's slope at the edge, and not by fading.",
        *("Shading", "fit the extension"),
    )

    @field_validator("beam_hardening", mode="before")
    @classmethod
    def _one_or_more(cls, value: Any) -> Any:
        if isinstance(value, str) and value.strip().lower() == "auto":
            return "auto"
        return (value,) if isinstance(value, str | int | float) else value

    @field_validator("skip_views", mode="before")
    @classmethod
    def _with_ranges(cls, value: Any) -> Any:
        if value is None:
            return None
        parts = parse_value(value) if isinstance(value, str) else value
        views: list[Any] = []
        for part in (parts,) if isinstance(parts, str | int | float) else parts:
            ends = re.fullmatch(r"(\d{1,6})-(\d{1,6})", str(part))
            if ends and int(ends[1]) > int(ends[2]):
                raise ValueError("a range runs from its first view to its last")
            views += range(int(ends[1]), int(ends[2]) + 1) if ends else [part]
        return views


def _step_of(name: str) -> Step:
    extra: Any = Corrections.model_fields[name].json_schema_extra
    return Step(*extra["step"])


STEPS = {name: _step_of(name) for name in Corrections.model_fields}
