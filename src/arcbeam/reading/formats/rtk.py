"""RTK's geometry XML. RTK's (x, y, z) is arcbeam's (y, z, x), and its gantry angle is λ.

The file gives no detector. That comes from the projections beside it, from a YAML file of
``ImagerSize`` and ``ImagerRes`` keys, or from the caller.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from arcbeam.diagnostics import warning
from arcbeam.errors import ArcbeamError, listed
from arcbeam.geometry import Detector
from arcbeam.geometry.detector import MOST_TILT_DEG
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.stored_scan import Header, StoredScan
from arcbeam.reading.files.text import read_text, reading
from arcbeam.reading.files.xml_text import number_from, read_xml, root_tag
from arcbeam.reading.folders.patterns import files_in
from arcbeam.reading.formats import metaimage, series
from arcbeam.settings.geometry import angle_settings
from arcbeam.settings.keys import Settings

_ROOT = "rtkthreedcirculargeometry"
#: Every tag that is used, or that does not move a ray. Version 1 says Angle for GantryAngle.
_KNOWN = re.compile(
    "projection|matrix|(gantry|inplane|outofplane)?angle|sourceto(isocenter|detector)distance|"
    "(source|projection)offset[xy]|radiuscylindricaldetector|collimation.*"
)
#: Distances, angles and offsets are the same if they agree to this share, or so many ° or mm.
_SAME_SHARE, _SAME_DEG, _SAME_MM = 1e-3, 0.02, 1e-3


def recognises(path: Path) -> bool:
    return root_tag(path) == _ROOT


class _Views:
    """Each parameter for every view, whether the file gives it once or view by view."""

    def __init__(self, path: Path) -> None:
        root = read_xml(path)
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
        texts = (table.get(name.lower(), "0") or "?" for table in self.tables)
        values = np.array([number_from(self.path, name, text) for text in texts])
        return (values + 180) % 360 - 180 if name.endswith("PlaneAngle") else values

    @property
    def is_ideal(self) -> bool:
        """Whether plain keys hold it: a detector that faces the source, at one distance."""
        distances = [self[f"SourceTo{to}Distance"] for to in ("Isocenter", "Detector")]
        tilts = self["InPlaneAngle"]
        return bool(
            np.ptp(distances, axis=1).max() <= _SAME_SHARE * abs(distances[0][0])
            and max(np.ptp(tilts), np.abs(self["OutOfPlaneAngle"]).max()) <= _SAME_DEG
            and np.abs(tilts).max() <= MOST_TILT_DEG
            and np.abs(self["SourceOffsetX"]).max() <= _SAME_MM
            and not (tilts.any() and self["SourceOffsetY"].any())
        )


def header(path: Path, detector: Detector | None = None) -> Header:
    views = _Views(path)
    if detector is None and (source := _projections(path, Settings())) is not None:
        detector = _detector_of(source)
    detector = detector or _detector_from_yaml(path)
    diagnostics = []
    if detector is None:
        text = (
            f"{path.name} gives no pixel size or image size, so its detector is left as one pixel "
            "of 1 mm. Put its projections beside it, or give shape and pitch."
        )
        diagnostics.append(warning("geometry.detector-unknown", text))
        detector = Detector((1, 1), 1)
    check_shape(path, shape := (len(views.tables), *detector.shape))
    distances, cylinder = views["SourceToDetectorDistance"], views["RadiusCylindricalDetector"]
    if np.any(cylinder) and not (views.is_ideal and np.allclose(cylinder, distances, _SAME_SHARE)):
        raise ArcbeamError(
            f"{path} describes a cylindrical detector that is not centred on the source, or not "
            "upright, which arcbeam's geometry cannot hold."
        )
    if not distances.all() and (
        distances.any() or np.abs(views["OutOfPlaneAngle"]).max() > _SAME_DEG
    ):
        raise ArcbeamError(
            f"{path} describes a parallel beam (no SourceToDetectorDistance) with a tilted axis or "
            "in only some views, which arcbeam's geometry cannot hold."
        )
    settings = _plain(views, detector) if views.is_ideal else _posed(views, detector)
    unused = warning(
        "geometry.unknown-tags",
        f"arcbeam does not know {listed(views.unknown)} in {path.name}: not applied.",
    )
    if views.unknown:
        diagnostics.append(unused)
    return Header(shape, settings, tuple(diagnostics))


def _posed(views: _Views, detector: Detector) -> Settings:
    """RTK places source and detector in a frame that its three angles turn."""
    from scipy.spatial.transform import Rotation

    radii, pitch = views["SourceToIsocenterDistance"], detector.pitch
    local = np.zeros((len(radii), 4, 3))
    local[:, 0] = np.transpose([views["SourceOffsetX"], views["SourceOffsetY"], radii])
    local[:, 1, 0] = views["ProjectionOffsetX"] + detector.u.mean()
    local[:, 1, 1] = views["ProjectionOffsetY"] + detector.w.mean()
    local[:, 1, 2] = radii - views["SourceToDetectorDistance"]
    local[:, 2:] = (pitch[1], 0, 0), (0, pitch[0], 0)
    angles = np.transpose([views[f"{name}Angle"] for name in ("InPlane", "OutOfPlane", "Gantry")])
    if is_parallel := not views["SourceToDetectorDistance"].any():
        local[:, 0], angles[:, 1] = (0, 0, -1), 0
    turns = Rotation.from_euler("zxy", angles, degrees=True).as_matrix()
    world = np.einsum("vij,vkj->vki", turns, local)
    return Settings().updated(
        vectors=np.roll(world, 1, axis=2).reshape(-1, 12), parallel=is_parallel or None
    )


def _plain(views: _Views, detector: Detector) -> Settings:
    beam: dict[str, Any] = {"parallel": True}
    heights: Floats = np.zeros(len(views.tables))
    if distance := views["SourceToDetectorDistance"].mean():
        radius, heights = views["SourceToIsocenterDistance"].mean(), views["SourceOffsetY"]
        beam = {"source_to_axis": radius, "source_to_detector": distance}
    offsets = np.stack([views["ProjectionOffsetY"] - heights, views["ProjectionOffsetX"]], axis=1)
    centers = detector.center - offsets / detector.pitch
    return Settings().updated(
        **beam,
        pitch=detector.pitch,
        center=centers.mean(axis=0),
        center_shifts=centers - centers.mean(axis=0) if np.ptp(centers, axis=0).any() else None,
        tilt_deg=views["InPlaneAngle"].mean(),
        curved=views["RadiusCylindricalDetector"].any(),
        source_z=heights if heights.any() else None,
        **angle_settings(views["GantryAngle"]),
    )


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
    diagnostics = source.diagnostics + found.diagnostics
    return replace(source, settings=found.settings, diagnostics=diagnostics, left_out=left_out)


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
