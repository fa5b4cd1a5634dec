"""Scans of several sweeps, which repeat or have different detector offsets."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import PHANTOM, error, geometry_with

import arcbeam as ab
from arcbeam.diagnostics import problems, reported_to
from arcbeam.geometry.sweeps import sweeps_of
from arcbeam.preprocessing.downsample import read_downsampled
from arcbeam.scans.upright import upright

GRID = ab.Grid((1, 56, 56), 1.25)
PITCH = 1.6
SHORT = np.arange(0, 214, 3.0)
FULL = np.arange(0, 360, 4.0)
#: The detector's columns, and each sweep's angles and center of rotation.
JOINED = {
    "repeated": (72, [(SHORT, 35.5), (SHORT, 35.5)]),
    "back and forth": (72, [(SHORT, 35.5), (SHORT[::-1] + 0.02, 36.5)]),
    "opposite offsets": (44, [(SHORT, 7.2), (SHORT[::-1], 35.5)]),
    "interleaved": (44, [(FULL, 7.2), (FULL + 362, 35.5)]),
    "three that only touch": (24, [(SHORT, -12.5), (SHORT, 11.5), (SHORT, 35.5)]),
}


def scan_of(columns, sweeps, as_vectors=True, **detector):
    """Project each sweep as a scan of its own, and join them."""
    parts = [
        geometry_with(angles, columns=columns, pitch=PITCH, center=(0, center), **detector)
        for angles, center in sweeps
    ]
    projections = np.concatenate([PHANTOM.project(part).compute().projections for part in parts])
    if as_vectors:
        vectors = np.concatenate([part.to_vectors() for part in parts])
        return ab.Scan(projections, ab.Geometry.from_vectors(vectors, (1, columns)))
    shifts = [(0, center - sweeps[0][1]) for angles, center in sweeps for _ in angles]
    angles = np.concatenate([part.angles_deg for part in parts])
    return ab.Scan(projections, replace(parts[0], angles_deg=angles, center_shifts=shifts))


def error_and_codes(scan, method):
    said = []
    with reported_to(said.append):
        volume = ab.reconstruct(scan, method, GRID).compute()
    return error(volume, GRID), [one.code for one in problems(said)]


@pytest.mark.parametrize("method", ["fdk", "arc", pytest.param("sart", marks=pytest.mark.fit)])
@pytest.mark.parametrize("name", JOINED)
def test_sweeps_are_one_scan(name, method):
    found, codes = error_and_codes(scan_of(*JOINED[name]), method)
    assert found < 0.025 and not codes


def test_shifts_of_a_curved_detector_are_sweeps_too():
    scan = scan_of(*JOINED["opposite offsets"], as_vectors=False, curved=True)
    assert ab.default_grid(scan.geometry).shape[2] >= 70
    found, codes = error_and_codes(scan, "fdk")
    assert found < 0.025 and not codes


def test_four_tiles_give_the_whole_projections_also_when_downsampled():
    whole = geometry_with(FULL, 20, columns=72, pitch=PITCH)
    projections = PHANTOM.project(whole).compute().projections
    corners = [(0, 0), (8, 28), (0, 28), (8, 0)]
    tiles = np.concatenate([projections[:, r : r + 12, c : c + 44] for r, c in corners])
    detector = replace(whole.detector, shape=(12, 44))
    shifts = -np.repeat(corners, len(FULL), axis=0)
    scan = ab.Scan(tiles, ab.Geometry(200, 320, detector, np.tile(FULL, 4), None, shifts))
    stitched = upright(scan).stack
    np.testing.assert_allclose(stitched.read_all(), np.tile(projections, (4, 1, 1)), atol=1e-4)
    np.testing.assert_allclose(
        stitched.read_all(slice(9, 10))[:90], projections[:, 9:10], atol=1e-4
    )
    small = read_downsampled(scan, (1, 4))
    assert upright(small).geometry.shape[1:] == (20, 18)


@pytest.mark.fit
def test_only_sart_takes_sweeps_over_different_angles():
    scan = scan_of(44, [(np.arange(0, 300, 3.0), 7.2), (np.arange(60, 360, 3.0), 35.5)])
    found, codes = error_and_codes(scan, "sart")
    assert found < 0.025 and not codes
    with pytest.raises(ab.ArcbeamError, match="sart"):
        ab.reconstruct(scan, "fdk", GRID).compute()
    one_side_twice = scan_of(44, [(SHORT, 7.2), (SHORT + 180, 35.5)])
    assert error_and_codes(one_side_twice, "sart")[1] == ["geometry.sweeps-incomplete"]


def test_only_the_outer_edges_are_truncated_and_extended():
    scan = scan_of(26, [(FULL, 3.5), (FULL, 21.5)])
    truncated, codes = error_and_codes(scan, "fdk")
    assert codes == ["projections.truncated"]
    one_piece = scan_of(44, [(FULL, 21.5)])
    joined, wanted = (ab.corrections.extend_rows(one, fit=True) for one in (scan, one_piece))
    np.testing.assert_allclose(joined.projections[:90], wanted.projections, atol=1e-3)
    assert error_and_codes(joined, "fdk")[0] < truncated


def test_motion_and_shaking_are_no_sweeps():
    geometry = geometry_with(FULL, columns=72)
    jump = np.where(FULL < 150, 0, 7.0)
    shaking = np.random.default_rng(0).normal(0, 6, len(FULL))
    for columns in (jump, shaking, 20 * np.sin(np.radians(FULL))):
        assert sweeps_of(replace(geometry, center_shifts=np.c_[0 * columns, columns])) is None
