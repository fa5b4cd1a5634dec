"""Tell what arcbeam wrote from everything else. Only the former is ever replaced."""

import gzip
import json
import re
from collections.abc import Callable
from pathlib import Path

import tifffile

from arcbeam import __version__
from arcbeam.runtime.filesystem import without_system_files
from arcbeam.settings.toml_file import FILE_NAME

#: In a folder of slices it holds their settings, and in a saved scan `SCAN_MARK`.
MARKER = "arcbeam.json"
SCAN_MARK = {"version": 1, "holds": "scan", "arcbeam": __version__}
#: What a TIFF or a figure gives as its software.
SOFTWARE = f"arcbeam {__version__}"
PROJECTIONS_FILE, TRUTH_FILE = "projections.tif", "truth.tif"
#: The first line of a table of scores.
SCORE_COLUMNS = ("method", "psnr_db", "ssim", "rmse", "seconds")
#: In an unfinished Zarr export, the folder of notes on what is done.
ZARR_NOTES = ".progress"

#: Every format's mark is within so many bytes of its start.
_HEAD_BYTES = 2048
_SLICE = re.compile(r"slice_\d+\.(tif|dcm)")
_ZARR_METADATA = re.compile(rf"\.zgroup|\.zattrs|{ZARR_NOTES}(/export\.(json|new)|/\d+\.done)?")
#: Zarr writes a file under a name that ends in .partial, and a killed process leaves that.
_ZARR_LEVEL = re.compile(r"(\d+)(/\d+){0,3}(/\.zarray|/\.zattrs)?(\.\w+\.partial)?")


def unfinished(path: Path) -> Path:
    """Where a Zarr export works until it is whole."""
    return path.with_name(f"{path.name}.partial")


def has_record(tiff: tifffile.TiffFile) -> bool:
    return '"arcbeam":' in str((tiff.imagej_metadata or {}).get("Info", ""))


def is_own_file(path: Path) -> bool:
    """By what it holds, whatever it is called."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        if head.startswith(b"II*\0"):
            with tifffile.TiffFile(path) as tiff:
                return has_record(tiff)
        if head.startswith(b"\x1f\x8b"):
            with gzip.open(path) as file:
                head = file.read(_HEAD_BYTES)
    except Exception:  # what cannot be read cannot be shown to be ours
        return False
    is_nifti = head[344:348] == b"n+1\0" and head[148:].startswith(b"arcbeam, ")
    is_dicom = head[128:132] == b"DICM" and b"\x08\0\x70\0LO\x08\0arcbeam" in head
    is_table = head.startswith(",".join(SCORE_COLUMNS).encode())
    return is_nifti or is_dicom or is_table or _is_own_figure(path, head)


def _is_own_figure(path: Path, head: bytes) -> bool:
    if not head.startswith(b"\x89PNG"):
        return False
    # Version 0.1's figures have no mark but Matplotlib's, and are known by their table.
    beside_table = path.suffix == ".png" and is_own_file(path.with_suffix(".csv"))
    return b"Software\0arcbeam" in head or (b"Software\0Matplotlib" in head and beside_table)


def _json_in(path: Path) -> dict[str, object]:
    try:
        found = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return found if isinstance(found, dict) else {}


def is_saved_scan(folder: Path) -> bool:
    return _json_in(folder / MARKER).get("holds") == "scan"


def is_own_zarr(folder: Path) -> bool:
    return "arcbeam" in _json_in(folder / ".zattrs") or (folder / ZARR_NOTES).is_dir()


def is_slice_folder(folder: Path) -> bool:
    return "grid" in (record := _json_in(folder / MARKER)) and "arcbeam" in record


def foreign_files(folder: Path) -> list[Path]:
    """What a folder holds besides the output that arcbeam wrote there, if it wrote any."""
    belongs = _rule_for(folder)
    foreign, unlisted = [], [folder]
    while unlisted:
        for path in sorted(without_system_files(unlisted.pop())):
            if path.is_symlink() or not belongs(path.relative_to(folder).as_posix()):
                foreign.append(path)
            elif path.is_dir():
                unlisted.append(path)
    return foreign


def _rule_for(folder: Path) -> Callable[[str], bool]:
    if is_saved_scan(folder):
        names = (MARKER, FILE_NAME, PROJECTIONS_FILE)
        return lambda name: name in names or (name == TRUTH_FILE and is_own_file(folder / name))
    if is_slice_folder(folder):
        return lambda name: (
            name == MARKER or bool(_SLICE.fullmatch(name) and is_own_file(folder / name))
        )
    if is_own_zarr(folder):
        levels = _zarr_levels(folder)

        def belongs(name: str) -> bool:
            level = _ZARR_LEVEL.fullmatch(name)
            listed = level is not None and (levels is None or int(level[1]) < levels)
            return listed or bool(_ZARR_METADATA.fullmatch(name))

        return belongs
    return lambda name: False


def _zarr_levels(folder: Path) -> int | None:
    """None for an unfinished export, which does not list them yet."""
    match _json_in(folder / ".zattrs").get("multiscales"):
        case [{"datasets": [*levels]}, *_]:
            return len(levels)
    return None
