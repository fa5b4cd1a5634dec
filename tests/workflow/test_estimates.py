"""An estimate records its inputs, and is made again or reported when they change."""

import shutil
import tomllib
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from helpers import BODY
from scipy.spatial.transform import Rotation

import arcbeam as ab
from arcbeam.estimation.motion.estimate import Motion
from arcbeam.reading.files.tables.motion import path_as_text
from arcbeam.workflow import cupping, estimators
from arcbeam.workflow.dataset import Dataset, NotEstimatedError
from arcbeam.workflow.estimate import estimate
from arcbeam.workflow.estimate_inputs import OUTDATED
from arcbeam.workflow.save_settings import save_settings

TRUE_CENTER = (5.5, 33)


def saved(folder, keys=(), **wanted):
    dataset = estimate(Dataset.open(folder, **dict(keys)), **wanted).dataset
    save_settings(dataset)
    return dataset


def codes(dataset):
    return [one.code for one in dataset.diagnostics()]


@pytest.fixture
def motion_calls(monkeypatch):
    """Replaces the slow motion estimate by one that returns the error of the center."""
    calls = []

    def find_motion(scan, progress):
        calls.append(scan.geometry)
        offset = TRUE_CENTER[1] - scan.geometry.detector.center[1]
        return Motion(np.tile([0.0, offset], (len(scan), 1)), 0.2, 0.1)

    monkeypatch.setattr(estimators, "find_motion", find_motion)
    return calls


@pytest.mark.parametrize(
    "keys", [{"motion": True}, {"beam_hardening": "auto"}, {"scatter": "auto"}, {"metal": True}]
)
def test_no_property_estimates(scan_folder, monkeypatch, keys):
    for name in ("find_motion", "find_metal"):
        monkeypatch.setattr(estimators, name, None)
    for name in ("estimate_hardening", "fit_cupping"):
        monkeypatch.setattr(cupping, name, None)
    dataset = Dataset.open(scan_folder, **keys)
    assert dataset.grid.shape[0] > 1 and dataset.pending_estimates
    with pytest.raises(NotEstimatedError):
        dataset.scan  # noqa: B018


@pytest.mark.fit
def test_a_saved_center_keeps_its_origin_in_another_folder(scan_folder):
    found = saved(scan_folder, align=True).settings.center
    assert found == pytest.approx(TRUE_CENTER, abs=0.2)
    moved = scan_folder.rename(scan_folder.with_name("moved"))
    dataset = Dataset.open(moved, rings=5, start_deg=30, voxel_size=2)
    assert (dataset.settings.center, dataset.origin("center")) == (found, "estimate")
    assert dataset.origin("pitch") == "user" and OUTDATED not in codes(dataset)
    text = (moved / "scan.toml").read_text()
    assert "# measured" in text and tomllib.loads(text)["version"] == 2


@pytest.fixture
def with_saved_center(scan_folder):
    save_settings(Dataset.open(scan_folder).with_estimates(center=(5.5, 30), drift=True))
    return scan_folder


@pytest.mark.parametrize("change", [{"step_deg": 5}, {"flip_rows": True}, {"source_to_axis": 99}])
def test_a_center_whose_inputs_changed_is_reported_also_after_saving(with_saved_center, change):
    save_settings(Dataset.open(with_saved_center, **change))
    with pytest.warns(ab.ArcbeamWarning) as caught:
        ab.load(with_saved_center)
    [key] = change
    assert any("center" in str(one.message) and key in str(one.message) for one in caught)
    stated = Dataset.open(with_saved_center, center=TRUE_CENTER)
    assert "center" not in stated.outdated_estimates()


@pytest.mark.fit
def test_auto_estimates_again_what_was_found_for_other_projections(with_saved_center):
    images = with_saved_center / "projections.tif"
    tifffile.imwrite(images, tifffile.imread(images) + 1)
    dataset = Dataset.open(with_saved_center)
    assert dataset.outdated_estimates() == {"center": ["projections"], "auto": ["projections"]}
    dataset = estimate(dataset, auto=True).dataset
    assert dataset.settings.center == pytest.approx(TRUE_CENTER, abs=0.2)
    assert not dataset.settings.drift and not dataset.outdated_estimates()
    assert dataset.origin("center") == "estimate" and dataset.origin("method") == "user"


@pytest.mark.fit
def test_auto_makes_its_own_choices_afresh_and_keeps_other_estimates(scan_folder):
    aligned = Dataset.open(scan_folder).with_estimates(center=(5.5, 33.02), zingers=True)
    layers = aligned.layers.with_reasons({"zingers": "An earlier run saw zingers."})
    save_settings(replace(aligned, layers=layers))
    result = estimate(Dataset.open(scan_folder, motion=False), auto=True)
    assert not result.dataset.settings.zingers and result.dataset.settings.center == (5.5, 33.02)

    chosen = [one for one in result.diagnostics if one.code == "auto.chosen"]
    reasons = {key: one.text for one in chosen for key in one.fix}
    save_settings(result.dataset)
    assert reasons and Dataset.open(scan_folder).layers.reasons == reasons


