"""DICOM as the standard and scanners write it, each from known line integrals and angles."""

import imagecodecs
import numpy as np
import pydicom
import pytest
from helpers import small_scan
from pydicom import Dataset, FileMetaDataset, uid
from pydicom.encaps import encapsulate

import arcbeam as ab

TRUTH = small_scan(24).projections
COUNTS = 4000 * np.exp(-TRUTH)
KNOWN = {"source_to_axis": 200, "source_to_detector": 320, "pitch": 3.2}
LIN, LOG = ({"PixelIntensityRelationship": kind} for kind in ("LIN", "LOG"))
FALLS = {"PixelIntensityRelationshipSign": -1}


def items(**tags):
    (one := Dataset()).update(tags)
    return [one]


def write(path, pixels, bits=12, dtype="u2", **tags):
    data = Dataset()
    data.file_meta = FileMetaDataset()
    data.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    data.SOPClassUID, data.SeriesInstanceUID = uid.XRayAngiographicImageStorage, "1.2.3"
    data.set_pixel_data(np.rint(pixels).astype(dtype), "MONOCHROME2", bits)
    data.update(tags)
    data.save_as(path, enforce_file_format=True)
    return path


def table(values, first=0, as_bytes=True, **tags):
    [lut] = items(**tags)
    lut.add_new("LUTDescriptor", "US", [len(values), first, 16])
    words = np.rint(values).astype("<u2")
    lut.add_new("LUTData", *(("OW", words.tobytes()) if as_bytes else ("US", words.tolist())))
    return [lut]


RISING = 30_000 * np.exp((np.arange(4096) - 3500) / 1000)
TO_LINEAR = table(RISING[::-1], LUTFunction="TO_LINEAR")
#: The stored pixels, and the tags.
UNDONE = {
    "rescaled counts": (COUNTS / 2, {"RescaleSlope": 2, "RescaleIntercept": 0}),
    "counts with an offset": (COUNTS + 90, LIN | {"RescaleSlope": 1, "RescaleIntercept": -90}),
    "rescaled line integrals": (TRUTH * 2000, {"RescaleSlope": 5e-4, "RescaleIntercept": 0}),
    "falling": (4095 - COUNTS, LIN | FALLS),
    "turned by the slope": (
        4095 - COUNTS,
        LIN | FALLS | {"RescaleSlope": -1, "RescaleIntercept": 4095},
    ),
    "a LUT": (3500 - 1000 * TRUTH, LOG | {"ModalityLUTSequence": table(RISING)}),
    "a LUT of numbers": (
        3500 - 1000 * TRUTH,
        LOG | {"ModalityLUTSequence": table(RISING[900:], 900, False)},
    ),
    "enhanced": (
        595 + 1000 * TRUTH,
        {
            "SharedFunctionalGroupsSequence": items(
                FramePixelDataPropertiesSequence=items(**LOG | FALLS),
                PixelIntensityRelationshipLUTSequence=TO_LINEAR,
            )
        },
    ),
}


@pytest.mark.parametrize("kind", UNDONE)
def test_what_can_be_undone_gives_the_line_integrals(tmp_path, kind):
    pixels, tags = UNDONE[kind]
    scan = ab.load(write(tmp_path / "a.dcm", pixels, **tags), **KNOWN)
    assert np.asarray(scan.projections) == pytest.approx(TRUTH, abs=3e-3)


@pytest.mark.parametrize(("pixels", "sign"), [(3500 - 1000 * TRUTH, 1), (300 + 1000 * TRUTH, -1)])
def test_a_logarithm_with_no_table_is_right_up_to_a_factor(tmp_path, pixels, sign):
    path = write(tmp_path / "a.dcm", pixels, PixelIntensityRelationshipSign=sign, **LOG)
    with pytest.warns(ab.ArcbeamWarning, match="up to a factor"):
        values = np.asarray(ab.load(path, **KNOWN).projections)
    assert values / 1000 == pytest.approx(TRUTH, abs=3e-3)


@pytest.mark.parametrize(
    ("pixels", "tags", "words"),
    [
        (COUNTS, {"PixelIntensityRelationship": "DISP"}, "PixelIntensityRelationship is DISP"),
        (COUNTS, LIN | {"PresentationIntentType": "FOR PRESENTATION"}, "processed for display"),
        (COUNTS, {"LossyImageCompression": "01"}, "LossyImageCompression"),
        (4095 - COUNTS, LIN | FALLS | {"bits": 16}, "65535 is assumed to mean zero intensity"),
    ],
)
def test_what_cannot_be_undone_is_named(tmp_path, pixels, tags, words):
    with pytest.warns(ab.ArcbeamWarning) as caught:
        ab.load(write(tmp_path / "a.dcm", pixels, **tags), **KNOWN)
    assert words in str(caught[0].message)


