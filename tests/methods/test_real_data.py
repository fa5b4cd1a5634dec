"""The methods on measured scans, and on clinical images in the set-ups of Wang et al."""

import numpy as np
import pytest
import scipy.io
from helpers import CYLINDER, correlation, normalized, paper_cone, paper_fan, psnr, rms
from scipy import ndimage

import arcbeam as ab
from arcbeam import corrections
from arcbeam.geometry.coverage import in_field

FITTED = CYLINDER | {"air": 50_000, "step_deg": -1, "center": (174.5, 176.25)}
GRID = ab.Grid((3, 350, 350), (15, 0.25, 0.25))
RADIUS = np.hypot(GRID.y[:, None], GRID.x)


def lattice(image):
    """Return the detail inside the cylinder's wall, minus its rotationally symmetric part."""
    ring = (RADIUS / 0.25).astype(int)
    image = image - ndimage.mean(image, ring, np.arange(ring.max() + 1))[ring]
    return (ndimage.gaussian_filter(image, 1.5) - ndimage.gaussian_filter(image, 8))[RADIUS < 22]


@pytest.mark.filterwarnings("ignore:The detector has . dead")  # as it has, at (333, 184)
def test_the_cylinder_matches_rtk_and_shows_its_lattice_from_200_views(data):
    scan, theirs = ab.load(data / "cylinder", **FITTED), np.load(data / "cylinder" / "rtk_fdk.npy")
    ours = ab.reconstruct(scan, "fdk", GRID).compute()
    assert rms((ours - theirs)[:, RADIUS < 40]) < 0.001 * rms(theirs[:, RADIUS < 40])
    for method in ("arc", "noo"):
        means = ab.reconstruct(scan, method, GRID).compute()[:, RADIUS < 25].mean(axis=1)
        assert means == pytest.approx(theirs[:, RADIUS < 25].mean(axis=1), rel=0.02)
    short = ab.reconstruct(scan[:200], "arc", GRID)[2].compute()
    assert correlation(lattice(short), lattice(theirs[2])) > 0.8


def test_the_cylinder_from_its_folder_without_settings(data):
    scan = ab.load(data / "cylinder" / "projections", **CYLINDER)
    aligned = corrections.align(scan)
    detector = aligned.geometry.detector
    assert detector.center[1] == pytest.approx(176.25, abs=0.5)
    assert detector.tilt_deg == pytest.approx(-0.8, abs=0.3)
    assert aligned.geometry.angles_deg[1] == -1
    before, after = (
        ab.reconstruct(s, "fdk", GRID)[2].compute()
        for s in (aligned, corrections.remove_rings(aligned))
    )
    rings = [
        np.diff(ndimage.mean(image, (RADIUS / 0.25).astype(int), np.arange(4, 80))).std()
        for image in (before, after)
    ]
    assert rings[1] < rings[0] / 3
    assert correlation(lattice(before), lattice(after)) > 0.95


@pytest.mark.parametrize("name", ["ta", "tb"])
@pytest.mark.slow
def test_helsinki_discs(data, name):
    scan = ab.load(data / "htc2022" / f"htc2022_{name}_full.mat")
    grid = ab.Grid((1, 512, 512), 0.1483223173330444)
    theirs = scipy.io.loadmat(data / "htc2022" / f"htc2022_{name}_full_recon_fbp.mat")[
        "reconFullFbp"
    ].T
    for method in ("fdk", "noo", "arc"):
        full = ab.reconstruct(scan, method, grid).compute()[0]
        assert correlation(full, theirs) > 0.99
        assert (full * theirs).sum() / (theirs**2).sum() * grid.spacing[2] == pytest.approx(
            1, abs=0.02
        )
    with pytest.warns(ab.ArcbeamWarning, match="150° determines only"):
        plain = psnr(ab.reconstruct(scan[:301], "arc", grid), full)
    completed = ab.reconstruct(scan[:301], "arc-completed", grid).compute()[0]
    assert psnr(completed, full) > plain + 5
    if name == "ta":  # outside the field of view, the full turn's own values mean nothing
        field, solved = (
            in_field(scan.geometry, grid),
            ab.reconstruct(scan[:301], "sart", grid, tv=1),
        )
        assert (
            psnr(solved.compute()[0][field], full[field])
            > psnr(completed[field], full[field]) - 0.2
        )


@pytest.mark.slow
def test_the_papers_fan_beam_tables(data):
    grid = ab.Grid((1, 512, 512), 1)
    images = [normalized(hu) for hu in np.load(data / "clinical" / "slices.npz")["hu"]]
    scans = [ab.project(image, grid, paper_fan(252)).compute() for image in images]
    targets = {252: (29.47, 35.84, 35.88), 180: (23.70, 26.12, 26.12)}
    for arc, figures in targets.items():
        for method, target in zip(("fdk", "noo", "arc"), figures, strict=True):
            options = {"taper_deg": 6} if method == "noo" else {}
            found = [
                psnr(ab.reconstruct(s[: arc + 1], method, grid, **options), i)
                for s, i in zip(scans, images, strict=True)
            ]
            assert np.mean(found) > target - 0.5, (arc, method)
    # benchmarks/completion.py runs all twenty.
    gains = [
        np.diff(
            [
                psnr(ab.reconstruct(scans[i][:181], m, grid), images[i])
                for m in ("arc", "arc-completed")
            ]
        )
        for i in (0, 7, 14)
    ]
    assert np.mean(gains) > 7


@pytest.mark.slow
def test_the_papers_cone_beam_tables(data):
    volume = normalized(np.load(data / "clinical" / "chest.npz")["hu"])
    grid = ab.Grid(volume.shape, 1, (-0.5, 0, 0))
    scan, found = ab.project(volume, grid, paper_cone(220)).compute(), {}
    for arc, figures in {220: (31.69, 33.22, 33.35), 180: (29.09, 29.77, 29.79)}.items():
        for method, target in zip(("fdk", "noo", "arc"), figures, strict=True):
            found[arc, method] = psnr(ab.reconstruct(scan[: arc + 1], method, grid), volume)
            assert found[arc, method] > target - 0.5, (arc, method)
    assert psnr(ab.reconstruct(scan[:181], "arc-completed", grid), volume) > found[220, "arc"] - 1.5
