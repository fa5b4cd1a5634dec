"""Options and output that several commands have."""

import sys
from argparse import ArgumentParser, BooleanOptionalAction, Namespace, _SubParsersAction
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from arcbeam.errors import counted
from arcbeam.settings.keys import (
    PATH_KEYS,
    SECTIONS,
    Settings,
    describe_key,
    parse_value,
    section_of,
)
from arcbeam.settings.toml_file import FILE_NAME
from arcbeam.workflow.samples import LABELS, open_sample

if TYPE_CHECKING:
    from arcbeam.runtime.progress import Progress
    from arcbeam.workflow.dataset import Dataset

Commands: TypeAlias = "_SubParsersAction[Any]"
SCAN_HELP = f"a folder, a scanner's file, a scan.toml, or sample:NAME ({', '.join(LABELS)})"
_NOT_OPTIONS = (
    "options",
    "method",
    "angles_deg",
    "source_z",
    "center_shifts",
    "vectors",
    "motion_path",
    "metal_labels",
)


def command(commands: Commands, name: str, run: Callable[[Namespace], None]) -> ArgumentParser:
    summary = (run.__doc__ or "").strip()
    parser: ArgumentParser = commands.add_parser(name, help=summary, description=summary)
    parser.set_defaults(run=run)
    return parser


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def add_scan(parser: ArgumentParser) -> None:
    """The scan, and an option for each key of scan.toml."""
    parser.add_argument("scan", metavar="SCAN", help=SCAN_HELP)
    groups = {
        name: parser.add_argument_group(
            f"[{name}] in scan.toml; separate several numbers by commas"
        )
        for name in SECTIONS
    }
    for name, field in Settings.model_fields.items():
        if name not in _NOT_OPTIONS:
            several = "tuple" in str(field.annotation) and name not in PATH_KEYS
            kind: dict[str, Any] = {"metavar": "VALUE", "type": parse_value if several else str}
            if field.annotation == bool | None:
                kind = {"action": BooleanOptionalAction}
            groups[section_of(name)].add_argument(flag(name), help=describe_key(name), **kind)


def open_scan(given: Namespace) -> "Dataset":
    from arcbeam.workflow.dataset import Dataset

    names = (name for name in Settings.model_fields if name not in _NOT_OPTIONS)
    changes = {name: value for name in names if (value := getattr(given, name, None)) is not None}
    if given.scan.startswith("sample:"):
        return open_sample(given.scan.removeprefix("sample:")).updated(**changes)
    return Dataset.open(given.scan, **changes)


def add_saving(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--save-settings",
        nargs="?",
        const="",
        metavar="FILE",
        help=f"store the settings, by default in the scan's {FILE_NAME}, once they have worked",
    )


def settings_path(given: Namespace, dataset: "Dataset") -> Path | None:
    """Where --save-settings would write, if it was given. Raises now if it may not."""
    from arcbeam.workflow.saving_settings import settings_target

    if given.save_settings is None:
        return None
    return settings_target(
        dataset, Path(given.save_settings) if given.save_settings else None
    ).given


def save_settings_to(path: Path | None, dataset: "Dataset") -> None:
    from arcbeam.workflow.saving_settings import save_settings

    if path is not None:
        print(f"Saved the settings in {save_settings(dataset, path)}")


def say_warning(message: str) -> None:
    print(f"arcbeam: warning: {message}", file=sys.stderr)


def say_source(dataset: "Dataset", cautions: bool = True) -> None:
    source = dataset.source
    for caution in dataset.warnings if cautions else ():
        say_warning(caution)
    for note in dataset.notes:
        print(f"Note: {note}")
    for name, stack in (("flat", dataset.oriented.flats), ("dark", dataset.oriented.darks)):
        if stack is not None:
            print(f"Found {counted(stack.shape[0], f'{name} field')}.")
    if source.left_out:
        print(dataset.left_out_in_words())


@contextmanager
def progress_bar() -> Iterator["Progress"]:
    from tqdm import tqdm

    bars: dict[str, tqdm] = {}

    def show(stage: str, done: float) -> None:
        if stage not in bars:
            for bar in bars.values():
                bar.n = 1000
                bar.close()
            layout = "{l_bar}{bar}| {elapsed} gone, {remaining} left"
            pace = 0.1 if sys.stderr.isatty() else 5
            bars[stage] = tqdm(desc=stage, total=1000, bar_format=layout, mininterval=pace)
        bars[stage].update(int(1000 * done) - bars[stage].n)

    try:
        yield show
    finally:
        for bar in bars.values():
            bar.close()
