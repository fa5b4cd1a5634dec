"""The pipeline's stages as every command runs them, with their output.

This module loads the engine, so a command imports it only when it runs.
"""

from argparse import Namespace
from pathlib import Path
from typing import Any

from arcbeam.cli.options import stated_settings
from arcbeam.cli.output import Output, progress_bar
from arcbeam.errors import counted
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimate import estimate
from arcbeam.workflow.process import open_dataset
from arcbeam.workflow.reconstruction import applied_settings, origins_of
from arcbeam.workflow.save_settings import save_settings, settings_target


def open_scan(given: Namespace) -> Dataset:
    return open_dataset(given.scan, **stated_settings(given))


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
