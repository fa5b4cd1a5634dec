"""The Zeiss, RX Solutions and Diondo readers, tested on real files."""

import re
import shutil

import numpy as np
import olefile
import pytest
import tifffile
from exact_rays import along_vectors, balls
from helpers import error

import arcbeam as ab
from arcbeam.diagnostics import problems
from arcbeam.workflow.dataset import Dataset


def test_zeiss_images_equal_the_ole_streams(data):
    path = data / "scanners" / "zeiss" / "txrm_test_chip_tomo.txrm"
    stored = Dataset.open(path.parent).stored
    with olefile.OleFileIO(str(path)) as ole:
        streams = b"".join(ole.openstream(f"ImageData1/Image{n + 1}").read() for n in range(7))
    images = np.frombuffer(streams, "<u2").reshape(7, 256, 256)
    assert np.array_equal(stored.stack.read_all(), images)
    assert np.array_equal(stored.stack.read(np.array([5, 2]), slice(9, 77)), images[[5, 2], 9:77])
    geometry = stored.geometry
    assert geometry.is_parallel and geometry.detector.pitch[1] == pytest.approx(1.5579e-4, 1e-4)
    assert np.allclose(geometry.angles_deg, np.arange(45, -46, -15), atol=0.02)
    assert geometry.center_shifts[0] == pytest.approx((-0.244, -0.259), abs=1e-3)


def test_a_zeiss_cone_beam_and_a_damaged_file(data, tmp_path):
    path = tmp_path / "scan.txrm"
    shutil.copyfile(data / "scanners" / "zeiss" / "txrm_test_chip_tomo.txrm", path)
    with olefile.OleFileIO(str(path), write_mode=True) as ole:
        ole.write_stream("ImageInfo/XrayGeometry", np.int32(1).tobytes())
        ole.write_stream("ImageInfo/StoRADistance", np.full(7, -20, "<f4").tobytes())
    geometry = Dataset.open(path).stored.geometry
    assert (geometry.source_to_axis, geometry.source_to_detector) == (20, 21)
    assert ab.default_grid(geometry).spacing[2] == pytest.approx(1.5579e-4, 1e-4)
    path.write_bytes(path.read_bytes()[:600_000])
    with pytest.raises(ab.ArcbeamError, match=r"scan\.txrm"):
        ab.load(path)


@pytest.mark.parametrize(
    ("name", "shape", "source_to_axis", "source_to_detector"),
    [
        ("Al-part", (1120, 2872, 1432), 306.416, 807.249),
        ("theiere-Fe-10mm", (1504, 2872, 2872), 400.88, 858.354),
    ],
)
def test_rx_poses_agree_with_the_distances_in_its_xml(
    data, name, shape, source_to_axis, source_to_detector
):
    geometry = ab.read_geometry(data / "scanners" / "rx" / name)
    assert geometry.shape == shape and geometry.orbit.closed
    assert geometry.detector.pitch == pytest.approx((0.15, 0.15), 1e-3)
    assert geometry.source_to_axis == pytest.approx(source_to_axis, 1e-3)
    assert geometry.source_to_detector == pytest.approx(source_to_detector, 1e-3)


@pytest.mark.fit
def test_an_rx_scan_reconstructs(data, tmp_path):
    real = data / "scanners" / "rx" / "theiere-Fe-10mm"
    shutil.copyfile(real / "unireconstruction.xml", tmp_path / "unireconstruction.xml")
    lines = (real / "geom.csv").read_text().splitlines()
    (tmp_path / "geom.csv").write_text("\n".join(lines[:2] + lines[2::8]))
    (tmp_path / "Proj").mkdir()
    for line in lines[2::8]:
        name, *numbers, _ = line.split(";")
        points = np.array(numbers, float).reshape(4, 3)[:, [2, 0, 1]] + (0, 0, 245.618)
        source, middle, top, right = points
        pose = [source, middle, (right - middle) / 80, (middle - top) / 80]
        image = along_vectors(pose, (160, 160), scale=3)[0]
        tifffile.imwrite(tmp_path / "Proj" / name.rpartition("\\")[2], image)
    grid = ab.Grid((1, 128, 128), 1.5)
    assert error(ab.reconstruct(ab.load(tmp_path), "fdk", grid), grid, balls(3)) < 0.01
    (tmp_path / "Proj" / "img_00008.tif").unlink()
    with pytest.raises(ab.ArcbeamError, match=r"img_00008\.tif is neither"):
        ab.load(tmp_path)


def test_diondo_warns_about_its_calibration_and_about_several_heights(data, tmp_path):
    real = data / "scanners" / "diondo" / "scan_param.xml"
    with pytest.warns(ab.ArcbeamWarning, match="ProjectionCenterOffsetX=-1.006"):
        geometry = ab.read_geometry(real)
    assert geometry.shape == (4700, 3000, 3000) and geometry.orbit.closed
    assert geometry.magnification == pytest.approx(16.540514)

    text = re.sub(">4700<", ">12<", real.read_text("utf-8-sig")).replace(">3000<", ">16<")
    (tmp_path / "scan.xml").write_text(text)
    (tmp_path / "Projection").mkdir()
    images = np.random.default_rng(0).integers(1, 60_000, (2, 12, 16, 16), np.uint16)
    for height, views in zip(("0609,00", "0624,79"), images, strict=True):
        for view, image in enumerate(views):
            image.tofile(tmp_path / "Projection" / f"_{height}_{view:04}.raw")
    warnings = {one.code: one.message for one in problems(Dataset.open(tmp_path).file_diagnostics)}
    assert 'array = "0624,79"' in warnings["files.several-scans"]
    second = Dataset.open(tmp_path, array="0624,79", center=(7.5, 7.5))
    assert not problems(second.file_diagnostics)
    assert np.array_equal(second.stored.stack.read_all(), images[1, :, ::-1])
