"""DICOM's pixel encodings and angle tags, tested against known line integrals and angles."""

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
GEOMETRY = {"source_to_axis": 200, "source_to_detector": 320, "pitch": 3.2}
LIN, LOG = ({"PixelIntensityRelationship": kind} for kind in ("LIN", "LOG"))
DECREASING = {"PixelIntensityRelationshipSign": -1}


def sequence(**tags):
    """Return a DICOM sequence of one item with these tags."""
    item = Dataset()
    item.update(tags)
    return [item]


def write(path, pixels, bits=12, dtype="u2", **tags):
    data = Dataset()
    data.file_meta = FileMetaDataset()
    data.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    data.SOPClassUID, data.SeriesInstanceUID = uid.XRayAngiographicImageStorage, "1.2.3"
    data.set_pixel_data(np.rint(pixels).astype(dtype), "MONOCHROME2", bits)
    data.update(tags)
    data.save_as(path, enforce_file_format=True)
    return path


def lut_sequence(values, first=0, as_bytes=True, **tags):
    """Return a DICOM sequence of one lookup table, whose first input value is `first`."""
    [lut] = sequence(**tags)
    lut.add_new("LUTDescriptor", "US", [len(values), first, 16])
    words = np.rint(values).astype("<u2")
    if as_bytes:
        lut.add_new("LUTData", "OW", words.tobytes())
    else:
        lut.add_new("LUTData", "US", words.tolist())
    return [lut]


EXPONENTIAL_LUT = 30_000 * np.exp((np.arange(4096) - 3500) / 1000)
TO_LINEAR = lut_sequence(EXPONENTIAL_LUT[::-1], LUTFunction="TO_LINEAR")
#: The stored pixels and the tags of each encoding.
REVERSIBLE_ENCODINGS = {
    "rescaled counts": (COUNTS / 2, {"RescaleSlope": 2, "RescaleIntercept": 0}),
    "counts with an offset": (COUNTS + 90, LIN | {"RescaleSlope": 1, "RescaleIntercept": -90}),
    "rescaled line integrals": (TRUTH * 2000, {"RescaleSlope": 5e-4, "RescaleIntercept": 0}),
    "falling": (4095 - COUNTS, LIN | DECREASING),
    "inverted by the slope": (
        4095 - COUNTS,
        LIN | DECREASING | {"RescaleSlope": -1, "RescaleIntercept": 4095},
    ),
    "a LUT": (3500 - 1000 * TRUTH, LOG | {"ModalityLUTSequence": lut_sequence(EXPONENTIAL_LUT)}),
    "a LUT of numbers": (
        3500 - 1000 * TRUTH,
        LOG | {"ModalityLUTSequence": lut_sequence(EXPONENTIAL_LUT[900:], 900, False)},
    ),
    "enhanced": (
        595 + 1000 * TRUTH,
        {
            "SharedFunctionalGroupsSequence": sequence(
                FramePixelDataPropertiesSequence=sequence(**LOG | DECREASING),
                PixelIntensityRelationshipLUTSequence=TO_LINEAR,
            )
        },
    ),
}


@pytest.mark.fit
@pytest.mark.parametrize("kind", REVERSIBLE_ENCODINGS)
def test_a_reversible_encoding_gives_the_line_integrals(tmp_path, kind):
    pixels, tags = REVERSIBLE_ENCODINGS[kind]
    scan = ab.load(write(tmp_path / "a.dcm", pixels, **tags), **GEOMETRY)
    assert np.asarray(scan.projections) == pytest.approx(TRUTH, abs=3e-3)


@pytest.mark.fit
@pytest.mark.parametrize(("pixels", "sign"), [(3500 - 1000 * TRUTH, 1), (300 + 1000 * TRUTH, -1)])
def test_log_values_without_a_lut_are_correct_up_to_a_factor(tmp_path, pixels, sign):
    path = write(tmp_path / "a.dcm", pixels, PixelIntensityRelationshipSign=sign, **LOG)
    with pytest.warns(ab.ArcbeamWarning, match="up to a factor"):
        values = np.asarray(ab.load(path, **GEOMETRY).projections)
    assert values / 1000 == pytest.approx(TRUTH, abs=3e-3)


