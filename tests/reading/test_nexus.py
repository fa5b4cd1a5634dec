"""NeXus files in the layouts that synchrotrons write."""

import h5py
import numpy as np
import pytest
from helpers import counts_of, small_scan

import arcbeam as ab
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.save_settings import save_settings

TRUTH, ANGLES = small_scan(24).projections, 7.5 * np.arange(24)
FIELDS = np.stack([np.full((20, 40), level, "u2") for level in (50_100, 50_100, 100)])
FRAMES = np.concatenate([FIELDS, counts_of(small_scan(24)) + 100])
IMAGE_KEYS, ALL_ANGLES = [1, 1, 2] + [0] * 24, np.r_[0, 0, 0, ANGLES]
BEAM = {"parallel": True, "pitch": 2}
LINK = h5py.ExternalLink("scan/frames.h5", "/entry/data")
LAYOUTS = {
    "linked": {
        "entry/instrument/pco/data": LINK,
        "entry/instrument/pco/image_key": IMAGE_KEYS,
        "entry/instrument/tilt_angle": np.zeros(27),
        "entry/pco/data": LINK,
        "entry/pco/stage_theta": ALL_ANGLES,
    },
    "a positioner": {
        "e/i/cam/data": LINK,
        "e/i/cam/image_key": IMAGE_KEYS,
        "e/i/theta/value": ALL_ANGLES,
    },
    "side by side": {"frames": FRAMES, "image_key": IMAGE_KEYS, "angles": ALL_ANGLES},
    "angles for the views only": {
        "raw/data": FRAMES,
        "raw/image_key": IMAGE_KEYS,
        "raw/angles": ANGLES,
    },
}


def write(folder, layout):
    if LINK in [value for value in layout.values() if isinstance(value, h5py.ExternalLink)]:
        (folder / "scan").mkdir()
        with h5py.File(folder / "scan" / "frames.h5", "w") as file:
            file["entry/data"] = FRAMES
    with h5py.File(folder / "scan.nxs", "w") as file:
        for name, value in layout.items():
            file[name] = value
    return folder / "scan.nxs"


@pytest.mark.fit
@pytest.mark.parametrize("layout", LAYOUTS)
def test_plain_nexus_gives_its_flat_fields_dark_fields_and_angles(tmp_path, layout):
    for path in (write(tmp_path, LAYOUTS[layout]), tmp_path):
        scan = ab.load(path, **BEAM)
        assert np.asarray(scan.projections) == pytest.approx(TRUTH, abs=1e-4)
        assert scan.geometry.angles_deg == pytest.approx(ANGLES)


def test_the_error_names_a_missing_linked_file(tmp_path):
    path = write(tmp_path, LAYOUTS["linked"])
    (tmp_path / "scan" / "frames.h5").unlink()
    with pytest.raises(ab.ArcbeamError, match=r"frames\.h5, which is missing"):
        ab.load(path, **BEAM)


def test_views_of_a_named_array_count_all_frames_including_the_fields(tmp_path):
    path = write(tmp_path, LAYOUTS["side by side"])
    scan = ab.load(path, array="frames", views=(3, 27), step_deg=7.5, air="none", **BEAM)
    assert np.array_equal(scan.projections, FRAMES[3:])
    save_settings(Dataset.open(path, array="frames", **BEAM).updated(views=(0, 20)))
    assert np.asarray(ab.load(tmp_path).projections) == pytest.approx(TRUTH[:20], abs=1e-4)


def test_a_real_file_from_diamond(data):
    for path in (data / "parallel" / "diad", data / "parallel" / "diad" / "k11-18014.nxs"):
        dataset = Dataset.open(path)
        assert dataset.shape == (3001, 22, 26) and dataset.source.flats.shape[0] == 100
        assert np.ptp(dataset.stored.geometry.angles_deg) == pytest.approx(180, abs=0.1)


def write_nxtomo(folder, position, **extra):
    detector = {"data": FRAMES, "image_key": IMAGE_KEYS, "x_rotation_axis_pixel_position": position}
    layout = {f"entry/instrument/detector/{name}": v for name, v in (detector | extra).items()}
    return write(
        folder, layout | {"entry/definition": "NXtomo", "entry/sample/rotation_angle": ALL_ANGLES}
    )


@pytest.mark.parametrize(
    ("position", "extra", "column"),
    [
        (2.5, {}, 22),
        (-12, {}, 7.5),
        (0, {}, 19.5),
        (15, {"field_of_view": "Half"}, 34.5),
        (18, {}, 18),
        (36, {}, 36),
        (np.nan, {}, 19.5),
    ],
)
def test_the_center_of_rotation_in_the_conventions_of_esrf_and_diamond(
    tmp_path, position, extra, column
):
    assert (
        ab.load(write_nxtomo(tmp_path, position, **extra), **BEAM).geometry.detector.center[1]
        == column
    )


@pytest.mark.parametrize(
    ("position", "words"), [(8, "column of center to 8"), (90, "off the detector")]
)
def test_an_ambiguous_or_impossible_center_of_rotation_gives_a_warning(tmp_path, position, words):
    with pytest.warns(ab.ArcbeamWarning, match=words):
        ab.load(write_nxtomo(tmp_path, position), **BEAM)
