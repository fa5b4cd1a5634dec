from dataclasses import replace

import numpy as np
import pytest
from exact_rays import (
    NINE_DETECTOR,
    NINE_GRID,
    along_matrices,
    along_rtk_matrices,
    along_vectors,
    balls,
    scanner,
)
from helpers import BODY, ROOT, clear_of_edges, error, geometry_with, rms
from scipy.spatial.transform import Rotation

import arcbeam as ab
from arcbeam.geometry.coverage import describe

FULL, SHORT = np.arange(0, 360, 1.2), np.arange(0, 212, 1.0)
SHAPE, GRID = (28, 200), ab.Grid((1, 96, 96), 0.75)
METHODS = ["fdk", "arc", "noo", "arc-completed"]


def turn(axis, degrees, what=slice(2, 4)):
    def change(pose, angle):
        pose[what] = Rotation.from_euler(axis, degrees, degrees=True).apply(pose[what])

    return change


def move(what, by):
    def change(pose, angle):
        pose[what, 1] += by

    return change


def shaky(fraction=0.01):
    rng = np.random.default_rng(0)

    def change(pose, angle):
        wobble = np.array([np.sin(2 * angle), np.cos(angle) / 2, np.cos(3 * angle)])
        pose[0] += 200 * fraction * wobble
        pose[1] += rng.normal(0, 0.5, 3)
        pose[2:] = Rotation.from_rotvec(rng.normal(0, 0.005, 3)).apply(pose[2:])

    return change


def scan_along(vectors, shape=SHAPE):
    return ab.Scan(along_vectors(vectors, shape), ab.Geometry.from_vectors(vectors, shape))


def stated(angles, shape=SHAPE, **keys):
    own = {key: keys.pop(key) for key in ("slant_deg", "nod_deg", "tilt_deg") if key in keys}
    return ab.Geometry(200, 320, ab.Detector(shape, 0.68, **own), angles, **keys)


PLAIN = [
    ({"slant_deg": 3}, turn("z", 3)),
    ({"nod_deg": 3}, turn("y", -3)),
    ({"tilt_deg": 3}, turn("x", 3)),
    ({"source_offset": 4}, move(0, 4)),
    ({"stage_offset": 5}, move(slice(0, 2), -5)),
    ({"axis_tilt_deg": 1}, turn("y", -1, slice(None))),
]


@pytest.mark.parametrize(("keys", "change"), PLAIN, ids=[next(iter(keys)) for keys, _ in PLAIN])
@pytest.mark.fit
def test_plain_settings_mean_what_the_docs_say(keys, change, tmp_path):
    vectors = scanner(FULL, change=change)
    scan = ab.Scan(along_vectors(vectors, SHAPE), stated(FULL, **keys))
    assert np.allclose(scan.geometry.to_vectors(), vectors)
    for part, method in ((scan, "fdk"), (scan[:180], "arc"), (scan[:180], "fdk")):
        assert error(ab.reconstruct(part, method, GRID), GRID, balls()) < 0.007  # ideal: 0.005
    ab.save_scan(scan[::20], tmp_path / "scan")
    assert ab.load(tmp_path / "scan").geometry == scan[::20].geometry


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("angles", [FULL, SHORT, -SHORT], ids=["full", "short", "backward"])
@pytest.mark.fit
def test_a_wandering_source_and_a_shaking_detector(method, angles):
    volume = ab.reconstruct(scan_along(scanner(angles, change=shaky())), method, GRID)
    assert error(volume, GRID, balls()) < 0.015


@pytest.mark.parametrize("method", METHODS)
def test_the_matrices_of_a_real_c_arm(data, method):
    matrices = np.loadtxt(data / "scanners" / "c-arm" / "matrices.txt").reshape(-1, 3, 4)
    matrices = np.array([[0.5, 0, 0], [0, 0.5, -95], [0, 0, 1]]) @ matrices  # binned, and cropped
    images = along_matrices(matrices, np.arange(308.0), np.arange(50.0), scale=3)
    geometry = ab.Geometry.from_matrices(matrices, (50, 308), 1.232)
    grid = ab.Grid((3, 128, 128), 1.5)
    volume = ab.reconstruct(ab.Scan(images, geometry), method, grid)
    assert error(volume, grid, balls(3)) < 0.015


def test_all_nine_of_rtks_terms_agree_with_its_fdk():
    path = ROOT / "tests" / "data" / "rtk_nine_terms.xml"
    geometry = ab.read_geometry(path, shape=NINE_DETECTOR.shape, pitch=NINE_DETECTOR.pitch)
    scan = ab.Scan(along_rtk_matrices(path), geometry)
    assert rms(balls().project(geometry).compute().projections - scan.projections) < 1e-4
    ours, theirs = (
        ab.reconstruct(scan, "fdk", NINE_GRID).compute(),
        np.load(path.with_suffix(".npy")),
    )
    inside = clear_of_edges(balls().render(NINE_GRID).compute()[1:2])[0]
    assert rms((ours - theirs)[:, inside]) < 0.01 * BODY  # each is 0.6% from the truth
    assert rms(ours - theirs) < 0.02 * BODY


@pytest.mark.fit
def test_only_sart_accepts_a_source_that_wanders_far():
    vectors = scanner(FULL[::3], pitch=2.6, change=shaky(0.12))
    scan, grid = scan_along(vectors, (64, 64)), ab.Grid((40, 44, 44), 1.6)
    for method in METHODS:
        with pytest.raises(ab.ArcbeamError, match=r"within 5%.*'sart'"):
            ab.reconstruct(scan, method, grid)
    assert error(ab.reconstruct(scan, "sart", grid), grid, balls()) < 0.03
    voxels = ab.project(balls().render(grid, 3).compute(), grid, scan.geometry)
    assert rms(voxels.compute().projections - scan.projections) < 0.02