@pytest.mark.parametrize(
    ("pixels", "tags", "words"),
    [
        (COUNTS, {"PixelIntensityRelationship": "DISP"}, "PixelIntensityRelationship is DISP"),
        (COUNTS, LIN | {"PresentationIntentType": "FOR PRESENTATION"}, "processed for display"),
        (COUNTS, {"LossyImageCompression": "01"}, "LossyImageCompression"),
        (4095 - COUNTS, LIN | DECREASING | {"bits": 16}, "65535 is assumed to mean zero intensity"),
    ],
)
def test_irreversible_processing_gives_a_warning(tmp_path, pixels, tags, words):
    with pytest.warns(ab.ArcbeamWarning) as caught:
        ab.load(write(tmp_path / "a.dcm", pixels, **tags), **GEOMETRY)
    assert words in str(caught[0].message)


STEPS = np.r_[0, 2, 5, 8 + np.sin(np.arange(18)), 6, 3, 1]
OFFSETS = np.cumsum(STEPS)


@pytest.mark.parametrize(
    ("first", "increments", "angles"),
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
def test_angle_increments_as_offsets_steps_or_absolute_angles(tmp_path, first, increments, angles):
    tags = {"PositionerPrimaryAngleIncrement": [f"{one:.5f}" for one in increments]}
    path = write(tmp_path / "a.dcm", COUNTS, PositionerPrimaryAngle=first, **tags)
    assert ab.load(path, **GEOMETRY).geometry.angles_deg == pytest.approx(angles, abs=1e-3)


def test_angle_increments_of_the_wrong_length_give_a_warning(tmp_path):
    tags = {"PositionerPrimaryAngle": 0, "PositionerPrimaryAngleIncrement": [0, 1, 2]}
    with pytest.warns(ab.ArcbeamWarning, match="one full turn in equal steps is assumed"):
        ab.load(write(tmp_path / "a.dcm", COUNTS, **tags), **GEOMETRY)


def test_the_geometry_of_enhanced_xa_is_read(tmp_path):
    shared = sequence(
        XRayGeometrySequence=sequence(DistanceSourceToIsocenter=200, DistanceSourceToDetector=320),
        FramePixelDataPropertiesSequence=sequence(ImagerPixelSpacing=[3.2, 3.2], **LIN),
    )
    angles = [sequence(PositionerPrimaryAngle=15 * view) for view in range(24)]
    per_frame = [sequence(PositionerPositionSequence=angle)[0] for angle in angles]
    tags = {"SharedFunctionalGroupsSequence": shared, "PerFrameFunctionalGroupsSequence": per_frame}
    vectors = ab.load(write(tmp_path / "a.dcm", COUNTS, **tags)).geometry.to_vectors()
    assert vectors == pytest.approx(small_scan(24).geometry.to_vectors())


def test_rt_image_position_and_receptor_translation_give_the_center(tmp_path):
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


def test_a_flat_field_named_i0_is_not_mistaken_for_the_first_projection(tmp_path):
    for view, image in enumerate(COUNTS / 2):
        write(tmp_path / f"I{view + 1}.dcm", image, InstanceNumber=view)
    write(tmp_path / "I0.dcm", 0 * COUNTS[0] + 2000, SeriesInstanceUID="1.2.4")
    values = np.asarray(ab.load(tmp_path, air="flat", **GEOMETRY).projections)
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
    path = write(tmp_path / "a.dcm", pixels, dtype="i2" if offset else "u2")
    data = pydicom.dcmread(path)
    frames = [bytes(ENCODERS[syntax](image.view("u2") & 0xFFF)) for image in pixels]
    data.file_meta.TransferSyntaxUID = syntax
    data.PixelData = encapsulate(frames, fragments_per_frame=2)
    data["PixelData"].VR, data["PixelData"].is_undefined_length = "OB", True
    data.save_as(path)
    scan = ab.load(path, air="none", unwrap=False, **GEOMETRY)
    assert np.array_equal(scan.projections, pixels)


@pytest.mark.parametrize("odd_tags", [LIN, LOG | DECREASING, LOG | {"LossyImageCompression": "01"}])
def test_the_tags_of_every_projection_count(tmp_path, odd_tags):
    for view, image in enumerate(3500 - 1000 * TRUTH[:4]):
        write(tmp_path / f"p{view}.dcm", image, **(odd_tags if view == 2 else LOG))
    if "LossyImageCompression" in odd_tags:
        with pytest.warns(ab.ArcbeamWarning) as caught:
            ab.load(tmp_path, **GEOMETRY)
        assert sum("LossyImageCompression" in str(one.message) for one in caught) == 1
    else:
        with pytest.raises(ab.ArcbeamError, match="Projections 0 and 2 differ"):
            ab.load(tmp_path, **GEOMETRY)
