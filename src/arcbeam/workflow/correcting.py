"""Apply the corrections that `settings.steps` lists, and say which those are."""

from arcbeam import preprocessing
from arcbeam.errors import ArcbeamError
from arcbeam.scans.scan import Scan
from arcbeam.settings.keys import Settings
from arcbeam.settings.steps import STEPS, Stage
from arcbeam.workflow.geometry_from import is_in_pixels

#: What `extend_fit` adds at most, where `extend` does not say.
FITTED_EXTENSION = 0.5


def corrected(scan: Scan, settings: Settings, stage: Stage) -> Scan:
    """`settings` must give `beam_hardening` as numbers."""
    values = settings.given()
    if settings.extend_fit:
        values.setdefault("extend", FITTED_EXTENSION)
    if settings.beam_hardening == (1,):
        del values["beam_hardening"]
    if stage == "trimmed" and settings.paganin and is_in_pixels(settings):
        raise ArcbeamError(
            "Phase retrieval from δ/β needs the pixel size. Give pitch in mm, or the filter's "
            "length in pixels as paganin_length."
        )
    for name, step in STEPS.items():
        if step.stage == stage and values.get(name):
            arguments = {argument: values[key] for argument, key in step.arguments if key in values}
            scan = getattr(preprocessing, step.function)(scan, **arguments)
    return scan


def in_words(settings: Settings, air: float | str) -> list[str]:
    levels = {"none": [], "flat": ["flat field"]}.get(str(air))
    unsaid = ("air", "flat", "dark", "energy_kev", "propagation_distance", "metal_threshold")
    names = [name for name in (*STEPS, "mask", "mask_radius", "water") if name not in unsaid]
    return ([f"air level {air:g}"] if levels is None else levels) + [
        name if value is True else f"{name} {value}"
        for name in names
        if (value := getattr(settings, name))
    ]