@pytest.mark.fit
def test_sart_takes_an_orbit_about_another_axis():
    vectors = np.roll(scanner(FULL[::3], pitch=2.6).reshape(-1, 4, 3), 1, axis=2).reshape(-1, 12)
    grid = ab.Grid((44, 44, 44), 1.6)
    assert error(ab.reconstruct(scan_along(vectors, (52, 52)), "sart", grid), grid, balls()) < 0.03


@pytest.mark.parametrize("method", ["fdk", "sart"])
@pytest.mark.fit
def test_laminography_is_sharp_and_is_called_incomplete(method):
    shape = (64, 64)
    geometry = replace(geometry_with(FULL[::3], 64, columns=64, pitch=1.8), axis_tilt_deg=30)
    images = along_vectors(scanner(FULL[::3], 1.8, change=turn("y", -30, slice(None))), shape)
    grid = ab.Grid((1, 48, 48), 1.4, (2, 0, 0))
    with pytest.warns(ab.ArcbeamWarning, match="incomplete"):
        image = ab.reconstruct(ab.Scan(images, geometry), method, grid).compute()
    truth = balls().render(grid, 2).compute()
    assert np.corrcoef(image.ravel(), truth.ravel())[0, 1] > 0.97
    # A ball keeps the fraction of its spectrum that is outside the missing cone.
    assert 0.8 < image[clear_of_edges(truth)].mean() / truth[clear_of_edges(truth)].mean() < 1.02
    assert "Laminography" in describe(geometry) and not ab.exact_region(geometry, grid).any()
    with pytest.raises(ab.ArcbeamError, match="'fdk' or 'sart'"):
        ab.reconstruct(ab.Scan(images, geometry), "arc", grid)


def test_corrections_keep_the_poses():
    scan, fix = scan_along(scanner(FULL, change=shaky())), ab.corrections
    changed = fix.extend_rows(fix.bin_pixels(fix.crop(scan, (1, 27), (7, 196)), 2), 0.1)
    assert error(ab.reconstruct(changed, "fdk", GRID), GRID, balls()) < 0.015
    mirrored = ab.reconstruct(fix.mirror(scan), "fdk", GRID).compute()
    assert error(mirrored[:, ::-1], GRID, balls()) < 0.015


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.fit
def test_the_center_of_rotation_is_found_on_a_calibrated_detector(way):
    def change(pose, angle):
        turn("z", 4)(pose, angle)
        pose[2] *= way

    vectors = scanner(FULL, change=change)
    geometry = ab.Geometry.from_vectors(vectors, SHAPE)
    off = replace(geometry, detector=replace(geometry.detector, center=(13.5, 104)))
    found = ab.corrections.find_alignment(ab.Scan(along_vectors(vectors, SHAPE), off))
    assert found.center[1] == pytest.approx(99.5, abs=0.15)


def test_vectors_are_saved_and_loaded(tmp_path):
    vectors = scanner(FULL[::10], pitch=4, change=shaky())
    scan = scan_along(vectors, (8, 32))
    assert np.allclose(scan.geometry.to_vectors(), vectors)
    ab.save_scan(scan, tmp_path / "scan")
    assert np.allclose(ab.load(tmp_path / "scan").geometry.to_vectors(), vectors)
    with pytest.raises(ab.ArcbeamError, match="Leave out source_to_axis"):
        ab.load(tmp_path / "scan", source_to_axis=100)
    with pytest.raises(ab.ArcbeamError, match="pitch says otherwise"):
        ab.load(tmp_path / "scan", pitch=1)


@pytest.mark.parametrize("delimiter", [" ", ",", ", ", "\t", ";"])
@pytest.mark.parametrize("per_line", [12, 4])
def test_matrices_and_vectors_come_from_text(tmp_path, delimiter, per_line):
    vectors = scanner(FULL[::10], pitch=4, change=shaky())
    np.save(tmp_path / "views.npy", along_vectors(vectors, (8, 32)))
    source, middle, across, up = np.moveaxis(vectors.reshape(-1, 4, 3), 1, 0)
    left = np.linalg.inv(np.stack([across, up, middle - 15.5 * across - 3.5 * up - source], axis=2))
    matrices = -7 * np.concatenate([left, -left @ source[..., None]], axis=2)
    for key, numbers in (("vectors_file", vectors), ("matrices_file", matrices)):
        path = tmp_path / "poses.txt"
        np.savetxt(path, numbers.reshape(-1, per_line), delimiter=delimiter, header="calibration")
        if delimiter == ";":
            path.write_text(path.read_text().replace(".", ","))
        geometry = ab.load(tmp_path / "views.npy", pitch=4, **{key: path}).geometry
        assert np.allclose(geometry.to_vectors(), vectors, atol=1e-6)
    path.write_text("\n".join(path.read_text().splitlines()[:-3]))
    with pytest.raises(ab.ArcbeamError, match="There are 30 projections"):
        ab.load(tmp_path / "views.npy", matrices_file=path)


@pytest.mark.fit
def test_auto_keeps_a_calibration(tmp_path):
    scan = scan_along(scanner(FULL, change=shaky()))
    ab.save_scan(scan, tmp_path / "scan")
    chosen = ab.load(tmp_path / "scan", auto=True)
    assert np.allclose(chosen.geometry.to_vectors(), scan.geometry.to_vectors())
    assert error(ab.reconstruct(chosen, "fdk", GRID), GRID, balls()) < 0.015
