"""The formats of Nikon, Bruker, GE, RTK and Helsinki, and NXtomo and Data Exchange."""

import shutil

import h5py
import numpy as np
import pytest
import scipy.io
import SimpleITK
import tifffile
from helpers import ROOT, SLAB, counts_of, error, rms, rtk_case, scan_with, small_scan, write_mat_73

import arcbeam as ab
from arcbeam.geometry.coverage import is_offset, scan_kind
from arcbeam.workflow.dataset import Dataset

NIKON = """[XTekCT]
Name=part 1
SrcToObject=200.0
SrcToDetector=320.0
DetectorPixelsX=200
DetectorPixelsY=40
DetectorPixelSizeX=0.68
DetectorPixelSizeY=0.7
Projections=180
InitialAngle=40.5
AngularStep=2.0
WhiteLevel=50000
"""
BRUKER = """[System]
Camera Pixel Size (um)=230.0
[Acquisition]
Filename Prefix=bone~00
Number Of Files=  180
Number of Rows=   40
Number of Columns=  200
Camera binning=3x3
Optical Axis (line)=   22
Object to Source (mm)=200.000
Camera to Source (mm)=320.000
Image Pixel Size (um)=425.0
Rotation Step (deg)=1.200
Rotation Direction=CC
"""
GE = """[General]
SystemName=v|tome|x µCT
[CalibValue]
NumberImages=18
[Geometry]
FDD=320.0
FOD=200.0
VoxelSizeX=0.425
CalibValue=2.5
cx=99.5
cy=17.0
[CT]
NumberImages=180
RotationSector=360.0
[Image]
DimX=200
DimY=40
FreeRay=50000
"""
OLD_GE = """[GEOMETRY]
FDD=320.0
FOD=200.0
Voxelsize=0.425
CorrValue=2.5
[ACQUISITION]
NumberImages=180
TotalRotation=360
"""
TURN, TOP_DOWN = 2.0 * np.arange(181), np.s_[::-1, :]
#: For each vendor: the metadata file's name and text, and the images' names and flips; and then the
#: angles and the detector that the file describes.
LAYOUTS = {
    "nikon": (
        (
            "part 1.xtekct",
            NIKON + "ObjectOffsetX=-0.85\nObjectRoll=1.5\n",
            "part 1_{:04}.tif",
            np.s_[::-1, ::-1],
        ),
        (40.5 + TURN[:180], {"center": (19.5, 101.5), "tilt_deg": 1.5}),
    ),
    "older nikon": (
        (
            "part 1.xtekct",
            NIKON + "CentreOfRotationTop=1.7\nCentreOfRotationBottom=1.02\n",
            "part 1_{:04}.tif",
            np.s_[::-1, ::-1],
        ),
        (40.5 + TURN[:180], {"center": (19.5, 97.5), "tilt_deg": -1.391}),
    ),
    "bruker": (
        ("bone~00.log", BRUKER, "bone~00{:08}.tif", TOP_DOWN),
        (-0.6 * TURN[:180], {"center": (22, 99.5), "pitch": 0.68}),
    ),
    "ge": (
        ("gear.pca", GE, "gear{:05}.tif", TOP_DOWN),
        (TURN, {"center": (22, 102), "pitch": 0.68}),
    ),
    "older ge": (
        ("gear.pca", OLD_GE, "gear{:05}.tif", TOP_DOWN),
        (TURN, {"center": (19.5, 102), "pitch": 0.68}),
    ),
}


