"""The tables of a report: the acquisition, the geometry, the corrections and the reconstruction."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from arcbeam.analysis.density import fit_density_line
from arcbeam.geometry.frames import in_axis_frame
from arcbeam.geometry.rotations import rotation_in_words
from arcbeam.methods.base.plan import Plan
from arcbeam.reading.files.acquisition_details import AcquisitionDetails
from arcbeam.settings.estimates import Origin
from arcbeam.settings.keys import ANGLE_KEYS, DISTANCE_KEYS, POSE_KEYS, Settings, section_of
from arcbeam.settings.steps import STEPS
from arcbeam.workflow.correction_steps import FITTED_EXTENSION
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.labels import label_of, length_in_words, value_in_words, with_labels
from arcbeam.workflow.reconstruction import origins_of
from arcbeam.workflow.scan_geometry import uses_cone_angle
from arcbeam.writing.formats import FORMATS
from arcbeam.writing.volumes import SavedVolume

_ORIGINS = {
    Origin.USER: "Set by the user",
    Origin.FILE: "Scanner's file",
    Origin.ESTIMATE: "Estimated",
    Origin.DEFAULT: "Default",
}
#: The label and the unit of each of the `AcquisitionDetails`.
_DETAILS = {
    "scanner": ("Scanner", ""),
    "date": ("Date", ""),
    "tube": ("X-ray tube", ""),
    "target": ("Target", ""),
    "voltage_kv": ("Tube voltage", " kV"),
    "current_ua": ("Tube current", " µA"),
    "power_w": ("Tube power", " W"),
    "filter": ("Beam filter", ""),
    "energy_kev": ("Beam energy", " keV"),
    "detector": ("Detector", ""),
    "objective": ("Objective", ""),
    "exposure_ms": ("Exposure time", " ms"),
    "frames_averaged": ("Frames averaged", ""),
}
#: These keys of the geometry get their lines from the geometry itself, whichever of them are set.
_BASIC_KEYS = ("source", "parallel", "cone_angle_deg", "pitch", "center", "step_deg")
#: Each of these keys only tunes a correction, and does nothing without it.
_PARAMETERS = {
    "scatter_width": "scatter",
    "energy_kev": "paganin",
    "propagation_distance": "paganin",
    "metal_threshold": "metal",
    "extend_fit": "extend",
}
_UNITS = {"air": " counts", "propagation_distance": " mm"}


class Line(NamedTuple):
    label: str
    value: str
    origin: str = ""
    #: Why Auto chose the value, if it did.
    reason: str = ""


class _Lines:
    """Makes the lines of one dataset's settings, each with its origin."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset
        self.origins = origins_of(dataset)
        self._given_reasons: set[str] = set()

    def of(self, key: str, words: str, *others: str, label: str = "") -> Line:
        """Return the line of `key`. If that is not set, one of the `others` may be its origin."""
        source = next((one for one in (key, *others) if one in self.origins), key)
        origin = _ORIGINS[self.origins.get(source, Origin.DEFAULT)]
        reason = self.dataset.layers.reasons.get(source, "")
        if reason:
            origin = "Chosen by Auto"
        if reason in self._given_reasons:  # One choice may set several keys.
            reason = ""
        self._given_reasons.add(reason)
        return Line(label or label_of(key), words, origin, with_labels(reason))

    def plain(self, key: str, value: Any) -> Line:
        words = value_in_words(key, value)
        if not isinstance(value, str | tuple):
            words += _UNITS.get(key, "")
            if self.dataset.length_unit != "mm":
                words = words.replace(" mm", " px")
        return self.of(key, words)


def acquisition_lines(details: AcquisitionDetails) -> list[Line]:
    lines = []
    for name, value in details.given().items():
        label, unit = _DETAILS[name]
        lines.append(Line(label, value if isinstance(value, str) else f"{value:g}{unit}"))
    return lines


def angular_range_deg(dataset: Dataset) -> float:
    """Return the angular range of the projections that are used."""
    return round(float(np.degrees(in_axis_frame(dataset.trimmed.geometry).orbit.span)), 3)


