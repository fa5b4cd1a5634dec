"""Text files in any encoding, damaged files, and files that try to run code."""

import contextlib
import pickle
import re
import struct
import warnings
import zlib

import h5py
import numpy as np
import pytest
import tifffile
from helpers import ROOT
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import arcbeam as ab
from arcbeam.reading.files.tables.angles import read_angles
from arcbeam.reading.scan_lookup import read_settings
from arcbeam.settings.keys import Settings
from arcbeam.settings.toml_file import to_toml

reusing_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "latin-1"])
newlines = st.sampled_from(["\n", "\r\n", "\r"])
FILES = {
    "a.xtekct": "[XTekCT]\nName=Größe\nSrcToObject=33.97571\nSrcToDetector=679.514\n"
    "DetectorPixelsX=1000\nDetectorPixelsY=900\nDetectorPixelSizeX=0.4\nDetectorPixelSizeY=0.4\n"
    "Projections=1570\nAngularStep=0.2299575\nObjectOffsetX=-0.02\n",
    "a.log": "[Acquisition]\nNumber of Files= 471\nNumber of Rows= 896\nNumber of Columns= 1075\n"
    "Object to Source (mm)=200.709\nCamera to Source (mm)=270.98833\n"
    "Image Pixel Size (um)=19.797722\nRotation Step (deg)=0.400\nRotation Direction=CW\n",
    "a.pca": "[Geometry]\nFDD=807.135\nFOD=41.52975\nVoxelSizeX=0.01029\nCalibValue=28.524\n"
    "[CT]\nNumberImages=1300\nRotationSector=360.0\n[Image]\nDimX=2014\nDimY=2024\n",
    "a.xml": (ROOT / "tests" / "data" / "rtk" / "geometry.xml").read_text(),
}


def geometry_in(path):
    return ab.read_geometry(
        path, **({"shape": (9, 9), "pitch": 1} if path.suffix == ".xml" else {})
    )


@pytest.mark.fit
@reusing_folder
@given(
    st.sampled_from(list(FILES)), encodings, newlines, st.booleans(), st.booleans(), st.booleans()
)
def test_geometry_files_read_the_same_however_they_are_saved(
    tmp_path, name, encoding, newline, commas, case, title
):
    path, text = tmp_path / name, FILES[name]
    path.write_text(text, encoding="utf-8")
    expected = geometry_in(path)
    text = re.sub(r"(?<=\d)\.(?=\d)", ",", text) if commas else text
    if name != "a.xml":
        text = "Scan of Tuesday\n" * title + (text.lower() if case else text)
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    assert geometry_in(path) == expected


@pytest.mark.fit
@reusing_folder
@given(st.sampled_from([*FILES, "scan.toml", "angles.csv"]), st.data())
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path, name, data):
    toml = (ROOT / "sample_data" / "cone-counts" / "scan.toml").read_text()
    text = (FILES | {"scan.toml": toml, "angles.csv": "n,angle\n1,0.5\n2,1.5\n3,2.5\n"})[name]
    junk = st.text(max_size=5) | st.sampled_from(
        ["0", "-1", "1e999", "1e308", "9" * 400, "nan", ",", "=", "\n", "[", '"']
    )
    for _ in range(data.draw(st.integers(1, 3))):
        start, stop = data.draw(
            st.sampled_from([m.span() for m in re.finditer(r"[\w.]+|\W", text)])
        )
        text = text[:start] + data.draw(junk) + text[stop:]
    path = tmp_path / name
    path.write_bytes(text.encode())
    with contextlib.suppress(ab.ArcbeamError), warnings.catch_warnings(action="ignore"):
        if name == "angles.csv":
            assert np.isfinite(read_angles(path)).all()
        elif name == "scan.toml":
            assert isinstance(read_settings(path), Settings)
        else:
            assert np.isfinite(geometry_in(path).detector.center).all()


@reusing_folder
@given(
    st.lists(st.integers(-72_000, 72_000).map(lambda n: n / 100), min_size=3, max_size=30),
    st.sampled_from(
        [
            ("{a}", ""),
            ("{a}", "Angle (°)"),
            ("{i};{a}", ""),
            ("{a}\t7", "THETA\tms"),
            ("{i}: {a}", "Proj: Angle"),
            ('{i},"{a}",x', "n,angle,kind"),
        ]
    ),
    encodings,
    newlines,
    st.booleans(),
    st.booleans(),
)
def test_angle_lists_are_read_correctly_or_refused_as_ambiguous(
    tmp_path, angles, layout, encoding, newline, commas, title
):
    cells = [f"{angle:.2f}".replace(".", "," if commas else ".") for angle in angles]
    lines = (
        ["My scan, 2 May"] * title
        + [layout[1]]
        + [layout[0].format(i=i, a=a) for i, a in enumerate(cells)]
    )
    (tmp_path / "a.csv").write_bytes(newline.join([*lines, "", ""]).encode(encoding))
    try:
        assert read_angles(tmp_path / "a.csv") == pytest.approx(angles)
    except ab.ArcbeamError as error:
        assert commas and layout[0] == "{a}" and "decimal comma" in str(error)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0, 1.5, 3", [0, 1.5, 3]),
        ("0 1 2 3", [0, 1, 2, 3]),
        ("0\n0,5\n1\n1,5", [0, 0.5, 1, 1.5]),
        ("0,0\n1,0\n2,0", [0, 1, 2]),
        ("0,0\n1,5\n2,10\n3,15", [0, 5, 10, 15]),
        ("# made by hand\n0\n# pause\n9", [0, 9]),
        ("angle [rad]\n0\n3.14159265", [0, 180]),
        ("1,2\n2,4\n3,6", "decimal comma"),
        ("0\n1\nl0\n3", "Line 3"),
        ("0\n1\n2\n3\n4\n5\n6\n7\n8\nnine\n10", "Line 10"),
        ("5;7;1\n6;9;1", "which holds the angles"),
        ("", "no angles"),
        ("view,angle\n0,\n1,\n2,", "no angles"),
        ("view\n0\n1\n2", "no angles"),
    ],
)
def test_angle_lists(tmp_path, text, expected):
    (tmp_path / "a.txt").write_text(text)
    if isinstance(expected, str):
        with pytest.raises(ab.ArcbeamError, match=expected):
            read_angles(tmp_path / "a.txt")
    else:
        assert read_angles(tmp_path / "a.txt") == pytest.approx(expected)


