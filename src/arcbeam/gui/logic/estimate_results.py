"""What becomes of an estimate's result when the user goes on editing the settings."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

from arcbeam.diagnostics import Diagnostic
from arcbeam.settings.keys import OPENING_KEYS, Settings, section_of
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimate_inputs import GRID, KINDS, MOTION, SCATTER
from arcbeam.workflow.scale import in_unit_of
from arcbeam.workflow.scan_geometry import uses_motion_path

_GEOMETRY_KEYS = (
    *(key for key in Settings.model_fields if section_of(key) in ("images", "geometry")),
    "reverse",
)
_PROJECTION_KEYS = (
    *(key for key in Settings.model_fields if section_of(key) != "reconstruction"),
    "views",
)
#: The settings that a diagnostic describes, by its topic. For other topics, that is the geometry.
_DESCRIBED_KEYS = {
    "consistency": _PROJECTION_KEYS,
    "metal": ("air", "metal_threshold", "metal_labels"),
    "method": ("binning", "views", "step_deg"),
    "motion": (*KINDS[MOTION].keys, *KINDS[MOTION].inputs),
    "noise": ("air", "binning", "denoise_weights", "method", "paganin", "paganin_length"),
    "scatter": ("scatter", "beam_hardening", *KINDS[SCATTER].inputs),
    "volume": KINDS[GRID].keys,
}


def _topic_of(diagnostic: Diagnostic) -> str:
    return diagnostic.code.partition(".")[0]


def still_applies(diagnostic: Diagnostic, then: Settings, now: Settings) -> bool:
    """Return whether the settings that an estimate's diagnostic is about are unchanged."""
    described = _DESCRIBED_KEYS.get(_topic_of(diagnostic), _GEOMETRY_KEYS)
    keys = {*described, *diagnostic.resolved_by, *diagnostic.fix}
    return all(getattr(then, key, None) == getattr(now, key, None) for key in keys)


@dataclass(frozen=True)
class EstimateDiagnostics:
    """The diagnostics of one scan's estimates, each with the settings that it was made for."""

    entries: tuple[tuple[Diagnostic, Settings], ...] = ()

    def added(
        self, diagnostics: Collection[Diagnostic], settings: Settings
    ) -> "EstimateDiagnostics":
        """Return these with an estimate's diagnostics, which replace those of the same topics."""
        topics = {_topic_of(one) for one in diagnostics}
        kept = [entry for entry in self.entries if _topic_of(entry[0]) not in topics]
        return EstimateDiagnostics((*kept, *((one, settings) for one in diagnostics)))

    def for_settings(self, settings: Settings) -> list[Diagnostic]:
        """Return those that apply to these settings."""
        return [one for one, then in self.entries if still_applies(one, then, settings)]


def with_stated(dataset: Dataset, **changes: object) -> Dataset:
    """Return the dataset with these keys as the user's. Its files are read again if necessary."""
    stated = dataset.layers.stated
    opening_keys = changes.keys() & {"source", *OPENING_KEYS}
    if any(changes[key] != getattr(stated, key) for key in opening_keys):
        return dataset.reopened(**changes)
    return dataset.updated(**changes)


def with_keys_from(dataset: Dataset, source: Dataset, keys: Iterable[str]) -> Dataset:
    """Return `dataset` with the values and the origins that these keys have in `source`.

    An estimate keeps its recorded inputs, so it is outdated if those have changed since.
    """
    source = in_unit_of(source, dataset)
    stated = {key: getattr(source.layers.stated, key) for key in keys}
    dataset = with_stated(dataset, **stated)
    for kind, estimate in source.layers.estimates.items():
        values = {key: value for key, value in estimate.values.items() if key in stated}
        if values:
            dataset = dataset.with_estimates(**values)
            if kind in dataset.layers.estimates:
                reasons = {key: text for key, text in estimate.reasons.items() if key in values}
                layers = dataset.layers.with_inputs(kind, estimate.inputs).with_reasons(reasons)
                dataset = replace(dataset, layers=layers)
    return dataset


def is_about_motion(diagnostic: Diagnostic) -> bool:
    """Return whether the diagnostic's fix holds a path of motion, or the table of one."""
    return bool(diagnostic.fix.keys() & {"motion_path", "motion_file"})


def is_applied(diagnostic: Diagnostic, settings: Settings) -> bool:
    """Return whether the settings hold the diagnostic's fix."""
    if is_about_motion(diagnostic):  # The path may have been estimated again.
        return uses_motion_path(settings)
    wanted = Settings().updated(**diagnostic.fix)
    return all(getattr(settings, key) == getattr(wanted, key) for key in diagnostic.fix)
