"""RTK's geometry XML. RTK's (x, y, z) is arcbeam's (y, z, x), and its gantry angle is λ.

The file gives no detector. That comes from the projections beside it, from a YAML file of
``ImagerSize`` and ``ImagerRes`` keys, or from the caller.
"""

import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import yaml

from arcbeam.errors import ArcbeamError, listed, warn
from arcbeam.geometry import Detector
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.stored_scan import Caution, Header, StoredScan
from arcbeam.reading.files.text import read_text, reading, to_number
from arcbeam.reading.folders.patterns import files_in
from arcbeam.reading.formats import metaimage, series
from arcbeam.settings.geometry import angle_settings
from arcbeam.settings.keys import Settings

_ROOT = "rtkthreedcirculargeometry"
_FIRST_TAG = re.compile(r"<!--.*?-->|<([a-z_][\w.:-]*)", re.IGNORECASE | re.DOTALL)
#: Every tag that is used, or that does not move a ray. Version 1 says Angle for GantryAngle.
_KNOWN = re.compile(
    "projection|matrix|(gantry|inplane|outofplane)?angle|sourceto(isocenter|detector)distance|"
    "(source|projection)offset[xy]|radiuscylindricaldetector|collimation.*"
)
#: Distances and angles that agree to this share, or to so many degrees, are the same.
_SAME_SHARE, _SAME_DEG = 1e-3, 0.02


def recognises(path: Path) -> bool:
    tags = (found[1] for found in _FIRST_TAG.finditer(read_text(path)) if found[1])
    return next(tags, "").lower() == _ROOT


class _Views:
    """Each parameter for every view, whether the file gives it once or view by view."""

    def __init__(self, path: Path) -> None:
        text = read_text(path)
        if "<!ENTITY" in text.upper():
            raise ArcbeamError(f"{path} defines XML entities, which RTK's files never do.")
        with reading(path):
            root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text))
        projections = [child for child in root if child.tag.lower() == "projection"]
        if root.tag.lower() != _ROOT or not projections:
            raise ArcbeamError(f"{path} is not an RTK geometry with at least one Projection.")
        self.path = path
        shared, *each = ({c.tag.lower(): c.text or "" for c in e} for e in (root, *projections))
        self.tables = [shared | own for own in each]
        for table in self.tables:
            if "gantryangle" not in table and "angle" not in table:
                raise ArcbeamError(f"In {path}, a Projection has no GantryAngle.")
            table.setdefault("gantryangle", table.get("angle", ""))
        self.unknown = sorted(
            {e.tag for e in root.iter() if not _KNOWN.fullmatch(e.tag.lower())} - {root.tag}
        )

    def __getitem__(self, name: str) -> Floats:
        texts = [table.get(name.lower(), "0") for table in self.tables]
        values = [to_number(text) for text in texts]
        if None in values:
            raise ArcbeamError(
                f"In {self.path}, {name} is {texts[values.index(None)]!r}, not a number."
            )
        return np.array(values, float)

    def constant(self, name: str, tolerance: float, *, angle: bool = False) -> float:
        values = (self[name] + 180) % 360 - 180 if angle else self[name]
        if np.ptp(values) > tolerance:
            raise ArcbeamError(
                f"In {self.path}, {name} varies from {values.min():g} to {values.max():g}. "
                "arcbeam needs it the same in every view."
            )
        return float(values.mean())


