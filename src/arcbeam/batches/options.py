"""What a batch is asked to do with a scan."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self

from arcbeam.methods.registry import OPTIONS
from arcbeam.runtime.memory import memory_limit
from arcbeam.settings.keys import Settings, with_each_path
from arcbeam.workflow.export_options import ExportOptions
from arcbeam.workflow.templates import Template


@dataclass(frozen=True)
class BatchOptions:
    """The arguments of `arcbeam.batch` that apply to each scan. They are checked at once."""

    #: A `value_range` of "auto" in its export options stands for one range for the whole series.
    template: Template = field(default_factory=Template)
    #: Keys and options of the method. They override a scan's own scan.toml.
    settings: Mapping[str, Any] = field(default_factory=dict)
    auto: bool = False
    align: bool = False
    fit_object: bool = False
    orient_object: bool = False
    save_settings: bool = False
    overwrite: bool = False
    memory: int | str | None = None
    slab: int | None = None

    def __post_init__(self) -> None:
        memory_limit(self.memory)
        keys = {key: value for key, value in self.settings.items() if key not in OPTIONS}
        checked = Settings().updated(**keys)
        settings = {**self.settings, **{key: getattr(checked, key) for key in keys}}
        # The working folder may be another one later. Only `source` may be meant for each scan's.
        absolute = with_each_path(settings, lambda path: Path(path).expanduser().absolute())
        if "source" in settings:
            absolute["source"] = settings["source"]
        # Options that were stored and read again must equal these.
        vars(self).update(settings=json.loads(json.dumps(absolute)))

    @property
    def export(self) -> ExportOptions:
        return self.template.export

    @property
    def stitches(self) -> bool:
        """Whether the parts that a scanner's files link become one volume."""
        shared = self.template.settings.stitch if self.template else None
        return self.settings.get("stitch", shared) is not False

    @property
    def wants_series_range(self) -> bool:
        return self.export.value_range == "auto" and self.export.stored_dtype != "float32"

    def to_json(self) -> dict[str, Any]:
        stored = {one.name: getattr(self, one.name) for one in fields(self)}
        stored["template"] = self.template.settings.given()
        stored["export"] = self.export.to_json()
        return stored

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        values = dict(stored)
        export = ExportOptions.from_json(values.pop("export"))
        values["template"] = Template(Settings().updated(**values["template"]), export)
        return cls(**values)
