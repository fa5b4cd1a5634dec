"""Reading and writing ``scan.toml``, the file that stores a scan's settings."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from arcbeam import __version__
from arcbeam.diagnostics import as_toml
from arcbeam.errors import ArcbeamError
from arcbeam.runtime.filesystem import as_stored
from arcbeam.settings.estimates import SavedEstimate
from arcbeam.settings.keys import SECTIONS, Settings, section_of, unknown_key, with_each_path

FILE_NAME = "scan.toml"
#: Version 2 adds the table ``estimates``, and its motion tables refer to the true rotation axis.
#: A file with neither is written as version 1, so that earlier releases can read it too.
VERSION = 2
#: Only a template has this table.
OUTPUT_TABLE = "output"
_ESTIMATES = "estimates"
_ABOUT_ESTIMATE = "What was estimated, and from which inputs."
_HEAD = (
    f"# A scan, first saved by arcbeam {__version__}. Lengths are in mm and angles in degrees.\n"
    "version = 1\n"
)
#: A list with more items than this is written with one item on each line.
_ONE_LINE_ITEMS = 4
_BACKSLASH = "Between double quotes a backslash starts an escape, and / serves on Windows too."
#: TOML reads a backslash and a letter as a control character. This is what a Windows path meant.
_ESCAPED = {"\b": "/b", "\t": "/t", "\n": "/n", "\f": "/f", "\r": "/r"}


def from_toml(text: str, path: Path, is_template: bool = False) -> Settings:
    """Return the settings in `text`, which the file at `path` holds. Paths become absolute."""
    try:
        document = {key.lower(): value for key, value in tomllib.loads(text).items()}
        _check_version(document.pop("version", None))
        document.pop(_ESTIMATES, None)
        if document.pop(OUTPUT_TABLE, None) is not None and not is_template:
            raise ArcbeamError(
                f"[{OUTPUT_TABLE}] belongs in a template. Open the scan, and apply this file as "
                "its template."
            )
        return Settings().updated(
            **with_each_path(_flattened(document), partial(_resolve_path, path))
        )
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        advice = _syntax_advice(text, error)
        raise ArcbeamError(f"{path} is not valid TOML: {error}. {advice}") from None
    except ArcbeamError as error:
        raise ArcbeamError(f"In {path}: {error.text}") from None


def format_version(text: str) -> int:
    """Return the version of a valid scan.toml."""
    document = {key.lower(): value for key, value in tomllib.loads(text).items()}
    return int(document["version"])


def estimates_from_toml(text: str, path: Path) -> dict[str, SavedEstimate]:
    """Return the estimates that a valid scan.toml records, by kind."""
    document = {key.lower(): value for key, value in tomllib.loads(text).items()}
    if _ESTIMATES not in document:
        return {}
    try:
        return TypeAdapter(dict[str, SavedEstimate]).validate_python(document[_ESTIMATES])
    except ValidationError:
        raise ArcbeamError(
            f"In {path}: the tables under [{_ESTIMATES}] are not as arcbeam wrote them. Delete "
            "them. The estimated values then count as your own."
        ) from None


def _syntax_advice(text: str, error: Exception) -> str:
    """Return advice on how to correct the line that TOML's parser refused."""
    lines = text.split("\n")
    at = re.search(r"line (\d+)", str(error))
    last_line = text.strip().rpartition("\n")[2]
    line = (lines[int(at[1]) - 1] if at else last_line).strip()
    if re.search(r'"[^"]*\\', line):
        return f"{_BACKSLASH} Write the line as {_with_slashes(line)}"
    return (f"The line is {line[:80]!r}. " if at else "") + (
        "Numbers take a decimal point, text takes quotes, true and false are lower case, and a "
        "title starts with #."
    )


def _with_slashes(line: str) -> str:
    """Replace backslashes by slashes. Only the two that start a server's name stay double."""
    return re.sub(r"\\+", "/", re.sub(r'"\\{2,}', '"//', line))


def _resolve_path(file: Path, name: str) -> Path:
    """Resolve a path in `file`. A backslash separates folders, unless a real name has one."""
    literal = file.parent / name
    if os.path.lexists(literal):
        return literal
    if not _ESCAPED.keys().isdisjoint(name):
        meant = name.translate(str.maketrans(_ESCAPED)).replace("\\", "/")
        raise ArcbeamError(f'{_BACKSLASH} Write the path as "{meant}"')
    return as_stored(file.parent / name.replace("\\", "/"))


def _check_version(version: object) -> None:
    if type(version) is not int or version < 1:
        raise ArcbeamError("The first line must be version = 1.")
    if version > VERSION:
        raise ArcbeamError(f"Version {version} is newer than this arcbeam reads. Upgrade arcbeam.")


