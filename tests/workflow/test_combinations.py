"""Random combinations of geometries, corrections, methods, slab sizes and memory limits.

Each volume is compared with the exact truth. It must not depend on the slab size or the memory
limit, and the saved settings must give it again. ARCBEAM_COMBINATION_SEEDS draws more cases.
"""

import os
from contextlib import suppress

import numpy as np
import pytest
from helpers import BODY, rms
from scipy import ndimage
from workflow.random_scans import METAL, draw

import arcbeam as ab
from arcbeam.cli import main
from arcbeam.diagnostics import problems, reported_to
from arcbeam.errors import MemoryLimitError
from arcbeam.geometry.masks import field_mask
from arcbeam.reading.volumes import read_volume
from arcbeam.volumes.graph import plans_of
from arcbeam.workflow.save_settings import save_settings

#: The README's test command runs only the first few seeds.
QUICK_SEEDS, SEEDS = 4, int(os.environ.get("ARCBEAM_COMBINATION_SEEDS", 12))

#: With these sizes, a small scan takes the code paths that otherwise only large scans take.
AS_IF_LARGE = {
    "preprocessing.downsample.LARGE_SCAN_PIXELS": 0,
    "preprocessing.downsample.FINE_COLUMNS": 20,
    "estimation.coarse._VOXELS": 2**17,
    "estimation.pyramid._MOST_VOXELS": 0,
    "checks.sampling._SMALL_SCAN_BYTES": 0,
    "volumes.layout._LARGE_SLICE": 0,
    "methods.analytic.factorization._WORTHWHILE": 100,
    "scans.stack._BATCH_BYTES": 2**14,
}


def cases():
    for seed in range(SEEDS):
        marks = [pytest.mark.slow] if seed >= QUICK_SEEDS else []
        yield pytest.param(seed, marks=marks)


def attenuation(volume, scan):
    volume = np.asarray(volume)
    return BODY * (1 + volume / 1000) if "water" in scan.parts else volume


def errors(volume, grid, scan):
    """Return the RMS errors over the body's value: with the edges, and away from them."""
    points, truth = scan.points(grid), scan.truth(grid)
    # A circular orbit is exact only near its plane.
    scored = (np.abs(points[..., 2]) < 3) & (np.hypot(points[..., 0], points[..., 1]) < 31)
    if "metal" in scan.parts:
        scored &= np.linalg.norm(points - METAL[0], axis=-1) > METAL[1] + 5 * grid.spacing[2]
    difference = ndimage.gaussian_filter(volume - truth, 1, mode="nearest") / BODY
    flat = ndimage.maximum_filter(truth, 5) == ndimage.minimum_filter(truth, 5)
    assert (scored & flat & (truth > 0)).sum() > 300
    return rms(difference[scored]), rms(difference[scored & flat & (truth > 0)])


def process(folder, **keys):
    """Return the result, and the codes of its warnings."""
    reported = []
    with reported_to(reported.append):
        result = ab.process(folder, **keys)
    return result, {one.code for one in problems(reported)}


def allowed_warnings(scan):
    allowed = set()
    if scan.orbit == "half-fan" and "unknown motion" in scan.parts:
        allowed.add("motion.uncertain")  # Only one edge of the object is in view.
    return allowed


def under_a_low_limit(folder, keys, random):
    """Return the volume under the lowest memory limit that is not refused, or said to harm it."""
    slab = int(random.choice([1, 2, 5, 16]))
    for memory in ("16MB", "32MB", "64MB"):
        with suppress(MemoryLimitError):
            result, warnings = process(folder, memory=memory, slab=slab, **keys)
            if "memory.seams" not in warnings:
                return result.volume.compute()
    return process(folder, memory="256MB", slab=slab, **keys)[0].volume.compute()


@pytest.mark.fit
@pytest.mark.parametrize("seed", list(cases()))
def test_a_random_combination_gives_the_truth(seed, tmp_path, monkeypatch):
    scan, random = draw(seed), np.random.default_rng([seed, 1])
    folder = scan.write(tmp_path / "scan")
    is_large = random.random() < 0.5
    for name, size in AS_IF_LARGE.items() if is_large else ():
        monkeypatch.setattr(f"arcbeam.{name}", size)
    # pytest shows this if the test fails.
    print(scan.orbit, scan.keys["method"], sorted(scan.parts), "large" * is_large)

    result, warnings = process(folder, **scan.keys)
    assert warnings <= allowed_warnings(scan)
    volume = attenuation(result.volume, scan)
    with_edges, without_edges = errors(volume, result.grid, scan)
    assert with_edges < 0.04 and without_edges < 0.02

    radius = np.hypot(*np.moveaxis(scan.points(result.grid)[..., :2], -1, 0))
    if "mask_radius" in scan.parts:
        assert np.abs(volume[radius > 32.01]).max(initial=0) < 1e-8

    (plan,) = plans_of(result.volume).values()
    assert (plan.denoising is not None) == ("denoise" in scan.parts)
    is_fitted = {"volume.grid-fitted", "volume.grid-filled"} & {d.code for d in result.diagnostics}
    assert bool(is_fitted) == ("fit_object" in scan.parts)
    if "mask" in scan.parts:
        outside = ~field_mask(result._dataset.trimmed.geometry, result.grid)
        unseen = radius > scan.field_radius
        may_see_whole_grid = scan.orbit == "half-fan" or "fit_object" in scan.parts
        assert may_see_whole_grid or (outside.any() and unseen.any())
        assert np.abs(volume[outside | unseen]).max(initial=0) < 1e-8

    # `fast` groups its views by the slab's height, which changes the finest grain.
    tolerance = BODY * (0.03 if "fast" in scan.parts else 1e-3)
    other = attenuation(under_a_low_limit(folder, scan.keys, random), scan)
    assert np.abs(other - volume).max() < tolerance

    save_settings(result._dataset)
    assert main(["reconstruct", str(folder), str(tmp_path / "again.tif")]) == 0
    again = attenuation(read_volume(tmp_path / "again.tif").values, scan)
    assert np.abs(again - volume).max() < 1e-3 * BODY
