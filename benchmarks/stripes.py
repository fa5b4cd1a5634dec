"""`remove_stripes` beside algotom's `remove_all_stripe`, on measured and simulated sinograms."""

from collections.abc import Callable, Iterator

import numpy as np
import tifffile
from algotom.prep.removal import remove_all_stripe
from common import data_folder, table

import arcbeam as ab
from arcbeam.simulation import add_noise, phantom
from arcbeam.simulation.faults import porous_rod

FAR = 1e6


def parallel(values: np.ndarray, axis: float | None = None) -> ab.Scan:
    detector = ab.Detector((1, values.shape[1]), 1, None if axis is None else (0, axis))
    return ab.Scan(values, ab.Geometry(FAR, FAR, detector, np.linspace(0, 360, len(values))))


def ours(values: np.ndarray, axis: float | None = None) -> np.ndarray:
    return np.asarray(ab.corrections.remove_stripes(parallel(values, axis)).projections)[:, 0]


def theirs(values: np.ndarray, axis: float | None = None) -> np.ndarray:
    return -np.log(np.maximum(remove_all_stripe(np.exp(-values)), 1e-5))


FILTERS: list[Callable[..., np.ndarray]] = [lambda values, axis=None: values, ours, theirs]


def measured() -> Iterator[list[str]]:
    """Yield the table's rows for measured scans, scored by the mismatch of conjugate rays."""
    for name, axis in (("wood", 252.4), ("neutron", 244.95)):
        values = tifffile.imread(data_folder() / "parallel" / f"{name}.tif").astype(np.float32)
        values = -np.log(np.maximum(values / 47000, 1e-5)) if name == "neutron" else values
        away = np.arange(1, int(min(axis, values.shape[1] - 1 - axis)))
        rings = []
        changes = []
        for apply in FILTERS:
            result = apply(values, axis)
            mean = result.mean(axis=0)
            left, right = (np.interp(axis + way * away, range(len(mean)), mean) for way in (-1, 1))
            rings.append(f"{1e3 * np.std(left - right):.1f}")
            change = np.diff(result - values, axis=0)[:, np.ptp(values, axis=0) < 9]
            changes.append(f"{1e3 * change.std():.1f}")
        yield [f"`{name}.tif`: stripes left", *rings]
        yield [f"`{name}.tif`: change that is no stripe", *changes]


def simulated() -> Iterator[list[str]]:
    random = np.random.default_rng(0)
    geometry = parallel(np.zeros((360, 400))).geometry
    subjects = {"head": phantom("shepp-logan-2d", 180, 0.012), "rod": porous_rod(170, 0.005)}
    for name, subject in subjects.items():
        truth = add_noise(subject.project(geometry), 2e4, scale=1).compute().projections[:, 0]
        spoiled = truth + random.normal(0, 0.01, 400)
        spoiled[:, 120:132] += 0.04
        spoiled[50:170, 160] += 0.15
        spoiled[:, 90] = spoiled[100:130, 290] = 11.5
        for kind, values in (("all kinds of stripe", spoiled), ("no stripes", truth)):
            errors = (np.sqrt(np.mean((apply(values) - truth) ** 2)) for apply in FILTERS)
            yield [f"Simulated {name}, {kind}: error", *(f"{1e3 * error:.1f}" for error in errors)]


if __name__ == "__main__":
    header = ("RMS, in 10⁻³", "Untreated", "`remove_stripes`", "algotom")
    table("Stripes", header, [*measured(), *simulated()])