def geometry_lines(dataset: Dataset) -> Iterator[Line]:
    """Yield the geometry of the whole detector, before any crop or binning."""
    lines = _Lines(dataset)
    settings = dataset.settings
    geometry = dataset.stored.geometry
    count, rows, columns = geometry.shape
    projections = f"{count:,} of {rows}×{columns} pixels (rows×columns)"
    if len(dataset.trimmed) != count:
        projections += f", of which {len(dataset.trimmed):,} are used"
    yield Line("Projections", projections, "Image files" if dataset.home else "")

    angles = lines.of("step_deg", f"{angular_range_deg(dataset):.5g}°", *ANGLE_KEYS, *POSE_KEYS)
    if settings.step_deg is not None:
        angles = angles._replace(value=f"{angles.value} in steps of {settings.step_deg:.5g}°")
    yield angles._replace(origin="Assumed") if geometry.angles_assumed else angles

    if geometry.is_parallel:
        yield lines.of("parallel", "parallel", "cone_angle_deg", *POSE_KEYS, label="Beam")
    elif uses_cone_angle(settings):
        angle = f"{np.degrees(2 * np.arctan(columns / 2 / geometry.source_to_detector)):.3g}°"
        yield _or_assumed(lines.of("cone_angle_deg", angle), settings.cone_angle_deg)
    else:
        for key in DISTANCE_KEYS:
            yield lines.of(key, f"{getattr(geometry, key):.6g} mm", *POSE_KEYS)
        yield Line("Magnification", f"{geometry.magnification:.4g}", "Calculated")
    if dataset.length_unit == "mm":
        yield lines.of("pitch", sizes_in_words(geometry.detector.pitch, "mm"), *POSE_KEYS)
    else:
        yield Line(label_of("pitch"), "not known at the object, so lengths are in pixels")
    row, column = geometry.detector.center
    yield lines.of("center", f"column {column:.2f}, row {row:.2f}", *POSE_KEYS)

    for key, value in settings.given().items():
        is_listed = section_of(key) in ("images", "geometry")
        if value and is_listed and key not in (*_BASIC_KEYS, *DISTANCE_KEYS):
            yield lines.plain(key, value)


def _or_assumed(line: Line, value: object) -> Line:
    return line._replace(origin="Assumed") if value is None else line


def sizes_in_words(sizes: tuple[float, ...], length_unit: str) -> str:
    """Return the size of a pixel or a voxel: one length, or one for each side if they differ."""
    words = [length_in_words(size, length_unit) for size in sizes]
    return words[0] if len(set(words)) == 1 else " × ".join(words)


def applied_corrections(dataset: Dataset) -> dict[str, Any]:
    """Return the corrections that changed the projections, by key and in their order.

    A setting that is on but did nothing, such as a search for metal that found none, is left out.
    """
    settings = dataset.settings
    stored = dataset.oriented
    is_counts = dataset.air != "none"
    has_flats = dataset.air == "flat"
    values = {key: getattr(settings, key) for key in STEPS} | dataset.scatter_keys
    values |= {
        "unwrap": dataset.values.unwraps,
        "air": is_counts and not has_flats and dataset.air,
        "flat": has_flats and stored.flats is not None and stored.flats.shape[0],
        "dark": is_counts and stored.darks is not None and stored.darks.shape[0],
        "interpolate_flats": has_flats and settings.interpolate_flats,
        "beam_hardening": dataset.hardening_terms != (1,) and dataset.hardening_terms,
        "motion": dataset.path is not None and bool(dataset.path.any()),
        "binning": settings.binning != 1 and settings.binning,
        "metal": dataset.metal is not None and bool(dataset.metal.models),
        "extend": _extension(settings),
    }
    for key, correction in _PARAMETERS.items():
        values[key] = values[correction] and values[key]
    return {key: value for key, value in values.items() if value}


def _extension(settings: Settings) -> float | None:
    if settings.extend is None and settings.extend_fit:
        return FITTED_EXTENSION
    return settings.extend


