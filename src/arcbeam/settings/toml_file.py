"""The stored form of the settings, ``scan.toml``."""

import re
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from arcbeam.errors import ArcbeamError
from arcbeam.settings.keys import PATH_KEYS, SECTIONS, Settings, section_of, unknown_key

FILE_NAME = "scan.toml"


VERSION = 1


def from_toml(text: str, path: Path) -> Settings:
    """The settings in the text of the file at `path`. Paths in the result are absolute."""
    try:
        document = {key.lower(): value for key, value in tomllib.loads(text).items()}
        _check_version(document.pop("version", None))
        values = _flattened(document)
        for name in PATH_KEYS:
            if isinstance(values.get(name), str):
                values[name] = str(path.parent / values[name].replace("\\", "/"))
        return Settings().updated(**values)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        at = re.search(r"line (\d+)", str(error))
        line = f" The line is {text.splitlines()[int(at[1]) - 1].strip()[:80]!r}." if at else ""
        raise ArcbeamError(
            f"{path} is not valid TOML: {error}.{line} Numbers take a decimal point, text takes "
            "quotes, true and false are lower case, and a title starts with #."
        ) from None
    except ArcbeamError as error:
        raise ArcbeamError(f"In {path}: {error}") from None


def _check_version(version: Any) -> None:
    if type(version) is not int or version < 1:
        raise ArcbeamError(f"The first line must be version = {VERSION}.")
    if version > VERSION:
        raise ArcbeamError(f"Version {version} is newer than this arcbeam reads. Upgrade arcbeam.")


def _flattened(document: dict[str, Any]) -> dict[str, Any]:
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
            values[name] = (
                {k.lower(): v for k, v in value.items()} if isinstance(value, dict) else value
            )
    return values


def to_toml(settings: Settings, folder: Path) -> str:
    """Paths inside `folder` are written relative to it, so that the folder can move."""
    document: dict[str, Any] = {"version": VERSION}
    for name, value in settings.given().items():
        if name in PATH_KEYS and Path(value).is_relative_to(folder):
            value = Path(value).relative_to(folder).as_posix()
        if value != {}:
            document.setdefault(section_of(name), {})[name] = value
    # Short lists read better on one line.
    text = re.sub(
        r"\[\n((?: +[-+.\de]+,\n){1,3}) *\]",
        lambda found: f"[{' '.join(found[1].split()).rstrip(',')}]",
        tomli_w.dumps(document),
    )
    return f"# An arcbeam scan. Lengths are in mm and angles in degrees.\n{text}"
