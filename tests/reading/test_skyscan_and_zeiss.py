"""SkyScan's ways to count files and columns, and Zeiss's exposure times and references."""

from datetime import datetime, timedelta

import numpy as np
import pytest
import tifffile
from reading.scanner_files import COUNTS, VIEWS, write_ole, write_skyscan, zeiss_streams

import arcbeam as ab
from arcbeam.diagnostics import problems
from arcbeam.workflow.dataset import Dataset

TWO_POSITIONS = "Number Of Horizontal Offset Positions=2\n"


@pytest.mark.parametrize(
    ("model", "files", "has_preview"),
    [
        ("Skyscan1172", VIEWS + 1, True),
        ("Skyscan1172", VIEWS + 1, False),
        ("Skyscan1172", VIEWS, True),
        ("SkyScan1076", VIEWS + 1, True),
        ("SkyScan1076", VIEWS, True),
        ("SkyScan1272", VIEWS, True),
    ],
)
def test_a_skyscan_log_may_count_its_preview(tmp_path, model, files, has_preview):
    write_skyscan(tmp_path, model, files)
    if has_preview:
        tifffile.imwrite(tmp_path / "s_arc.tif", COUNTS[0, :3])
    dataset = Dataset.open(tmp_path)
    assert np.array_equal(dataset.stored.stack.read_all(), COUNTS[:, ::-1])
    codes = [one.code for one in dataset.file_diagnostics]
    assert ("files.preview-counted" in codes) == (files > VIEWS)
    assert ab.read_geometry(tmp_path).shape == COUNTS.shape


@pytest.mark.parametrize(
    ("columns", "more"),
    [
        (24, TWO_POSITIONS),
        (24, TWO_POSITIONS + "Horizontal Overlap (pixel)=4\n"),
        (14, TWO_POSITIONS),
        (14, "Camera Offset=ON\nHorizontal overlap (pixel)=4\n"),
    ],
)
def test_the_images_give_the_width_of_joined_camera_positions(tmp_path, columns, more):
    write_skyscan(tmp_path, columns=columns, more=more)
    dataset = Dataset.open(tmp_path)
    assert dataset.stored.geometry.detector.center == (2.5, 11.5)
    assert not problems(dataset.file_diagnostics)


def test_another_width_is_refused_if_the_camera_did_not_move(tmp_path):
    write_skyscan(tmp_path, columns=14)
    with pytest.raises(ab.ArcbeamError, match="another scan"):
        Dataset.open(tmp_path)


def dates(seconds, form):
    """The scan runs over midnight and into another month."""
    moments = [datetime(2026, 3, 31, 23, 55) + timedelta(seconds=int(one)) for one in seconds]
    return b"".join(f"{one:{form}}\0".encode().ljust(40, b"\xfe") for one in moments)


@pytest.mark.parametrize("form", ["%m/%d/%Y %H:%M:%S.000", "%m/%d/%y %H:%M:%S", "%d/%m/%y %X"])
def test_zeiss_exposures_and_the_dates_of_its_references_are_used(tmp_path, form):
    def beam(seconds):
        return 0.4 * (1 - seconds[:, None, None] / 5000)

    view_seconds = 40 * np.arange(VIEWS) + 10 * (np.arange(VIEWS) // 2)
    flat_seconds = np.r_[-25, view_seconds[1:-1:2] + 25, view_seconds[-1] + 25]
    exposures = 1 + np.arange(VIEWS) % 3 / 2
    flat_exposures = 0.5 + np.arange(len(flat_seconds)) % 2
    flats = np.full(COUNTS.shape[1:], 50_000) * beam(flat_seconds) * flat_exposures[:, None, None]
    streams = zeiss_streams(np.rint(COUNTS * beam(view_seconds) * exposures[:, None, None]))
    for storage, seconds, times in (
        ("", view_seconds, exposures),
        ("MultiReferenceData/", flat_seconds, flat_exposures),
    ):
        streams[f"{storage}ImageInfo/Date"] = dates(seconds, form)
        streams[f"{storage}ImageInfo/ExpTimes"] = times.astype("<f4").tobytes()
    for index, flat in enumerate(flats):
        streams[f"MultiReferenceData/Image{index + 1}"] = flat.astype("<f4").tobytes()
    path = write_ole(tmp_path / "s.txrm", streams)
    assert Dataset.open(path).scan.stack.read_all() == pytest.approx(
        -np.log(COUNTS / 50e3), abs=2e-3
    )
    assert not Dataset.open(path, air=20_000).settings.interpolate_flats


def test_a_single_zeiss_reference_has_its_own_exposure(tmp_path):
    streams = zeiss_streams() | {
        "ImageInfo/ExpTimes": np.full(VIEWS, 4, "<f4").tobytes(),
        "ReferenceData/ExpTime": np.float32(1).tobytes(),
        "ReferenceData/Image": np.full(COUNTS.shape[1:], 12_500, "<u2").tobytes(),
    }
    scan = ab.load(write_ole(tmp_path / "s.txrm", streams))
    assert np.asarray(scan.projections) == pytest.approx(-np.log(COUNTS / 50e3), abs=1e-5)
