"""The gaps between detector modules, and a user's mask of dead pixels."""

from functools import cache

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from helpers import BODY, geometry_with, scan_with

import arcbeam as ab
from arcbeam.checks.module_gaps import gaps_of
from arcbeam.diagnostics import problems, reported_to
from arcbeam.simulation import Ellipsoid, Phantom
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.save_settings import save_settings

ANGLES = np.arange(0, 360, 6.0)
SHAPE = (24, 64)
KEYS = {"source_to_axis": 200, "source_to_detector": 320, "pitch": 2, "step_deg": 6}
AIR = 20_000
GAPS = np.zeros(SHAPE, bool)
GAPS[11:14] = GAPS[:, 20:24] = GAPS[:11, 44:46] = True


@cache
def exact():
    return scan_with(ANGLES, SHAPE[0], columns=SHAPE[1], pitch=2)


def counts(is_noisy=True, scan=None):
    expected = AIR * np.exp(-(scan or exact()).projections.astype(float))
    return np.random.default_rng(0).poisson(expected) if is_noisy else np.rint(expected)


def bridged(values):
    """Draw straight lines across `GAPS`, first along the rows."""
    out = np.array(values, float)
    out[..., 20:24] = np.linspace(out[..., 19], out[..., 24], 6, axis=-1)[..., 1:-1]
    out[:, :11, 44:46] = np.linspace(out[:, :11, 43], out[:, :11, 46], 4, axis=-1)[..., 1:-1]
    out[:, 11:14] = np.linspace(out[:, 10], out[:, 14], 5, axis=1)[:, 1:-1]
    return out


def folder_of(path, projections, **fields):
    for name, images in {"projections": projections, **fields}.items():
        tifffile.imwrite(path / f"{name}.tif", images, photometric="minisblack")
    return path


def processed(path, **keys):
    said = []
    with reported_to(said.append):
        result = ab.process(path, method="fdk", **KEYS, **keys)
    return result, [one.code for one in problems(said)]


@pytest.mark.parametrize("has_flat", [True, False])
@pytest.mark.parametrize("is_noisy", [True, False])
@pytest.mark.parametrize(
    ("sentinel", "dtype"), [(0, "u2"), (65_535, "u2"), (-1, "i4"), (2**32 - 1, "u4")]
)
def test_gaps_are_reported_or_interpolated(tmp_path, sentinel, dtype, is_noisy, has_flat):
    fields = {"flat": np.where(GAPS, sentinel, AIR).astype(dtype)} if has_flat else {}
    folder_of(tmp_path, np.where(GAPS, sentinel, counts(is_noisy)).astype(dtype), **fields)
    first, *others = processed(tmp_path)[1]
    assert first == "projections.module-gaps"
    # Without noise, a gap that is saturated in the flat field too looks like air once corrected.
    assert not others or (has_flat and not is_noisy and sentinel > 0)
    result, codes = processed(tmp_path, bad_pixels=True)
    assert not codes
    truth = bridged(np.log(AIR / counts(is_noisy)))
    assert np.abs(result.scan.compute().projections - truth)[:, GAPS].max() < 0.003


def test_a_gap_that_holds_only_dark_noise_shows_in_the_flat_field(tmp_path):
    random = np.random.default_rng(1)

    def stored(light):
        return (light * ~GAPS + random.normal(100, 3, light.shape)).astype(np.uint16)

    beam = np.full((3, *SHAPE), AIR)
    folder_of(tmp_path, stored(counts()), flat=stored(beam), dark=stored(0 * beam))
    assert "projections.module-gaps" in processed(tmp_path)[1]
    result, codes = processed(tmp_path, bad_pixels=True)
    assert not codes
    assert np.abs(result.scan.projections - bridged(np.log(AIR / counts()))).max() < 0.01


@pytest.mark.parametrize("sentinel", [0, 11.5, -1, np.nan, np.inf])
def test_gaps_in_line_integrals_are_filled_alike_in_any_slab(sentinel):
    values = np.log(AIR / counts())
    scan = ab.Scan(np.where(GAPS, sentinel, values), exact().geometry)
    if np.isfinite(sentinel):
        with pytest.warns(ab.ArcbeamWarning, match="blind rows or columns"):
            ab.reconstruct(scan, "fdk")
    stack = ab.corrections.repair_pixels(scan).stack
    by_row = np.concatenate([stack.read_all(slice(row, row + 1)) for row in range(SHAPE[0])], 1)
    np.testing.assert_array_equal(by_row, stack.read_all())
    np.testing.assert_allclose(by_row, bridged(values), atol=1e-5)


