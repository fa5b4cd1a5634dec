"""Compare arc-completed and sart with arc, on simulated and measured limited-angle scans."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import arguments, data_folder, picture_table, table
from wang import Case, cases, mean_score

import arcbeam as ab
from arcbeam import corrections
from arcbeam.geometry.coverage import in_field
from arcbeam.simulation import Ellipsoid, Phantom, add_noise

METHODS = ("arc", "arc-completed", "sart")


def cells(
    scan: ab.Scan, grid: ab.Grid, reference: np.ndarray, mask: np.ndarray | None = None
) -> Iterator[str]:
    """Yield each method's PSNR and SSIM as the text of a table cell."""
    for method in METHODS:
        yield "{:.2f} / {:.3f}".format(
            *ab.score(ab.reconstruct(scan, method, grid), reference, mask)[:2]
        )


def simulated(fans: list[Case], cones: list[Case]) -> Iterator[tuple[str, ...]]:
    """Yield the table's rows for the scans that are simulated from clinical images."""
    for name, group, enough in (("fan", fans, 252), ("cone", cones, 220)):
        if group:
            yield (
                f"{name}, 180°",
                *(mean_score(group, m, 180) for m in METHODS),
                f"{mean_score(group, 'arc', enough)} at {enough}°",
            )
    for case in fans[:1]:
        noisy = add_noise(case.scan, 1e4, variance=10).compute()
        whole = "{:.2f} / {:.3f} at 252°".format(*case.score(case.image("arc", 252, noisy)))
        yield ("one slice, 10⁴ photons, 180°", *cells(noisy[:181], case.grid, case.truth), whole)
        exact = ab.exact_region(case.scan[:181].geometry, case.grid)
        yield (
            "one slice, exact region only",
            *cells(case.scan[:181], case.grid, case.truth, exact),
            "",
        )


def measured() -> Iterator[tuple[str, ...]]:
    """Yield the table's rows for measured scans, scored against their full rotation."""
    grid = ab.Grid((1, 512, 512), 0.1483223)
    for name in ("ta", "tb"):
        scan = ab.load(data_folder() / "htc2022" / f"htc2022_{name}_full.mat")
        full, field = ab.reconstruct(scan, grid=grid).compute(), in_field(scan.geometry, grid)
        yield (f"Helsinki {name}, 150°", *cells(scan[:301], grid, full, field), "")
    known = {
        "source_to_axis": 308.7,
        "source_to_detector": 457.7,
        "pitch": 0.3703,
        "rotation_axis": "horizontal",
    }
    scan = corrections.align(ab.load(data_folder() / "cylinder", **known, rings=11)).compute()
    grid = ab.Grid((1, 350, 350), 0.25, (15, 0, 0))
    field = in_field(scan.geometry, grid, 0.95)
    full = ab.reconstruct(scan, grid=grid).compute()
    for arc in (150, 180):
        yield (f"cylinder, z = 15 mm, {arc}°", *cells(scan[: arc + 1], grid, full, field), "")


def failure(out: Path) -> None:
    """Draw a case that fails: thin plates to which no measured ray is parallel.

    They leave too little trace in the data for the missing projections to be estimated.
    """
    plates = (Ellipsoid(0.6, (0, y, 0), (1e3, 0.7, 13)) for y in (-36, -32, -28, 28, 32, 36))
    subject = Phantom((Ellipsoid(1, (0, 0, 0), (1e3, 46, 46)), *plates))
    grid = ab.Grid((1, 256, 256), 0.4)
    scan = subject.project(ab.Geometry(100, 200, ab.Detector((1, 400), 0.6), np.arange(361) / 2))
    images = {m: ab.reconstruct(scan, m, grid)[0].compute() for m in METHODS}
    picture_table(
        {"180°": {"truth": subject.render(grid, 3)[0].compute()} | images},
        (0.6, 1.6),
        out / "completion-failure.png",
        2.3,
    )


if __name__ == "__main__":
    given = arguments(__doc__, images=True)
    failure(given.out)
    groups = list(cases(given.slices, by_slice=True)), list(cases(given.volumes, by_slice=False))
    header = ("scan", *METHODS, "arc on a short scan")
    table("PSNR in dB / SSIM against the truth", header, simulated(*groups))
    table("Against arc on the full turn", header, measured())
