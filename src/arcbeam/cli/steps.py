"""The pipeline's stages as every command runs them, with their output.

This module loads the engine, so a command imports it only when it runs.
"""

from argparse import Namespace
from pathlib import Path
from typing import Any

from arcbeam.cli.options import stated_settings
from arcbeam.cli.output import Output, progress_bar
from arcbeam.diagnostics import report
from arcbeam.errors import counted
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimate import estimate
from arcbeam.workflow.export_options import ExportOptions
from arcbeam.workflow.process import open_dataset
from arcbeam.workflow.reconstruction import applied_settings, origins_of
from arcbeam.workflow.save_settings import save_settings, settings_target
from arcbeam.workflow.templates import (
    Template,
    read_template,
    save_template,
    template_of,
    template_target,
)


def template_in(given: Namespace) -> Template | None:
    """Return the template that --settings names, if it was given."""
    path = getattr(given, "settings", None)
    return None if path is None else read_template(path)


def open_scan(given: Namespace) -> Dataset:
    """Open the scan with its options. A --save-template that may not be written is refused now."""
    if getattr(given, "save_template", None) is not None:
        template_target(given.save_template)
    template = template_in(given)
    if template is not None:
        report(*template.diagnostics)
    return open_dataset(given.scan, template, **stated_settings(given))


def export_options(given: Namespace) -> ExportOptions:
    """Return the template's format, type and gray range, with those that were typed."""
    typed = {name: getattr(given, name, None) for name in ("format", "dtype", "value_range")}
    return (template_in(given) or Template()).export.updated(**typed)


def run_estimates(dataset: Dataset, output: Output, **wanted: Any) -> Dataset:
    """Run the estimate stage, and show what it and the files have to say."""
    with progress_bar() as progress:
        dataset, found = estimate(dataset, progress=progress, **wanted)
    output.show_all(found)
    show_files(dataset, output)
    return dataset


def show_files(dataset: Dataset, output: Output) -> None:
    output.show_all(dataset.diagnostics())
    for name, stack in (("flat", dataset.oriented.flats), ("dark", dataset.oriented.darks)):
        if stack is not None:
            output.say(f"Found {counted(stack.shape[0], f'{name} field')}.")


def record_settings(dataset: Dataset, output: Output) -> None:
    """Add the settings to the JSON output, with the origin of each."""
    if not output.as_json:
        return
    settings = applied_settings(dataset)
    output.record(settings=settings, origins=origins_of(dataset))


def settings_path(given: Namespace, dataset: Dataset) -> Path | None:
    """Return where --save-settings will write, if it was given.

    If it may not write there, the error comes now, and not after the work.
    """
    if given.save_settings is None:
        return None
    path = Path(given.save_settings) if given.save_settings else None
    return settings_target(dataset, path).given


def save_settings_to(path: Path | None, dataset: Dataset, output: Output) -> None:
    if path is not None:
        saved = save_settings(dataset, path)
        output.say(f"Saved the settings in {saved}")
        output.record(saved_settings=str(saved))


def save_template_to(given: Namespace, dataset: Dataset, output: Output) -> None:
    if given.save_template is not None:
        template = template_of(dataset, export_options(given))
        saved = save_template(template, given.save_template)
        output.show_all(template.diagnostics)
        output.say(f"Saved the template in {saved}")
        output.record(saved_template=str(saved))
