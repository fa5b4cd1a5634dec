"""The workbench's own diagnostics, and how it words any diagnostic."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from arcbeam.diagnostics import Diagnostic, error, note
from arcbeam.errors import ArcbeamError, listed

NO_SCAN = error("workbench.no-scan", "Open a scan first, or try File > Open Sample > arcbeam.")
NOT_READY = error("workbench.not-ready", "This needs a scan whose settings can be reconstructed.")
NO_SLICE = error("workbench.no-slice", "Press Reconstruct first, and wait for the slice.")
GEOMETRY_MISSING = "workbench.geometry-missing"

#: How the window shows the TOML values of a checkbox.
_CHECKBOX_STATES = {"true": "on", "false": "off"}


def from_exception(exception: BaseException) -> Diagnostic:
    """Return the error to show for an exception. An unexpected one also logs its traceback."""
    if isinstance(exception, MemoryError):
        text = "There is not enough memory. Use fewer voxels, or increase `binning`."
        return error("memory.exhausted", text)
    if isinstance(exception, ArcbeamError | OSError):
        return error("workbench.failed", str(exception))
    logging.getLogger("arcbeam").error("Unexpected error", exc_info=exception)
    return error("workbench.unexpected", f"Unexpected {type(exception).__name__}: {exception}")


def missing_geometry(keys: list[str]) -> Diagnostic:
    """Return the error that asks for these keys."""
    *others, last = (f"`{key}`" for key in keys)
    wanted = f"{', '.join(others)} and {last}" if others else last
    alternative = ", or check `parallel`" if "source_to_axis" in keys else ""
    return error(GEOMETRY_MISSING, f"Under Geometry, enter {wanted}{alternative}.")


def with_labels(diagnostic: Diagnostic, labels: Mapping[str, str]) -> str:
    """Return the message, with each setting named by the label of its field.

    A setting that has no field keeps its key, because the user can still write it in scan.toml.
    """

    def name_setting(key: str, value: str | None) -> str:
        if key not in labels:
            return key if value is None else f"{key} = {value}"
        if value is None:
            return f"“{labels[key]}”"
        shown = _CHECKBOX_STATES.get(value, value.strip('"[]'))
        return f"“{labels[key]}” = {shown}"

    return diagnostic.message_with(name_setting)


def describe_settings(values: Mapping[str, Any], labels: Mapping[str, str]) -> str:
    """List settings by their labels. A checkbox that is on needs no value."""
    parts = []
    for key, value in values.items():
        label = labels.get(key, key.replace("_", " "))
        parts.append(label if value is True else f"{label} ({_as_text(value)})")
    return ", ".join(parts)


def _as_text(value: Any) -> str:
    if isinstance(value, bool) or value is None:
        return "on" if value else "off"
    if isinstance(value, tuple | list | np.ndarray):
        return listed([_as_text(one) for one in value], 8)
    return f"{value:g}" if isinstance(value, float) else str(value)


def file_written(path: Path) -> Diagnostic:
    return note("export.written", f"Wrote {path}")
