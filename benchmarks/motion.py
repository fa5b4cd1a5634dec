"""The accuracy of motion correction, in each geometry.

    python benchmarks/motion.py [FIRST_SEED [COUNT [CASE ...]]]

A porous rod, or a plate for laminography, creeps by about 4 voxels in each direction and shakes by
0.7. Its line integrals are exact, with the noise of 10,000 photons. The error is the RMS difference
from the same scan of a still object, within the object and divided by its mean, after both volumes
are smoothed by 0.7 voxel and registered. The error due to noise alone is subtracted. The last
figure is the change that motion correction makes to a still scan.
"""

import sys
import time
import warnings
from dataclasses import replace

import alignment
import numpy as np
from scipy import ndimage, optimize

import arcbeam as ab
from arcbeam.geometry.motion import pixel_sizes_at_axis

CASES = {
    "cone": alignment.CONE,
    "short": alignment.CONE[:150],
    "parallel": ab.Geometry.parallel(ab.Detector((64, 160), 0.5), np.arange(180.0)),
    "series": alignment.ORBITS["series"],
    "helix": alignment.ORBITS["helix"],
    "laminography": alignment.ORBITS["laminography"],
    "offset": replace(alignment.CONE, detector=ab.Detector((64, 112), 1.0, (31.5, 30))),
    "curved": replace(alignment.CONE, detector=ab.Detector((64, 160), 1.0, curved=True)),
    "too wide": replace(alignment.CONE, detector=ab.Detector((64, 88), 1.0)),
}


def path_of(views: int, random: np.random.Generator) -> np.ndarray:
    """Return a random path as ``[view, (z, y, x)]``, in voxels of the object's own frame."""
    t = np.linspace(0, 1, views)[:, None]
    creep = (1 - np.exp(-3 * t)) * random.choice((-1, 1), 3) * random.uniform(3, 4.5, 3)
    path = creep + np.sin(7 * t + random.uniform(0, 6, 3))
    return path - path.mean(axis=0) + random.normal(0, 0.7, path.shape)


def moving(phantom: ab.simulation.Phantom, geometry: ab.Geometry, path: np.ndarray) -> ab.Scan:
    """Project a moved phantom for each view, so that the truth needs no shifts."""
    views = []
    for view, by in enumerate(path * pixel_sizes_at_axis(geometry)[1]):
        parts = (replace(one, center=tuple(one.center + by)) for one in phantom.ellipsoids)
        views.append(ab.simulation.Phantom(tuple(parts)).project(geometry[view]).stack.read_all())
    return ab.Scan(np.concatenate(views), geometry)


def difference(volume: np.ndarray, twin: np.ndarray) -> float:
    volume, twin = (ndimage.gaussian_filter(one, 0.7) for one in (volume, twin))
    inside = ndimage.maximum_filter(twin, 5) > np.quantile(twin, 0.9) / 2
    inside[:3] = inside[-3:] = False
    spline = ndimage.spline_filter(volume, mode="nearest")
    points = np.argwhere(inside)[::7].T

    def residual(by: np.ndarray) -> np.ndarray:
        moved = ndimage.map_coordinates(
            spline, points + by[:, None], mode="nearest", prefilter=False
        )
        return moved - twin[*points]

    best = optimize.least_squares(residual, np.full(3, 0.1))
    return float(np.sqrt(np.mean(best.fun**2)) / np.abs(twin[*points]).mean())


def trial(case: str, seed: int) -> str:
    geometry = CASES[case]
    phantom = alignment.subject(case, seed)
    path = path_of(len(geometry), np.random.default_rng(seed))
    still, moved = (
        ab.Scan(alignment.noisy(scan, seed), geometry)
        for scan in (phantom.project(geometry), moving(phantom, geometry, path))
    )
    start = time.perf_counter()
    followed = ab.corrections.follow_motion(moved)
    took = time.perf_counter() - start
    exact = phantom.project(geometry)
    side = 80 if case == "too wide" else 128
    twin, *others = (
        ab.reconstruct(scan, "fdk", ab.Grid((32, side, side), 0.5)).compute().astype(float)
        for scan in (exact, still, moved, followed, ab.corrections.follow_motion(still))
    )
    noise, before, after = (difference(volume, twin) for volume in others[:3])
    before, after = (max(one**2 - noise**2, 0) ** 0.5 for one in (before, after))
    harm = difference(others[3], others[0])
    return f"{case:13} {seed:4} {took:3.0f} s  {before:5.1%} to {after:5.1%}, still {harm:.1%}"


def main(first: str = "0", count: str = "3", *cases: str) -> None:
    warnings.filterwarnings("ignore", "(?!.*path)", ab.ArcbeamWarning)  # of incomplete scans
    for case in cases or CASES:
        for seed in range(int(first), int(first) + int(count)):
            print(trial(case, seed), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
