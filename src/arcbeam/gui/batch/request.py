"""What the user has entered in the Batch dock. It is remembered between sessions."""

from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from typing import Any, Self

from arcbeam.batches.options import BatchOptions
from arcbeam.gui.logic.remembered import Remembered
from arcbeam.workflow.export_options import ValueRange
from arcbeam.workflow.templates import Template, read_template

_REMEMBERED = "request"


class GrayRange(StrEnum):
    SERIES = "series"  #: One range is chosen from the data of all scans.
    OWN = "own"  #: Each volume spans its own values.
    TEMPLATE = "template"  #: The two numbers in the template.


@dataclass(frozen=True)
class Request:
    out: str = ""
    watched: str = ""
    #: These scans are not yet in the output folder's batch, as nothing is written before Start.
    new_scans: tuple[str, ...] = ()
    #: The template, and any options of a batch that was begun by the command.
    base: BatchOptions = field(default_factory=BatchOptions)
    template_name: str = ""
    template_file: str = ""
    auto: bool = True
    dtype: str = "float32"
    gray_range: GrayRange = GrayRange.SERIES

    @classmethod
    def recall(cls) -> Self:
        """Return the request that was remembered last, or an empty one if that is damaged."""
        try:
            values: dict[str, Any] = dict(Remembered.named("batch")[_REMEMBERED])
            values["base"] = BatchOptions.from_json(values["base"])
            values["new_scans"] = tuple(values["new_scans"])
            values["gray_range"] = GrayRange(values["gray_range"])
            return cls(**values)
        except (ValueError, LookupError, TypeError):
            return cls()

    def remember(self) -> None:
        values = {one.name: getattr(self, one.name) for one in fields(self)}
        Remembered.named("batch")[_REMEMBERED] = values | {"base": self.base.to_json()}

    def with_template(self, template: Template, name: str, file: str = "") -> Self:
        return self.with_options(BatchOptions(template, auto=self.auto), name, file)

    def with_options(self, options: BatchOptions, name: str, file: str = "") -> Self:
        """Return the request with these options, whose choices then fill the other fields."""
        export = options.export
        gray_range = GrayRange.SERIES
        if isinstance(export.value_range, tuple):
            gray_range = GrayRange.TEMPLATE
        elif export.value_range is None and export.stored_dtype != "float32":
            gray_range = GrayRange.OWN
        return replace(
            self,
            base=options,
            template_name=name,
            template_file=file,
            auto=options.auto,
            dtype=export.stored_dtype,
            gray_range=gray_range,
        )

    def with_file_reread(self) -> Self:
        """Return the request with what the template's file says now, as it may have been edited."""
        if not self.template_file:
            return self
        template = read_template(self.template_file)
        if template.export == self.base.export:  # The user's bit depth and gray range then stay.
            return replace(self, base=replace(self.base, template=template))
        return self.with_template(template, self.template_name, self.template_file)

    def options(self) -> BatchOptions:
        export = self.base.export.updated(dtype=self.dtype)
        if export.stored_dtype != "float32":
            ranges: dict[GrayRange, ValueRange] = {GrayRange.SERIES: "auto", GrayRange.OWN: None}
            export = replace(export, value_range=ranges.get(self.gray_range, export.value_range))
        # The dock never writes into a scan's folder, or over a file that is not the batch's own.
        return replace(
            self.base,
            template=Template(self.base.template.settings, export),
            auto=self.auto,
            save_settings=False,
            overwrite=False,
        )
