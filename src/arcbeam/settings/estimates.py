"""The record of an estimate: the settings that it found, and the inputs that it was made from."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from arcbeam.diagnostics import as_toml

#: A value whose text is longer than this is recorded by its hash.
_LONGEST_READABLE = 40


class Origin(StrEnum):
    """Where the value of a setting came from."""

    USER = "user"  #: It was typed, passed as an argument or written in scan.toml.
    FILE = "file"  #: The scanner's own file gives it.
    ESTIMATE = "estimate"  #: arcbeam estimated it from the projections.
    DEFAULT = "default"  #: Nothing sets it.


@dataclass(frozen=True)
class Estimate:
    """Settings that one estimate found, such as the center of rotation and the tilt."""

    #: The value of each key that it set.
    values: Mapping[str, Any]
    #: The fingerprint of each input, as it was when the estimate was made.
    inputs: Mapping[str, str]
    #: For each key that ``auto`` chose, why it did. The user asked for the other keys' estimates.
    reasons: Mapping[str, str] = field(default_factory=dict)

    def changed_inputs(self, current: Mapping[str, str]) -> list[str]:
        """Return the names of the inputs whose fingerprints differ from the `current` ones."""
        names = dict.fromkeys([*self.inputs, *current])
        return [name for name in names if self.inputs.get(name) != current.get(name)]


@dataclass(frozen=True)
class SavedEstimate:
    """An estimate as scan.toml stores it. The values themselves are under their usual keys."""

    #: The fingerprint of each value. A value that no longer matches was edited by the user.
    results: Mapping[str, str]
    inputs: Mapping[str, str]
    #: The user's own values of the same keys, which apply again when the estimate is redone.
    stated: Mapping[str, Any] = field(default_factory=dict)
    reasons: Mapping[str, str] = field(default_factory=dict)


def fingerprint(value: object) -> str:
    """Return a short text that identifies a setting's value on any machine.

    Short values stay readable, so that scan.toml shows what an estimate was made from.
    """
    if isinstance(value, bytes):
        return f"sha1:{hashlib.sha1(value, usedforsecurity=False).hexdigest()[:12]}"
    text = as_toml(value)
    return text if len(text) <= _LONGEST_READABLE else fingerprint(text.encode())
