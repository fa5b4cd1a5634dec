"""An estimate stays within the memory limit or is refused, and its result never depends on it."""

import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import arcbeam as ab
from arcbeam.errors import MemoryLimitError
from arcbeam.estimation.coarse import coarse_scan
from arcbeam.estimation.extent import extent_of
from arcbeam.estimation.hardening import estimate_hardening
from arcbeam.estimation.metal.reduction import find_metal
from arcbeam.estimation.zeroth_moments import ZerothMoments
from arcbeam.runtime.memory import limited_to, pixel_cache
from arcbeam.runtime.progress import silent
from arcbeam.simulation import Ellipsoid, Phantom

pytestmark = pytest.mark.fit

GEOMETRY = ab.Geometry(300, 600, ab.Detector((32, 64), 2.0), np.arange(120) * 3.0)
PARTS = (Ellipsoid(0.02, (0, 1, 2), (12, 20, 17)), Ellipsoid(0.3, (2, 8, -5), (4, 2, 2)))
ESTIMATES = {
    "motion": lambda scan: ab.corrections.find_motion(scan).path,
    "hardening": estimate_hardening,
    "metal": lambda scan: find_metal(scan, 0.1).models[0].metal.parts[0].values,
    "extent": lambda scan: np.hstack(extent_of(coarse_scan(scan, silent), np.eye(3))),
    "misfit": ab.misfit,
}


@pytest.fixture(scope="module")
def scan():
    shifts = np.outer(np.arange(len(GEOMETRY)) > 50, (0, 1.0))
    lines = Phantom(PARTS).project(replace(GEOMETRY, center_shifts=shifts)).compute().projections
    return ab.Scan(lines - 0.05 * lines**2, GEOMETRY)


def run_within(limit, estimate, scan):
    """Return the result or the refusal, and the most memory that was allocated."""
    pixel_cache.drop_owner("coarse scan")
    scan = ab.Scan(scan.projections, scan.geometry)  # It has no cached estimates.
    tracemalloc.start()
    try:
        with limited_to(limit):
            outcome = estimate(scan)
    except MemoryLimitError as refusal:
        outcome = refusal
    finally:
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    return outcome, peak


@pytest.mark.parametrize(
    ("shape", "estimate"),
    [
        ((24, 96, 2048), ab.corrections.find_alignment),
        ((24, 96, 2048), ab.corrections.find_motion),
        ((24, 96, 2048), estimate_hardening),
        ((240, 24, 128), lambda scan: ZerothMoments(scan, 12, fold=True)),
    ],
)
def test_a_wide_detector_is_refused_before_the_limit_is_passed(shape, estimate):
    angles = np.arange(shape[0]) * 360 / shape[0]
    geometry = ab.Geometry(300, 600, ab.Detector(shape[1:], 128 / shape[2]), angles)
    outcome, peak = run_within("8MB", estimate, ab.Scan(np.ones(shape, np.float32), geometry))
    assert isinstance(outcome, MemoryLimitError) and peak < 8e6


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name == "motion")) for name in ESTIMATES],
)
def test_an_estimate_is_refused_or_keeps_the_limit_and_its_result(name, scan):
    estimate = ESTIMATES[name]
    expected = estimate(scan)
    limit = 2**20
    while True:
        outcome, peak = run_within(limit, estimate, scan)
        assert peak <= limit
        if not isinstance(outcome, MemoryLimitError):
            break
        needed_mb = float(re.search(r"needs ([\d.]+) MB", str(outcome))[1])
        needed = round((needed_mb + 0.1) * 1e6)
        assert needed > limit, outcome  # The limit that it asked for must be enough for that step.
        limit = needed
    np.testing.assert_array_equal(outcome, expected)
    assert limit < 4 * peak + 2**20  # It does not ask for far more than it uses.