def _flattened(document: dict[str, Any]) -> dict[str, Any]:
    """Return the keys of all sections in lower case, after checking that each is in its own."""
    values: dict[str, Any] = {}
    for section, table in document.items():
        if section not in SECTIONS or not isinstance(table, dict):
            if section in Settings.model_fields:
                raise ArcbeamError(f"{section} belongs under [{section_of(section)}].")
            raise ArcbeamError(unknown_key(section, list(SECTIONS)))
        for key, value in table.items():
            name = key.lower()
            if name in Settings.model_fields and section_of(name) != section:
                raise ArcbeamError(f"{name} belongs under [{section_of(name)}], not [{section}].")
            if name in values:
                raise ArcbeamError(f"{name} is given twice. Remove one.")
            if isinstance(value, dict):
                value = {option.lower(): inner for option, inner in value.items()}
            values[name] = value
    return values


def to_toml(
    settings: Settings,
    folder: Path,
    old: str = "",
    estimates: Mapping[str, SavedEstimate] | None = None,
    unused: Mapping[str, Any] | None = None,
) -> str:
    """Return the text of a scan.toml in `folder`. What is unchanged stays as in the `old` text.

    `unused` holds keys that the user stated but that another key replaces. They become comments.
    """
    import tomlkit

    before = from_toml(old, folder / FILE_NAME).given() if old.strip() else {}
    document = tomlkit.parse(old if old.strip() else _HEAD)
    document.pop(_spelled(_ESTIMATES, document), None)  # They are written again, at the end.
    after = {name: value for name, value in settings.given().items() if value != {}}
    if "source" not in before and after.get("source") == str(folder):
        del after["source"]
    for name in Settings.model_fields:
        if before.get(name) == after.get(name):
            continue
        stored = with_each_path({name: after.get(name)}, partial(_stored_path, folder))
        _store(_section_for(name, document), name, stored[name])
    for name, value in with_each_path(unused or {}, partial(_stored_path, folder)).items():
        comment = f"Not in use: {name} = {as_toml(value)}"
        if comment not in tomlkit.dumps(document):
            _section_for(name, document).add(tomlkit.comment(comment))
    if estimates or after.get("motion_file") not in (None, before.get("motion_file")):
        document[_spelled("version", document)] = VERSION
    if estimates:
        _store_estimates(document, estimates)
    return tomlkit.dumps(document)


def _section_for(name: str, document: Any) -> Any:
    """Return the table that holds this key, and add it to the document if it is missing."""
    import tomlkit

    section = _spelled(section_of(name), document)
    if section not in document:
        document[section] = tomlkit.table()
    return document[section]


def _store_estimates(document: Any, estimates: Mapping[str, SavedEstimate]) -> None:
    import tomlkit

    tables = tomlkit.table(is_super_table=True)
    for kind, estimate in estimates.items():
        table = tomlkit.table()
        table.comment(_ABOUT_ESTIMATE)
        for part, values in asdict(estimate).items():
            if values:
                # Each reason is a sentence, and gets a line of its own.
                table[part] = tomlkit.table() if part == "reasons" else tomlkit.inline_table()
                table[part].update(values)
        tables[kind] = table
    document[_ESTIMATES] = tables


def _spelled(name: str, table: Mapping[str, Any]) -> str:
    """Return a key in the letter case that the file uses for it."""
    return next((key for key in table if key.lower() == name), name)


def _store(table: Any, name: str, value: object) -> None:
    """Set a key in a TOML table, or delete it for None. An equal value keeps its formatting."""
    import tomlkit

    key = _spelled(name, table)
    if value is None:
        del table[key]
    elif isinstance(value, dict):
        if key not in table:
            table[key] = tomlkit.inline_table()
        for inner in dict.fromkeys([*value, *map(str.lower, table[key])]):
            _store(table[key], inner, value.get(inner))
    elif isinstance(value, tuple) and len(value) > _ONE_LINE_ITEMS:
        table[key] = tomlkit.item(list(value)).multiline(True)
    elif table.get(key) != value:
        table[key] = value


def _stored_path(folder: Path, value: str) -> str:
    """Return a path as it is stored: relative if inside `folder`, so that the folder can move."""
    if Path(value).is_relative_to(folder):
        value = Path(value).relative_to(folder).as_posix()
    if re.search("[\ud800-\udfff]", value):
        raise ArcbeamError(
            f"The name {value!a} is in a legacy encoding, which {FILE_NAME} cannot hold. Rename it."
        )
    return value
