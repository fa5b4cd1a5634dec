"""A scan's settings in three layers, so that each knows where it came from.

The scanner's file is at the bottom. What the user states overrides it. Estimates are on top, but
an estimate ends as soon as the user states the same key.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from arcbeam import diagnostics
from arcbeam.diagnostics import Diagnostic
from arcbeam.methods.registry import METHODS
from arcbeam.settings.estimates import Estimate, Origin
from arcbeam.settings.keys import DEFAULT_METHOD, Settings, keys_replacing


@dataclass(frozen=True)
class LayeredSettings:
    from_file: Settings = field(default_factory=Settings)
    stated: Settings = field(default_factory=Settings)
    #: The estimates, by kind.
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    #: What the user stated, but cannot apply beside a later key, such as the distances beside
    #: `parallel`. It is kept, and applies again when that key is cleared.
    unused: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def estimated(self) -> dict[str, Any]:
        """The value of every estimated key."""
        return {key: value for one in self.estimates.values() for key, value in one.values.items()}

    @cached_property
    def reasons(self) -> dict[str, str]:
        """The reason for every key that ``auto`` chose."""
        return {key: text for one in self.estimates.values() for key, text in one.reasons.items()}

    @cached_property
    def chosen(self) -> Settings:
        """The user's settings and the estimates: all that scan.toml stores."""
        return self.stated.updated(**self.estimated) if self.estimated else self.stated

    @cached_property
    def _file_values(self) -> Settings:
        """The scanner's settings, adapted to the beam that the user states."""
        from_file = self.from_file
        chosen = self.chosen
        if chosen.flat or chosen.air not in (None, "flat"):
            # The file's own flat fields, which it may ask to interpolate, are not used.
            from_file = from_file.updated(interpolate_flats=None)
        if chosen.source_to_axis or chosen.source_to_detector:
            # The user's distances give the propagation distance, and so override the file's.
            return from_file.updated(propagation_distance=None)
        if chosen.parallel and from_file.source_to_axis and from_file.source_to_detector:
            # A parallel beam does not magnify, so its pixel size is that at the sample.
            magnification = from_file.source_to_detector / from_file.source_to_axis
            lengths = {key: getattr(from_file, key) for key in ("pitch", "propagation_distance")}
            return from_file.updated(
                **{key: np.divide(value, magnification) for key, value in lengths.items() if value}
            )
        return from_file

    @cached_property
    def effective(self) -> Settings:
        """All three layers together."""
        merged = self._file_values.updated(**self.chosen.given())
        if self.chosen.flat and self.chosen.air is None:
            return merged.updated(air="flat")
        return merged

    def origin(self, key: str) -> Origin:
        if key == "metal_labels" and key in self.estimated:
            return (
                Origin.USER
            )  # Marks record their inputs like an estimate, but the user drew them.
        if key in self.estimated:
            return Origin.ESTIMATE
        value = getattr(self.effective, key)
        if value is None:
            return Origin.DEFAULT
        if getattr(self.stated, key) is None and getattr(self._file_values, key) == value:
            return Origin.FILE
        return Origin.USER

    def with_stated(self, changes: Mapping[str, Any]) -> "LayeredSettings":
        """Return the settings after the user sets these keys. None clears a key."""
        changes = dict(changes)
        if changes.get("options") and "method" in self.estimated:
            # Options belong to a method, so stating them settles the method too.
            changes.setdefault("method", self.estimated["method"])
        ended = list(changes)
        if changes.get("flat"):  # An estimated intensity would be used in place of the flat fields.
            ended.append("air")
        # A key that only repeats its value replaces no other key, and is not replaced itself.
        typed = Settings().updated(**changes)
        differing = {
            key: value
            for key, value in changes.items()
            if getattr(typed, key) != getattr(self.stated, key)
        }
        stated = Settings.model_validate(self.stated.updated(**differing).given() | typed.given())

        earlier = {**self.unused, **self.stated.given()}
        unused = {}
        for key, value in earlier.items():
            if key in changes or key == "options" or getattr(stated, key) is not None:
                continue
            if keys_replacing(key, stated.given()):
                unused[key] = value
            else:
                stated = Settings.model_validate(stated.given() | {key: value})

        unused_options = self.unused.get("options", {})
        if "method" in changes and "options" not in changes:
            stated, unused_options = with_usable_options(stated, unused_options)
        unused_options = {
            name: value
            for name, value in unused_options.items()
            if name not in (stated.options or {})
        }
        if unused_options:
            unused["options"] = unused_options

        settings = replace(self, stated=stated, unused=unused)
        ended += [key for key in self.estimated if keys_replacing(key, differing)]
        return settings.without_estimated(ended)

    def with_estimate(
        self, kind: str, values: Mapping[str, Any], keeps_stated: bool = False
    ) -> "LayeredSettings":
        """Return the settings with these values added to the estimate of this kind.

        They replace the user's values of the same keys. With `keeps_stated` they only cover them,
        so that the estimate can be made again from them. The caller records the inputs.
        """
        settings = self.with_stated(values)
        found = {key: getattr(settings.stated, key) for key in values}
        # An estimate that agrees with the user leaves the setting the user's.
        found = {
            key: value
            for key, value in found.items()
            if value is not None and (keeps_stated or value != getattr(self.stated, key))
        }
        stated = self.stated if keeps_stated else settings.stated.updated(**dict.fromkeys(found))
        estimates = dict(settings.estimates)
        earlier = estimates.get(kind, Estimate({}, {}))
        if found:
            estimates[kind] = replace(earlier, values={**earlier.values, **found})
        return replace(settings, stated=stated, estimates=estimates)

    def with_inputs(self, kind: str, inputs: Mapping[str, str]) -> "LayeredSettings":
        """Return the settings with these fingerprints recorded as an estimate's inputs."""
        recorded = replace(self.estimates[kind], inputs=inputs)
        return replace(self, estimates={**self.estimates, kind: recorded})

    def with_reasons(self, reasons: Mapping[str, str]) -> "LayeredSettings":
        """Return the settings with the estimates of these keys recorded as choices of ``auto``."""
        estimates = {}
        for kind, estimate in self.estimates.items():
            added = {key: reasons[key] for key in estimate.values if key in reasons}
            estimates[kind] = replace(estimate, reasons={**estimate.reasons, **added})
        return replace(self, estimates=estimates)

    def without_estimated(self, keys: Collection[str]) -> "LayeredSettings":
        """Return the settings without the estimated values of these keys."""
        estimates = {}
        for kind, estimate in self.estimates.items():
            values = {key: value for key, value in estimate.values.items() if key not in keys}
            if values:
                reasons = {key: text for key, text in estimate.reasons.items() if key in values}
                estimates[kind] = Estimate(values, estimate.inputs, reasons)
        return replace(self, estimates=estimates)

    def describe_unused(self) -> list[Diagnostic]:
        """Return a note for each stated key that does not apply."""
        notes = []
        for key, value in self.unused.items():
            if key == "options":
                method = self.effective.method or DEFAULT_METHOD
                texts = [
                    f"`{name}` is not used, as '{method}' has no such option." for name in value
                ]
            else:
                others = keys_replacing(key, self.chosen.given())
                texts = [f"`{key}` is not used, as `{other}` replaces it." for other in others[:1]]
            notes += [diagnostics.note("settings.unused", text) for text in texts]
        return notes


def with_usable_options(
    stated: Settings, unused: Mapping[str, Any]
) -> tuple[Settings, dict[str, Any]]:
    """Return the settings with every stated option that their method has, and the other options."""
    method = METHODS.get(stated.method or DEFAULT_METHOD)
    if method is None:  # Reconstruction will name the mistake.
        return stated, dict(unused)
    names = {option.name for option in method.options}
    options = {**unused, **(stated.options or {})}
    usable = {name: value for name, value in options.items() if name in names}
    others = {name: value for name, value in options.items() if name not in names}
    return stated.updated(options=usable or None), others
