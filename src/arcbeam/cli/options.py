"""The options that several commands share. Each key of scan.toml is one of them."""

import tomllib
from argparse import ArgumentParser, BooleanOptionalAction, Namespace, _SubParsersAction
from collections.abc import Callable
from typing import Any, TypeAlias

from arcbeam.diagnostics import name_as_key
from arcbeam.methods.registry import OPTIONS
from arcbeam.settings.fields import parse_value
from arcbeam.settings.keys import PART_KEYS, PATH_KEYS, SECTIONS, Settings, describe_key, section_of
from arcbeam.settings.toml_file import FILE_NAME
from arcbeam.workflow.samples import LABELS

Commands: TypeAlias = "_SubParsersAction[Any]"

SCAN_HELP = f"a folder, a scanner's file, a scan.toml, or sample:NAME ({', '.join(LABELS)})"

#: These keys are too long to be typed.
_FILE_ONLY_KEYS = (
    "angles_deg",
    "source_z",
    "center_shifts",
    "vectors",
    "motion_path",
    "metal_labels",
    "density_conditions",
    *PART_KEYS,
)
#: Only ``reconstruct`` has options for the method.
_SHARED_KEYS = tuple(
    key for key in Settings.model_fields if key not in (*_FILE_ONLY_KEYS, "method", "options")
)


def add_command(commands: Commands, name: str, run: Callable[..., None]) -> ArgumentParser:
    """Add a command whose help is the docstring of `run`."""
    summary = (run.__doc__ or "").strip()
    parser: ArgumentParser = commands.add_parser(name, help=summary, description=summary)
    parser.set_defaults(run=run)
    return parser


def flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def name_as_option(key: str, value: str | None) -> str:
    """Name a setting as it is typed on the command line. `value` is TOML text, if there is one."""
    if key not in (*_SHARED_KEYS, *OPTIONS, "method", "options"):
        return name_as_key(key, value)
    if value is None:
        return flag(key)
    try:
        parsed = tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        parsed = value
    return _as_typed(key, parsed)


def _as_typed(key: str, value: Any) -> str:
    if isinstance(value, bool):
        return flag(key if value else f"no_{key}")
    if isinstance(value, dict):  # The options of a method.
        return " ".join(_as_typed(name, inner) for name, inner in value.items())
    if isinstance(value, list):
        return f"{flag(key)} {','.join(map(str, value))}"
    return f"{flag(key)} {value}"


def add_scan(parser: ArgumentParser) -> None:
    """Add the scan's path, and an option for each key of scan.toml."""
    parser.add_argument("scan", metavar="SCAN", help=SCAN_HELP)
    add_settings(parser)


def add_settings(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--settings",
        metavar="FILE",
        help=f"a template; a scan's own {FILE_NAME} overrides it, and options override both",
    )
    groups = {}
    for section in SECTIONS:
        title = f"[{section}] in scan.toml; separate several numbers by commas"
        groups[section] = parser.add_argument_group(title)
    for key in _SHARED_KEYS:
        annotation = Settings.model_fields[key].annotation
        kind: dict[str, Any] = {"metavar": "VALUE", "type": str}
        if annotation == bool | None:
            kind = {"action": BooleanOptionalAction}
        elif "tuple" in str(annotation) and key not in PATH_KEYS:
            kind["type"] = parse_value
        groups[section_of(key)].add_argument(flag(key), help=describe_key(key), **kind)


def stated_settings(given: Namespace) -> dict[str, Any]:
    """Return the keys and the method's options that were typed."""
    typed = {key: getattr(given, key, None) for key in (*_SHARED_KEYS, "method", *OPTIONS)}
    return {key: value for key, value in typed.items() if value is not None}


def add_save_settings(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--save-settings",
        nargs="?",
        const="",
        metavar="FILE",
        help=f"store the settings, by default in the scan's {FILE_NAME}, once they have worked",
    )


def add_save_template(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--save-template",
        metavar="FILE",
        help="store the settings that a series can share, for --settings",
    )


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object, for programs")
