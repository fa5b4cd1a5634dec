"""What has been chosen so far, and why."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from arcbeam.checks.survey import Survey, survey_of
from arcbeam.estimation.verdict import Verdict
from arcbeam.settings.keys import ADJUSTMENTS, FIXED_BY_POSES
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.geometry_from import gives_poses


class Choice(NamedTuple):
    keys: dict[str, Any]
    reason: str

    def __str__(self) -> str:
        typed = (f"{k} = {_as_typed(v)}" for k, v in self.keys.items() if k != "motion_path")
        return f"{', '.join(typed)}: {self.reason}"


@dataclass
class Advice:
    dataset: Dataset
    choices: list[Choice] = field(default_factory=list)
    #: What may help, but that the data cannot tell from the object. It is not applied.
    offers: list[Choice] = field(default_factory=list)
    verdict: Verdict | None = None
    #: What was found for a setting that was stated.
    findings: list[str] = field(default_factory=list)
    #: What it could not tell, where that is usual and seldom matters.
    untold: list[str] = field(default_factory=list)
    #: What may leave the image wrong. These are warnings.
    doubts: list[str] = field(default_factory=list)

    def copy(self) -> "Advice":
        lists = {name: list(value) for name, value in vars(self).items() if isinstance(value, list)}
        return replace(self, **lists)  # type: ignore[arg-type]

    def is_open(self, *keys: str) -> bool:
        """Whether neither the user nor the scanner's file states any of these."""
        settings = self.dataset.settings
        if gives_poses(settings) and set(keys) & {*FIXED_BY_POSES, *ADJUSTMENTS}:
            return False
        return all(getattr(settings, key) is None for key in keys)

    def choose(self, reason: str, **keys: Any) -> None:
        """Set those of the keys that are open."""
        if keys := {key: value for key, value in keys.items() if self.is_open(key)}:
            self.confirm(reason, **keys)

    def confirm(self, reason: str, **keys: Any) -> None:
        """Set keys, even if a reader has guessed them already."""
        self.dataset = self.dataset.updated(**keys)
        self.choices.append(Choice(keys, reason))

    def withdraw(self, key: str) -> None:
        if key in self.keys:
            self.dataset = self.dataset.updated(**{key: None})
            self.choices = [choice for choice in self.choices if key not in choice.keys]

    def offer(self, reason: str, **keys: Any) -> None:
        self.offers.append(Choice(keys, reason))

    @property
    def survey(self) -> Survey:
        """Of the line integrals, with the choices so far."""
        return survey_of(self.dataset.cropped.stack)

    @property
    def keys(self) -> dict[str, Any]:
        return {key: value for choice in self.choices for key, value in choice.keys.items()}

    def lines(self) -> list[str]:
        offered = [f"Offered, and not applied: {one}" for one in self.offers]
        return [*map(str, self.choices), *offered, *self.remarks()]

    def remarks(self) -> list[str]:
        """A verdict against the views is among the doubts instead."""
        agreed = [self.verdict.in_words()] if self.verdict and not self.verdict.faults else []
        return [*self.findings, *(f"Not told by the data: {one}" for one in self.untold), *agreed]


def _as_typed(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_as_typed(one)}' for key, one in value.items())} }}"
    if isinstance(value, tuple | list):
        shown = [*map(_as_typed, value[:8]), *(["…"] if len(value) > 8 else [])]
        return f"[{', '.join(shown)}]"
    return f'"{value}"' if isinstance(value, str) else f"{value:g}"
