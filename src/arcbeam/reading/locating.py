"""Work out what a path is, and hand it to its reader."""

import re
from dataclasses import replace
from pathlib import Path

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.folders import files_in, is_image, natural_order, sort_out
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.files.text import read_text
from arcbeam.reading.formats import READERS, arrays, reader_for, series
from arcbeam.settings.keys import Settings
from arcbeam.settings.toml_file import FILE_NAME, from_toml
from arcbeam.writing.output.staging import MARKER

_PROJECTION_FOLDERS = "proj|radio|tomo"
_SCANNER_SUFFIXES = (".xtekct", ".pca", ".log", ".xml")


def read_settings(path: Path) -> Settings:
    return from_toml(read_text(path), path)


def settings_file(path: Path) -> Path | None:
    """The scan.toml of a path. It may sit beside, or above, the file or folder that it names."""
    if path.suffix.lower() == ".toml":
        return path
    for folder in (path, path.parent):
        for file in (
            folder / name for name in (FILE_NAME, FILE_NAME.capitalize(), FILE_NAME.upper())
        ):
            if file.is_file() and (
                folder == path or _names(Path(str(settings_at(file).source)), path)
            ):
                return file
    return None


def settings_at(path: Path) -> Settings:
    """The settings stored for a path. Their `source` is always set."""
    if (file := settings_file(path)) is None:
        return Settings(source=str(path))
    stored = read_settings(file)
    return stored.updated(source=stored.source or file.parent)


def _names(source: Path, path: Path) -> bool:
    """Whether opening the folder or file `source` reads `path`."""
    if source != path.parent:
        return source == path
    here = sort_out(files_in(source)).projections
    if path.is_dir():
        return not here and bool(re.match(_PROJECTION_FOLDERS, path.name, re.IGNORECASE))
    return here == [path] or not is_image(path)


def matching(path: Path) -> list[Path]:
    """The images in a file, a folder or a pattern."""
    if path.is_file():
        return [path]
    files = files_in(path) if path.is_dir() else natural_order(list(path.parent.glob(path.name)))
    if not (images := [file for file in files if is_image(file)]):
        raise ArcbeamError(f"There are no images at {path}. Check the path.")
    return images


def open_source(path: Path, pitch: float | tuple[float, float] | None = None) -> StoredScan:
    if not path.exists():
        if re.search(r"[*?\[]", path.name):
            return series.read_files(matching(path), [], [])
        raise ArcbeamError(f"{path} does not exist. Check the path.")
    if path.is_dir():
        if arrays.is_zarr(path):
            return arrays.read(path)
        if (described := scanner_file(path)) is None:
            return _open_folder(path)
        path = described
    if (reader := reader_for(path)) is None:
        raise ArcbeamError(
            f"arcbeam does not read {path.name}. It reads .toml, {', '.join(READERS)}."
        )
    source: StoredScan = (
        reader.read(path, pitch) if path.suffix.lower() == ".xml" else reader.read(path)
    )
    return source


def looks_like_scan(path: Path) -> bool:
    """Whether to offer to open a path. Plain images and arrays are left to other readers."""
    suffix = path.suffix.lower()
    if suffix == ".toml":
        return path.is_file() and (
            path.name.lower() == FILE_NAME or "[geometry]" in read_text(path).lower()
        )
    if (path / FILE_NAME).is_file() or (path.is_file() and (path.parent / FILE_NAME).is_file()):
        return path.is_dir() or suffix in READERS
    if not path.is_dir():
        reader = reader_for(path) if path.is_file() and not is_image(path) else None
        return reader not in (None, arrays) and bool(getattr(reader, "recognises", bool)(path))
    inside = [
        p
        for entry in path.iterdir()
        for p in (
            files_in(entry)
            if re.match(_PROJECTION_FOLDERS, entry.name, re.IGNORECASE) and entry.is_dir()
            else [entry]
        )
    ]
    return not (path / MARKER).exists() and any(p.suffix.lower() in READERS for p in inside)


def scanner_file(folder: Path) -> Path | None:
    """The one file in which a scanner describes the folder's scan."""
    files = files_in(folder)
    for suffix in _SCANNER_SUFFIXES:
        found = [file for file in files if file.suffix.lower() == suffix]
        recognises = getattr(reader_for(Path(f"a{suffix}")), "recognises", bool) if found else bool
        found = [file for file in found if recognises(file)]
        found = [file for file in found if not file.stem.lower().endswith("_rec")] or found
        if suffix == ".xtekct" and found:
            # Each run of Nikon's own reconstruction adds a copy: name_01.xtekct and so on.
            stem = min((file.stem for file in found), key=len)
            found = [f for f in found if not re.fullmatch(re.escape(stem) + r"_\d+", f.stem)]
        if len(found) > 1:
            names = ", ".join(file.name for file in found[:4])
            raise ArcbeamError(f"{folder} holds several scans ({names}). Open one of those files.")
        if found:
            return found[0]
    return None


def _open_folder(folder: Path) -> StoredScan:
    files = [file for file in files_in(folder) if file.name.lower() != FILE_NAME]
    inner = natural_order([path for path in folder.iterdir() if path.is_dir()])

    def images_under(pattern: str) -> list[Path]:
        found = [path for path in inner if re.match(pattern, path.name, re.IGNORECASE)]
        return [file for path in found for file in files_in(path) if is_image(file)]

    flats, darks = images_under("flat|white|bright|open.?beam"), images_under("dark")
    here, below = sort_out(files).projections, images_under(_PROJECTION_FOLDERS)
    if len(below) > len(here):
        above = sort_out([*below, *files])
        source = series.read_files(below, flats or above.flats, darks or above.darks)
        return replace(source, left_out=tuple(above.others))
    whole = [p for p in (*files, *inner) if not is_image(p) and p.suffix.lower() in READERS]
    whole = [path for path in whole if path.suffix.lower() not in _SCANNER_SUFFIXES]
    if len(whole) == 1 and len(here) < 2 and not (here and here[0].suffix.lower()[:4] == ".tif"):
        return replace(open_source(whole[0]), left_out=tuple(f for f in files if f != whole[0]))
    if here:
        return series.read_files(files, flats, darks)
    if whole:
        names = ", ".join(path.name for path in whole[:4])
        raise ArcbeamError(f"{folder} holds several scans ({names}). Open one of those files.")
    raise ArcbeamError(f"{folder} holds no projections: no images, and no file that arcbeam reads.")
