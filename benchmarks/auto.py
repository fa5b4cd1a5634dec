"""Whether `auto` leaves clean scans alone, and gets from a faulty one to the fault-free image.

    python benchmarks/auto.py clean|faulty [FIRST_SEED [COUNT]]

Each seed takes the next of `awkward.py`'s objects and scanners, and writes a folder of TIFFs.
`auto` is told the distances and the pitch. Images are smoothed by one voxel, and an error is the
RMS within the object over its mean, in the middle five slices.

A clean scan has noise alone, and is held against the same counts with the true settings. A faulty
one is held against the fault-free scan. Its noise is taken off the error, as no setting mends that.
What no data tell is left aside: one that moved is first shifted to fit, and a round tube is held
against itself with its hardening. A miss is named if there is a warning, or an offer of a remedy
for a fault that it has. Pixel gains beside the faint object are counted apart too: without flat
fields, their broad rings are the same data as rings in the object.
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
from arcbeam.workflow.auto.advice import Advice
from arcbeam.workflow.auto.choosing import choose_settings
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.pipeline import plan_for

GRID = ab.Grid((5, 150, 150), awkward.VOXEL)
UNHARMED, GOOD = 0.025, 0.03
#: A curve of the line integrals can only straighten these, which are of one material.
ONE_MATERIAL = ("plate", "tube", "porous", "noisy")
REMEDIES = {
    "hardening": "beam_hardening",
    "gain_spread": "stripes",
    "broad_stripes": "stripes",
    "motion": "motion",
}


class Trial(NamedTuple):
    error: float
    warnings: list[Diagnostic]
    advice: Advice
    about: list[str]  #: the object, the scanner, and what was wrong

    @property
    def suggestions(self) -> list[Diagnostic]:
        return [one for one in self.advice.diagnostics if one.severity is Severity.SUGGESTION]

    @property
    def is_named(self) -> bool:
        suggested = {key for suggestion in self.suggestions for key in suggestion.fix}
        return bool(self.warnings or suggested & {REMEDIES.get(fault) for fault in self.about})


def draw_faults(
    name: str, geometry: ab.Geometry, random: np.random.Generator
) -> tuple[ab.Geometry, Faults, list[str]]:
    """The true geometry, the faults of the counts, and the other things that are odd."""

    def sometimes(chance: float, value: Any, otherwise: Any = 0) -> Any:
        return value if random.random() < chance else otherwise

    row, column = geometry.detector.center
    is_offset = geometry.shape[2] < awkward.COLUMNS
    column += sometimes(0.8, random.uniform(-8, 8))
    tilt = sometimes(0.4, random.uniform(-2, 2))
    way = 1 if geometry.is_parallel else sometimes(0.4, -1, 1)
    detector = replace(geometry.detector, center=(row, column), tilt_deg=tilt)
    geometry = replace(geometry, detector=detector, angles_deg=way * geometry.angles_deg)
    odd = [word for word in ("horizontal", "signed") if sometimes(0.15, True)]
    if sometimes(0.15, True):
        steps = np.linspace(0, 1, len(geometry))
        path = (np.sin(9 * steps), steps > 0.6, random.normal(0, 0.5, len(steps)))
        moves = random.uniform(1.5, 4) * path[random.integers(3)]
        geometry = replace(geometry, center_shifts=np.outer(moves - moves.mean(), (0, 1)))
        odd.append("motion")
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
    return geometry, faults, odd


def write(folder: Path, counts: np.ndarray, odd: list[str]) -> None:
    counts = counts.transpose(0, 2, 1) if "horizontal" in odd else counts
    for view, image in enumerate(counts.view(np.int16) if "signed" in odd else counts):
        tifffile.imwrite(folder / f"view_{view:04d}.tif", image)


def image_of(scan: ab.Scan, method: str, grid: ab.Grid = GRID) -> np.ndarray:
    return ndimage.gaussian_filter(ab.reconstruct(scan, method, grid).compute(), 1)


def shifted_to_fit(image: np.ndarray, error: Callable[[np.ndarray], float]) -> np.ndarray:
    spectrum = np.fft.rfft2(image)

    def moved(by: np.ndarray) -> np.ndarray:
        return np.fft.irfft2(ndimage.fourier_shift(spectrum, (0, *by), image.shape[2]))

    return moved(optimize.minimize(lambda by: error(moved(by)), [0, 0], method="Powell").x)


def trial(seed: int, faulty: bool) -> Trial:
    random, names = np.random.default_rng(seed), list(awkward.OBJECTS)
    name = names[seed % len(names)]
    layout = awkward.LAYOUTS[(seed + seed // len(names)) % len(awkward.LAYOUTS)]
    project = awkward.subject(name, random)
    geometry, known = awkward.scanner(layout, random)
    quiet = Faults(air=awkward.OBJECTS[name][1])
    geometry, faults, odd = draw_faults(name, geometry, random) if faulty else (geometry, quiet, [])
    exact = project(geometry)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", ab.ArcbeamWarning)
        write(Path(folder), faults.counts(exact, seed), odd)
        advice = choose_settings(Dataset.open(folder, **known))
        dataset, method = advice.dataset, advice.dataset.settings.method
        said = problems(
            [*advice.diagnostics, *dataset.diagnostics(), *plan_for(dataset).diagnostics]
        )
        image = image_of(dataset.scan, method)
        noisy = -np.log(np.maximum(quiet.counts(exact, seed), 0.5) / quiet.air)
        bent = -np.log(faults.transmission(exact)) - exact if name == "tube" else 0
        truth, plain = (image_of(ab.Scan(one + bent, geometry), method) for one in (exact, noisy))
    inside = (truth > truth.max() / 4) & ab.exact_region(geometry, GRID)

    def off(one: np.ndarray, other: np.ndarray) -> float:
        return float(np.sqrt(np.mean((one - other)[inside] ** 2)) / truth[inside].mean())

    if "motion" in odd:
        image = shifted_to_fit(image, lambda moved: off(moved, truth))
    error = off(image, plain)
    if faulty:
        error = max(off(image, truth) ** 2 - off(plain, truth) ** 2, 0) ** 0.5
    wrong = [key for key, amount in vars(faults).items() if amount and key != "air"]
    return Trial(error, said, advice, [name, layout, *wrong, *odd])


def main(kind: str, first: int = 0, count: int = 48) -> None:
    limit, trials = {"clean": UNHARMED, "faulty": GOOD}[kind], []
    for seed in range(first, first + count):
        trials.append(one := trial(seed, kind == "faulty"))
        print(f"{seed:4} {one.error:6.1%}  {', '.join(one.about)}", flush=True)
        if one.error >= limit or one.warnings:
            keys = {key: value for key, value in one.advice.keys.items() if key != "motion_path"}
            print(f"{'':14}{keys}")
            for diagnostic in (*one.suggestions, *one.warnings):
                print(f"{'':12}! {diagnostic.message[:150]}")
    missed = [one for one in trials if one.error >= limit]
    named = sum(one.is_named for one in missed)
    print(f"{count - len(missed)} of {count} are within {limit:.1%}.")
    print(f"Of the other {len(missed)}, {named} are named.")
    if kind == "faulty":
        tellable = [one for one in trials if not {"faint", "gain_spread"} <= set(one.about)]
        good = sum(one.error < limit for one in tellable)
        print(f"Without the faint ones with uneven gains, {good} of {len(tellable)} are within it.")
    print(f"{sum(bool(one.warnings) for one in trials)} have a warning in all.")


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
