"""Make the before-and-after images of artifacts in the manual."""

import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

import arcbeam as ab
from arcbeam import corrections
from arcbeam.estimation.hardening import estimate_hardening
from arcbeam.simulation.faults import Faults, porous_rod
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimate import estimate
from arcbeam.workflow.samples import open_sample

IMAGES = Path(__file__).parents[1] / "docs" / "images"
VALUE = 0.03
AIR = 40_000
GRID = ab.Grid((1, 150, 150), 0.45)
Correction = Callable[[ab.Scan], ab.Scan]


def scan_with(faults: Faults, columns: int = 150, axis: float | None = None) -> ab.Scan:
    """Simulate a rod with these faults. `axis` is the column of the center of rotation."""
    detector = ab.Detector((3, columns), 0.9, None if axis is None else (1, axis))
    geometry = ab.Geometry(200, 400, detector, np.arange(360.0))
    exact = porous_rod(32, VALUE, seed=3).project(geometry).compute().projections
    return corrections.flat_field(ab.Scan(faults.counts(exact, seed=1), geometry), AIR)


def without_blanks(scan: ab.Scan) -> ab.Scan:
    """Skip the projections that were taken with the beam off."""
    blank = np.flatnonzero(np.asarray(scan.projections).min(axis=(1, 2)) > 10)
    return corrections.skip_views(scan, blank.tolist())


def linearized(scan: ab.Scan) -> ab.Scan:
    return corrections.beam_hardening(scan, estimate_hardening(scan))


def cases() -> Iterator[tuple[str, ab.Scan, Correction]]:
    """Yield each image's name, a scan with that fault, and the function that corrects it."""
    shifted = scan_with(Faults(), axis=78)
    yield "axis", ab.Scan(shifted.projections, scan_with(Faults()).geometry), corrections.align
    yield "dead", scan_with(Faults(dead_pixels=0.01)), corrections.repair_pixels
    yield "flicker", scan_with(Faults(flickering_columns=1)), corrections.repair_flicker
    yield "zingers", scan_with(Faults(zingers=0.002)), corrections.remove_zingers
    yield "stripes", scan_with(Faults(gain_spread=0.01)), corrections.remove_stripes
    yield "drift", scan_with(Faults(drift=0.3), 90, 12), corrections.remove_drift
    yield "blank", scan_with(Faults(blank_views=12)), without_blanks
    yield "border", scan_with(Faults(border=3)), lambda s: corrections.crop(s, None, (3, 147))
    yield "truncated", scan_with(Faults(), 96), lambda s: corrections.extend_rows(s, 0.5, fit=True)
    yield "hardening", scan_with(Faults(hardening=0.5)), linearized
    yield "scatter", with_scatter(scan_with(Faults())), without_scatter


def picture(scan: ab.Scan, measured: ab.Geometry) -> np.ndarray:
    """Return the middle slice as 8-bit gray, masked to the field of view of `measured`."""
    image = corrections.mask_field(ab.reconstruct(scan, "fdk", GRID), GRID, measured).compute()[0]
    return (255 * np.clip((image / VALUE - 0.4) / 0.9, 0, 1)).astype(np.uint8)


def needle(data: Path) -> np.ndarray:
    """Return a measured tilt series without and with the motion correction that `auto` finds."""
    known = {"parallel": True, "step_deg": 2, "start_deg": -90}
    corrected = ab.load(data / "parallel" / "needle.tif", auto=True, **known)
    uncorrected = ab.Scan(corrected.stack, replace(corrected.geometry, center_shifts=None))
    before, after = ab.misfit(uncorrected), ab.misfit(corrected)
    print(f"The needle's reprojection error falls from {before:.1%} to {after:.1%}.")
    grid = ab.Grid((1, 150, 150), 0.2)
    pair = np.hstack(
        [ab.reconstruct(one, "fdk", grid).compute()[0] for one in (uncorrected, corrected)]
    )
    return (255 * np.clip(pair / pair.max(), 0, 1) ** 0.6).astype(np.uint8)


def sample(name: str, top: float, **keys: float) -> np.ndarray:
    """Return a sample without and with these settings. The gray levels end at `top`."""
    dataset = open_sample(name)
    grid = dataset.grid[len(dataset.grid.z) // 2]
    corrected = estimate(dataset.updated(**keys))[0]
    pair = (ab.reconstruct(one.scan, "fdk", grid) for one in (dataset, corrected))
    images = [corrections.mask_field(one, grid, dataset.scan.geometry).compute()[0] for one in pair]
    return (255 * np.clip(np.hstack(images) / top, 0, 1)).astype(np.uint8)


def discs() -> np.ndarray:
    """Return a vertical plane of stacked discs, without and with `cone_correction`."""
    dataset = open_sample("discs-circle")
    side = dataset.grid.shape[2] * dataset.grid.spacing[2]
    grid = ab.Grid((150, 1, 150), 0.85 * side / 150)
    pair = [ab.reconstruct(dataset.scan, "fdk", grid, cone_correction=on) for on in (False, True)]
    top = 1.2 * float(dataset.source.truth.render(grid).max())
    planes = np.hstack([volume.compute()[::-1, 0] for volume in pair])
    return (255 * np.clip(planes / top, 0, 1)).astype(np.uint8)


def with_scatter(scan: ab.Scan) -> ab.Scan:
    """Add a broad haze that grows with what the object takes out of the beam."""
    primary = np.exp(-np.asarray(scan.projections))
    haze = 0.25 * ndimage.gaussian_filter1d(1 - primary, primary.shape[2] / 3, mode="constant")
    return ab.Scan(-np.log(primary + haze), scan.geometry)


def without_scatter(scan: ab.Scan) -> ab.Scan:
    return estimate(Dataset.of(scan, scatter="auto"))[0].scan


if __name__ == "__main__":
    warnings.simplefilter("ignore", ab.ArcbeamWarning)
    for name, scan, correct in cases():
        pair = np.hstack([picture(one, scan.geometry) for one in (scan, correct(scan))])
        Image.fromarray(pair).save(IMAGES / f"fault-{name}.png", optimize=True)
    for name, top, keys in (("metal", 0.04, {"metal": True}), ("phase", 0.12, {"paganin": 600})):
        Image.fromarray(sample(name, top, **keys)).save(IMAGES / f"fault-{name}.png", optimize=True)
    Image.fromarray(discs()).save(IMAGES / "fault-cone.png", optimize=True)
    if data := os.environ.get("ARCBEAM_DATA"):
        Image.fromarray(needle(Path(data))).save(IMAGES / "fault-needle.png", optimize=True)