def test_real_angle_tables_from_nikon_and_ge(data):
    assert read_angles(data / "scanners" / "nikon" / "_ctdata.txt")[[0, 1570]] == pytest.approx(
        [0.0342, 361.0664]
    )
    assert read_angles(data / "scanners" / "ge" / "FEG230530_409.pcp")[[1, 1300]] == pytest.approx(
        [0.277, 360]
    )


@reusing_folder
@given(
    st.fixed_dictionaries(
        {},
        optional={
            "pitch": st.floats(1e-9, 1e9) | st.tuples(st.floats(1e-3, 9), st.floats(1e-3, 9)),
            "angles_deg": st.lists(st.floats(-1e20, 1e20), min_size=1, max_size=6),
            "air": st.sampled_from(["auto", "none", 5e4]),
            "views": st.tuples(st.integers(0, 99), st.integers(0, 99)),
            "mask": st.booleans(),
            "options": st.just(
                {"window": "hann", "cutoff": 0.5, "iterations": 3, "nonnegative": False}
            ),
        },
    )
)
def test_settings_are_unchanged_by_saving_and_reading(tmp_path, values):
    stored = Settings().updated(**values)
    (tmp_path / "scan.toml").write_text(to_toml(stored, tmp_path))
    assert read_settings(tmp_path / "scan.toml") == stored


def huge_png(path):
    def chunk(kind, body):
        return (
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        )

    header = struct.pack(">IIBBBBB", 2**30, 2**30, 8, 0, 0, 0, 0)
    path.write_bytes(
        b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", b"") + chunk(b"IEND", b"")
    )


def huge_tiff(path):
    tifffile.imwrite(path, np.zeros((4, 4), np.uint16), metadata=None)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        tiff.pages.first.tags["ImageWidth"].overwrite(2**31)


def huge_npy(path):
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f4", "fortran_order": False, "shape": (10**9,) * 3}
        )


def huge_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("exchange/data", (10**7, 10**5, 10**5), "u2", chunks=(1, 9, 9))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        (
            "a.xtekct",
            lambda path: path.write_text(FILES["a.xtekct"].replace("1570", "99999999999"), "utf-8"),
        ),
        ("a.log", lambda path: path.write_text(FILES["a.log"].replace("896", "8960000"))),
        ("a.pca", lambda path: path.write_text(FILES["a.pca"].replace("1300", "1e15"))),
        (
            "a.mha",
            lambda path: path.write_text("DimSize = 999999 999999 9\nElementDataFile = LOCAL\n"),
        ),
        ("a.png", huge_png),
        ("a.tif", huge_tiff),
        ("a.npy", huge_npy),
        ("a.h5", huge_hdf5),
    ],
)
def test_an_impossible_size_is_refused(tmp_path, name, write):
    write(tmp_path / name)
    with pytest.raises(ab.ArcbeamError, match="limit"):
        ab.load(tmp_path / name)


class CreatesFileWhenUnpickled:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_in_a_file_is_unpickled_or_expanded(tmp_path):
    payload = np.array([[CreatesFileWhenUnpickled(tmp_path / "created")]], object)
    np.save(tmp_path / "a.npy", payload)
    np.savez(tmp_path / "a.npz", projections=payload)
    (tmp_path / "b.npy").write_bytes(pickle.dumps(payload))
    (tmp_path / "a.zarr").mkdir()
    (tmp_path / "a.zarr" / "0.0").write_bytes(pickle.dumps(payload))
    (tmp_path / "a.zarr" / ".zarray").write_text(
        '{"zarr_format": 2, "shape": [1, 1], "chunks": [1, 1], "dtype": "<f4", "order": "C", '
        '"fill_value": 0, "filters": null, "compressor": {"id": "p\\u0069ckle"}}'
    )
    for name in ("a.npy", "a.npz", "b.npy", "a.zarr"):
        with pytest.raises(ab.ArcbeamError):
            ab.load(tmp_path / name)
    assert not (tmp_path / "created").exists()
    (tmp_path / "a.xml").write_text('<!DOCTYPE a [<!ENTITY b "c">]><RTKThreeDCircularGeometry/>')
    with pytest.raises(ab.ArcbeamError, match="entities"):
        geometry_in(tmp_path / "a.xml")
