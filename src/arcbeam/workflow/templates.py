"""Templates: the settings that a series of scans shares, and how its volumes are stored.

A template's file is a scan.toml with one more table, ``[output]``. Any scan.toml serves as one.
"""

import tomllib
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from arcbeam import __version__
from arcbeam.diagnostics import Diagnostic, note
from arcbeam.errors import ArcbeamError, listed
from arcbeam.reading.files.text import read_text
from arcbeam.reading.scan_lookup import settings_at
from arcbeam.settings.keys import CALIBRATED_KEYS, PART_KEYS, Settings, unknown_key
from arcbeam.settings.toml_file import FILE_NAME, OUTPUT_TABLE, from_toml, to_toml
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.density import conditions_of
from arcbeam.workflow.export_options import ExportOptions
from arcbeam.workflow.layered_settings import LayeredSettings
from arcbeam.workflow.shared_settings import for_source, with_shared
from arcbeam.workflow.stored_estimates import restore_estimates
from arcbeam.writing.output.staging import OutputExistsError, Target

#: These keys are never shared.
_KEYS_OF_ONE_SCAN = (
    *("source", "center", "center_shifts", "skip_views"),
    *("motion_file", "motion_path", "metal_labels"),
    *PART_KEYS,
)
#: The user's value of these keys is shared, but an estimate holds only for its own scan.
_ESTIMATES_OF_ONE_SCAN = (
    *("tilt_deg", "angles_deg", "start_deg"),
    *("grid_shape", "grid_center", "grid_rotation_deg", "mask_radius"),
)
#: A table in a scan's own folder belongs to that scan.
_GEOMETRY_TABLES = ("angles_file", "vectors_file", "matrices_file")
_MARK = "# A template for a series of scans"
_HEAD = f"{_MARK}, saved by arcbeam {__version__}. Lengths are in mm.\nversion = 1\n"


@dataclass(frozen=True)
class Template:
    settings: Settings = field(default_factory=Settings)
    export: ExportOptions = field(default_factory=ExportOptions)
    #: The keys that were left out, because they belong to one scan.
    left_out: tuple[str, ...] = field(default=(), compare=False)

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """A note about the keys that were left out, if there are any."""
        if not self.left_out:
            return []
        keys = listed([f"`{key}`" for key in self.left_out], 8)
        text = f"The template leaves out what belongs to one scan: {keys}."
        return [note("settings.template-left-out", text)]


def template_of(dataset: Dataset, export: ExportOptions | None = None) -> Template:
    """Return what other scans can share of the user's settings and the estimates."""
    export = export or ExportOptions()
    if not isinstance(export.value_range, tuple):
        export = replace(export, unit="")
    elif not export.unit:
        export = replace(export, unit=dataset.unit)
    folder = dataset.home.parent if dataset.home else None
    settings = dataset.settings
    if settings.density_points and not settings.density_conditions:
        # The points were typed for this scan, so the other scans must be like it.
        conditions = conditions_of(settings, dataset.source.acquisition)
        dataset = dataset.updated(density_conditions=conditions)
    return _template_of_scan(dataset.layers, folder, export)


def _template_of_scan(
    layers: LayeredSettings, folder: Path | None, export: ExportOptions
) -> Template:
    estimates = list(_ESTIMATES_OF_ONE_SCAN)
    if not isinstance(layers.estimated.get("air"), str):
        estimates.append("air")
    # Stating nothing brings back the keys that those estimates had replaced.
    settings = layers.without_estimated(estimates).with_stated({}).chosen
    own = [*_KEYS_OF_ONE_SCAN, "flat", "dark"]
    if settings.motion:
        own.append("motion")
    for key in _GEOMETRY_TABLES:
        table = getattr(settings, key)
        if table and folder and Path(table).is_relative_to(folder):
            own.append(key)
    return _template_without(own, settings, layers.chosen, export)


