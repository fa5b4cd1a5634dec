"""Reproduce Tables I-IV and Figures 7, 9 and 10 of Wang et al.

This uses the clinical images in ARCBEAM_DATA, or images that you name.
"""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import arguments, data_folder, picture_table, table
from matplotlib.figure import Figure

import arcbeam as ab
from arcbeam.reading.volumes import read_volume
from arcbeam.simulation import add_noise

METHODS = ("fdk", "noo", "arc")
#: The paper's PSNR and SSIM, on other images.
PAPER = {
    "I: fan, 252°": ("18.74 / 0.47", "34.66 / 0.83", "34.78 / 0.84"),
    "II: fan, 180°": ("18.51 / 0.43", "25.53 / 0.45", "27.64 / 0.66"),
    "III: cone, 220°": ("29.90 / 0.66", "31.10 / 0.67", "31.16 / 0.68"),
    "IV: cone, 180°": ("24.69 / 0.49", "26.11 / 0.52", "27.99 / 0.59"),
}


class Case:
    """An image and its scan in the paper's geometry, in which the image is 512 units wide."""

    def __init__(self, values: np.ndarray) -> None:
        self.truth = np.array(values / values.max(), np.float32, ndmin=3)
        slices, voxel = len(self.truth), 512 / max(self.truth.shape[1:])
        self.fan = slices == 1
        # With an even number of slices, the one after the middle lies in the source's plane.
        self.grid = ab.Grid(self.truth.shape, voxel, (-voxel / 2 * (1 - slices % 2), 0, 0))
        if self.fan:
            detector = ab.Detector((1, 721), 1000 * np.radians(0.1), curved=True)
            geometry = ab.Geometry(500, 1000, detector, np.arange(253.0))
        else:
            detector = ab.Detector((2 * round(1.08 * slices * voxel) + 1, 989), 1)
            geometry = ab.Geometry(1000, 1363, detector, np.arange(221.0))
        self.scan = ab.project(self.truth, self.grid, geometry).compute()

    def image(self, method: str, arc_deg: int, scan: ab.Scan | None = None) -> np.ndarray:
        options = {"taper_deg": 6 if self.fan else 10} if method == "noo" else {}
        return ab.reconstruct(
            (scan or self.scan)[: arc_deg + 1], method, self.grid, **options
        ).compute()

    def score(self, image: np.ndarray) -> tuple[float, float]:
        return ab.score(image, self.truth, data_range=1)[:2]


def cases(paths: list[Path] | None, *, by_slice: bool) -> Iterator[Case]:
    """Yield a case for each file, or with `by_slice` for each slice that is not empty."""
    for path in paths or ():
        volume = read_volume(path)
        values = np.maximum(volume.values + 1000 * volume.hounsfield, 0)
        yield from map(Case, (one for one in values if one.any()) if by_slice else [values])


def mean_score(group: list[Case], method: str, arc_deg: int) -> str:
    return "{:.2f} / {:.3f}".format(
        *np.mean([one.score(one.image(method, arc_deg)) for one in group], axis=0)
    )


def figures(case: Case, out: Path) -> None:
    figure = Figure((8, 3), layout="constrained")
    axes, line = figure.subplots(), case.truth.shape[1] // 2
    axes.plot(case.truth[0, line], "k", label="truth", linewidth=1.5)
    for method in METHODS:
        axes.plot(case.image(method, 252)[0, line], label=method, linewidth=0.8)
    axes.set(xlabel="x, pixels", title="Middle row, 252°")
    axes.legend()
    figure.savefig(out / "wang-fig7.png")

    series = {
        m: {f"{arc}°": case.image(m, arc)[0] for arc in (210, 220, 230, 240)} for m in METHODS[1:]
    }
    scans = {
        f"var = {v}": add_noise(case.scan, 1e6, variance=v).compute() for v in (1, 10, 100, 200)
    }
    noisy = {m: {name: case.image(m, 252, s)[0] for name, s in scans.items()} for m in METHODS[1:]}
    for number, rows in ((9, series), (10, noisy)):
        picture_table(rows, (0, 0.7), out / f"wang-fig{number}.png", inches=3.5)
        scores = [
            (m, *(f"{case.score(i)[0]:.2f}" for i in row.values())) for m, row in rows.items()
        ]
        table(f"Figure {number}, PSNR of the first image", ("", *rows["arc"]), scores)


def helsinki() -> None:
    """Print the scores on the measured scans of the Helsinki Tomography Challenge."""
    grid, rows = ab.Grid((1, 512, 512), 0.1483223), []
    for name in ("ta", "tb"):
        scan = ab.load(data_folder() / "htc2022" / f"htc2022_{name}_full.mat")
        pairs = ([ab.reconstruct(s, m, grid) for s in (scan[:361], scan)] for m in METHODS)
        rows.append((name, *("{:.2f} / {:.3f}".format(*ab.score(*pair)[:2]) for pair in pairs)))
    table("Measured discs at 180°, against the same method's full turn", ("", *METHODS), rows)


if __name__ == "__main__":
    given = arguments(__doc__, images=True)
    fans = list(cases(given.slices, by_slice=True))
    cones = list(cases(given.volumes, by_slice=False))
    runs = zip(PAPER.items(), (fans, fans, cones, cones), (252, 180, 220, 180), strict=True)
    rows = []
    for (name, published), group, arc in runs:
        if group:
            scores = [mean_score(group, method, arc) for method in METHODS]
            cells = [f"{ours} ({theirs})" for ours, theirs in zip(scores, published, strict=True)]
            rows.append((name, *cells))
    table("PSNR in dB / SSIM, with the paper's in brackets", ("table", *METHODS), rows)
    if fans:
        figures(fans[0], given.out)
    if "ARCBEAM_DATA" in os.environ:
        helsinki()
