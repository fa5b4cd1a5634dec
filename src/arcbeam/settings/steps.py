"""The list of corrections. Their keys, options, order and labels all follow from it."""

import re
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field, field_validator

from arcbeam.settings.fields import Count, Keys, NotNegative, Positive, Span, key, parse_value

#: The corrections of a stage give the scan of the same name in a `Dataset`.
Stage = Literal["measured", "cropped", "trimmed", "scan"]


class Step(NamedTuple):
    """How one key is shown in the workbench, and how it is applied."""

    label: str
    #: An example of what may be typed. It is empty unless the field takes text.
    hint: str = ""
    #: None if the key is only a parameter of another step.
    stage: Stage | None = None
    #: The name of a function in `arcbeam.preprocessing`.
    function: str = ""
    #: Each of that function's arguments after the scan, and the key that gives it.
    arguments: tuple[tuple[str, str], ...] = ()


def _step(
    description: str,
    label: str,
    hint: str = "",
    stage: Stage | None = None,
    function: str = "",
    **arguments: str,
) -> Any:
    step = Step(label, hint, stage, function, tuple(arguments.items()))
    return key("corrections", description, step=step)


class Corrections(Keys):
    """The keys of the corrections, in the order in which they are applied."""

    unwrap: bool | None = _step(
        "Read negative 16-bit values as counts above 32767. By default the data decide.",
        label="Signed values are wrapped counts",
    )
    air: Positive | Literal["auto", "flat", "none"] | None = _step(
        "The unattenuated intensity I₀ in counts; or 'auto' to estimate it, 'flat' to use flat "
        "fields, or 'none' if the images are line integrals.",
        label="Unattenuated intensity (I₀)",
        hint="counts, auto, flat or none",
    )
    flat: str | tuple[str, ...] | None = _step(
        "Flat-field images: a file, a folder or a pattern.",
        label="Flat fields",
        hint="file, folder or pattern",
    )
    dark: str | tuple[str, ...] | None = _step(
        "Dark-field images: a file, a folder or a pattern.",
        label="Dark fields",
        hint="file, folder or pattern",
    )
    interpolate_flats: bool | None = _step(
        "Interpolate each projection's flat field between those from before and after the scan.",
        label="Interpolate flat fields in time",
    )
    pixel_mask: str | None = _step(
        "An image or a .npy file of the detector's size that is not zero at each dead pixel.",
        label="Mask of dead pixels",
        hint="image file",
    )
    skip_views: tuple[int, ...] | None = _step(
        "Projections to leave out, counted from 0, such as 7, 40-45.",
        label="Skipped projections",
        hint="such as 7, 40-45",
        stage="measured",
        function="skip_views",
        views="skip_views",
    )
    # This comes before the drift correction, which would take the scatter in air for the beam.
    scatter: NotNegative | Literal["auto"] | None = _step(
        "Subtract scatter: the amplitude of its kernel, such as 0.3; or 'auto' to estimate the "
        "amplitude, the width and the constant part.",
        label="Scatter correction",
        stage="measured",
        function="remove_scatter",
        amplitude="scatter",
        width="scatter_width",
        constant="scatter_constant",
    )
    scatter_width: Positive | None = _step(
        "The width (σ) of the scatter kernel, as a fraction of the detector's. The default is 0.3.",
        label="Scatter kernel width",
    )
    scatter_constant: Annotated[float, Field(ge=0, lt=1)] | None = _step(
        "Scatter that is the same in every pixel, as a fraction of the open beam.",
        label="Constant scatter",
    )
    drift: bool | None = _step(
        "Correct changes of the beam's intensity, from the background beside the object.",
        label="Intensity drift correction",
        stage="measured",
        function="remove_drift",
    )
    bad_pixels: bool | None = _step(
        "Interpolate over dead, hot and NaN pixels, and over the gaps between detector modules.",
        label="Dead pixel repair",
        stage="measured",
        function="repair_pixels",
    )
    flicker: bool | None = _step(
        "Interpolate over pixels that are dead in only some projections.",
        label="Flickering pixel repair",
        stage="measured",
        function="repair_flicker",
    )
    zingers: bool | None = _step(
        "Remove zingers: bright spots in single projections, where X-rays hit the sensor.",
        label="Zinger removal",
        stage="measured",
        function="remove_zingers",
    )
    rings: int | None = _step(
        "The width in pixels of a simple filter against ring artifacts; 0 is off, 11 is usual.",
        label="Ring artifact removal",
        stage="measured",
        function="remove_rings",
        width="rings",
    )
    beam_hardening: tuple[float, ...] | Literal["auto"] | None = _step(
        "Correct beam hardening by a polynomial: the coefficients of p, p², ...; or 'auto' to "
        "estimate them for an object of one material.",
        label="Beam hardening correction",
        hint="auto, or such as 1, 0.1",
        stage="measured",
        function="beam_hardening",
        coefficients="beam_hardening",
    )
    reverse: bool | None = _step(
        "Reverse the direction of rotation.",
        label="Reversed rotation",
        stage="measured",
        function="reverse_direction",
    )
    motion: bool | None = _step(
        "Estimate and correct the sample's motion: slow drift, jumps and vibration.",
        label="Motion correction",
    )
    crop_rows: Span | None = _step(
        "Detector rows to keep: start and stop.",
        label="Crop detector rows",
        hint="start, stop in pixels",
        stage="cropped",
        function="crop",
        rows="crop_rows",
    )
    crop_columns: Span | None = _step(
        "Detector columns to keep: start and stop.",
        label="Crop detector columns",
        hint="start, stop in pixels",
        stage="cropped",
        function="crop",
        columns="crop_columns",
    )
    # This comes after the crop, because the edge of a collimator would look like a stripe.
    stripes: bool | None = _step(
        "Remove sharp, broad and partial ring artifacts. It needs no width.",
        label="Ring artifact removal",
        stage="cropped",
        function="remove_stripes",
    )
    paganin: NotNegative | None = _step(
        "The sample's δ/β, for Paganin phase retrieval; 0 is off.",
        label="Phase retrieval (δ/β)",
        stage="trimmed",
        function="retrieve_phase",
        delta_beta="paganin",
        energy_kev="energy_kev",
        distance="propagation_distance",
    )
    energy_kev: Positive | None = _step(
        "The beam's energy in keV, for phase retrieval.", label="Beam energy"
    )
    propagation_distance: Positive | None = _step(
        "The distance in mm from the sample to the detector, for phase retrieval. In a cone beam "
        "the geometry gives it.",
        label="Propagation distance",
    )
    paganin_length: NotNegative | None = _step(
        "The length of Paganin's filter in pixels, in place of δ/β and the energy; 0 is off.",
        label="Phase filter length",
        stage="trimmed",
        function="retrieve_phase",
        length="paganin_length",
    )
    mirror: bool | None = _step(
        "Mirror the volume in y.", label="Mirror image", stage="trimmed", function="mirror"
    )
    binning: Count | None = _step(
        "Average square blocks of detector pixels. The value is the length of a block's side.",
        label="Binning",
        stage="trimmed",
        function="bin_pixels",
        factor="binning",
    )
    metal: bool | None = _step(
        "Metal artifact reduction: remove the streaks around implants, pins and screws.",
        label="Metal artifact reduction",
    )
    metal_threshold: Positive | None = _step(
        "Voxels above this attenuation, in 1/mm, are metal. By default it is estimated.",
        label="Metal threshold",
    )
    extend: float | None = _step(
        "Extend truncated projections by this fraction of their width.",
        label="Truncation correction",
        stage="scan",
        function="extend_rows",
        fraction="extend",
        fit="extend_fit",
    )
    extend_fit: bool | None = _step(
        "Extend truncated projections with their slope at the edge, and not by fading them out.",
        label="Continue the slope at the edge",
    )

    @field_validator("beam_hardening", mode="before")
    @classmethod
    def _as_coefficients(cls, value: Any) -> Any:
        """Accept a single coefficient, and "auto" in any letter case."""
        if isinstance(value, str) and value.strip().lower() == "auto":
            return "auto"
        return (value,) if isinstance(value, str | int | float) else value

    @field_validator("skip_views", mode="before")
    @classmethod
    def _expand_ranges(cls, value: Any) -> Any:
        """Accept ranges such as "40-45", which include both ends."""
        if value is None:
            return None
        parts = parse_value(value) if isinstance(value, str) else value
        if isinstance(parts, str | int | float):
            parts = (parts,)
        views: list[Any] = []
        for part in parts:
            ends = re.fullmatch(r"(\d{1,6})-(\d{1,6})", str(part))
            if ends is None:
                views.append(part)
                continue
            first, last = int(ends[1]), int(ends[2])
            if first > last:
                raise ValueError("a range runs from its first projection to its last")
            views += range(first, last + 1)
        return views


def _step_of(name: str) -> Step:
    extra: Any = Corrections.model_fields[name].json_schema_extra
    return Step(*extra["step"])


STEPS = {name: _step_of(name) for name in Corrections.model_fields}
