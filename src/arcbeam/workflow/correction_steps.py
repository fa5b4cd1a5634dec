"""Applying the corrections that `settings.steps` lists, and naming them."""

from arcbeam import preprocessing
from arcbeam.diagnostics import reported_to
from arcbeam.errors import ArcbeamError
from arcbeam.scans.scan import Scan
from arcbeam.settings.keys import PATH_KEYS, Settings
from arcbeam.settings.steps import STEPS, Stage
from arcbeam.workflow.scan_geometry import is_in_pixels

#: The default of `extend`, if only `extend_fit` is set.
FITTED_EXTENSION = 0.5
#: These keys are parameters of another correction, and are not listed by themselves.
_PARAMETERS = (
    *("air", "flat", "dark", "scatter_width"),
    *("energy_kev", "propagation_distance", "metal_threshold"),
)


def corrected(scan: Scan, settings: Settings, stage: Stage) -> Scan:
    """Return the scan with the corrections of one stage. No key may be "auto"."""
    values = settings.given()
    if settings.extend_fit:
        values.setdefault("extend", FITTED_EXTENSION)
    if settings.beam_hardening == (1,):  # This polynomial changes nothing.
        del values["beam_hardening"]
    if stage == "trimmed" and settings.paganin and is_in_pixels(settings):
        raise ArcbeamError(
            "Phase retrieval from δ/β needs the pixel size. Give `pitch` in mm, or the filter's "
            "length in pixels as paganin_length."
        )
    for name, step in STEPS.items():
        is_on = values.get(name) or (name == "scatter" and settings.scatter_constant)
        if step.stage == stage and is_on:
            arguments = {argument: values[key] for argument, key in step.arguments if key in values}
            # This runs for every trial, so `setting_diagnostics` reports on the settings instead.
            with reported_to(lambda diagnostic: None):
                scan = getattr(preprocessing, step.function)(scan, **arguments)
    return scan


def in_words(settings: Settings, air: float | str) -> list[str]:
    """Return a few words for each correction that is on, in the order in which they apply."""
    words = []
    if air == "flat":
        words.append("flat field")
    elif air != "none":
        words.append(f"open-beam intensity {air:g}")
    for key in (*STEPS, "cone_correction", "mask", "mask_radius", "water"):
        value = getattr(settings, key)
        if value and key not in _PARAMETERS:
            words.append(key if value is True or key in PATH_KEYS else f"{key} {value}")
    if settings.density_points:
        words.append(f"density calibration to {settings.density_unit}")
    return words
