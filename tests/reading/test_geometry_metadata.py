"""Metadata that affect the geometry are either applied or reported in a warning."""

import shutil

import h5py
import numpy as np
import pytest
import SimpleITK
import tifffile
from helpers import ROOT, counts_of, small_scan

import arcbeam as ab

COUNTS = counts_of(small_scan(12))
KEYS = {"source_to_axis": 200, "source_to_detector": 320, "air": "none"}
SKYSCAN = """[Acquisition]
Filename Prefix={prefix}
Number Of Files=12
Number Of Rows=20
Number Of Columns={columns}
Object to Source (mm)=200
Camera to Source (mm)=320
Image Pixel Size (um)=2000
Rotation Step (deg)=30
"""
NIKON = """[XTekCT]
Name=s
SrcToObject=200
SrcToDetector=320
DetectorPixelsX=40
DetectorPixelsY=20
DetectorPixelSizeX=3.2
DetectorPixelSizeY=3.2
Projections=12
InitialAngle=5
AngularStep=30
"""
GE = "[Geometry]\nFDD=320\nFOD=200\nVoxelSizeX=2\n[CT]\nNumberImages=12\nRotationSector=360\n"


@pytest.fixture
def folder(tmp_path):
    for view, image in enumerate(COUNTS):
        tifffile.imwrite(tmp_path / f"s_{view + 1:04}.tif", image)
    return tmp_path


def test_each_part_of_a_connected_skyscan_scan_has_its_own_postalignment(tmp_path):
    for part in range(2):
        log = SKYSCAN.format(prefix=f"s~{part:02}", columns=40) + "Number of connected scans=2\n"
        (tmp_path / f"s~{part:02}.log").write_text(log)
    shifts = "Sub-scan post alignment [0]=-3.5\nSub-scan post alignment [1]=2\n"
    (tmp_path / "s.log").write_text(log.replace("~01", "~00") + shifts)
    centers = [
        ab.read_geometry(tmp_path / f"s{n}.log").detector.center[1] for n in ("", "~00", "~01")
    ]
    assert centers == [16, 16, 21.5]


def test_skyscan_camera_offset_and_thermal_drift(folder):
    offset = "Number Of Horizontal Offset Positions=2\nHorizontal Overlap (pixel)=8\n"
    (folder / "s.log").write_text(log := SKYSCAN.format(prefix="s_", columns=24) + offset)
    assert ab.load(folder).geometry.detector.center == (9.5, 19.5)
    (folder / "s__TS.crv").write_text("0, 0.5, 0.5")
    with pytest.warns(ab.ArcbeamWarning, match="drift correction in s__TS.crv is not applied"):
        ab.load(folder)
    ab.load(folder, center_shifts=np.zeros((12, 2)))
    (folder / "s.log").write_text(f"{log}TS modified at=today\n")
    ab.load(folder)


@pytest.mark.parametrize("name", ["s.ang", "_ctdata.txt"])
def test_a_nikon_angle_table_is_used_only_if_enabled(folder, name):
    angles = 0.5 + 17.0 * np.arange(13) + np.arange(13) % 3
    (folder / "s.xtekct").write_text(f"{NIKON}[CTPro]\nAngleFile_Use=True\n")
    with pytest.warns(ab.ArcbeamWarning, match="AngleFile_Use=True, but there is no"):
        ab.load(folder)
    rows = "".join(f"{view + 1}:\t{angle}\n" for view, angle in enumerate(angles))
    (folder / name).write_text(f"Proj\tAngle(deg)\n{rows}")
    assert np.array_equal(ab.load(folder).geometry.angles_deg, 5 + angles[:12])
    (folder / "s.xtekct").write_text(NIKON)
    with pytest.warns(ab.ArcbeamWarning, match=f"{name} is not used"):
        ab.load(folder)
    (folder / "s.xtekct").write_text(f"{NIKON}[CTPro]\nAngleFile_Use=False\n")
    assert ab.load(folder).geometry.angles_deg[1] == 35


@pytest.mark.parametrize("section", ["Multiscan", "HelixScan", "Trajectory"])
def test_an_unsupported_ge_trajectory_gives_a_warning(folder, section):
    (folder / "s.pca").write_text(f"{GE}[{section}]\nActive=1\n")
    with pytest.warns(ab.ArcbeamWarning, match=section):
        ab.read_geometry(folder / "s.pca")
    ab.load(folder, source_z=np.arange(12.0))


def write_hdf5(path, items):
    """Write each item, which is a value or a pair of a value and its attributes."""
    with h5py.File(path, "w") as file:
        for name, item in items.items():
            value, attributes = item if isinstance(item, tuple) else (item, {})
            file[name] = value
            file[name].attrs.update(attributes)
    return path


DETECTOR = "e/instrument/detector/"
NXTOMO = {
    "e/definition": "NXtomo",
    f"{DETECTOR}data": COUNTS,
    f"{DETECTOR}x_pixel_size": (3.2, {"units": "mm"}),
    "e/sample/rotation_angle": 30.0 * np.arange(12),
}


def rotation(degrees, vector):
    """Return the value and the attributes of a NeXus transformation."""
    return degrees, {"transformation_type": "rotation", "vector": vector, "units": "deg"}


