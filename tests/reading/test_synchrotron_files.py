"""The pixel size, distances, energy and fields of NXtomo and Data Exchange files."""

import h5py
import numpy as np
import pytest
from helpers import counts_of, small_scan

import arcbeam as ab
from arcbeam.diagnostics import problems
from arcbeam.workflow.dataset import Dataset

TRUTH = small_scan(12).projections
COUNTS = counts_of(small_scan(12))
ANGLES = 15.0 * np.arange(12)
NXTOMO = {
    "definition": "NXtomo",
    "instrument/detector/data": COUNTS,
    "instrument/detector/image_key_control": np.zeros(12, int),
    "sample/rotation_angle": ANGLES,
}
SOURCE = "instrument/source/distance"
DISTANCE = "instrument/detector/distance"
CAMERA = "instrument/detector/x_pixel_size"
SAMPLE = "sample/x_pixel_size"
PROPAGATION = "sample/propagation_distance"


def write(path, *groups):
    """Write pairs of a group's name and its items. An item is a value, or a value and its unit."""
    with h5py.File(path, "w") as file:
        for group, items in groups:
            for name, item in items.items():
                value, unit = item if isinstance(item, tuple) else (item, None)
                file[f"{group}/{name}"] = value
                if unit:
                    file[f"{group}/{name}"].attrs["units"] = unit
    return path


def nxtomo(folder, items):
    return write(folder / "scan.nx", ("entry", NXTOMO | items))


def exchange(folder, instrument, acquisition=(), **arrays):
    return write(
        folder / "scan.h5",
        ("exchange", {"data": COUNTS, "theta": ANGLES} | arrays),
        ("measurement/instrument", instrument),
        ("process/acquisition", dict(acquisition)),
    )


def warning_codes(dataset):
    return {one.code for one in problems(dataset.file_diagnostics)}


@pytest.mark.parametrize(
    ("items", "pixel", "distance"),
    [
        ({CAMERA: (6.5, "µm"), SAMPLE: (650, "nm"), PROPAGATION: (0.1, "m")}, 0.65e-3, 100),
        ({CAMERA: (0.65e-6, "m"), DISTANCE: (1, "m")}, 0.65e-3 * 145 / 146, 1000 * 145 / 146),
        ({CAMERA: (0.65, np.bytes_(b"\xb5m")), SAMPLE: (np.nan, "m")}, 0.65e-3, None),
    ],
)
def test_a_distant_source_gives_a_parallel_beam_at_the_sample(tmp_path, items, pixel, distance):
    dataset = Dataset.open(nxtomo(tmp_path, {SOURCE: (-145, "m")} | items))
    assert dataset.stored.geometry.is_parallel
    assert dataset.grid.spacing == pytest.approx([pixel] * 3)
    assert dataset.settings.propagation_distance == pytest.approx(distance)
    assert not warning_codes(dataset)


@pytest.mark.parametrize("source", [(-200, "mm"), (-1, "m")])
def test_a_near_source_stays_a_cone_beam_until_parallel_is_set(tmp_path, source):
    sod = {"mm": 200, "m": 1000}[source[1]]
    items = {SOURCE: source, DISTANCE: (3 * sod, "mm"), CAMERA: (0.4, "mm"), SAMPLE: (0.1, "mm")}
    dataset = Dataset.open(nxtomo(tmp_path, items | {PROPAGATION: (0.75 * sod, "mm")}))
    geometry = dataset.stored.geometry
    assert (geometry.source_to_axis, geometry.source_to_detector) == (sod, 4 * sod)
    assert geometry.detector.pitch == (0.4, 0.4)
    assert dataset.settings.propagation_distance == pytest.approx(3 * sod)
    parallel = dataset.updated(parallel=True).settings
    assert parallel.pitch == pytest.approx((0.1, 0.1))
    assert parallel.propagation_distance == pytest.approx(0.75 * sod)


def test_a_cone_beam_behind_a_lens_has_the_voxel_size_of_the_file(tmp_path):
    items = {SOURCE: (-10, "mm"), DISTANCE: (30, "mm"), CAMERA: (13, "um"), SAMPLE: (0.8, "um")}
    geometry = Dataset.open(nxtomo(tmp_path, items)).stored.geometry
    assert geometry.magnification == 4
    assert geometry.detector.pitch == pytest.approx((3.2e-3, 3.2e-3))


def test_the_placeholder_of_one_meter_is_no_source_distance(tmp_path):
    items = {SOURCE: (-1.0, "m"), DISTANCE: (250, "mm"), PROPAGATION: (200, "mm")}
    dataset = Dataset.open(nxtomo(tmp_path, items | {CAMERA: (0.1, "mm"), SAMPLE: (0.1, "mm")}))
    assert dataset.settings.parallel
    assert dataset.settings.propagation_distance == 250
    assert warning_codes(dataset) == {"geometry.parallel-beam-assumed"}

    cone = dataset.updated(source_to_axis=500, source_to_detector=750)
    (problem,) = problems(cone.file_diagnostics)
    fixed = cone.updated(**problem.fix)
    assert fixed.settings.pitch == (0.15, 0.15)
    assert not warning_codes(fixed)


