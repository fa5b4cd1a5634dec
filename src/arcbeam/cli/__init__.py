"""The ``arcbeam`` command. Commands import what they need only when run, so help is quick."""

import argparse
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from arcbeam import __version__
from arcbeam.cli import choose, compare, gui, info, reconstruct, simulate
from arcbeam.cli.code_pages import survive_any_code_page
from arcbeam.cli.shared import say_warning
from arcbeam.errors import ArcbeamError, ArcbeamWarning


class _Parser(argparse.ArgumentParser):
    def __init__(self, **kwargs: Any) -> None:
        super().__init__(allow_abbrev=False, **kwargs)
        # So that "-1,0,0" and "-1e-3" are values, not options.
        self._negative_number_matcher = re.compile(r"^-\.?\d")


def main(arguments: Sequence[str] | None = None) -> int:
    survive_any_code_page()
    parser = _Parser(
        prog="arcbeam", description="Fan-beam and cone-beam CT reconstruction on the CPU."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (reconstruct, choose, info, gui, simulate, compare):
        module.register(commands)
    given = parser.parse_args(arguments)
    held: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: object) -> None:
        """A library's warnings wait, as a file that it then refuses needs only the one line."""
        (say_warning if issubclass(category, ArcbeamWarning) else held.append)(str(message))

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show  # type: ignore[assignment]
            given.run(given)
    except (ArcbeamError, OSError, MemoryError) as error:
        print(f"arcbeam: error: {error or 'out of memory'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("arcbeam: interrupted", file=sys.stderr)
        return 130
    for message in held:
        say_warning(message)
    return 0
