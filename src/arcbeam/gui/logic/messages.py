"""The workbench's own diagnostics and tooltips."""

import logging
import re
from pathlib import Path

from arcbeam.diagnostics import Diagnostic, error, note
from arcbeam.errors import ArcbeamError
from arcbeam.settings.keys import describe_key
from arcbeam.workflow.labels import with_labels

NO_SCAN = error("workbench.no-scan", "Open a scan or a sample first.")
NOT_READY = error("workbench.not-ready", "This needs a scan whose settings can be reconstructed.")
NO_SLICE = error("workbench.no-slice", "Press Reconstruct first, and wait for the slice.")
GEOMETRY_MISSING = "workbench.geometry-missing"
_IF_UNKNOWN = "If you do not know them, press Estimate the cone angle."

_SENTENCE_END = re.compile(r"(?<=[.?])\s+(?=[A-Z“])|\n")


def from_exception(exception: BaseException) -> Diagnostic:
    """Return the error to show for an exception. An unexpected one also logs its traceback."""
    if isinstance(exception, MemoryError):
        text = "There is not enough memory. Use fewer voxels, or increase `binning`."
        return error("memory.exhausted", text)
    if isinstance(exception, ArcbeamError):
        return error("workbench.failed", exception.text)
    if isinstance(exception, OSError):
        return error("workbench.failed", str(exception))
    logging.getLogger("arcbeam").error("Unexpected error", exc_info=exception)
    return error("workbench.unexpected", f"Unexpected {type(exception).__name__}: {exception}")


def missing_geometry(keys: list[str]) -> Diagnostic:
    """Return the error that asks for these keys."""
    *others, last = (f"`{key}`" for key in keys)
    wanted = f"{', '.join(others)} and {last}" if others else last
    alternative = " A `parallel` needs none of these." if "source_to_axis" in keys else ""
    return error(GEOMETRY_MISSING, f"Enter {wanted}.{alternative} {_IF_UNKNOWN}")


def tooltip_of(key: str) -> str:
    return with_labels(describe_key(key))


def split_first_sentence(text: str) -> tuple[str, str]:
    """Return a message's first sentence, and the rest."""
    first, *rest = _SENTENCE_END.split(text, maxsplit=1)
    return first, "".join(rest)


def file_written(path: Path) -> Diagnostic:
    return note("export.written", f"Wrote {path}")
