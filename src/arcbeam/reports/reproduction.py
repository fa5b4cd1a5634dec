"""The settings file and the command that give the same volume again."""

import re
from pathlib import Path
from typing import NamedTuple

from arcbeam.errors import ArcbeamError
from arcbeam.methods.base.plan import Plan
from arcbeam.reading.explicit_paths import with_files_named
from arcbeam.settings.toml_file import to_toml
from arcbeam.workflow.dataset import Dataset
from arcbeam.writing.formats import FORMATS, format_for
from arcbeam.writing.volumes import SavedVolume

#: The command names no file of the user's, so no name can change what it does in a shell.
SETTINGS_FILE = "settings.toml"
_OUTPUT_STEM = "volume"
#: On paper, a list that is longer than this number of characters is cut short.
_LONGEST_PRINTED_LINE = 600


class Reproduction(NamedTuple):
    #: The text of a scan.toml. It is empty if there can be none, and then `remark` says why.
    settings: str
    command: str = ""
    remark: str = ""

    @property
    def printed_settings(self) -> str:
        """The settings, without the pages of numbers that a value for each projection takes."""
        ending = " … (complete in the HTML file)"
        return re.sub(f"(?m)^(.{{{_LONGEST_PRINTED_LINE}}}).+$", rf"\1{ending}", self.settings)


def reproduction_of(dataset: Dataset, plan: Plan, saved: SavedVolume | None) -> Reproduction:
    """Return settings that hold every estimate's result, and work from any folder."""
    settings = dataset.chosen.updated(
        air=dataset.air,
        beam_hardening=dataset.hardening_terms,
        motion_path=dataset.path,
        **dataset.scatter_keys,
        method=plan.method,
        options=plan.request.options,
    )
    has_files = dataset.home is not None
    if has_files:
        settings = with_files_named(dataset.source, settings)
    try:
        text = to_toml(settings, Path())  # No path is inside this folder, so all stay absolute.
    except ArcbeamError as error:
        return Reproduction("", remark=str(error))
    text = _with_lists_on_one_line(text)
    if not has_files:
        remark = "This scan has no files. To repeat the work, give it these settings."
        return Reproduction(text, remark=remark)
    command = _command(saved)
    if not plan.capabilities.analytic:  # The limit decides whether it is solved in slabs.
        command += f" --memory {plan.memory}"
    return Reproduction(text, command)


def _with_lists_on_one_line(text: str) -> str:
    return text.replace("[\n    ", "[").replace(",\n    ", ", ").replace(",\n]", "]")


def _command(saved: SavedVolume | None) -> str:
    format_name = "tiff" if saved is None else saved.format
    output = Path(_OUTPUT_STEM + FORMATS[format_name].suffixes[0])
    words = ["arcbeam reconstruct", SETTINGS_FILE, output.name]
    if format_for(output, None) != format_name:
        words.append(f"--format {format_name}")
    if saved is not None and saved.dtype != "float32":
        words.append(f"--dtype {saved.dtype}")
        if saved.given_range is not None:
            low, high = saved.given_range
            words.append(f'"--value-range={low!r},{high!r}"')
    return " ".join(words)