def _template_without(
    keys: list[str], settings: Settings, original: Settings, export: ExportOptions
) -> Template:
    if settings.calibrated:
        keys = [key for key in keys if key not in CALIBRATED_KEYS]
    settings = settings.updated(**dict.fromkeys(keys))
    left_out = original.given().keys() - settings.given().keys() - {"source"}
    return Template(settings, export, tuple(sorted(left_out)))


def read_template(path: str | Path) -> Template:
    """Read a template, or take what can be shared from a scan's own scan.toml."""
    path = Path(path).expanduser().absolute()
    if not path.is_file():
        raise ArcbeamError(f"The template {path} is not a file. Check the path.")
    text = read_text(path)
    settings = from_toml(text, path, is_template=True)
    export = _export_in(text, path)
    layers = restore_estimates(settings, path)
    if path.name.lower() == FILE_NAME or settings.source or layers.estimates:
        return _template_of_scan(layers, path.parent, export)
    # It was written for a series, so its flat fields and its request for motion are meant for all.
    own = list(_KEYS_OF_ONE_SCAN)
    if settings.motion_file or settings.motion_path:
        own.append("motion")
    return _template_without(own, settings, settings, export)


def _export_in(text: str, path: Path) -> ExportOptions:
    document = {name.lower(): table for name, table in tomllib.loads(text).items()}
    table = document.get(OUTPUT_TABLE, {})
    known = list(ExportOptions().to_json())
    try:
        if not isinstance(table, dict):
            raise ArcbeamError(f"{OUTPUT_TABLE} must be a table, as in [{OUTPUT_TABLE}].")
        values = {name.lower(): value for name, value in table.items()}
        for name in values:
            if name not in known:
                raise ArcbeamError(unknown_key(name, known))
        return ExportOptions().updated(**values)
    except ArcbeamError as error:
        raise ArcbeamError(f"In {path}: {error.text}") from None


def template_target(path: str | Path) -> Target:
    """Return where a template would be saved. It may replace only a template that arcbeam saved."""
    path = Path(path).expanduser().absolute()
    if path.name.lower() == FILE_NAME:
        raise ArcbeamError(
            f"{FILE_NAME} is the name of one scan's settings. Give the template another name, such "
            "as series.toml."
        )
    if path.is_dir():
        raise OutputExistsError(f"{path} is a folder. Name a file, such as series.toml.")
    target = Target(path, overwrite=True, is_earlier_output=is_saved_template)
    target.check()
    return target


def is_saved_template(path: Path) -> bool:
    with suppress(ArcbeamError, OSError), path.open("rb") as file:
        return _MARK.encode() in file.read(2 * len(_MARK))
    return False


def save_template(template: Template, path: str | Path) -> Path:
    """Write a template, and return its path."""
    import tomlkit

    target = template_target(path)
    text = to_toml(template.settings, target.given.parent, _HEAD)
    defaults = ExportOptions().to_json()
    stored = template.export.to_json()
    output = {name: value for name, value in stored.items() if value != defaults[name]}
    if output:
        text += "\n" + tomlkit.dumps({OUTPUT_TABLE: output})
    with target.written() as partial_file:
        partial_file.write_text(text, encoding="utf-8")
    return target.given


def template_changes(
    template: Template, dataset: Dataset
) -> tuple[dict[str, Any], list[Diagnostic]]:
    """Return the keys that apply a template to an open scan, and notes about those that do not.

    As on opening, the scan's own scan.toml and its scanner's geometry override the template.
    """
    shared, notes = for_source(template.settings, dataset.source)
    saved = settings_at(dataset.read_from) if dataset.read_from else Settings()
    merged = with_shared(LayeredSettings(stated=saved), shared).stated
    changes = {key: value for key, value in merged if value != getattr(saved, key)}
    kept = [f"`{key}`" for key, value in shared.given().items() if value != getattr(merged, key)]
    if kept:
        text = f"The scan's own {FILE_NAME} overrides {listed(kept)} of the template."
        notes.append(note("settings.template-overridden", text))
    return changes, [*template.diagnostics, *notes]