def header(path: Path, detector: Detector | None = None) -> Header:
    views = _Views(path)
    if detector is None and (source := _projections(path, Settings())) is not None:
        detector = _detector_of(source)
    detector = detector or _detector_from_yaml(path)
    if detector is None:
        warn(
            f"{path.name} gives no pixel size or image size, so its detector is left as one pixel "
            "of 1 mm. Put its projections beside it, or give shape and pitch."
        )
        detector = Detector((1, 1), 1)
    check_shape(path, shape := (len(views.tables), *detector.shape))
    radius = views.constant(
        "SourceToIsocenterDistance", _SAME_SHARE * abs(views["SourceToIsocenterDistance"][0])
    )
    distance = views.constant("SourceToDetectorDistance", _SAME_SHARE * abs(radius))
    cylinder = views.constant("RadiusCylindricalDetector", 0)
    tilt = views.constant("InPlaneAngle", _SAME_DEG, angle=True)
    unsupported = {
        "a parallel beam (no SourceToDetectorDistance)": not distance,
        "an OutOfPlaneAngle": abs(views.constant("OutOfPlaneAngle", _SAME_DEG, angle=True))
        > _SAME_DEG,
        "a SourceOffsetX": np.abs(views["SourceOffsetX"]).max() > 1e-3,
        "a SourceOffsetY with an InPlaneAngle": tilt and views["SourceOffsetY"].any(),
        "a cylindrical detector not centred on the source": cylinder
        and abs(cylinder - distance) > _SAME_SHARE * distance,
    }
    for what, present in unsupported.items():
        if present:
            raise ArcbeamError(f"{path} describes {what}, which arcbeam's geometry cannot hold.")
    heights = views["SourceOffsetY"]
    offsets = np.stack([views["ProjectionOffsetY"] - heights, views["ProjectionOffsetX"]], axis=1)
    centers = detector.center - offsets / detector.pitch
    settings = Settings().updated(
        source_to_axis=radius,
        source_to_detector=distance,
        pitch=detector.pitch,
        center=centers.mean(axis=0),
        center_shifts=centers - centers.mean(axis=0) if np.ptp(centers, axis=0).any() else None,
        tilt_deg=tilt,
        curved=bool(cylinder),
        source_z=heights if heights.any() else None,
        **angle_settings(views["GantryAngle"]),
    )
    unused = Caution(f"arcbeam does not know {listed(views.unknown)} in {path.name}: not applied.")
    return Header(shape, settings, cautions=(unused,) if views.unknown else ())


def read(path: Path, chosen: Settings) -> StoredScan:
    source, pitch = _projections(path, chosen), chosen.pitch
    if source is None:
        raise ArcbeamError(
            f"There are no projections beside {path.name}. Put them there as .mha, .mhd, TIFF or "
            "PNG; rtkprojections converts other formats."
        )
    detector = _detector_of(source)
    if pitch is not None:
        detector = Detector(source.images.shape[1:], pitch, detector.center if detector else None)
    if (detector := detector or _detector_from_yaml(path)) is None:
        raise ArcbeamError(f"Neither {path.name} nor its images give the pixel size. Give pitch.")
    found = header(path, detector)
    left_out = tuple(file for file in source.left_out if file != path)
    cautions = source.cautions + found.cautions
    return replace(source, settings=found.settings, cautions=cautions, left_out=left_out)


def _projections(path: Path, chosen: Settings) -> StoredScan | None:
    files = files_in(path.parent)
    stacks = [file for file in files if file.suffix.lower() in (".mha", ".mhd")]
    stacks = [file for file in stacks if "proj" in file.name.lower()] or stacks
    if len(stacks) > 1:
        raise ArcbeamError(
            f"Both {stacks[0].name} and {stacks[1].name} could be the projections of {path.name}. "
            "Let only one have 'proj' in its name."
        )
    if stacks:
        return metaimage.read(stacks[0], chosen)
    return series.read_files(files, chosen) if series.projections_among(files) else None


def _detector_of(source: StoredScan) -> Detector | None:
    pitch = source.settings.pitch
    return (
        None if pitch is None else Detector(source.images.shape[1:], pitch, source.settings.center)
    )


def _detector_from_yaml(path: Path) -> Detector | None:
    files = [file for file in files_in(path.parent) if file.suffix.lower() in (".yaml", ".yml")]
    ending = path.stem.lower().rpartition("_")[2]
    own = [file for file in files if file.stem.lower().rpartition("_")[2] == ending]
    if len(own := own or files) != 1:
        return None
    with reading(own[0]):
        document = yaml.safe_load(read_text(own[0]))
        keys = document.get("cbct", document) if isinstance(document, dict) else {}
        if "ImagerResX" not in keys:
            return None
        shape, pitch = ([keys[f"Imager{what}{axis}"] for axis in "YX"] for what in ("Size", "Res"))
    return Detector(shape, pitch)
