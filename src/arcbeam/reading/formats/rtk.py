"""The geometry XML of the Reconstruction Toolkit (RTK).

RTK's (x, y, z) is arcbeam's (y, z, x), and its gantry angle is arcbeam's projection angle λ.

The file does not give the detector's size or pixel size. Those come from the projections beside it,
from a YAML file with the keys ``ImagerSize`` and ``ImagerRes``, or from the caller.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import yaml

from arcbeam.diagnostics import warning
from arcbeam.errors import ArcbeamError, listed
from arcbeam.geometry import Detector
from arcbeam.geometry.detector import MAX_DETECTOR_TILT_DEG
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.access import translate_read_errors
from arcbeam.reading.files.limits import check_shape
from arcbeam.reading.files.stored_scan import Header, StoredScan
from arcbeam.reading.files.text import read_text, read_xml, xml_number, xml_root_tag
from arcbeam.reading.folders.patterns import files_in
from arcbeam.reading.formats import metaimage, series
from arcbeam.settings.geometry import angle_settings
from arcbeam.settings.keys import Settings

_ROOT_TAG = "rtkthreedcirculargeometry"
#: The tags that are used, or that do not affect the rays. Version 1 has Angle for GantryAngle.
_KNOWN_TAGS = re.compile(
    "projection|matrix|(gantry|inplane|outofplane)?angle|sourceto(isocenter|detector)distance|"
    "(source|projection)offset[xy]|radiuscylindricaldetector|collimation.*"
)
# Distances, angles and offsets count as equal within these tolerances.
_RELATIVE_DISTANCE_TOLERANCE = 1e-3
_ANGLE_TOLERANCE_DEG = 0.02
_OFFSET_TOLERANCE_MM = 1e-3


def recognizes(path: Path) -> bool:
    return xml_root_tag(path) == _ROOT_TAG


class _Parameters:
    """RTK's parameters by name, each as an array with a value for every view.

    The file may give a parameter once or for each projection. One that is absent is 0.
    """

    def __init__(self, path: Path) -> None:
        root = read_xml(path)
        projections = [child for child in root if child.tag.lower() == "projection"]
        if root.tag.lower() != _ROOT_TAG or not projections:
            raise ArcbeamError(f"{path} is not an RTK geometry with at least one Projection.")
        self.path = path
        shared = _child_texts(root)
        self.views = [shared | _child_texts(projection) for projection in projections]
        for view in self.views:
            if "gantryangle" not in view and "angle" not in view:
                raise ArcbeamError(f"In {path}, a Projection has no GantryAngle.")
            view.setdefault("gantryangle", view.get("angle", ""))
        tags = {element.tag for element in root.iter()} - {root.tag}
        self.unknown_tags = sorted(tag for tag in tags if not _KNOWN_TAGS.fullmatch(tag.lower()))

    def __getitem__(self, name: str) -> Floats:
        # The question mark makes an empty tag an invalid number.
        texts = (view.get(name.lower(), "0") or "?" for view in self.views)
        values = np.array([xml_number(self.path, name, text) for text in texts])
        if name.endswith("PlaneAngle"):
            return (values + 180) % 360 - 180
        return values

    @property
    def is_standard(self) -> bool:
        """Whether the detector faces the source at a constant distance, so no poses are needed."""
        distances = [self["SourceToIsocenterDistance"], self["SourceToDetectorDistance"]]
        tilts = self["InPlaneAngle"]
        return bool(
            np.ptp(distances, axis=1).max() <= _RELATIVE_DISTANCE_TOLERANCE * abs(distances[0][0])
            and max(np.ptp(tilts), np.abs(self["OutOfPlaneAngle"]).max()) <= _ANGLE_TOLERANCE_DEG
            and np.abs(tilts).max() <= MAX_DETECTOR_TILT_DEG
            and np.abs(self["SourceOffsetX"]).max() <= _OFFSET_TOLERANCE_MM
            and not (tilts.any() and self["SourceOffsetY"].any())
        )


def _child_texts(element: Element) -> dict[str, str]:
    return {child.tag.lower(): child.text or "" for child in element}


def header(path: Path, detector: Detector | None = None) -> Header:
    parameters = _Parameters(path)
    diagnostics = []
    if detector is None:
        projections = _open_projections(path, Settings())
        if projections is not None:
            detector = _detector_of(projections)
    detector = detector or _detector_from_yaml(path)
    if detector is None:
        detector = Detector((1, 1), 1)
        text = (
            f"{path.name} gives no pixel size or image size, so the detector is set to one pixel "
            "of 1 mm. Put the projections beside the file, or give shape and `pitch`."
        )
        diagnostics.append(warning("geometry.detector-unknown", text))
    shape = (len(parameters.views), *detector.shape)
    check_shape(path, shape)
    _check_is_supported(parameters)
    if parameters.is_standard:
        settings = _standard_settings(parameters, detector)
    else:
        settings = _pose_settings(parameters, detector)
    if parameters.unknown_tags:
        text = (
            f"{path.name} has unknown tags, which are ignored: {listed(parameters.unknown_tags)}."
        )
        diagnostics.append(warning("geometry.unknown-tags", text))
    return Header(shape, settings, tuple(diagnostics))


def _check_is_supported(parameters: _Parameters) -> None:
    """Refuse the cylindrical detectors and parallel beams that arcbeam cannot represent."""
    distances = parameters["SourceToDetectorDistance"]  # It is 0 for a parallel beam.
    radii = parameters["RadiusCylindricalDetector"]  # It is 0 for a flat detector.
    is_centered_on_source = np.allclose(radii, distances, _RELATIVE_DISTANCE_TOLERANCE)
    if radii.any() and not (parameters.is_standard and is_centered_on_source):
        raise ArcbeamError(
            f"{parameters.path} describes a cylindrical detector that is not centered on the "
            "source, or not upright. arcbeam does not support that geometry."
        )
    if distances.all():
        return
    if distances.any() or np.abs(parameters["OutOfPlaneAngle"]).max() > _ANGLE_TOLERANCE_DEG:
        raise ArcbeamError(
            f"{parameters.path} describes a parallel beam (no SourceToDetectorDistance) with a "
            "tilted axis, or in only some projections. arcbeam does not support that geometry."
        )


def _pose_settings(parameters: _Parameters, detector: Detector) -> Settings:
    """Return the geometry as vectors for each view.

    RTK places the source and the detector in a local frame, which its three angles then rotate.
    """
    from scipy.spatial.transform import Rotation

    source_to_axis = parameters["SourceToIsocenterDistance"]
    source_to_detector = parameters["SourceToDetectorDistance"]
    local = np.zeros((len(parameters.views), 4, 3))
    source, detector_center, column_step, row_step = local.transpose(1, 0, 2)
    source[:, 0] = parameters["SourceOffsetX"]
    source[:, 1] = parameters["SourceOffsetY"]
    source[:, 2] = source_to_axis
    detector_center[:, 0] = parameters["ProjectionOffsetX"] + detector.u.mean()
    detector_center[:, 1] = parameters["ProjectionOffsetY"] + detector.w.mean()
    detector_center[:, 2] = source_to_axis - source_to_detector
    column_step[:, 0] = detector.pitch[1]
    row_step[:, 1] = detector.pitch[0]
    angle_names = ("InPlaneAngle", "OutOfPlaneAngle", "GantryAngle")
    angles = np.transpose([parameters[name] for name in angle_names])
    is_parallel = not source_to_detector.any()
    if is_parallel:
        source[:] = (0, 0, -1)  # The direction of the rays takes the place of the source.
        angles[:, 1] = 0
    rotations = Rotation.from_euler("zxy", angles, degrees=True).as_matrix()
    rtk_vectors = np.einsum("vij,vkj->vki", rotations, local)
    vectors = np.roll(rtk_vectors, 1, axis=2).reshape(-1, 12)
    return Settings().updated(vectors=vectors, parallel=is_parallel or None)


def _standard_settings(parameters: _Parameters, detector: Detector) -> Settings:
    """Return the geometry as distances, a center, a tilt and angles."""
    source_to_detector = parameters["SourceToDetectorDistance"].mean()
    beam: dict[str, Any] = {"parallel": True}
    source_z: Floats = np.zeros(len(parameters.views))
    if source_to_detector:
        source_to_axis = parameters["SourceToIsocenterDistance"].mean()
        beam = {"source_to_axis": source_to_axis, "source_to_detector": source_to_detector}
        source_z = parameters["SourceOffsetY"]
    row_offsets = parameters["ProjectionOffsetY"] - source_z
    offsets = np.stack([row_offsets, parameters["ProjectionOffsetX"]], axis=1)
    centers = detector.center - offsets / detector.pitch
    return Settings().updated(
        **beam,
        pitch=detector.pitch,
        center=centers.mean(axis=0),
        center_shifts=centers - centers.mean(axis=0) if np.ptp(centers, axis=0).any() else None,
        tilt_deg=parameters["InPlaneAngle"].mean(),
        curved=parameters["RadiusCylindricalDetector"].any(),
        source_z=source_z if source_z.any() else None,
        **angle_settings(parameters["GantryAngle"]),
    )


def read(path: Path, user_settings: Settings) -> StoredScan:
    projections = _open_projections(path, user_settings)
    if projections is None:
        raise ArcbeamError(
            f"There are no projections beside {path.name}. Put them there as .mha, .mhd, TIFF or "
            "PNG; rtkprojections converts other formats."
        )
    detector = _detector_of(projections)
    if user_settings.pitch is not None:
        center = detector.center if detector else None
        detector = Detector(projections.images.shape[1:], user_settings.pitch, center)
    detector = detector or _detector_from_yaml(path)
    if detector is None:
        raise ArcbeamError(f"Neither {path.name} nor its images give the pixel size. Give `pitch`.")
    metadata = header(path, detector)
    return replace(
        projections.with_diagnostics(*metadata.diagnostics),
        settings=metadata.settings,
        left_out=tuple(file for file in projections.left_out if file != path),
    )


def _open_projections(path: Path, user_settings: Settings) -> StoredScan | None:
    """Open the MetaImage or the image series beside the geometry file, if there is one."""
    files = files_in(path.parent)
    stacks = [file for file in files if file.suffix.lower() in (".mha", ".mhd")]
    stacks = [file for file in stacks if "proj" in file.name.lower()] or stacks
    if len(stacks) > 1:
        raise ArcbeamError(
            f"Both {stacks[0].name} and {stacks[1].name} could be the projections of {path.name}. "
            "Rename them so that only one has 'proj' in its name."
        )
    if stacks:
        return metaimage.read_as_itk(stacks[0])
    return series.read_files(files, user_settings) if series.projection_files(files) else None


def _detector_of(projections: StoredScan) -> Detector | None:
    """Return the detector that the projections' own file describes, if it gives a pixel size."""
    settings = projections.settings
    if settings.pitch is None:
        return None
    return Detector(projections.images.shape[1:], settings.pitch, settings.center)


def _detector_from_yaml(path: Path) -> Detector | None:
    """Return the detector in the YAML file beside the geometry file, if there is one.

    Among several YAML files, the one whose name ends in the same word as `path` is used.
    """
    files = [file for file in files_in(path.parent) if file.suffix.lower() in (".yaml", ".yml")]
    ending = path.stem.lower().rpartition("_")[2]
    files = [file for file in files if file.stem.lower().rpartition("_")[2] == ending] or files
    if len(files) != 1:
        return None
    with translate_read_errors(files[0]):
        document = yaml.safe_load(read_text(files[0]))
        keys = document.get("cbct", document) if isinstance(document, dict) else {}
        if "ImagerResX" not in keys:
            return None
        shape = [keys["ImagerSizeY"], keys["ImagerSizeX"]]
        pitch = [keys["ImagerResY"], keys["ImagerResX"]]
    return Detector(shape, pitch)
