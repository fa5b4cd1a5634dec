"""FITS, MRC and EDF images, whose libraries are an optional extra.

The module of each format has ``list_pages(path, state)`` and ``read_angles(path)``.
"""

import importlib
from pathlib import Path
from types import ModuleType

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.access import file_state, translate_read_errors
from arcbeam.reading.files.raw import Page
from arcbeam.settings.keys import Settings

#: The format for each suffix.
FORMATS = {
    **dict.fromkeys((".fits", ".fit", ".fts"), "FITS"),
    **dict.fromkeys((".mrc", ".mrcs", ".st", ".ali"), "MRC"),
    ".edf": "EDF",
}
_LIBRARIES = {"FITS": "astropy", "MRC": "mrcfile", "EDF": "fabio"}


def has_optional_format(path: Path, user_settings: Settings | None = None) -> bool:
    """Return whether a file is read as FITS, MRC or EDF. With `raw_shape` it is raw binary."""
    is_stated_raw = user_settings is not None and user_settings.raw_shape is not None
    return path.suffix.lower() in FORMATS and not is_stated_raw


def module_for(path: Path) -> ModuleType:
    """Import the module that reads a file, or raise an error that says what to install."""
    name = FORMATS[path.suffix.lower()]
    try:
        return importlib.import_module(f"{__package__}.{name.lower()}_pages")
    except ImportError as error:
        library = _LIBRARIES[name]
        raise ArcbeamError(
            f"Reading {name} files needs {library}: run pip install {library}, or install arcbeam "
            "with its extra [formats]."
        ) from error


def optional_pages(path: Path) -> list[Page]:
    module = module_for(path)
    with translate_read_errors(path):
        pages: list[Page] = module.list_pages(path, file_state(path))
    return pages