STEPS = np.r_[0, 2, 5, 8 + np.sin(np.arange(18)), 6, 3, 1]
OFFSETS = np.cumsum(STEPS)


@pytest.mark.parametrize(
    ("first", "listed", "angles"),
    [
        (-100, OFFSETS, OFFSETS - 100),
        (100, -OFFSETS, 100 - OFFSETS),
        (0, 100 + np.arange(24), 100 + np.arange(24)),
        (-12, np.arange(24) - 12, np.arange(24) - 12),
        (-12, np.arange(24), np.arange(24) - 12),
        (-100, STEPS, OFFSETS - 100),
        (100, -STEPS[1:], 100 - OFFSETS),
        (5, [-7.5], 5 - 7.5 * np.arange(24)),
    ],
)
def test_every_form_of_angle_list(tmp_path, first, listed, angles):
    tags = {"PositionerPrimaryAngleIncrement": [f"{one:.5f}" for one in listed]}
    path = write(tmp_path / "a.dcm", COUNTS, PositionerPrimaryAngle=first, **tags)
    assert ab.load(path, **KNOWN).geometry.angles_deg == pytest.approx(angles, abs=1e-3)


def test_a_list_of_another_length_is_named(tmp_path):
    tags = {"PositionerPrimaryAngle": 0, "PositionerPrimaryAngleIncrement": [0, 1, 2]}
    with pytest.warns(ab.ArcbeamWarning, match="one full turn in equal steps is assumed"):
        ab.load(write(tmp_path / "a.dcm", COUNTS, **tags), **KNOWN)


def test_enhanced_xa_brings_its_geometry(tmp_path):
    shared = items(
        XRayGeometrySequence=items(DistanceSourceToIsocenter=200, DistanceSourceToDetector=320),
        FramePixelDataPropertiesSequence=items(ImagerPixelSpacing=[3.2, 3.2], **LIN),
    )
    angles = [items(PositionerPrimaryAngle=15 * view) for view in range(24)]
    own = [items(PositionerPositionSequence=angle)[0] for angle in angles]
    tags = {"SharedFunctionalGroupsSequence": shared, "PerFrameFunctionalGroupsSequence": own}
    vectors = ab.load(write(tmp_path / "a.dcm", COUNTS, **tags)).geometry.to_vectors()
    assert vectors == pytest.approx(small_scan(24).geometry.to_vectors())


def test_an_rt_images_position_and_its_receptors_moves(tmp_path):
    for view, image in enumerate(COUNTS):
        tags = {
            "InstanceNumber": view,
            "GantryAngle": 15 * view,
            "ImagePlanePixelSpacing": [2, 4],
            "RTImagePosition": [-40, 12],
            "XRayImageReceptorTranslation": [8 * (view % 2), 2, -120],
        }
        write(tmp_path / f"I{view}", image, **tags)
    geometry = ab.load(tmp_path, source_to_axis=200, source_to_detector=320).geometry
    centers = geometry.detector.center + geometry.center_shifts
    assert len(geometry) == 24 and centers[:2].tolist() == [[7, 10], [7, 8]]


def test_a_flat_named_i0_is_told_from_a_first_view(tmp_path):
    for view, image in enumerate(COUNTS / 2):
        write(tmp_path / f"I{view + 1}.dcm", image, InstanceNumber=view)
    write(tmp_path / "I0.dcm", 0 * COUNTS[0] + 2000, SeriesInstanceUID="1.2.4")
    values = np.asarray(ab.load(tmp_path, air="flat", **KNOWN).projections)
    assert values == pytest.approx(TRUTH, abs=3e-3)


ENCODERS = {
    uid.JPEGLosslessSV1: lambda image: imagecodecs.jpeg8_encode(
        image, lossless=True, predictor=1, bitspersample=12
    ),
    uid.JPEGLossless: lambda image: imagecodecs.jpeg8_encode(
        image, lossless=True, predictor=6, bitspersample=12
    ),
    uid.JPEGLSLossless: imagecodecs.jpegls_encode,
}


@pytest.mark.parametrize("syntax", ENCODERS)
@pytest.mark.parametrize("offset", [0, -2048])
def test_lossless_jpeg(tmp_path, syntax, offset):
    pixels = np.rint(COUNTS).astype("i2") + offset
    data = pydicom.dcmread(
        path := write(tmp_path / "a.dcm", pixels, dtype="i2" if offset else "u2")
    )
    frames = [bytes(ENCODERS[syntax](image.view("u2") & 0xFFF)) for image in pixels]
    data.file_meta.TransferSyntaxUID = syntax
    data.PixelData = encapsulate(frames, fragments_per_frame=2)
    data["PixelData"].VR, data["PixelData"].is_undefined_length = "OB", True
    data.save_as(path)
    scan = ab.load(path, air="none", unwrap=False, **KNOWN)
    assert np.array_equal(scan.projections, pixels)
