"""One step of a scan's history: its settings, and what the estimates had to say about them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from arcbeam.diagnostics import Diagnostic, Severity, note, problems
from arcbeam.gui.logic.estimate_results import (
    EstimateDiagnostics,
    is_about_motion,
    is_applied,
    still_applies,
    with_keys_from,
    with_stated,
)
from arcbeam.settings.estimates import Origin
from arcbeam.settings.keys import Settings
from arcbeam.workflow.auto.state import CHOSEN
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimators import Estimated
from arcbeam.workflow.scale import pixel_size_at_axis, with_units_followed


def _bare(dataset: Dataset) -> Dataset:
    """Return a copy that holds no arrays, so that a long history takes little memory."""
    return Dataset(dataset.source, dataset.layers, dataset.read_from)


@dataclass(frozen=True)
class AutoRun:
    """What Auto started from, and its result."""

    stated_before: Settings
    dataset: Dataset
    diagnostics: Sequence[Diagnostic]


@dataclass(frozen=True)
class Revision:
    dataset: Dataset
    found: EstimateDiagnostics = field(default_factory=EstimateDiagnostics)
    auto: AutoRun | None = None
    #: For each key, the last dataset in which it was an estimate. A reset returns to that value.
    last_estimated: Mapping[str, Dataset] = field(default_factory=dict)
    #: The last dataset whose scale was known. There is none while a distance is missing.
    last_with_scale: Dataset | None = None

    @classmethod
    def opened(cls, dataset: Dataset, remembered: Sequence[Diagnostic] = ()) -> "Revision":
        """Return a scan's first revision. Auto's choices and reasons come from its scan.toml.

        `remembered` are the other diagnostics that applied when that file was saved.
        """
        fixes: dict[str, dict[str, Any]] = {}
        for key, reason in dataset.layers.reasons.items():
            fixes.setdefault(reason, {})[key] = dataset.layers.estimated[key]
        choices = [note(CHOSEN, reason, fix=fix) for reason, fix in fixes.items()]
        revision = cls(dataset)
        if choices or remembered:
            result = Estimated(dataset, [*choices, *remembered])
            revision = revision.after_auto(result, dataset.layers.stated)
        return revision.with_dataset(dataset)

    def working_copy(self) -> Dataset:
        """Return the dataset as a copy, which may fill its caches."""
        return _bare(self.dataset)

    def with_dataset(self, dataset: Dataset) -> "Revision":
        bare = _bare(dataset)
        keys = [key for key in dataset.layers.estimated if dataset.origin(key) is Origin.ESTIMATE]
        last_estimated = {**self.last_estimated, **dict.fromkeys(keys, bare)}
        revision = replace(self, dataset=bare, last_estimated=last_estimated)
        if pixel_size_at_axis(bare) is None:
            return revision
        return replace(revision, last_with_scale=bare)

    def after_estimate(self, result: Estimated) -> "Revision":
        found = self.found.added(_without_metal(result), result.dataset.settings)
        return replace(self, found=found).with_dataset(result.dataset)

    def after_auto(self, result: Estimated, stated_before: Settings) -> "Revision":
        """Return the revision after Auto, which checks everything anew."""
        diagnostics = _without_metal(result)
        listed = [one for one in diagnostics if one.severity is not Severity.NOTE]
        found = EstimateDiagnostics().added(listed, result.dataset.settings)
        auto = AutoRun(stated_before, _bare(result.dataset), diagnostics)
        return Revision(result.dataset, found, auto).with_dataset(result.dataset)

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """What the estimates found that still applies, without Auto's choices and notes."""
        return self.found.for_settings(self.dataset.settings)

    @property
    def auto_report(self) -> list[Diagnostic]:
        """Auto's choices, and its suggestions and notes that still apply or have been followed."""
        if self.auto is None:
            return []
        then = self.auto.dataset.settings
        now = self.dataset.settings
        report = []
        for one in self.auto.diagnostics:
            is_followed = bool(one.fix) and is_applied(one, now)
            is_current = one.code == CHOSEN or is_followed or still_applies(one, then, now)
            if is_current and not problems([one]):
                report.append(one)
        return report

    # The edits that need to know where the settings came from

    def with_edit(self, dataset: Dataset, edit: Callable[[Dataset], Dataset]) -> Dataset:
        """Apply an edit. If it changes between pixels and mm, the other settings are converted."""
        edited = edit(dataset)
        earlier = self.last_with_scale if pixel_size_at_axis(dataset) is None else dataset
        return edited if earlier is None else with_units_followed(edited, earlier)

    def with_reset(self, dataset: Dataset, keys: Iterable[str]) -> Dataset:
        """Take each key one origin back: from the user to an estimate, and on to the file."""
        keys = list(keys)
        own = [key for key in keys if dataset.origin(key) is Origin.USER]
        if not own:
            return dataset.without_estimates(*keys)
        dataset = with_stated(dataset, **dict.fromkeys(own))
        for key in own:
            if key in self.last_estimated:
                dataset = with_keys_from(dataset, self.last_estimated[key], [key])
        return dataset

    def origin_after_reset(self, key: str) -> Origin:
        if self.dataset.origin(key) is Origin.USER and key in self.last_estimated:
            return Origin.ESTIMATE
        if getattr(self.dataset.layers.from_file, key) is not None:
            return Origin.FILE
        return Origin.DEFAULT

    def with_fix(self, dataset: Dataset, diagnostic: Diagnostic) -> Dataset:
        """Apply a fix. Its keys become the user's, unless they are a choice of Auto."""
        fix = dict(diagnostic.fix)
        if diagnostic.code == CHOSEN and self.auto is not None:
            keys = ["motion"] if is_about_motion(diagnostic) else list(fix)
            return with_keys_from(dataset, self.auto.dataset, keys)
        dataset = with_stated(dataset, **fix)
        if fix.get("motion_path") is None:
            return dataset
        # As an estimate, the path is made again when the geometry changes.
        return dataset.updated(motion_path=None).with_estimates(motion_path=fix["motion_path"])

    def without_fix(self, dataset: Dataset, diagnostic: Diagnostic) -> Dataset:
        """Return the keys of one of Auto's choices or suggestions to what they were without it."""
        if self.auto is None:
            return with_stated(dataset, **dict.fromkeys(diagnostic.fix))
        if diagnostic.code != CHOSEN:
            return with_keys_from(dataset, self.auto.dataset, diagnostic.fix)
        if is_about_motion(diagnostic):
            # Only the switch changes, so that the path need not be estimated again.
            return dataset.updated(motion=False)
        before = {key: getattr(self.auto.stated_before, key) for key in diagnostic.fix}
        return with_stated(dataset, **before)


def _without_metal(result: Estimated) -> list[Diagnostic]:
    """Return the diagnostics without those of the metal, which `prepare` gives after every edit."""
    metal = result.dataset.metal
    return [one for one in result.diagnostics if not metal or one not in metal.diagnostics]