@pytest.mark.parametrize(
    ("extra", "rows", "columns"),
    [
        ({}, 1, 1),
        ({"transformations/ry": rotation(180, [0, 1, 0])}, 1, -1),
        (
            {
                "transformations/rx": rotation(180, [1, 0, 0]),
                "transformations/ry": rotation(0, [0, 1, 0]),
            },
            -1,
            1,
        ),
        ({"transformations/rz": rotation(-180, [0, 0, 1])}, -1, -1),
        ({"x_flipped": True, "y_flipped": False}, 1, -1),
    ],
)
def test_nxtomo_center_of_rotation_and_detector_flips(tmp_path, extra, rows, columns):
    extra = {
        DETECTOR + key: v for key, v in (extra | {"x_rotation_axis_pixel_position": 25.0}).items()
    }
    scan = ab.load(write_hdf5(tmp_path / "a.nx", NXTOMO | extra), **KEYS)
    assert np.array_equal(scan.projections, COUNTS[:, ::rows, ::columns])
    assert scan.geometry.detector.center[1] == (25 if columns == 1 else 14)


EXCHANGE = {
    "exchange/data": COUNTS,
    "measurement/instrument/detector/pixel_size": (1.6, {"units": "mm"}),
}
THETA = {"exchange/theta": 30.0 * np.arange(12)}
NO_SHIFTS = [(0.0, 0.0)] * 12


@pytest.mark.parametrize(
    ("items", "words", "resolving_keys"),
    [
        (
            NXTOMO | {"e/sample/y_translation": np.arange(12.0)},
            "feed_per_turn to 12 or -12",
            {"feed_per_turn": 12},
        ),
        (
            NXTOMO | {f"{DETECTOR}transformations/r": rotation(2, [0, 0, 1])},
            "rotation r, of 2",
            {"tilt_deg": 2},
        ),
        (NXTOMO | {f"{DETECTOR}half_acquisition": True}, "half acquisition", {"center": (9, 19)}),
        (NXTOMO | {f"f{key[1:]}": v for key, v in NXTOMO.items()}, "holds 2 scans", {"array": "f"}),
        (
            EXCHANGE | THETA | {"exchange/data_shift_x": np.arange(12.0)},
            "data_shift_x",
            {"center_shifts": NO_SHIFTS},
        ),
        (EXCHANGE, "assumed to cover", {"step_deg": 30}),
    ],
)
def test_unapplied_metadata_give_a_warning_until_a_setting_resolves_it(
    tmp_path, items, words, resolving_keys
):
    path = write_hdf5(tmp_path / "a.h5", items)
    with pytest.warns(ab.ArcbeamWarning, match=words):
        ab.load(path, **KEYS)
    ab.load(path, **KEYS | resolving_keys)


def test_data_exchange_binning_angular_step_and_constant_flat_field(tmp_path):
    extra = {
        "measurement/instrument/detector/binning_x": 2,
        "process/acquisition/rotation/rotation_start": [10.0],
        "process/acquisition/rotation/rotation_step": [-30.0],
        "exchange/data_white": 0 * COUNTS[:1],
        "process/acquisition/flat_fields/flat_field_value": [60_000],
    }
    scan = ab.load(write_hdf5(tmp_path / "a.h5", EXCHANGE | extra), **KEYS | {"air": None})
    assert scan.geometry.detector.pitch == (1.6, 3.2)
    assert np.array_equal(scan.geometry.angles_deg, 10 - 30 * np.arange(12))
    assert np.asarray(scan.projections) == pytest.approx(-np.log(COUNTS / 60_000), abs=1e-5)


@pytest.mark.parametrize(
    ("lines", "padding"),
    [
        ("ElementSize = .5 .25 1\nPosition = -7 -2 0\n", 0),
        ("ElementSpacing = .5 .25 1\nOrigin = -7 -2 0\nHeaderSize = -1\n", 40),
        ("ElementSpacing = .5 .25 1\nOffset = 7 -2 0\nOrientation = -1 0 0 0 1 0 0 0 1\n", 0),
        ("ElementSpacing = .5 .25 1\nOffset = 7 2 0\nRotation = -1 0 0 0 -1 0 0 0 1\n", 0),
    ],
)
def test_metaimage_pixel_positions_agree_with_itk_for_every_synonym(tmp_path, lines, padding):
    (tmp_path / "p.raw").write_bytes(bytes(padding) + COUNTS.tobytes())
    head = "ObjectType = Image\nNDims = 3\nDimSize = 40 20 12\nElementType = MET_USHORT\n"
    (tmp_path / "p.mhd").write_text(f"{head}{lines}ElementDataFile = p.raw\n")
    scan, image = ab.load(tmp_path / "p.mhd", **KEYS), SimpleITK.ReadImage(tmp_path / "p.mhd")
    projections, detector = np.asarray(scan.projections), scan.geometry.detector
    for row, column in ((3, 11), (16, 25)):
        point = (detector.u[column], detector.w[row], 5)
        assert projections[5, row, column] == image[image.TransformPhysicalPointToIndex(point)]


def test_rtk_old_tags_unknown_tags_and_unrelated_xml_files(tmp_path):
    shutil.copytree(ROOT / "tests" / "data" / "rtk", tmp_path, dirs_exist_ok=True)
    path, expected = tmp_path / "geometry.xml", ab.load(tmp_path).geometry
    (tmp_path / "other.xml").write_text("<scan><!-- <RTKThreeDCircularGeometry> --></scan>")
    path.write_text(path.read_text().replace("GantryAngle", "Angle"))
    assert ab.load(tmp_path).geometry == expected
    with pytest.raises(ab.ArcbeamError, match="is not an RTK"):
        ab.load(tmp_path / "other.xml")
    path.write_text(path.read_text().replace("<Projection>", "<Projection><Sag>2</Sag>"))
    with pytest.warns(ab.ArcbeamWarning, match="Sag"):
        ab.load(tmp_path)
