"""Whether `auto` leaves clean scans unchanged, and recovers the fault-free image from faulty ones.

    python benchmarks/auto.py clean|faulty [FIRST_SEED [COUNT]]

Each seed takes the next of `awkward.py`'s objects and scanners, and writes a folder of TIFFs.
`auto` is given the distances and the detector pixel size. Images are smoothed by one voxel. An
error is the RMS difference within the object, divided by its mean, in the middle five slices.

A clean scan has only noise, and is compared with the same counts reconstructed with the true
settings. A faulty scan is compared with the fault-free scan. The noise is subtracted from its
error, because no setting removes that.

What no data can tell does not count. The image of a sample that moved is first registered to the
truth, and a rotationally symmetric tube keeps its beam hardening in the truth. The low-contrast
object with uneven pixel gains is also counted separately: without flat fields, its broad ring
artifacts give the same data as rings in the object would.

A miss counts as reported if there is a warning, or a suggestion to correct one of its faults.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import awkward
import numpy as np
import tifffile
from scipy import ndimage, optimize

import arcbeam as ab
from arcbeam.diagnostics import Diagnostic, Severity, problems
from arcbeam.simulation.faults import Faults
from arcbeam.workflow.auto.state import AutoSetup
from arcbeam.workflow.auto.steps import choose_settings
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.reconstruction import plan_for

GRID = ab.Grid((5, 150, 150), awkward.VOXEL)
#: The largest error that counts as a success.
MAX_ERROR = {"clean": 0.025, "faulty": 0.03}
#: A polynomial can correct the beam hardening only of these objects, which are of one material.
ONE_MATERIAL = ("plate", "tube", "porous", "noisy")
#: The key that corrects each fault for which `auto` may only make a suggestion.
REMEDIES = {
    "hardening": "beam_hardening",
    "gain_spread": "stripes",
    "broad_stripes": "stripes",
    "motion": "motion",
}


class Trial(NamedTuple):
    error: float
    warnings: list[Diagnostic]
    setup: AutoSetup
    labels: list[str]  #: The object, the scanner and the faults.

    @property
    def suggestions(self) -> list[Diagnostic]:
        return [one for one in self.setup.diagnostics if one.severity is Severity.SUGGESTION]

    @property
    def is_reported(self) -> bool:
        suggested = {key for suggestion in self.suggestions for key in suggestion.fix}
        return bool(self.warnings or suggested & {REMEDIES.get(fault) for fault in self.labels})


def draw_faults(
    name: str, geometry: ab.Geometry, random: np.random.Generator
) -> tuple[ab.Geometry, Faults, list[str]]:
    """Return the true geometry, the faults of the counts, and the names of any other faults."""

    def sometimes(chance: float, value: Any, otherwise: Any = 0) -> Any:
        return value if random.random() < chance else otherwise

    row, column = geometry.detector.center
    is_offset = geometry.shape[2] < awkward.COLUMNS
    column += sometimes(0.8, random.uniform(-8, 8))
    tilt = sometimes(0.4, random.uniform(-2, 2))
    direction = 1 if geometry.is_parallel else sometimes(0.4, -1, 1)
    detector = replace(geometry.detector, center=(row, column), tilt_deg=tilt)
    geometry = replace(geometry, detector=detector, angles_deg=direction * geometry.angles_deg)
    other_faults = [word for word in ("horizontal", "signed") if sometimes(0.15, True)]
    if sometimes(0.15, True):
        steps = np.linspace(0, 1, len(geometry))
        path = (np.sin(9 * steps), steps > 0.6, random.normal(0, 0.5, len(steps)))
        moves = random.uniform(1.5, 4) * path[random.integers(3)]
        geometry = replace(geometry, center_shifts=np.outer(moves - moves.mean(), (0, 1)))
        other_faults.append("motion")
    faults = Faults(
        air=awkward.OBJECTS[name][1],
        hardening=sometimes(0.4 * (name in ONE_MATERIAL), random.uniform(0.2, 0.45)),
        drift=sometimes(0.4, random.uniform(0.03, 0.15)),
        gain_spread=sometimes(0.4, random.uniform(0.003, 0.015)),
        broad_stripes=sometimes(0.2, 2),
        dead_pixels=sometimes(0.4, 0.002),
        flickering_columns=sometimes(0.15, 1),
        zingers=sometimes(0.4, 0.001),
        blank_views=sometimes(0.25, 3),
        border=sometimes(0 if is_offset else 0.3, int(random.integers(1, 8))),
    )
    return geometry, faults, other_faults


def write(folder: Path, counts: np.ndarray, other_faults: list[str]) -> None:
    counts = counts.transpose(0, 2, 1) if "horizontal" in other_faults else counts
    for view, image in enumerate(counts.view(np.int16) if "signed" in other_faults else counts):
        tifffile.imwrite(folder / f"view_{view:04d}.tif", image)


def image_of(scan: ab.Scan, method: str, grid: ab.Grid = GRID) -> np.ndarray:
    return ndimage.gaussian_filter(ab.reconstruct(scan, method, grid).compute(), 1)


def registered(image: np.ndarray, error: Callable[[np.ndarray], float]) -> np.ndarray:
    """Return the image, shifted within its slices to where `error` is lowest."""
    spectrum = np.fft.rfft2(image)

    def moved(by: np.ndarray) -> np.ndarray:
        return np.fft.irfft2(ndimage.fourier_shift(spectrum, (0, *by), image.shape[2]))

    return moved(optimize.minimize(lambda by: error(moved(by)), [0, 0], method="Powell").x)


def trial(seed: int, faulty: bool) -> Trial:
    random = np.random.default_rng(seed)
    names = list(awkward.OBJECTS)
    name = names[seed % len(names)]
    layout = awkward.LAYOUTS[(seed + seed // len(names)) % len(awkward.LAYOUTS)]
    project = awkward.subject(name, random)
    geometry, known = awkward.scanner(layout, random)
    noise_only = Faults(air=awkward.OBJECTS[name][1])
    geometry, faults, other_faults = (
        draw_faults(name, geometry, random) if faulty else (geometry, noise_only, [])
    )
    exact = project(geometry)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", ab.ArcbeamWarning)
        write(Path(folder), faults.counts(exact, seed), other_faults)
        setup = choose_settings(Dataset.open(folder, **known))
        dataset = setup.dataset
        method = dataset.settings.method
        reported = problems(
            [*setup.diagnostics, *dataset.diagnostics(), *plan_for(dataset).diagnostics]
        )
        image = image_of(dataset.scan, method)
        noisy = -np.log(np.maximum(noise_only.counts(exact, seed), 0.5) / noise_only.air)
        hardening = -np.log(faults.transmission(exact)) - exact if name == "tube" else 0
        truth, with_noise = (
            image_of(ab.Scan(one + hardening, geometry), method) for one in (exact, noisy)
        )
    inside = (truth > truth.max() / 4) & ab.exact_region(geometry, GRID)

    def rms_error(one: np.ndarray, other: np.ndarray) -> float:
        return float(np.sqrt(np.mean((one - other)[inside] ** 2)) / truth[inside].mean())

    if "motion" in other_faults:
        image = registered(image, lambda moved: rms_error(moved, truth))
    error = rms_error(image, with_noise)
    if faulty:
        error = max(rms_error(image, truth) ** 2 - rms_error(with_noise, truth) ** 2, 0) ** 0.5
    wrong = [key for key, amount in vars(faults).items() if amount and key != "air"]
    return Trial(error, reported, setup, [name, layout, *wrong, *other_faults])


def main(kind: str, first: int = 0, count: int = 48) -> None:
    limit = MAX_ERROR[kind]
    trials = []
    for seed in range(first, first + count):
        one = trial(seed, kind == "faulty")
        trials.append(one)
        print(f"{seed:4} {one.error:6.1%}  {', '.join(one.labels)}", flush=True)
        if one.error >= limit or one.warnings:
            keys = {key: value for key, value in one.setup.keys.items() if key != "motion_path"}
            print(f"{'':14}{keys}")
            for diagnostic in (*one.suggestions, *one.warnings):
                print(f"{'':12}! {diagnostic.message[:150]}")
    missed = [one for one in trials if one.error >= limit]
    reported = sum(one.is_reported for one in missed)
    print(f"{count - len(missed)} of {count} are within {limit:.1%}.")
    print(f"Of the other {len(missed)}, {reported} are reported.")
    if kind == "faulty":
        solvable = [one for one in trials if not {"faint", "gain_spread"} <= set(one.labels)]
        good = sum(one.error < limit for one in solvable)
        print(f"Without low contrast behind uneven gains, {good} of {len(solvable)} are within it.")
    print(f"{sum(bool(one.warnings) for one in trials)} have a warning in all.")


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
