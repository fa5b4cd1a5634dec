"""The conditions under which a density calibration holds, and the diagnostics about it."""

import math
from collections.abc import Iterator
from contextlib import suppress

from arcbeam.analysis.density import fit_density_line
from arcbeam.diagnostics import Diagnostic, as_toml, note, warning
from arcbeam.errors import ArcbeamError, listed
from arcbeam.reading.files.acquisition_details import AcquisitionDetails
from arcbeam.settings.keys import Settings
from arcbeam.workflow.scan_geometry import is_in_pixels

Conditions = dict[str, str | float]

#: The name of the condition that holds "mm" or "pixel".
LENGTH_UNIT = "length_unit"
#: The details of the acquisition that shape the spectrum, with their names and units.
_BEAM = {
    "voltage_kv": ("tube voltage", " kV"),
    "filter": ("beam filter", ""),
    "energy_kev": ("beam energy", " keV"),
}
#: The corrections that change the mean value of a region. The others repair local faults.
_CORRECTIONS = (
    *("scatter", "scatter_width", "scatter_constant", "beam_hardening"),
    *("paganin", "paganin_length", "extend", "extend_fit", "cone_correction"),
)
#: A scanner logs the voltage that it measured, which varies by about this fraction.
_SAME_VOLTAGE = 0.01
#: A point is off the line if its residual exceeds this fraction of the range of known values.
_MAX_RESIDUAL = 0.05


def conditions_of(settings: Settings, acquisition: AcquisitionDetails) -> Conditions:
    """Return all that is known of what decides the attenuation that a material appears to have."""
    details = acquisition.given()
    conditions: Conditions = {name: details[name] for name in _BEAM if name in details}
    for key in _CORRECTIONS:
        value = getattr(settings, key)
        if value and value != (1,):  # That polynomial changes nothing.
            conditions[key] = as_toml(value).strip('"')
    if settings.reduces_metal:
        conditions["metal"] = "true"
    return conditions | {LENGTH_UNIT: "pixel" if is_in_pixels(settings) else "mm"}


def density_diagnostics(settings: Settings, acquisition: AcquisitionDetails) -> list[Diagnostic]:
    """Describe the calibration's line, and say where this scan differs from the phantom's."""
    found: list[Diagnostic] = []
    with suppress(ArcbeamError):  # The reconstruction refuses points that give no line.
        found += _describe_line(settings)
    if settings.density_conditions and (settings.water or settings.density_points):
        found += _compare(settings.density_conditions, conditions_of(settings, acquisition))
    return found


def _describe_line(settings: Settings) -> Iterator[Diagnostic]:
    points, unit = settings.density_points, settings.density_unit
    if not (points and unit):
        return
    line = fit_density_line(points)
    yield note(
        "density.calibrated", line.in_words(unit, "pixel" if is_in_pixels(settings) else "mm")
    )
    known = [value for _, value in points]
    if line.largest_residual > _MAX_RESIDUAL * (max(known) - min(known)):
        yield warning(
            "density.poor-fit",
            f"A region of the density calibration is {line.largest_residual:.3g} {unit} off its "
            "line. Check the known values, and correct beam hardening and scatter first.",
        )


def _compare(then: Conditions, now: Conditions) -> Iterator[Diagnostic]:
    differences = []
    unknown = []
    for name, (label, unit) in _BEAM.items():
        if name in then and name not in now:
            unknown.append(label)
        elif name in then and not _is_same(then[name], now[name]):
            differences.append(f"the {label} ({_shown(then[name])} → {_shown(now[name])}{unit})")
    for key in (*_CORRECTIONS, "metal"):
        if then.get(key) != now.get(key):
            differences.append(f"`{key}` ({_shown(then.get(key))} → {_shown(now.get(key))})")
    if then.get(LENGTH_UNIT, now[LENGTH_UNIT]) != now[LENGTH_UNIT]:
        differences.append(f"the unit of length ({then[LENGTH_UNIT]} → {now[LENGTH_UNIT]})")

    if differences:
        yield warning(
            "density.conditions-differ",
            "The values may be wrong, because this has changed since the density calibration: "
            f"{listed(differences, 6)}. Use the same settings as then, or calibrate again.",
        )
    if unknown:
        yield note(
            "density.conditions-unknown",
            f"This scan's files do not give the {' or the '.join(unknown)}. Check that the density "
            "calibration was made with the same.",
        )


def _is_same(then: str | float, now: str | float) -> bool:
    if isinstance(then, str) or isinstance(now, str):
        return str(then).lower().split() == str(now).lower().split()
    return math.isclose(then, now, rel_tol=_SAME_VOLTAGE)


def _shown(value: str | float | None) -> str:
    if value is None:
        return "off"
    if isinstance(value, str):
        return "on" if value == "true" else value
    return f"{value:g}"