@pytest.mark.fit
@pytest.mark.parametrize("vendor", LAYOUTS)
def test_a_phantom_in_each_vendors_layout_is_reconstructed_without_mirroring(tmp_path, vendor):
    (name, text, pattern, flip), (angles, detector) = LAYOUTS[vendor]
    scan = scan_with(angles, 40, **detector)
    (tmp_path / name).write_text(text, encoding="latin-1")
    for view, image in enumerate(counts_of(scan)):
        tifffile.imwrite(tmp_path / pattern.format(view + 1), image[flip])
    unrelated = [f"{name.split('.')[0]}_{word}.tif" for word in ("bright_90kV", "rec0001", "arc")]
    for file_name in unrelated:
        tifffile.imwrite(tmp_path / file_name, np.zeros((9, 9), np.uint16))
    dataset = Dataset.open(tmp_path)
    found = dataset.scan.geometry.detector
    assert (*found.center, found.tilt_deg) == pytest.approx(
        (*detector["center"], detector.get("tilt_deg", 0)), abs=1e-3
    )
    assert error(ab.reconstruct(dataset.scan, grid=SLAB), SLAB) < 0.01
    assert set(unrelated) <= {path.name for path in dataset.source.left_out}
    assert ab.read_geometry(tmp_path / name) == dataset.scan.geometry
    (tmp_path / pattern.format(77)).unlink()
    with pytest.raises(ab.ArcbeamError, match=r"0077\.tif is missing"):
        ab.load(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "distances", "shape", "pitch", "center", "step", "kind"),
    [
        (
            "nikon/Lego_alignment test_1.xtekct",
            (33.97571, 679.5143),
            (1570, 1000, 1000),
            0.4,
            (499.5, 500.887),
            0.22996,
            "full",
        ),
        (
            "nikon/Lego_alignment test_1_01.xtekct",
            (33.97571, 679.5143),
            (1570, 1000, 1000),
            0.4,
            (499.5, 500.887),
            0.22996,
            "full",
        ),
        (
            "nikon/settings.xtekct",
            (76.71925, 1127.464),
            (3142, 2000, 2000),
            0.2,
            (999.5, 999.5),
            0.114577,
            "full",
        ),
        (
            "bruker/DRP_P21_3.log",
            (200.709, 270.98833),
            (471, 896, 1075),
            0.02673,
            (528, 537),
            -0.4,
            "short",
        ),
        (
            "bruker/DRP_P21_3_rec.log",
            (200.709, 270.98833),
            (471, 896, 1075),
            0.02673,
            (528, 537),
            -0.4,
            "short",
        ),
        (
            "bruker/MML0514A_gg_lumbar1_al_26.8um_2k_.log",
            (197.738, 364),
            (1200, 2240, 2240),
            0.049417,
            (1088, 1120),
            -0.2,
            "short",
        ),
        (
            "ge/FEG230530_409.pca",
            (41.52975, 807.13535),
            (1300, 2024, 2014),
            0.2,
            (1011.5, 1035.024),
            360 / 1300,
            "full",
        ),
        (
            "ge/FEG230530_412.pca",
            (81.199, 807.13535),
            (900, 2024, 2014),
            0.2,
            (1011.5, 1017.783),
            0.4,
            "full",
        ),
    ],
)
def test_real_scanner_files(data, name, distances, shape, pitch, center, step, kind):
    geometry = ab.read_geometry(data / "scanners" / name)
    assert (geometry.source_to_axis, geometry.source_to_detector) == pytest.approx(distances)
    assert (geometry.shape, scan_kind(geometry)) == (shape, kind)
    assert geometry.detector.pitch == pytest.approx((pitch, pitch), rel=1e-4)
    assert geometry.detector.center == pytest.approx(center, abs=1e-3)
    assert np.diff(geometry.angles_deg) == pytest.approx(step, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "detector"),
    [
        ("geometry_elekta", {}),
        ("geometry_varian", {}),
        ("doc_example", {"shape": (99, 512), "pitch": 0.8}),
    ],
)
def test_real_rtk_files_agree_with_their_own_matrices(data, name, detector):
    from xml.etree import ElementTree

    path = data / "scanners" / "rtk" / f"{name}.xml"
    geometry = ab.read_geometry(path, **detector)
    matrices = np.array(
        [m.text.split() for m in ElementTree.parse(path).iter("Matrix")], float
    ).reshape(-1, 3, 4)
    z, y, x = 11, -23, 37
    u, v, scale = (matrices @ (y, z, x, 1)).T
    lam = np.radians(geometry.angles_deg)
    pitch = np.array(geometry.detector.pitch)
    middle = (np.array(geometry.shape[1:]) - 1) / 2
    magnification = geometry.source_to_detector / (
        geometry.source_to_axis - x * np.cos(lam) - y * np.sin(lam)
    )
    ours = (
        np.c_[z * magnification, (y * np.cos(lam) - x * np.sin(lam)) * magnification] / pitch
        + geometry.detector.center
        + geometry.center_shifts
    )
    assert ours == pytest.approx(np.c_[v / scale, u / scale] / pitch + middle, abs=1e-6)
    assert is_offset(geometry) and geometry.detector.curved == bool(detector)


def test_an_rtk_file_without_a_detector_gives_a_warning(tmp_path):
    shutil.copy(ROOT / "tests" / "data" / "rtk" / "geometry.xml", tmp_path)
    with pytest.warns(ab.ArcbeamWarning, match="no pixel size"):
        assert ab.read_geometry(tmp_path / "geometry.xml").source_to_axis == 200


@pytest.mark.parametrize("stored_as", [None, "projections.mhd", "projections.mha"])
def test_projections_from_rtk_agree_with_ours_with_offsets_and_tilt(tmp_path, stored_as):
    folder = ROOT / "tests" / "data" / "rtk"
    if stored_as:
        SimpleITK.WriteImage(SimpleITK.ReadImage(folder / "projections.mha"), tmp_path / stored_as)
        (tmp_path / "geometry.xml").write_text(
            (folder / "geometry.xml").read_text().replace('version="3"', 'version="2"')
        )
    scan = ab.load(tmp_path if stored_as else folder)
    theirs = np.asarray(scan.projections)
    assert rms(
        np.asarray(ab.project(*rtk_case()[:2], scan.geometry).projections) - theirs
    ) < 1e-4 * rms(theirs)