def test_the_older_name_of_the_center_of_rotation(tmp_path):
    path = nxtomo(tmp_path, {"instrument/detector/estimated_cor_from_motor": -3.0})
    assert Dataset.open(path).settings.center == (9.5, 16.5)


OBJECTIVE = "detection_system/objective/"
BINNED = {"detector/binning_x": [2], "detector/binning_y": [2]}
LENS = {"detector/pixel_size": ([6.5], "microns"), f"{OBJECTIVE}magnification": [b"10"]}


@pytest.mark.parametrize(
    ("instrument", "micrometers"),
    [
        (LENS, 0.65),
        (LENS | BINNED, 1.3),
        (LENS | {f"{OBJECTIVE}resolution": ([0.03], "μm")}, 0.03),
        (LENS | {f"{OBJECTIVE}resolution": ([0.0], "μm")}, 0.65),
        (LENS | BINNED | {f"{OBJECTIVE}resolution": ([0.65], "microns")}, 1.3),
        (LENS | BINNED | {f"{OBJECTIVE}resolution": ([1.3], "microns")}, 1.3),
        ({"objective/resolution": 0.7}, 0.7),
        ({"detector/pixel_size_x": (6.5e-6, "m"), "detector/objective/magnification": 5}, 1.3),
        ({"detector/pixel_size_x": (7, "um"), "detector/actual_pixel_size_x": (1.4, "um")}, 1.4),
        ({"detector/pixel_size": (3, "um"), f"{OBJECTIVE}camera_objective": "Mitutoyo 7.5X"}, 0.4),
    ],
)
def test_data_exchange_gives_the_pixel_size_at_the_sample(tmp_path, instrument, micrometers):
    dataset = Dataset.open(exchange(tmp_path, instrument), parallel=True)
    assert dataset.grid.spacing == pytest.approx([micrometers / 1000] * 3)
    assert not warning_codes(dataset)


def test_a_camera_behind_an_unknown_lens_gives_a_warning(tmp_path):
    path = exchange(tmp_path, LENS | {f"{OBJECTIVE}magnification": "Unknown"})
    dataset = Dataset.open(path, parallel=True)
    assert warning_codes(dataset) == {"geometry.magnification-not-applied"}


@pytest.mark.parametrize("size", [(1, "pixels"), 6.5])
def test_a_pixel_size_without_a_length_unit_leaves_lengths_in_pixels(tmp_path, size):
    assert Dataset.open(exchange(tmp_path, {"detector/pixel_size": size})).length_unit == "pixel"


@pytest.mark.parametrize(
    "instrument",
    [
        {"monochromator/energy": (30_000, "eV"), "sample/detector_distance": (60, "mm")},
        {"monochromator/energy": (4.80653e-15, "J"), "camera_motor_stack/setup/z": (6, "cm")},
        {"monochromator/energy": 30, "sample_motor_stack/detector_distance": (0.06, "m")},
        {
            "monochromator/energy": (0, "keV"),
            "source/energy": (30, "keV"),
            "detector_motor_stack/setup/z": (60, "mm"),
        },
    ],
)
def test_data_exchange_gives_the_energy_and_the_propagation_distance(tmp_path, instrument):
    settings = Dataset.open(exchange(tmp_path, instrument)).settings
    assert (settings.energy_kev, settings.propagation_distance) == pytest.approx((30, 60))


@pytest.mark.parametrize(
    ("acquisition", "flat", "dark"),
    [
        ({"dark_fields/value": [100.0]}, 50_100, 0),
        ({"dark_fields/dark_field_value": [100.0], "flat_fields/value": [50_100.0]}, 0, 0),
        ({"dark_fields/value": [7.0]}, 50_100, 100),
        ({"flat_fields/flat_exposure_time": [0.05]}, 12_600, 100),
        (
            {"flat_fields/flat_exposure_time": [1], "flat_fields/different_flat_exposure": "Same"},
            50_100,
            100,
        ),
    ],
)
def test_data_exchange_levels_and_exposure_times(tmp_path, acquisition, flat, dark):
    path = exchange(
        tmp_path,
        {"detector/exposure_time": [0.2]},
        acquisition,
        data=COUNTS + 100,
        data_white=np.full((2, 20, 40), flat, "u2"),
        data_dark=np.full((2, 20, 40), dark, "u2"),
    )
    scan = ab.load(path, parallel=True, pitch=1)
    assert np.asarray(scan.projections) == pytest.approx(TRUTH, abs=1e-4)


def test_a_plain_nexus_entry_takes_no_angles_from_one_with_a_longer_name(tmp_path):
    def entry(angles):
        return {"cam/data": COUNTS, "cam/image_key": np.zeros(12, int), "stage/theta": angles}

    path = write(tmp_path / "a.nxs", ("entry1", entry(ANGLES)), ("entry10", entry(2 * ANGLES)))
    assert Dataset.open(path, array="entry1/cam").settings.step_deg == 15