def test_a_value_that_was_edited_in_the_file_is_the_users(with_saved_center):
    file = with_saved_center / "scan.toml"
    file.write_text(file.read_text().replace("center = [5.5, 30.0]", "center = [5.5, 33.0]", 1))
    dataset = Dataset.open(with_saved_center, step_deg=-3)
    assert (dataset.origin("center"), dataset.origin("drift")) == ("user", "estimate")
    assert not dataset.outdated_estimates()


def test_a_damaged_record_says_what_to_delete(with_saved_center):
    file = with_saved_center / "scan.toml"
    file.write_text(file.read_text().replace("inputs =", "input ="))
    with pytest.raises(ab.ArcbeamError, match=r"\[estimates\].*Delete"):
        ab.load(with_saved_center)


def test_stating_a_value_again_or_a_default_outdates_nothing(with_saved_center):
    same = {"rotation_axis": "vertical", "pitch": (2.8, 2.8), "flip_rows": False, "step_deg": 3}
    assert not Dataset.open(with_saved_center, **same).outdated_estimates()


def test_stating_the_same_vectors_again_keeps_the_center(scan_folder):
    np.savetxt(vectors := scan_folder / "vectors.txt", ab.read_geometry(scan_folder).to_vectors())
    save_settings(Dataset.open(scan_folder, vectors_file=vectors).with_estimates(center=(5.5, 30)))
    again = Dataset.open(scan_folder, vectors_file=vectors)
    assert (again.settings.center, again.origin("center")) == ((5.5, 30), "estimate")


def test_an_estimated_direction_is_reported_when_the_user_gives_other_angles(scan_folder):
    aligned = Dataset.open(scan_folder).with_estimates(center=(5.5, 30), tilt_deg=0, reverse=True)
    assert not aligned.updated(center=TRUE_CENTER, source_to_axis=151).outdated_estimates()
    [warning] = aligned.updated(center=TRUE_CENTER, step_deg=-3).outdated_diagnostics()
    assert warning.settings == ["step_deg", "reverse"]


@pytest.mark.fit
def test_auto_keeps_and_reports_what_only_align_can_fit(scan_folder):
    fitted = Dataset.open(scan_folder).with_estimates(center=TRUE_CENTER, slant_deg=0.1)
    dataset = estimate(fitted.updated(source_to_axis=151), auto=True).dataset
    assert dataset.settings.slant_deg == 0.1
    assert dataset.outdated_estimates() == {"calibration": ["source_to_axis"]}


@pytest.mark.fit
def test_align_does_not_take_an_outdated_step_for_a_fact(scan_folder):
    save_settings(Dataset.open(scan_folder, step_deg=None).with_estimates(step_deg=2.5))
    images = scan_folder / "projections.tif"
    tifffile.imwrite(images, tifffile.imread(images) + 1)
    dataset = estimate(Dataset.open(scan_folder), align=True).dataset
    assert dataset.stored.geometry.angles_deg[1] == pytest.approx(3)
    assert dataset.settings.center == pytest.approx(TRUE_CENTER, abs=0.2)


def test_flat_fields_replace_an_estimated_intensity(scan_folder, tmp_path):
    tifffile.imwrite(tmp_path / "flat.tif", np.full((12, 64), 50_000, np.uint16))
    estimated = Dataset.open(scan_folder, air=None).with_estimates(air=49_000)
    assert estimated.updated(flat=tmp_path / "flat.tif").air == "flat"


def test_each_file_of_settings_has_its_own_motion_table(scan_folder, motion_calls):
    saved(scan_folder, {"motion": True, "center": (5.5, 30)})
    other = save_settings(Dataset.open(scan_folder, binning=2), scan_folder / "other.toml")
    saved(scan_folder, {"center": (5.5, 32)})
    assert [Dataset.open(one).path[0, 1] for one in (other, scan_folder)] == [3, 1]
    assert Dataset.open(other).origin("motion_file") == "estimate"


def test_a_saved_motion_is_used_until_the_center_changes(scan_folder, motion_calls):
    saved(scan_folder, {"motion": True, "center": (5.5, 30)})
    assert estimate(Dataset.open(scan_folder, stripes=True, mirror=True)).dataset.path[0, 1] == 3
    assert len(motion_calls) == 1

    corrected = Dataset.open(scan_folder, center=TRUE_CENTER)
    assert OUTDATED in codes(estimate(corrected, redo=False).dataset)
    assert OUTDATED not in codes(corrected.updated(motion=False))
    again = saved(scan_folder, {"center": TRUE_CENTER})
    assert not again.path.any() and OUTDATED not in codes(again) and len(motion_calls) == 2
    assert [file.name for file in scan_folder.glob("*.csv")] == ["scan-motion.csv"]
    assert not estimate(Dataset.open(scan_folder)).dataset.path.any() and len(motion_calls) == 2


def test_an_edit_reuses_an_estimate_whose_inputs_are_the_same(scan_folder, motion_calls):
    opened = Dataset.open(scan_folder, motion=True)
    estimate(opened)
    estimate(opened.updated(method="arc", mirror=True))
    assert len(motion_calls) == 1


