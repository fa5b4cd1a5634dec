"""What becomes of an estimate's result when the user goes on editing the settings."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from arcbeam.diagnostics import Diagnostic
from arcbeam.settings.keys import Settings, section_of
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimate_inputs import GRID, KINDS, MOTION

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
    "motion": KINDS[MOTION].keys,
    "volume": KINDS[GRID].keys,
}


def _topic_of(diagnostic: Diagnostic) -> str:
    return diagnostic.code.partition(".")[0]


def still_applies(diagnostic: Diagnostic, then: Settings, now: Settings) -> bool:
    """Return whether the settings that an estimate's diagnostic is about are unchanged."""
    described = _DESCRIBED_KEYS.get(_topic_of(diagnostic), _GEOMETRY_KEYS)
    keys = {*described, *diagnostic.resolved_by, *diagnostic.fix}
    return all(getattr(then, key, None) == getattr(now, key, None) for key in keys)


class EstimateDiagnostics:
    """The diagnostics of one scan's estimates, each with the settings that it was made for."""

    def __init__(self) -> None:
        self._entries: list[tuple[Diagnostic, Settings]] = []

    def add(self, diagnostics: Collection[Diagnostic], settings: Settings) -> None:
        """Add an estimate's diagnostics. They replace the earlier ones of the same topics."""
        topics = {_topic_of(one) for one in diagnostics}
        self._entries = [entry for entry in self._entries if _topic_of(entry[0]) not in topics]
        self._entries += [(one, settings) for one in diagnostics]

    def clear(self) -> None:
        self._entries = []

    def for_settings(self, settings: Settings) -> list[Diagnostic]:
        """Return those that apply to these settings."""
        return [one for one, then in self._entries if still_applies(one, then, settings)]


def with_keys_from(dataset: Dataset, source: Dataset, keys: Iterable[str]) -> Dataset:
    """Return `dataset` with the values and the origins that these keys have in `source`.

    An estimate keeps its recorded inputs, so it is outdated if those have changed since.
    """
    stated = {key: getattr(source.layers.stated, key) for key in keys}
    dataset = dataset.updated(**stated)
    for kind, estimate in source.layers.estimates.items():
        values = {key: value for key, value in estimate.values.items() if key in stated}
        if values:
            dataset = dataset.with_estimates(**values)
            if kind in dataset.layers.estimates:
                dataset = replace(dataset, layers=dataset.layers.with_inputs(kind, estimate.inputs))
    return dataset
