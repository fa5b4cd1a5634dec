"""The Export page's fields for the folder and the name of the output."""

import re
from pathlib import Path

from psygnal import Signal
from qtpy.QtWidgets import QFileDialog

from arcbeam.errors import ArcbeamError
from arcbeam.gui.widgets.fields import button, row, text
from arcbeam.settings.toml_file import FILE_NAME
from arcbeam.workflow.dataset import Dataset
from arcbeam.writing.formats import FORMATS, format_for

#: Windows allows none of these characters in a name.
_FORBIDDEN = re.compile(r'[<>:"/\\|?*\x00-\x1f]')
_SUFFIXES = {suffix for entry in FORMATS.values() for suffix in entry.suffixes if suffix}


def _suffix_of(name: str) -> str:
    """Return the suffix of one of the formats that a name ends in, or an empty string."""
    return next((suffix for suffix in _SUFFIXES if name.lower().endswith(suffix)), "")


def folder_beside(dataset: Dataset) -> Path:
    """Return the folder that holds the scan. Among its files, an output could be taken for one."""
    home = dataset.home
    if home is None:
        return Path.home()
    folder = home.parent
    images = dataset.source.images.inputs
    holds_series = len(images) > 1 and Path(min(images)).parent == folder
    opens_as_scan = dataset.read_from == folder / FILE_NAME
    is_source = Path(dataset.chosen.source or folder) == folder
    return folder.parent if holds_series or opens_as_scan or is_source else folder


class Destination:
    """A folder and a name. The name's suffix and the format follow each other."""

    format_typed = Signal(str)  #: The user has typed the suffix of this other format.

    def __init__(self) -> None:
        self._format = "tiff"
        self._suggested_folder = ""
        self.folder = text("Folder", tooltip="The folder in which the output is created.")
        browse_button = button("…", "Choose a folder.", self._browse)
        browse_button.native.setFixedWidth(24)
        self.folder_row = row(self.folder, browse_button, label="Folder")
        self.name = text("Name", tooltip="The name of the new file, or of the folder of slices.")
        self.name.native.editingFinished.connect(self._on_name_typed)

    def suggest(self, scan_name: str, folder: Path) -> None:
        """Name the output after a scan, and put it in this folder unless the user chose one."""
        self.name.value = self._with_suffix(f"{_FORBIDDEN.sub('_', scan_name)}-volume")
        if self.folder.value != self._suggested_folder:
            return
        self._suggested_folder = str(folder.absolute())
        self.folder.value = self._suggested_folder

    def show_format(self, format_name: str) -> None:
        self._format = format_name
        self.name.value = self._with_suffix(self.name.value)

    def path(self) -> Path:
        """Return the output's path. Raise an error if the fields do not give one."""
        self._on_name_typed()  # A click on a button does not end the editing on every system.
        name = self.name.value
        folder = self.folder.value.strip().strip('"')  # Windows copies a path with quotes.
        if not name.removesuffix(_suffix_of(name)).strip(".") or _FORBIDDEN.search(name):
            raise ArcbeamError('Type a name for the output, without < > : " / \\ | ? or *.')
        if not folder:
            raise ArcbeamError("Choose a folder for the output.")
        return Path(folder).expanduser() / name

    def _with_suffix(self, name: str) -> str:
        suffix = _suffix_of(name)
        suffixes = FORMATS[self._format].suffixes
        if suffix in suffixes:
            return name
        return name[: len(name) - len(suffix)] + suffixes[0]

    def _on_name_typed(self) -> None:
        self.name.value = self.name.value.strip()
        suffix = _suffix_of(self.name.value)
        if suffix and suffix not in FORMATS[self._format].suffixes:
            self.format_typed.emit(format_for(Path(f"name{suffix}"), None))
        self.name.value = self._with_suffix(self.name.value)

    def _browse(self) -> None:
        chosen = QFileDialog.getExistingDirectory(self.folder.native, "Folder", self.folder.value)
        if chosen:
            self.folder.value = str(Path(chosen))
