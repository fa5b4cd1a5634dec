"""Filling in a page's template, and writing it where it replaces only a page of its own kind."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from functools import cache, partial
from pathlib import Path
from typing import Any

import jinja2

from arcbeam import __version__
from arcbeam.errors import ArcbeamError
from arcbeam.writing.formats import FORMATS
from arcbeam.writing.output.staging import OutputExistsError, Target, WriteError

#: Each page has this tag near its start, with its kind: "report" or "index".
_MARK = '<meta name="generator" content="arcbeam {kind} '
_HEAD_BYTES = 256
_SUFFIXES = (".html", ".htm")
#: Control characters, and the surrogates that stand for bytes in a name with a legacy encoding.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff]")


@dataclass(frozen=True)
class FileTarget(Target):
    """The path of a small file that is written after long work, so `check` tries it out."""

    def check(self) -> None:
        try:
            self._check_existing()
            super().check()
            trial = self._hidden_name("partial")
            trial.touch()
            trial.unlink()
        except ArcbeamError:
            raise
        except OSError as error:
            raise WriteError(
                f"{self.given} cannot be written: {error.strerror or error}. Choose another name "
                "or folder."
            ) from error

    def _check_existing(self) -> None:
        path = self.path
        if path.exists() and not (path.is_file() and self.is_earlier_output(path)):
            raise OutputExistsError(
                f"{self.given} exists and is not an earlier report of arcbeam, so it is not "
                "overwritten. Choose another name, or move it away."
            )


def starts_with(mark: str, path: Path) -> bool:
    """Return whether a file has this text near its start."""
    try:
        with path.open("rb") as file:
            return mark.encode() in file.read(_HEAD_BYTES)
    except OSError:
        return False


def page_target(path: Path, kind: str, overwrite: bool, inputs: Collection[Path] = ()) -> Target:
    is_own = partial(starts_with, _MARK.format(kind=kind))
    return FileTarget(path, overwrite, inputs, is_earlier_output=is_own)


def report_target(
    path: str | Path,
    overwrite: bool = False,
    inputs: Collection[Path] = (),
    volume: Path | None = None,
) -> Target:
    """Return the target of a report. `volume` is where the volume is written, if that is known."""
    path = Path(path)
    if path.suffix.lower() not in _SUFFIXES:
        raise ArcbeamError(f"A report is a web page, so end its name in .html, unlike {path}.")
    target = page_target(path, "report", overwrite, inputs)
    if volume is not None and target.path.is_relative_to(Target(volume).path):
        raise ArcbeamError(f"{volume} is only for the volume. Put the report beside it.")
    return target


def report_beside(volume: Path) -> Path:
    """Return the path of a volume's report: its own, with .html in place of a format's suffix."""
    suffixes = (suffix for entry in FORMATS.values() for suffix in entry.suffixes if suffix)
    length = next((len(one) for one in suffixes if volume.name.lower().endswith(one)), 0)
    return volume.with_name(f"{volume.name[: len(volume.name) - length]}.html")


def printable(text: str) -> str:
    """Return the text with a replacement character for whatever a page cannot hold."""
    return _UNPRINTABLE.sub("\N{REPLACEMENT CHARACTER}", text)


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("arcbeam.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )


def write_page(target: Target, template: str, **values: Any) -> None:
    """Write a page, whole or not at all. Every value is escaped."""
    now = datetime.now().strftime("%Y-%m-%d %H:%M")
    page = _environment().get_template(template).render(version=__version__, now=now, **values)
    with target.written() as file:
        file.write_bytes(printable(page).encode())
