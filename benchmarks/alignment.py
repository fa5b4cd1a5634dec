"""The accuracy of `find_alignment` on orbits without conjugate rays, and with steep tilts.

    python benchmarks/alignment.py [FIRST_SEED [COUNT [CASE ...]]]

Each scan is exact line integrals of a porous rod, or a plate for laminography, with the noise of
10,000 photons. The center of rotation is up to 12 pixels from the middle, where the search starts.
"""

import sys
import time
from dataclasses import replace

import numpy as np

import arcbeam as ab
from arcbeam.estimation.center.terms import value_of, with_terms
from arcbeam.simulation import Ellipsoid, Phantom
from arcbeam.simulation.faults import porous_rod

PHOTONS = 1e4
CONE = ab.Geometry(150, 300, ab.Detector((64, 160), 1.0), np.arange(240) * 1.5)
SQUARE = replace(CONE, detector=ab.Detector((112, 160), 1.0))
HELIX = replace(CONE, detector=ab.Detector((40, 160), 1.0), angles_deg=np.arange(360) * 2.5)
ORBITS = {
    "helix": HELIX.with_helix(16),
    "laminography": replace(SQUARE, axis_tilt_deg=30),
    "series": ab.Geometry.parallel(ab.Detector((64, 160), 0.5), np.arange(-60, 61, 2.0)),
    "arc": CONE[:81],
    "circle": SQUARE,
    "wide": replace(SQUARE, source_to_axis=80, source_to_detector=160),
}
#: The orbit, the largest tilt, and each optional term with the error of its given value.
CASES = {
    "helix": ("helix", 0, {}),
    "laminography": ("laminography", 0, {}),
    "series": ("series", 0, {}),
    "arc": ("arc", 0, {}),
    "tilted helix": ("helix", 15, {}),
    "tilted laminography": ("laminography", 15, {}),
    "tilted series": ("series", 15, {}),
    "tilted circle": ("circle", 15, {}),
    "feed": ("helix", 0, {"feed_per_turn": 1.5}),
    "axis tilt": ("laminography", 0, {"axis_tilt_deg": 3}),
    "slant and nod": ("wide", 0, {"slant_deg": 4, "nod_deg": -4}),
    "no slant": ("circle", 0, {"slant_deg": 0, "nod_deg": 0}),
}


def subject(orbit: str, seed: int) -> Phantom:
    if orbit != "laminography":
        return porous_rod(28, 0.03, seed, pores=60)
    places = np.random.default_rng(seed).uniform((-1.5, -18, -18, 1), (1.5, 18, 18, 2.5), (40, 4))
    beads = (Ellipsoid(0.04, tuple(at), (size,) * 3) for *at, size in places)
    return Phantom((Ellipsoid(0.02, (0, 0, 0), (5, 30, 27)), *beads))


def noisy(scan: ab.Scan, seed: int) -> np.ndarray:
    counts = np.random.default_rng(seed).poisson(PHOTONS * np.exp(-scan.stack.read_all()))
    return -np.log(counts.clip(1) / PHOTONS).astype(np.float32)


def trial(case: str, seed: int) -> str:
    """Return a line with the error of each term, and the uncertainty that was reported."""
    orbit, max_tilt, optional = CASES[case]
    given, random = ORBITS[orbit], np.random.default_rng(seed)
    off = {"center": random.uniform(-12, 12), **optional}
    off["tilt_deg"] = max_tilt * random.uniform(0.4, 1) * random.choice([-1, 1])
    truth = {name: value_of(given, name) + by for name, by in off.items()}
    values = noisy(subject(orbit, seed).project(with_terms(given, truth)), seed)
    start = time.perf_counter()
    found = ab.corrections.find_alignment(ab.Scan(values, given), also=list(optional))
    taken = {name: term.value for name, term in found.terms.items()}
    taken |= {"center": found.center[1], "tilt_deg": found.tilt_deg}
    errors = (
        f"{name} {taken[name] - truth[name]:+.2f}"
        + (f" ±{found.terms[name].uncertainty:.2f}" if name in found.terms else "")
        for name in truth
    )
    notes = "reversed " * found.reverse + found.doubt
    return f"{case:20} {seed:4} {time.perf_counter() - start:3.0f} s  {', '.join(errors)} {notes}"


def main(first: str = "0", count: str = "3", *cases: str) -> None:
    for case in cases or CASES:
        for seed in range(int(first), int(first) + int(count)):
            print(trial(case, seed), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
