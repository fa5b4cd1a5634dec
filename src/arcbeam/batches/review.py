"""Why a volume may need a check, besides its own warnings: large corrections, and odd scans."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from arcbeam.diagnostics import Diagnostic, warning
from arcbeam.estimation.consistency import MIN_SHIFT
from arcbeam.reports.summary import Summary
from arcbeam.settings.estimates import Origin
from arcbeam.workflow.dataset import Dataset

LARGE_CORRECTION = "batch.large-correction"
DIFFERS = "batch.differs-from-series"
#: Leaving out more than this fraction of the projections is a large correction.
_MANY_SKIPPED = 0.02


class Trait(NamedTuple):
    """Something that the scans of a series are expected to have in common."""

    label: str
    #: Two numbers agree if they are within this fraction of each other, or within `absolute`.
    relative: float = 0
    absolute: float = 0


_TRAITS = {
    "projections": Trait("number of projections"),
    "detector": Trait("detector size"),
    "angular_range": Trait("angular range in degrees", relative=0.02),
    "direction": Trait("direction of rotation"),
    "tilt": Trait("detector tilt in degrees", absolute=1),
    "voxel_size": Trait("voxel size", relative=0.01),
    "unit": Trait("unit"),
    "intensity": Trait("unattenuated intensity", relative=0.2),
    "hardening": Trait("beam hardening correction"),
    "voltage": Trait("tube voltage in kV", relative=0.02),
    "filter": Trait("beam filter"),
}


def large_corrections(dataset: Dataset, found: list[Diagnostic]) -> list[Diagnostic]:
    """Return a warning for each sign that something went wrong while the scan was taken."""
    texts = []
    if dataset.path is not None and np.abs(dataset.path).max() > MIN_SHIFT:
        shift = np.ptp(dataset.path, axis=0).max()
        texts.append(f"The sample moved by up to {shift:.1f} pixels, which was corrected.")
    elif any(one.code == "motion.suspected" for one in found):
        texts.append("The sample may have moved, which was not corrected.")

    if dataset.origin("skip_views") is Origin.ESTIMATE:
        skipped = len(dataset.stored) - len(dataset.views)
        if skipped > _MANY_SKIPPED * len(dataset.stored):
            texts.append(f"Auto left out {skipped} of the {len(dataset.stored)} projections.")
    if Origin.ESTIMATE in (dataset.origin("angles_deg"), dataset.origin("start_deg")):
        texts.append("The stage did not turn evenly, so the angles were estimated from the data.")
    return [warning(LARGE_CORRECTION, text) for text in texts]


def traits_of(dataset: Dataset, summary: Summary) -> dict[str, Any]:
    """Return the value of each trait that is known, as a number or as text."""
    geometry = dataset.measured.geometry
    angles = dataset.stored.geometry.angles_deg
    step = np.median(np.abs(np.diff(angles)))
    traits = {
        "projections": len(dataset.stored),
        "detector": "{} × {}".format(*dataset.shape[1:]),
        "angular_range": float(np.ptp(angles) + step),
        "direction": "positive" if np.median(np.diff(geometry.angles_deg)) >= 0 else "negative",
        "tilt": float(geometry.detector.tilt_deg),
        "voxel_size": float(dataset.grid.spacing[2]),
        "unit": dataset.unit,
        "intensity": None if isinstance(dataset.air, str) else float(dataset.air),
        "hardening": "on" if dataset.hardening_terms else "off",
        "voltage": summary.acquisition.get("voltage_kv"),
        "filter": summary.acquisition.get("filter"),
    }
    return {key: value for key, value in traits.items() if value is not None}


def differences_in(series: Mapping[str, Mapping[str, Any]]) -> dict[str, list[Diagnostic]]:
    """Return warnings for each scan, by name, whose traits are not those of the most scans."""
    found: dict[str, list[Diagnostic]] = {name: [] for name in series}
    for key, trait in _TRAITS.items():
        values = {name: traits[key] for name, traits in series.items() if key in traits}
        usual = _usual_value(list(values.values()), trait)
        for name, value in values.items():
            if usual is not None and not _agree(value, usual, trait):
                text = (
                    f"The {trait.label} is {_shown(value)}, but {_shown(usual)} in most scans of "
                    "the series."
                )
                found[name].append(warning(DIFFERS, text))
    return found


def _usual_value(values: list[Any], trait: Trait) -> Any:
    """Return the value that the most scans agree with, or None if another one is as common."""
    votes = {
        one: sum(_agree(one, other, trait) for other in values) for one in dict.fromkeys(values)
    }
    most = max(votes.values(), default=0)
    leaders = [value for value, count in votes.items() if count == most]
    if not leaders or not all(_agree(leaders[0], other, trait) for other in leaders):
        return None
    return leaders[0]


def _agree(one: Any, other: Any, trait: Trait) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return bool(one == other)
    return math.isclose(one, other, rel_tol=trait.relative, abs_tol=trait.absolute)


def _shown(value: Any) -> str:
    return f"{value:.5g}" if isinstance(value, float) else str(value)
