"""Diondo's XML, and its raw 16-bit projections. The direction of rotation follows TIGRE's reader.

A tall object is scanned at several heights, each of which is a scan of its own.
"""

import re
from collections import defaultdict
from pathlib import Path

from arcbeam.diagnostics import warning
from arcbeam.errors import ArcbeamError, listed
from arcbeam.reading.files.images import open_images
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.stored_scan import Header, StoredScan
from arcbeam.reading.files.xml_text import number_from, read_xml
from arcbeam.reading.folders.ordering import in_order
from arcbeam.reading.folders.patterns import entries_in, files_in
from arcbeam.reading.folders.roles import guess_role
from arcbeam.settings.keys import Settings

_OTHER_ORBITS = ("HelixMode", "Laminography", "LaminographyPlanar")
#: Terms that move a ray, in units and directions that are not documented.
_CALIBRATION = (
    *(f"ProjectionCenterOffset{axis}" for axis in "XY"),
    *(f"Projection{letter}Tilt" for letter in "ABCDE"),
    "ScanFieldExtensionHorizontalShiftedObjectOrDetectorPixelX",
)
#: In any unit, a smaller term changes nothing.
_NEGLIGIBLE = 1e-4


def header(path: Path) -> Header:
    root = read_xml(path)

    def number(tag: str, default: float | None = None) -> float:
        return number_from(path, tag, root.findtext(f".//{tag}"), default)

    for tag in _OTHER_ORBITS:
        if (root.findtext(f".//{tag}") or "").strip().lower() == "true":
            raise ArcbeamError(
                f"{path} has {tag} on, and does not say how the object moved. Open the raw files, "
                "and give the geometry in a scan.toml."
            )
    views, rows, columns = (int(number(f"Projection{what}")) for what in ("Count", "DimY", "DimX"))
    check_shape(path, (views, rows, columns))
    settings = Settings().updated(
        source_to_axis=number("SourceObjectDist"),
        source_to_detector=number("SourceDetectorDist"),
        pitch=(number("ProjectionPixelSizeY"), number("ProjectionPixelSizeX")),
        step_deg=-360 / (number("ProjectionCountPer360deg", views) or views),
    )
    terms = [f"{t}={number(t):g}" for t in _CALIBRATION if abs(number(t, 0)) > _NEGLIGIBLE]
    text = f"{listed(terms)} is not applied, as its unit and sign are not known. Find the axis."
    diagnostics = (
        (warning("geometry.calibration-not-applied", text, resolved_by=("center",)),)
        if terms
        else ()
    )
    return Header((views, rows, columns), settings, diagnostics=diagnostics)


def read(path: Path, chosen: Settings) -> StoredScan:
    found, heights = header(path), _by_height(path.parent)
    if not heights:
        raise ArcbeamError(f"There are no .raw projections beside or below {path.name}.")
    choices = listed([f'array = "{name}"' for name in heights])
    if chosen.array not in (None, *heights):
        raise ArcbeamError(f"{path.parent} has no series {chosen.array!r}. Set {choices}.")
    diagnostics = found.diagnostics
    if len(heights) > 1:
        text = f"The object was scanned at {len(heights)} heights, of which the first is read."
        diagnostics += (
            warning("files.several-scans", f"{text} Set {choices}.", resolved_by=("array",)),
        )
    files, gaps, _ = in_order(heights[chosen.array or next(iter(heights))], chosen.order_by)
    views = found.shape[0]
    if gaps or not views <= len(files) <= views + 1:  # one more closes the turn
        raise ArcbeamError(
            f"{path.name} lists {views} projections, but {files[0].parent} holds {len(files)}"
            + (f", without {gaps[0]}. Restore it." if gaps else ". Do they belong together?")
        )
    layout = Settings().updated(raw_shape=found.shape[1:], raw_type="uint16")
    images = open_images(files[:views], layout.updated(**chosen.given()))
    stored = StoredScan(
        images,
        found.settings.updated(**layout.given()),  # for flat fields that the user names
        dtype=images.dtype,
        diagnostics=diagnostics,
        left_out=tuple(files[views:]),
    )
    return stored.flipped(rows=True)


def _by_height(folder: Path) -> dict[str, list[Path]]:
    """The raw files, by what their names have before the counter."""
    inner = [one for one in entries_in(folder) if one.is_dir() and "proj" in one.name.lower()]
    groups = defaultdict(list)
    for file in (file for one in inner or [folder] for file in files_in(one)):
        named = re.fullmatch(r"_?(.*?)_?\d+", file.stem)
        if named and file.suffix.lower() == ".raw" and not guess_role(file.stem).sure:
            groups[named[1]].append(file)
    return {name: files for name, files in groups.items() if len(files) > 1}
