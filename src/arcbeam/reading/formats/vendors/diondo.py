"""Diondo scans: an XML file and raw 16-bit projections.

The direction of rotation follows TIGRE's reader. A tall object is scanned at several heights, and
each height is one part of a stitched scan.
"""

import re
from collections import defaultdict
from pathlib import Path
from xml.etree.ElementTree import Element

from arcbeam.diagnostics import warning
from arcbeam.errors import ArcbeamError, listed
from arcbeam.reading.files.acquisition_details import AcquisitionDetails, details_from
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.lost_images import open_projections
from arcbeam.reading.files.stored_scan import Header, LinkedPart, StoredScan
from arcbeam.reading.files.text import read_xml, xml_number
from arcbeam.reading.folders.file_order import order_files
from arcbeam.reading.folders.patterns import entries_in, files_in, quoted_pattern
from arcbeam.reading.folders.roles import guess_role
from arcbeam.reading.formats.series import file_of_each_view
from arcbeam.settings.keys import Settings

_UNSUPPORTED_MODES = ("HelixMode", "Laminography", "LaminographyPlanar")
#: These tags affect the geometry, but their units and signs are not documented.
_CALIBRATION_TAGS = (
    *(f"ProjectionCenterOffset{axis}" for axis in "XY"),
    *(f"Projection{letter}Tilt" for letter in "ABCDE"),
    "ScanFieldExtensionHorizontalShiftedObjectOrDetectorPixelX",
)
#: A smaller calibration term has no effect, whatever its unit is.
_NEGLIGIBLE = 1e-4


def header(path: Path) -> Header:
    root = read_xml(path)

    def number(tag: str, default: float | None = None) -> float:
        return xml_number(path, tag, root.findtext(f".//{tag}"), default)

    views = int(number("ProjectionCount"))
    shape = (views, int(number("ProjectionDimY")), int(number("ProjectionDimX")))
    check_shape(path, shape)
    for tag in _UNSUPPORTED_MODES:
        if (root.findtext(f".//{tag}") or "").strip().lower() == "true":
            files = next(iter(_files_by_height(path.parent).values()), None)
            raise ArcbeamError(
                f"{path} has {tag} enabled, but does not say how the object moved. Open "
                f"{quoted_pattern(files) if files else 'the raw files'} with "
                f"`raw_shape = {list(shape[1:])}` and `raw_type = 'uint16'`, and give the geometry."
            )
    settings = Settings().updated(
        source_to_axis=number("SourceObjectDist"),
        source_to_detector=number("SourceDetectorDist"),
        pitch=(number("ProjectionPixelSizeY"), number("ProjectionPixelSizeX")),
        step_deg=-360 / (number("ProjectionCountPer360deg", views) or views),
    )
    calibration = {tag: number(tag, 0) for tag in _CALIBRATION_TAGS}
    terms = [f"{tag}={value:g}" for tag, value in calibration.items() if abs(value) > _NEGLIGIBLE]
    if not terms:
        return Header(shape, settings, (), _details(root))
    not_applied = warning(
        "geometry.calibration-not-applied",
        f"{listed(terms)} is not applied, because its unit and sign are not known. Find the center "
        "of rotation.",
        resolved_by=("center",),
    )
    return Header(shape, settings, (not_applied,), _details(root))


def _details(root: Element) -> AcquisitionDetails:
    return details_from(
        scanner="Diondo",
        voltage_kv=root.findtext(".//Voltage"),
        current_ua=root.findtext(".//Current"),
        power_w=root.findtext(".//Power"),
        filter=root.findtext(".//MechanicalFilter"),
        exposure_ms=root.findtext(".//IntegrationTime"),
        frames_averaged=root.findtext(".//Framebinning"),
    )


def read(path: Path, user_settings: Settings) -> StoredScan:
    metadata = header(path)
    heights = _files_by_height(path.parent)
    if not heights:
        raise ArcbeamError(f"There are no .raw projections beside or below {path.name}.")
    choices = [f'array = "{name}"' for name in heights]
    if user_settings.array not in (None, *heights):
        raise ArcbeamError(
            f"{path.parent} has no series {user_settings.array!r}. Set {listed(choices)}."
        )
    diagnostics = list(metadata.diagnostics)
    if len(heights) > 1:
        text = (
            f"The object was scanned at {len(heights)} heights, and the first is read. Set one of "
            f"{listed([f'`{choice}`' for choice in choices])}."
        )
        diagnostics.append(warning("files.several-scans", text, resolved_by=("array", "stitch")))
    height = user_settings.array or next(iter(heights))
    ordered = order_files(heights[height], user_settings.order_by)
    files = ordered.files
    folder = files[0].parent
    views = metadata.shape[0]
    if len(files) > views + 1:  # One extra image may complete the turn.
        raise ArcbeamError(
            f"{path.name} lists {views} projections, but {folder} holds {len(files)}. Check "
            "whether they belong to another scan."
        )
    places = file_of_each_view(path, folder, ordered, views, 0, user_settings)
    raw_layout = Settings().updated(raw_shape=metadata.shape[1:], raw_type="uint16")
    images, unreadable = open_projections(places, raw_layout.updated(**user_settings.given()))
    used = set(places)
    stored = StoredScan(
        images,
        # The raw layout is needed again for any flat or dark fields that the user names.
        metadata.settings.updated(**raw_layout.given()),
        dtype=images.dtype,
        diagnostics=tuple(diagnostics),
        left_out=tuple(file for one in heights.values() for file in one if file not in used),
        unreadable=unreadable,
        acquisition=metadata.acquisition,
        linked=tuple(LinkedPart(path, other) for other in heights if other != height),
        height=_height_of(path, height),
    )
    return stored.flipped(rows=True)


def _height_of(path: Path, name: str) -> float | None:
    """Return the height in a series' name, such as 0624,79. The XML file has one more digit."""
    numbers = re.findall(r"\d+[,.]\d+", name)
    if not numbers:
        return None
    named = float(numbers[-1].replace(",", "."))
    lines = (line.text or "" for line in read_xml(path).iterfind(".//Slices/string"))
    exact = [float(found[0]) for line in lines if (found := re.match(r"\d+\.\d+", line))]
    return next((one for one in exact if abs(one - named) < 0.01), named)


def _files_by_height(folder: Path) -> dict[str, list[Path]]:
    """Group the raw projections by their height, which is in their names before the counter."""
    subfolders = [one for one in entries_in(folder) if one.is_dir() and "proj" in one.name.lower()]
    groups = defaultdict(list)
    for current in subfolders or [folder]:
        for file in files_in(current):
            match = re.fullmatch(r"_?(.*?)_?\d+", file.stem)
            if match and file.suffix.lower() == ".raw" and not guess_role(file.stem).is_certain:
                groups[match[1]].append(file)
    return {height: files for height, files in groups.items() if len(files) > 1}
