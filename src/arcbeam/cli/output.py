"""What the command prints: text and progress bars for people, or JSON for programs."""

import json
import math
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from arcbeam import __version__
from arcbeam.cli.options import name_as_option
from arcbeam.diagnostics import Diagnostic, Severity, ranked
from arcbeam.runtime.progress import Progress

#: Raise this when a key of the JSON output is removed, or changes its meaning.
_JSON_VERSION = 1
#: Options that help with a diagnostic, but that are not settings.
_HINTS = {"volume.mostly-air": "--fit-object", "export.large-tiff": "--format bigtiff"}
_BAR_STEPS = 1000
_BAR_LAYOUT = "{l_bar}{bar}| {elapsed} gone, {remaining} left"
#: The seconds between updates of a bar: in a terminal, and in a log file.
_TERMINAL_SECONDS = 0.1
_LOG_SECONDS = 5


class Output:
    """With `as_json`, standard output gets one JSON object at the end, and nothing else."""

    def __init__(self, as_json: bool = False) -> None:
        self.as_json = as_json
        self.diagnostics: list[Diagnostic] = []
        self._fields: dict[str, Any] = {}

    def say(self, text: str) -> None:
        """Print a line for people."""
        if not self.as_json:
            print(text, flush=True)

    def record(self, **fields: Any) -> None:
        """Add fields to the object for programs."""
        self._fields |= fields

    def show(self, diagnostic: Diagnostic) -> None:
        """Print a diagnostic, unless it has been printed. Problems go to standard error."""
        if diagnostic in self.diagnostics:
            return
        self.diagnostics.append(diagnostic)
        text = diagnostic.message_and_fix(name_as_option)
        if diagnostic.code in _HINTS:
            text += f" ({_HINTS[diagnostic.code]})"
        if diagnostic.severity is Severity.NOTE:
            self.say(text)
        elif diagnostic.severity is Severity.SUGGESTION:
            self.say(f"Suggestion: {text}")
        else:
            print(f"arcbeam: {diagnostic.severity}: {text}", file=sys.stderr)

    def show_all(self, diagnostics: Iterable[Diagnostic]) -> None:
        for diagnostic in diagnostics:
            self.show(diagnostic)

    def finish(self) -> None:
        """Print the object for programs, if it was asked for."""
        if not self.as_json:
            return
        document = {"version": _JSON_VERSION, "arcbeam": __version__, **self._fields}
        document["diagnostics"] = [_as_object(one) for one in ranked(self.diagnostics)]
        print(json.dumps(_with_plain_values(document), indent=2, allow_nan=False))


def _as_object(diagnostic: Diagnostic) -> dict[str, Any]:
    return {
        "code": diagnostic.code,
        "severity": diagnostic.severity.value,
        "message": diagnostic.message,
        "fix": diagnostic.fix,
        "page": diagnostic.page,
    }


def _with_plain_values(value: Any) -> Any:
    """Return a value as strict JSON can hold it. An infinite number or NaN becomes null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _with_plain_values(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_with_plain_values(inner) for inner in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Give a callback that draws one bar for each stage, on standard error."""
    from tqdm import tqdm

    bars: dict[str, tqdm] = {}
    interval = _TERMINAL_SECONDS if sys.stderr.isatty() else _LOG_SECONDS

    def show(stage: str, done: float) -> None:
        if stage not in bars:
            for earlier in bars.values():
                earlier.n = _BAR_STEPS
                earlier.close()
            bars[stage] = tqdm(
                desc=stage, total=_BAR_STEPS, bar_format=_BAR_LAYOUT, mininterval=interval
            )
        bars[stage].update(int(_BAR_STEPS * done) - bars[stage].n)

    try:
        yield show
    finally:
        for bar in bars.values():
            bar.close()