@pytest.mark.parametrize("write", [write_mat_73, scipy.io.savemat])
@pytest.mark.parametrize("rows", [1, 20])
@pytest.mark.parametrize(
    "size",
    [
        {"pixelSize": 0.8, "pixelSizePost": 3.2},
        {"pixelSize": 3.2, "binningPost": 4, "effectivePixelSize": 2},
    ],
)
def test_helsinki_layouts(tmp_path, write, rows, size):
    scan = scan_with(np.arange(48) * 7.5, rows, columns=40, pitch=3.2)
    keys = {
        "distanceSourceOrigin": 200,
        "distanceSourceDetector": 320,
        "distanceUnit": "mm",
        "angles": scan.geometry.angles_deg,
    }
    sinogram = scan.projections[:, 0] if rows == 1 else scan.projections.transpose(2, 0, 1)
    write(
        tmp_path / "a.mat",
        {"CtData": {"type": "2d", "sinogram": sinogram, "parameters": keys | size}},
    )
    again = ab.load(tmp_path / "a.mat")
    assert again.geometry == scan.geometry and np.array_equal(again.projections, scan.projections)


def test_the_distance_unit_of_a_helsinki_file(tmp_path):
    def write(unit):
        keys = {"distanceSourceOrigin": 2e5, "distanceSourceDetector": 3e5, "pixelSizePost": 50}
        keys |= {"distanceUnit": unit, "angles": [0, 90]}
        structure = {"sinogram": np.ones((2, 8)), "parameters": keys}
        scipy.io.savemat(tmp_path / "a.mat", {"CtData": structure})
        return tmp_path / "a.mat"

    assert ab.read_geometry(write("Microns")).source_to_axis == 200
    with pytest.warns(ab.ArcbeamWarning) as caught:
        ab.load(write("thou"))
    assert any("distanceUnit 'thou'" in str(one.message) for one in caught)
    ab.load(write("thou"), source_to_axis=5080, source_to_detector=7620, pitch=1.27)


def test_a_real_helsinki_scan_opens_and_its_reconstruction_is_refused(data):
    assert ab.load(data / "htc2022" / "htc2022_ta_sparse_example.mat").geometry.shape == (
        121,
        1,
        560,
    )
    with pytest.raises(ab.ArcbeamError, match="named like a reconstruction"):
        ab.load(data / "htc2022" / "htc2022_ta_full_recon_fbp.mat")


def put_with_units(file, name, value, units):
    file[name] = value
    file[name].attrs["units"] = units


def write_nxtomo(file, counts, flat, dark, angles, old):
    entry = file.create_group("entry1/tomo_entry" if old else "entry0000")
    entry["definition"] = "NXtomo"
    entry["instrument/detector/data"] = np.concatenate(
        [[dark, flat], counts[:9], [flat, 0 * flat], counts[9:]]
    )
    keys = np.r_[2, 1, [0] * 9, 1, 3, [0] * (len(counts) - 9)]
    entry["instrument/detector/image_key"] = np.where(keys == 3, 3 if old else 0, keys)
    if not old:
        entry["instrument/detector/image_key_control"] = np.where(keys == 3, -1, keys)
    angles = np.r_[0, 0, angles[:9], 0, 0, angles[9:]]
    put_with_units(
        entry,
        "sample/rotation_angle",
        np.radians(angles) if old else angles,
        "rad" if old else "degree",
    )
    put_with_units(entry, "instrument/source/distance", -0.2, "m")
    put_with_units(entry, "instrument/detector/distance", 120, "mm")
    for axis in "xy":
        put_with_units(entry, f"instrument/detector/{axis}_pixel_size", 3200, "micrometer")


def write_exchange(file, counts, flat, dark, angles, old):
    file.create_dataset(
        "exchange/data", data=counts.transpose(1, 0, 2) if old else counts, compression="gzip"
    )
    file["exchange/data"].attrs["axes"] = "y:theta:x" if old else "theta:y:x"
    file["exchange/data_white"] = [flat]
    file["exchange/data_dark"] = dark
    file["exchange/theta"] = angles
    root = "measurement/instrument/"
    put_with_units(file, f"{root}source/distance", 200, "mm")
    put_with_units(file, f"{root}sample/detector_distance", 0.12, "m")
    put_with_units(
        file, root + ("detector/x_pixel_size" if old else "detector/pixel_size_x"), 3200, "um"
    )


@pytest.mark.fit
@pytest.mark.parametrize("write", [write_nxtomo, write_exchange])
@pytest.mark.parametrize("old", [False, True])
def test_hdf5_layouts(tmp_path, write, old):
    scan, dark = small_scan(), np.full((20, 40), 100, np.uint16)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        write(file, counts_of(scan) + dark, dark + 50_000, dark, scan.geometry.angles_deg, old)
    again = ab.load(tmp_path / "a.h5")
    assert again.geometry == scan.geometry
    assert np.asarray(again.projections) == pytest.approx(scan.projections, abs=1e-4)
