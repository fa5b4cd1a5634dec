"""One scan of a batch, and how it is stored as JSON."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from enum import StrEnum
from pathlib import Path
from typing import Any, Self

from arcbeam.batches.options import BatchOptions
from arcbeam.batches.outputs import REPORT_SUFFIX, SETTINGS_SUFFIX, Owned, Stamp
from arcbeam.diagnostics import Diagnostic, Severity, problems, ranked
from arcbeam.reports.summary import Summary
from arcbeam.settings.estimates import Estimate
from arcbeam.settings.keys import Settings
from arcbeam.workflow.layered_settings import LayeredSettings
from arcbeam.writing.formats import FORMATS


class Status(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    OK = "ok"
    CHECK = "check"  #: The volume is written, but someone should look at it.
    FAILED = "failed"


@dataclass(frozen=True)
class Finished:
    """What is known of a volume that has been written."""

    #: It changes with the data, the settings and the options. It is empty once the outputs are
    #: being replaced.
    fingerprint: str
    summary: Summary
    #: The settings that were used, with the estimates.
    layers: LayeredSettings
    #: What is compared with the other scans of the series.
    traits: Mapping[str, Any]
    #: The type, the unit and both ends of the series' gray range, if the volume uses it.
    series_range: tuple[str, str, float, float] | None = None
    has_saved_settings: bool = False

    def to_json(self) -> dict[str, Any]:
        stored = {one.name: getattr(self, one.name) for one in fields(self)}
        return stored | {"summary": self.summary.to_json(), "layers": layers_to_json(self.layers)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        values = dict(stored)
        values["summary"] = Summary.from_json(stored["summary"])
        values["layers"] = _layers_from_json(stored["layers"])
        if stored["series_range"]:
            values["series_range"] = tuple(stored["series_range"])
        return cls(**values)


@dataclass(frozen=True)
class Entry:
    """One scan of a batch, as it is at one moment."""

    name: str
    scan: str
    out: Path = field(repr=False)
    options: BatchOptions = field(repr=False)
    #: Its position in the batch.
    number: int = field(repr=False)
    status: Status = Status.QUEUED
    #: Settings for this scan alone. They take the place of the options' settings and the template.
    fixes: LayeredSettings | None = field(default=None, repr=False)
    owned: Owned = field(default_factory=dict, repr=False)
    #: Its last volume. That is remembered while the scan is queued again, and if it then fails.
    finished: Finished | None = field(default=None, repr=False)
    failure: Diagnostic | None = field(default=None, repr=False)
    #: A removed scan is not shown, but keeps its name and its files in case it is added again.
    is_removed: bool = field(default=False, repr=False)

    # The rest is not stored.
    stage: str = field(default="", repr=False)
    progress: float = field(default=0, repr=False)
    #: How it differs from the other scans.
    differences: tuple[Diagnostic, ...] = field(default=(), repr=False)
    #: Whether it was skipped, because its volume was finished and nothing had changed.
    is_unchanged: bool = field(default=False, repr=False)
    #: The size of the volume that a dry run would write.
    needed_bytes: int = field(default=0, repr=False)

    @property
    def summary(self) -> Summary | None:
        """What the report says about the volume, if the status is ok or check."""
        if self.finished is None or self.status not in (Status.OK, Status.CHECK):
            return None
        return self.finished.summary

    @property
    def diagnostics(self) -> list[Diagnostic]:
        if self.status is Status.FAILED and self.failure is not None:
            return [self.failure]
        if self.summary is None:
            return []
        return ranked([*self.differences, *self.summary.diagnostics])

    @property
    def problems(self) -> list[Diagnostic]:
        """The diagnostics that make the status check or failed."""
        return problems(self.diagnostics)

    @property
    def reasons(self) -> list[str]:
        return [problem.message_and_fix() for problem in self.problems]

    @property
    def output(self) -> Path | None:
        return None if self.summary is None else self.volume_path

    @property
    def report(self) -> Path | None:
        has_failure_page = self.status is Status.FAILED and not self.has_earlier_volume
        is_current = self.summary is not None or has_failure_page
        return self.report_path if is_current and self.report_path.name in self.owned else None

    @property
    def has_earlier_volume(self) -> bool:
        """Whether the batch has left the outputs of its last volume as they were."""
        return self.finished is not None and bool(self.finished.fingerprint)

    @property
    def volume_path(self) -> Path:
        return self.out / (self.name + FORMATS[self.options.export.format].suffixes[0])

    @property
    def report_path(self) -> Path:
        return self.out / (self.name + REPORT_SUFFIX)

    @property
    def settings_path(self) -> Path:
        return self.out / (self.name + SETTINGS_SUFFIX)

    @property
    def paths(self) -> tuple[Path, Path, Path]:
        return self.volume_path, self.report_path, self.settings_path

    def reviewed(self, differences: Iterable[Diagnostic]) -> "Entry":
        """Return the entry of a finished scan with its status, given how it differs from others."""
        entry = replace(self, differences=tuple(differences))
        return replace(entry, status=Status.CHECK if entry.problems else Status.OK)

    def to_json(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "scan": self.scan,
            "options": self.options.to_json(),
            "number": self.number,
            "status": self.status,
            "fixes": self.fixes and layers_to_json(self.fixes),
            "owned": self.owned,
            "finished": self.finished and self.finished.to_json(),
            "failure": self.failure and [self.failure.code, self.failure.text],
            "is_removed": self.is_removed,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], out: Path) -> Self:
        status = Status(stored["status"])
        failure = stored["failure"]
        return cls(
            name=stored["name"],
            scan=stored["scan"],
            out=out,
            options=BatchOptions.from_json(stored["options"]),
            number=stored["number"],
            status=Status.QUEUED if status is Status.RUNNING else status,
            fixes=stored["fixes"] and _layers_from_json(stored["fixes"]),
            owned={name: stamp and Stamp(*stamp) for name, stamp in stored["owned"].items()},
            finished=stored["finished"] and Finished.from_json(stored["finished"]),
            failure=failure and Diagnostic(failure[0], Severity.ERROR, failure[1]),
            is_removed=stored["is_removed"],
        )


def layers_to_json(layers: LayeredSettings) -> dict[str, Any]:
    """Return the user's settings and the estimates. Those of the scanner's file are read again."""
    estimates = {kind: asdict(estimate) for kind, estimate in layers.estimates.items()}
    return {"stated": layers.stated.given(), "estimates": estimates}


def _layers_from_json(stored: Mapping[str, Any]) -> LayeredSettings:
    estimates = {}
    for kind, record in stored["estimates"].items():
        values = Settings.model_validate(record["values"]).given()
        estimates[kind] = Estimate(values, record["inputs"], record["reasons"])
    return LayeredSettings(stated=Settings.model_validate(stored["stated"]), estimates=estimates)
