"""The ``arcbeam`` command. Each command loads the engine only when it runs, so help is quick."""

import argparse
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from arcbeam import __version__, diagnostics
from arcbeam.cli import batch, calibrate, compare, estimate, gui, info, reconstruct, simulate
from arcbeam.cli.code_pages import survive_any_code_page
from arcbeam.cli.output import Output
from arcbeam.errors import ArcbeamError, ArcbeamWarning

_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def __init__(self, **kwargs: Any) -> None:
        super().__init__(allow_abbrev=False, **kwargs)
        # This makes "-1,0,0" and "-1e-3" values, and not options.
        self._negative_number_matcher = re.compile(r"^-\.?\d")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    survive_any_code_page()
    parser = _Parser(
        prog="arcbeam", description="Fan-beam and cone-beam CT reconstruction on the CPU."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (reconstruct, batch, estimate, calibrate, info, gui, simulate, compare):
        module.register(commands)
    given = parser.parse_args(arguments)

    output = Output(as_json=getattr(given, "json", False))
    status = 0
    try:
        _run(given, output)
    except (ArcbeamError, OSError, MemoryError) as error:
        output.show(diagnostics.from_error("command.failed", error))
        status = 1
    except KeyboardInterrupt:
        print("arcbeam: interrupted", file=sys.stderr)
        return _INTERRUPTED
    output.finish()
    return status


def _run(given: argparse.Namespace, output: Output) -> None:
    # A library's warnings wait until the end. If it then refuses the file, the error says it all.
    from_libraries = []

    def show_warning(warning: Warning | str, *_: object) -> None:
        if isinstance(warning, ArcbeamWarning):  # It was reported on a worker's thread.
            output.show(diagnostics.of_warning(warning))
        else:
            from_libraries.append(diagnostics.from_error("command.library", warning, "warning"))

    with warnings.catch_warnings(), diagnostics.reported_to(output.show):
        warnings.showwarning = show_warning  # type: ignore[assignment]
        given.run(given, output)
    output.show_all(from_libraries)
