"""What the scanners' files say about the voltage, the filter and the exposure."""

import h5py
import numpy as np
import pytest
from pydicom import Dataset as Tags
from reading import scanner_files as files

from arcbeam.reading.files.dicom_frames import frame_at
from arcbeam.reading.formats import reader_for
from arcbeam.reading.formats.dicom.details import acquisition_details
from arcbeam.reading.formats.vendors.tescan_settings import AcquilaSettings
from arcbeam.workflow.dataset import Dataset

NAMES = ("voltage_kv", "current_ua", "exposure_ms", "filter", "frames_averaged", "date")


def main_details(details):
    return tuple(getattr(details, name) for name in NAMES)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("nikon/Lego_alignment test_1.xtekct", (90, 32, 708, "Aluminium 1 mm", 1, None)),
        ("bruker/DRP_P21_3.log", (60, 166, 1175, "Al 0.25mm", 3, "2023-03-14 09:00:40")),
        (
            "bruker/MML0514A_gg_lumbar1_al_26.8um_2k_.log",
            (120, 60, 700, "Al 1.0mm", 3, "2023-07-20 11:26:30"),
        ),
        ("ge/FEG230530_409.pca", (90, 110, 500.102, None, 3, "2023-05-30 09:58:20")),
        ("diondo/scan_param.xml", (290, 70, 330, "none", 3, None)),
        ("rx/Al-part/unireconstruction.xml", (160, 199, None, None, 3, None)),
    ],
)
def test_real_headers(data, name, expected):
    path = data / "scanners" / name
    assert main_details(reader_for(path).header(path).acquisition) == expected


def test_real_scans(data):
    tescan = AcquilaSettings(data / "scanners" / "tescan").details
    assert main_details(tescan) == (80, 531.358, 25.0185, None, 1, "11/6/2020 9:35:51 AM")
    assert tescan.scanner == "Tescan UniTOM XL"
    zeiss = Dataset.open(data / "scanners" / "zeiss" / "txrm_test_chip_tomo.txrm").source
    assert main_details(zeiss.acquisition) == (None, None, 5000, None, None, "11/09/15 18:19:21")
    helsinki = Dataset.open(data / "htc2022" / "htc2022_ta_full.mat").source
    assert main_details(helsinki.acquisition) == (45, 1000, 1200, "Al 0.5 mm", None, "2022-06-16")


def test_an_opened_scan_keeps_its_details_and_a_bad_one_does_no_harm(tmp_path):
    more = (
        "Source Voltage (kV)= 60,5\nSource Current (uA)=high\nFilter=No Filter\nExposure (ms)=0\n"
    )
    files.write_skyscan(tmp_path / "a", more=more)
    assert Dataset.open(tmp_path / "a").source.acquisition.given() == {
        "scanner": "Bruker SkyScan1272",
        "voltage_kv": 60.5,
        "filter": "none",
    }
    streams = {
        "ImageInfo/Voltage": np.float32(80).tobytes(),
        "ImageInfo/Current": b"?",
        "AcquisitionSettings/SourceFilterName": b"LE2\0\xff\xff",
    }
    files.write_ole(tmp_path / "z.txrm", files.zeiss_streams() | streams)
    details = Dataset.open(tmp_path / "z.txrm").source.acquisition
    assert main_details(details)[:4] == (80, None, None, "LE2")


def test_beamline_files(tmp_path):
    with h5py.File(tmp_path / "s.h5", "w") as file:
        file["exchange/data"] = files.COUNTS
        file["measurement/instrument/name"] = "2-BM"
        file["measurement/instrument/detector/exposure_time"] = [0.05]
        file["process/acquisition/start_date"] = [b"2021-03-04T05:06:07"]
    details = Dataset.open(tmp_path / "s.h5").source.acquisition
    assert details.given() == {"scanner": "2-BM", "date": "2021-03-04 05:06:07", "exposure_ms": 50}

    with h5py.File(tmp_path / "s.nx", "w") as file:
        detector = file.create_group("entry/instrument/detector")
        detector["data"] = files.COUNTS
        detector["image_key"] = [1] + 23 * [0]
        detector["count_time"] = [0.1] + 23 * [0.2]
        detector["count_time"].attrs["units"] = "s"
        file["entry/sample/rotation_angle"] = files.ANGLES
    assert Dataset.open(tmp_path / "s.nx").source.acquisition.given() == {"exposure_ms": 200}


def test_dicom_tags():
    tags = Tags()
    tags.update({"KVP": 120, "XRayTubeCurrent": 20, "ExposureTime": 15})
    tags.update({"FilterMaterial": ["COPPER", "ALUMINUM"], "AcquisitionDate": "20240102"})
    details = acquisition_details(frame_at(tags, 0))
    assert main_details(details) == (120, 20_000, 15, "COPPER, ALUMINUM", None, "2024-01-02")