def correction_lines(dataset: Dataset) -> Iterator[Line]:
    lines = _Lines(dataset)
    if dataset.air == "none":
        yield lines.of("air", "not needed, as the images are line integrals")
    for key, value in applied_corrections(dataset).items():
        if key in ("flat", "dark"):
            line = lines.of(key, f"{value} image" if value == 1 else f"the mean of {value} images")
            yield line if key in lines.origins else line._replace(origin="Found with the scan")
        elif key == "motion":
            words = f"up to {_largest_displacement(dataset):.2g} pixels from the mean position"
            line = lines.of(key, words, "motion_path")
            is_estimated = lines.origins.get("motion_path") is Origin.ESTIMATE
            yield _as_estimated(line) if is_estimated else line
        elif key == "beam_hardening":
            yield lines.of(key, polynomial_in_words(value))
        elif key == "metal":
            yield lines.of(key, "on", "metal_threshold", "metal_labels")
        elif key == "extend":
            yield lines.of(key, f"rows extended by {value:.0%} of their width", "extend_fit")
        elif key == "unwrap" and dataset.settings.unwrap is None:
            yield _as_estimated(lines.plain(key, value))
        else:
            yield lines.plain(key, value)


def _as_estimated(line: Line) -> Line:
    return line if line.reason else line._replace(origin=_ORIGINS[Origin.ESTIMATE])


def _largest_displacement(dataset: Dataset) -> float:
    """Return how far the sample was from its mean position, in pixels of the detector."""
    assert dataset.path is not None
    return float(np.linalg.norm(dataset.path - dataset.path.mean(axis=0), axis=1).max())


def polynomial_in_words(coefficients: tuple[float, ...]) -> str:
    """Return a beam-hardening polynomial, such as "1 p + 0.1 p²"."""
    superscripts = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
    terms = [f"{coefficients[0]:.4g} p"]
    for power, coefficient in enumerate(coefficients[1:], 2):
        sign = "−" if coefficient < 0 else "+"
        terms.append(f"{sign} {abs(coefficient):.4g} p{str(power).translate(superscripts)}")
    return " ".join(terms)


def reconstruction_lines(dataset: Dataset, plan: Plan, saved: SavedVolume | None) -> Iterator[Line]:
    lines = _Lines(dataset)
    settings = dataset.settings
    length = "mm" if dataset.length_unit == "mm" else "px"
    yield lines.plain("method", plan.method)
    for name, value in plan.request.options.items():
        key = "options" if name in (settings.options or {}) else name
        yield lines.of(key, value_in_words(name, value), label=label_of(name))
    if plan.traits.is_factorized:
        yield lines.plain("fast", True)

    if plan.is_cone_corrected:
        yield lines.plain("cone_correction", True)
    grid = plan.grid
    yield lines.of("grid_shape", f"{'×'.join(map(str, grid.shape))} (z×y×x)")
    yield lines.of("voxel_size", sizes_in_words(grid.spacing, dataset.length_unit))
    if settings.grid_center is not None:
        center = ", ".join(f"{position:.5g}" for position in settings.grid_center)
        yield lines.of("grid_center", f"{center} {length} (z, y, x)")
    if grid.is_rotated:
        yield lines.of("grid_rotation_deg", rotation_in_words(grid.rotation_deg))
    if settings.mask:
        yield lines.plain("mask", True)
    if settings.mask_radius:
        yield lines.of("mask_radius", f"{settings.mask_radius:g} {length}")
    if plan.denoising is not None:
        yield lines.of("denoise", value_in_words("denoise", settings.denoiser), "denoise_weights")
        yield lines.plain("denoise_strength", plan.denoising.strength)
        if settings.denoise_weights:
            yield lines.plain("denoise_weights", settings.denoise_weights)
    if settings.water:
        yield lines.of("water", f"{settings.water:g} per {dataset.length_unit}")
    if settings.density_points:
        line = fit_density_line(settings.density_points)
        yield lines.of("density_points", line.in_words(dataset.unit, dataset.length_unit))
    if saved is not None:
        yield Line("Stored as", f"{FORMATS[saved.format].label}, {saved.dtype}")
