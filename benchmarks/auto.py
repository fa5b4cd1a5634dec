"""How often `auto` gets from a faulty scan to the fault-free image.

    python benchmarks/auto.py [FIRST_SEED [COUNT]]

Each seed draws an object, a geometry and a mix of faults, and writes a folder of TIFFs. `auto` is
told the two distances and the pitch. Its image is compared with that of the same scan with no
faults, no noise and the true geometry, by the same method. Both are smoothed by one voxel, and the
error is the RMS within the object over its mean, in the middle five slices.
"""

import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from scipy import ndimage

import arcbeam as ab
from arcbeam.simulation import Ellipsoid, Phantom
from arcbeam.simulation.faults import Faults, porous_rod
from arcbeam.workflow.auto.advice import Advice
from arcbeam.workflow.auto.choosing import choose_settings
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.pipeline import plan_for

KNOWN = {"source_to_axis": 200, "source_to_detector": 400, "pitch": 1.0}
ROWS, COLUMNS, RADIUS = 48, 176, 32
GRID = ab.Grid((5, 150, 150), 0.5)
GOOD = 0.03


def draw(seed: int, faulty: bool = True) -> tuple[Phantom, ab.Geometry, Faults, list[str]]:
    """A phantom, its true geometry, its faults, and the ways in which it is oddly filed."""
    random = np.random.default_rng(seed)

    def sometimes(chance: float, value: Any, otherwise: Any = 0) -> Any:
        return value if random.random() < chance and faulty else otherwise

    value = random.uniform(0.015, 0.04)
    phantom = porous_rod(RADIUS, value, seed, pores=25)
    one_material = random.random() < 0.6
    if not one_material:
        inserts = (
            replace(part, value=value * random.uniform(-0.5, 1)) for part in phantom.ellipsoids[1:]
        )
        core = Ellipsoid(0.3 * value, (0, 6, -5), (300, 12, 9), 40)
        phantom = Phantom((phantom.ellipsoids[0], core, *inserts))
    span = sometimes(0.35, random.choice([210, 225, 240, 270]), 360)
    columns, column = COLUMNS, (COLUMNS - 1) / 2 + sometimes(0.8, random.uniform(-8, 8))
    layout = sometimes(0.3, random.choice(["half-fan", "truncated"]), "")
    if layout == "half-fan":
        span, columns, column = 360, 112, random.uniform(18, 28)
    elif layout == "truncated":
        columns, column = 104, 51.5 + random.uniform(-2, 2)
    tilt = sometimes(0.4, random.uniform(-2, 2))
    detector = ab.Detector((ROWS, columns), KNOWN["pitch"], ((ROWS - 1) / 2, column), tilt)
    angles = sometimes(0.4, -1, 1) * np.arange(300) * span / 300
    geometry = ab.Geometry(KNOWN["source_to_axis"], KNOWN["source_to_detector"], detector, angles)
    faults = Faults(
        air=random.uniform(2e4, 5e4),
        hardening=sometimes(0.4 * one_material, random.uniform(0.2, 0.45)),
        drift=sometimes(0.4, random.uniform(0.03, 0.15)),
        gain_spread=sometimes(0.5, random.uniform(0.003, 0.015)),
        broad_stripes=sometimes(0.3, 2),
        dead_pixels=sometimes(0.4, 0.002),
        flickering_columns=sometimes(0.2, 1),
        zingers=sometimes(0.4, 0.001),
        blank_views=sometimes(0.25, 3),
        border=sometimes(0 if layout else 0.3, int(random.integers(1, 8))),
    )
    filing = [name for name in ("horizontal", "signed") if sometimes(0.2, True)]
    return phantom, geometry, faults, [*filing, *filter(None, [layout])]


def write(folder: Path, counts: np.ndarray, oddities: list[str]) -> None:
    counts = counts.transpose(0, 2, 1) if "horizontal" in oddities else counts
    for view, image in enumerate(counts.view(np.int16) if "signed" in oddities else counts):
        tifffile.imwrite(folder / f"view_{view:04d}.tif", image)


def trial(seed: int, faulty: bool = True) -> tuple[float, list[str], Advice, list[str]]:
    """The error after `auto`, its warnings, its advice, and what was wrong with the scan."""
    phantom, geometry, faults, oddities = draw(seed, faulty)
    exact = phantom.project(geometry).compute()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", ab.ArcbeamWarning)
        write(Path(folder), faults.counts(exact.projections, seed), oddities)
        advice = choose_settings(Dataset.open(folder, **KNOWN))
        dataset, method = advice.dataset, advice.dataset.settings.method
        said = [*advice.doubts, *dataset.warnings, *plan_for(dataset).notes]
        image = ab.reconstruct(dataset.scan, method, GRID).compute()
        if "truncated" in oddities:  # the fault-free scan has a wide enough detector
            wide = ab.Detector((ROWS, COLUMNS), KNOWN["pitch"])
            exact = phantom.project(replace(geometry, detector=wide)).compute()
        truth = ab.reconstruct(exact, method, GRID).compute()
    image, truth = (ndimage.gaussian_filter(volume, 1) for volume in (image, truth))
    inside = (truth > truth.max() / 4) & ab.exact_region(geometry, GRID)
    error = np.sqrt(np.mean((image - truth)[inside] ** 2)) / truth[inside].mean()
    names = [name for name, amount in vars(faults).items() if amount and name != "air"]
    return error, said, advice, [*names, *oddities]


def main(first: int = 0, count: int = 40) -> None:
    good = warned = 0
    for seed in range(first, first + count):
        error, said, _, faults = trial(seed)
        good += error < GOOD
        warned += error >= GOOD and bool(said)
        print(
            f"{seed:3} {error:6.1%}  {', '.join(faults)}", *(f"\n{'':12}! {s[:90]}" for s in said)
        )
    print(f"{good} of {count} are within {GOOD:.0%}; {warned} of the other {count - good} warn.")
    clean = [trial(seed, faulty=False) for seed in range(first, first + count // 4)]
    worst, keys = max(one[0] for one in clean), sorted({k for one in clean for k in one[2].keys})
    print(f"{len(clean)} fault-free scans: at most {worst:.1%}, which includes their noise.")
    print(f"They had {sum(len(one[1]) for one in clean)} warnings. Keys set: {', '.join(keys)}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
