"""The state of an automatic setup, which is also its result."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

from arcbeam.checks.stats import ProjectionStats, projection_stats
from arcbeam.diagnostics import Diagnostic, note, problems
from arcbeam.estimation.consistency import ConsistencyCheck
from arcbeam.scans.scan import Scan
from arcbeam.settings.estimates import Origin
from arcbeam.settings.keys import ADJUSTMENTS, ANGLE_KEYS, FIXED_BY_POSES, POSE_KEYS
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.scan_geometry import gives_poses
from arcbeam.workflow.scores import corrected_scan

#: The code of a note about a choice. Its `fix` holds the keys that were set.
CHOSEN = "auto.chosen"


@dataclass
class AutoSetup:
    """A dataset with the settings that have been chosen for it, and the reasons."""

    dataset: Dataset
    #: A note with the code `CHOSEN` for each choice, and other notes about what was found.
    #: A suggestion is a setting that may help, but was not applied. A warning says what may leave
    #: the image wrong.
    diagnostics: list[Diagnostic] = field(default_factory=list)
    #: The consistency check of `dataset`, once it has been made.
    consistency: ConsistencyCheck | None = None
    #: The keys that the user has stated, but has also asked to have estimated.
    replaceable: Collection[str] = ()
    #: The projections that are skipped only until `verify_skipped_views` has tested them.
    suspect_views: tuple[int, ...] = ()

    @property
    def keys(self) -> dict[str, Any]:
        """All keys that have been chosen, with their values."""
        keys: dict[str, Any] = {}
        for diagnostic in self.diagnostics:
            if diagnostic.code == CHOSEN:
                keys.update(diagnostic.fix)
        return keys

    @property
    def reasons(self) -> dict[str, str]:
        """The reason for each key that has been chosen."""
        return {key: one.text for one in self.diagnostics if one.code == CHOSEN for key in one.fix}

    @property
    def warnings(self) -> list[Diagnostic]:
        return problems(self.diagnostics)

    @property
    def scan(self) -> Scan:
        """The line integrals, with the choices so far."""
        return corrected_scan(self.dataset)

    @property
    def stats(self) -> ProjectionStats:
        """The statistics of `scan`."""
        return projection_stats(self.scan.stack)

    def copy(self) -> "AutoSetup":
        return replace(self, diagnostics=list(self.diagnostics))

    def is_unset(self, *keys: str) -> bool:
        """Return whether none of these keys has a value yet, and so all are free to be chosen."""
        settings = self.dataset.settings
        if gives_poses(settings) and set(keys) & {*FIXED_BY_POSES, *ADJUSTMENTS}:
            return False
        return all(getattr(settings, key) is None for key in keys)

    def is_stated(self, key: str) -> bool:
        """Return whether the user has given this key, so that it must stay as it is."""
        givers = (key, *POSE_KEYS) if key in (*FIXED_BY_POSES, *ADJUSTMENTS) else (key,)
        is_users = any(self.dataset.origin(one) is Origin.USER for one in givers)
        return is_users and key not in self.replaceable

    @property
    def are_angles_stated(self) -> bool:
        return any(map(self.is_stated, ANGLE_KEYS))

    def choose(self, reason: str, **keys: Any) -> None:
        """Set those of the keys that have no value yet. `reason` is one or more whole sentences."""
        unset = {key: value for key, value in keys.items() if self.is_unset(key)}
        if unset:
            self.override(reason, **unset)

    def override(self, reason: str, **keys: Any) -> None:
        """Set keys as estimates even if they have a value, such as a reader's guess."""
        self.dataset = self.dataset.with_estimates(**keys)
        self.add(note(CHOSEN, reason, fix=keys))

    def undo(self, *keys: str) -> None:
        """Take back the choice of each of these keys, if there was one."""
        for key in keys:
            if key in self.keys:
                self.dataset = self.dataset.without_estimates(key)
                self.diagnostics = [
                    one for one in self.diagnostics if not (one.code == CHOSEN and key in one.fix)
                ]

    def add(self, *diagnostics: Diagnostic) -> None:
        self.diagnostics.extend(diagnostics)

    def discard(self, codes: Collection[str]) -> None:
        """Remove the diagnostics with these codes, because they no longer apply."""
        self.diagnostics = [one for one in self.diagnostics if one.code not in codes]