@pytest.mark.parametrize("owner", ["user, in arcbeam's layout", "arcbeam, then edited"])
def test_only_an_unedited_table_of_its_own_is_replaced(scan_folder, motion_calls, owner):
    table = scan_folder / "scan-motion.csv"
    if owner.startswith("arcbeam"):
        saved(scan_folder, {"motion": True, "center": (5.5, 30)})
    text = path_as_text(np.full((120, 2), 0.25))
    table.write_text(text)
    saved(scan_folder, {"motion": True, "motion_file": None, "center": (5.5, 31)})
    assert table.read_text() == text
    assert Dataset.open(scan_folder).path[0].tolist() == [0, 2]


def test_a_table_of_the_last_release_is_reported_when_the_center_changes(scan_folder):
    (scan_folder / "scan-motion.csv").write_text(path_as_text(np.tile([0.0, 1.5], (120, 1))))
    file = scan_folder / "scan.toml"
    keys = 'air = 50000\nmotion = true\nmotion_file = "scan-motion.csv"'
    file.write_text(file.read_text().replace("air = 50000", keys))
    assert ab.load(scan_folder).geometry.center_shifts[0, 1] == 1.5
    with pytest.warns(ab.ArcbeamWarning, match="motion table.*center"):
        ab.load(scan_folder, center=TRUE_CENTER)


def test_a_table_of_the_last_release_moves_the_sample_as_it_did_about_another_axis(scan_folder):
    vectors = ab.read_geometry(scan_folder).to_vectors().reshape(-1, 4, 3)
    vectors = vectors @ Rotation.from_euler("x", 25, degrees=True).as_matrix()
    np.savetxt(scan_folder / "vectors.txt", vectors.reshape(-1, 12))
    path = np.random.default_rng(0).normal(0, 1, (120, 3)).round(3)
    (scan_folder / "scan-motion.csv").write_text(path_as_text(path))
    (scan_folder / "scan.toml").write_text(
        'version = 1\n[geometry]\nvectors_file = "vectors.txt"\n'
        '[corrections]\nair = 50000\nmotion = true\nmotion_file = "scan-motion.csv"\n'
    )
    for _ in range(2):
        geometry = ab.load(scan_folder).geometry
        assert geometry.sample_shifts == pytest.approx(path * 2.8 / geometry.magnification)
        save_settings(Dataset.open(scan_folder))

    # A path that is given today refers to the true axis, also after it has been saved.
    stated = Dataset.open(scan_folder, motion_path=2 * path)
    save_settings(stated)
    assert Dataset.open(scan_folder).path == pytest.approx(2 * path)


def object_mass(result):
    volume = result.volume.compute()
    return volume[volume > BODY / 2].sum() * np.prod(result.grid.spacing)


@pytest.mark.fit
@pytest.mark.parametrize("change", [{"mirror": True}, {"start_deg": 120}, {"voxel_size": 0.9}])
def test_a_saved_box_follows_the_object(scan_folder, change):
    keys = {"center": TRUE_CENTER}
    whole = ab.process(scan_folder, **keys | change)
    saved(scan_folder, keys, fit_object=True)
    fitted = ab.process(scan_folder, **change)
    assert fitted.volume.size < whole.volume.size / 2
    assert object_mass(fitted) == pytest.approx(object_mass(whole), rel=1e-3)


@pytest.mark.fit
def test_a_box_is_fitted_again_within_the_users_own_grid(scan_folder):
    own = {"center": TRUE_CENTER, "grid_shape": (2, 52, 52), "voxel_size": 1.5, "mask_radius": 38}
    saved(scan_folder, own, fit_object=True)
    dataset = Dataset.open(scan_folder)
    assert dataset.layers.stated.given().items() >= own.items()
    grid = estimate(dataset.updated(mirror=True)).dataset.grid
    assert grid.shape[0] == 2 and grid.shape[1] < 30 and grid.center[1] < -5


@pytest.mark.fit
def test_a_fit_warns_if_the_stated_grid_cuts_the_object(scan_folder):
    box = {"grid_shape": (4, 16, 16), "voxel_size": 1.4, "grid_center": (0, -14, 5)}
    with pytest.warns(ab.ArcbeamWarning, match="beyond the stated grid"):
        ab.process(scan_folder, fit_object=True, center=TRUE_CENTER, **box)


def test_marked_metal_is_reported_when_the_volume_is_mirrored(scan_folder):
    marked = Dataset.open(scan_folder).with_estimates(metal_labels="abc")
    assert marked.updated(mirror=True).outdated_estimates() == {"metal_labels": ["mirror"]}
    assert not marked.updated(mirror=True, metal=False).outdated_estimates()


def test_settings_copied_to_another_scan_are_reported(with_saved_center, tmp_path):
    other = shutil.copytree(with_saved_center, tmp_path / "other")
    tifffile.imwrite(other / "projections.tif", tifffile.imread(other / "projections.tif")[::-1])
    with pytest.warns(ab.ArcbeamWarning, match="other projections"):
        ab.load(other)
