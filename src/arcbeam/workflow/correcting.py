"""Apply the corrections that `settings.steps` lists, and say which those are."""

from arcbeam import corrections
from arcbeam.scans.scan import Scan
from arcbeam.settings.keys import Settings
from arcbeam.settings.steps import STEPS, Stage

#: What `extend_fit` adds at most, where `extend` does not say.
FITTED_EXTENSION = 0.5


def corrected(scan: Scan, settings: Settings, stage: Stage) -> Scan:
    """`settings` must give `beam_hardening` as numbers."""
    values = settings.given()
    if settings.extend_fit:
        values.setdefault("extend", FITTED_EXTENSION)
    if settings.beam_hardening == (1,):
        del values["beam_hardening"]
    for name, step in STEPS.items():
        if step.stage == stage and values.get(name):
            arguments = {argument: values[key] for argument, key in step.arguments if key in values}
            scan = getattr(corrections, step.function)(scan, **arguments)
    return scan


def in_words(settings: Settings, air: float | str) -> list[str]:
    levels = {"none": [], "flat": ["flat field"]}.get(str(air))
    names = [name for name in (*STEPS, "mask", "water") if name not in ("air", "flat", "dark")]
    return ([f"air level {air:g}"] if levels is None else levels) + [
        name if value is True else f"{name} {value}"
        for name in names
        if (value := getattr(settings, name))
    ]