@pytest.mark.parametrize("is_noisy", [True, False])
@pytest.mark.parametrize(
    "parts",
    [
        [(BODY, (z, 1, 2), (4, 30, 33)) for z in (-6, 6)],  # Air lies between two discs.
        [(0.5, (0, 0, 0), (300, 12, 12))],  # No photons pass a rod on the axis.
        [(0.3, (0, 0, 0), (300, 1, 1))],
        [(value, (0, 0, 0), (300, r, r)) for value, r in ((0.6, 30), (-0.6, 28.5))],
    ],
)
def test_the_object_is_no_gap(parts, is_noisy):
    geometry = geometry_with(ANGLES, SHAPE[0], columns=SHAPE[1], pitch=2)
    scan = Phantom(tuple(Ellipsoid(*part) for part in parts)).project(geometry).compute()
    measured = counts(is_noisy, scan)
    for values in (measured, measured.clip(0, 0.9 * AIR), np.log(AIR / measured.clip(0.2))):
        assert not gaps_of(ab.Scan(values, geometry).stack).any()


@pytest.mark.fit
def test_auto_finds_gaps_and_the_center(tmp_path):
    folder_of(tmp_path, np.where(GAPS, 65_535, counts()).astype(np.uint16))
    result, codes = processed(tmp_path, auto=True)
    assert result.settings["bad_pixels"] and not codes
    assert result.settings["air"] == pytest.approx(AIR, rel=0.003)
    assert result.scan.geometry.detector.center[1] == pytest.approx(31.5, abs=0.25)


@pytest.mark.parametrize("name", ["dead_pixels.tif", "mask.png", "bad.npy", "good pixels.npz"])
def test_a_mask_follows_the_orientation_the_crop_and_the_binning(tmp_path, name):
    wrong = np.random.default_rng(2).integers(0, 65_535, (len(ANGLES), *SHAPE))
    stored = np.where(GAPS, wrong, counts()).astype(np.uint16)[:, ::-1].transpose(0, 2, 1)
    mask, path = GAPS[::-1].T, folder_of(tmp_path, stored) / name
    {
        ".tif": lambda: tifffile.imwrite(path, mask),
        ".png": lambda: iio.imwrite(path, (mask[..., None] * [255, 0, 0]).astype(np.uint8)),
        ".npy": lambda: np.save(path, mask),
        ".npz": lambda: np.savez(path, live=~mask),
    }[path.suffix]()
    keys = {"rotation_axis": "horizontal", "flip_rows": True, "crop_rows": (12, 24), "binning": 2}
    result, codes = processed(tmp_path, pixel_mask=path, **keys)
    assert not codes
    truth = bridged(np.log(AIR / counts()))[:, 12:].reshape(-1, 6, 2, 32, 2).mean(axis=(2, 4))
    np.testing.assert_allclose(result.scan.projections, truth, atol=0.003)


def test_a_mask_is_saved_and_is_an_input(tmp_path):
    folder = tmp_path / "scan"
    folder.mkdir()
    np.save(folder / "dead.npy", GAPS)
    folder_of(folder, counts().astype(np.uint16))
    dataset = Dataset.open(folder, pixel_mask=folder / "dead.npy", **KEYS)
    assert folder / "dead.npy" in dataset.scan.stack.inputs
    save_settings(dataset.with_estimates(center=(11.5, 31.4)))
    folder = folder.rename(tmp_path / "moved")
    before = Dataset.open(folder)
    assert not before.outdated_estimates()
    fingerprint = before.scan.stack.fingerprint()

    np.save(folder / "dead.npy", GAPS[::-1])
    after = Dataset.open(folder)
    assert after.outdated_estimates() == {"center": ["pixel_mask"]}
    assert after.scan.stack.fingerprint() != fingerprint

    np.save(folder / "dead.npy", GAPS.T)
    with pytest.raises(ab.ArcbeamError, match="has 64×24 pixels, but a stored projection has 24"):
        ab.load(folder)
    (folder / "dead.npy").write_bytes(b"damaged")
    with pytest.raises(ab.ArcbeamError, match=r"dead\.npy"):
        ab.load(folder)
