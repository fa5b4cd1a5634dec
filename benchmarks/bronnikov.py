"""Reproduce Figures 3-6 of Bronnikov's paper, with fdk and katsevich beside bpf."""

from pathlib import Path

import numpy as np
from common import arguments, picture_table, table
from matplotlib.figure import Figure
from scipy import ndimage

import arcbeam as ab
from arcbeam.simulation import Phantom, phantom

GRID = ab.Grid((128, 128, 128), 2 / 128)
RUNS = (
    ("circle", "bpf"),
    ("circle", "fdk"),
    ("helix", "bpf"),
    ("helix", "fdk"),
    ("helix", "katsevich"),
)


def volumes(
    subject: Phantom, radius: float, circle_views: int, corrects_cone: bool = False
) -> dict[str, np.ndarray]:
    """Reconstruct a phantom in each of the `RUNS`.

    The detector has 128² pixels and just covers the unit ball. The helix has six turns of 120
    projections.
    """
    detector = ab.Detector((128, 128), 2 * radius / np.sqrt(radius**2 - 1) / 127)
    orbits = {
        "circle": ab.Geometry(
            radius, radius, detector, np.arange(circle_views) * 360 / circle_views
        ),
        "helix": ab.Geometry(radius, radius, detector, 3.0 * np.arange(720)).with_helix(0.4),
    }
    scans = {name: subject.project(geometry).compute() for name, geometry in orbits.items()}
    found = {f"{m}, {orbit}": ab.reconstruct(scans[orbit], m, GRID) for orbit, m in RUNS}
    if corrects_cone:
        found["fdk, corrected"] = ab.reconstruct(scans["circle"], "fdk", GRID, cone_correction=True)
    return {name: volume.compute() for name, volume in found.items()}


def slice_at(z: float) -> int:
    return int(np.argmin(np.abs(GRID.z - z)))


def balls(out: Path) -> None:
    """Draw Figures 3-5, and print the mean error in the low-contrast phantom."""
    truth, found = phantom("balls").render(GRID).compute(), volumes(phantom("balls"), 3, 240)
    heights = 0.1 * np.arange(12) - 0.55
    for number, orbit in ((3, "circle"), (4, "helix")):
        own = {"truth": truth} | {name: v for name, v in found.items() if orbit in name}
        rows = {name: {f"z = {z:.2f}": v[slice_at(z)] for z in heights} for name, v in own.items()}
        picture_table(rows, (0.99, 1.05), out / f"bronnikov-fig{number}.png", inches=1.3)
    everything, heights = {"truth": truth} | found, (0, -0.35, 0.55)
    rows = {f"z = {z}": {name: v[slice_at(z)] for name, v in everything.items()} for z in heights}
    picture_table(rows, (0.99, 1.05), out / "balls.png", inches=1.5)

    figure = Figure((8, 3.5), layout="constrained")
    axes = figure.subplots()
    for name, volume in everything.items():
        axes.plot(GRID.x, volume[slice_at(-0.35), slice_at(0.25)], label=name, linewidth=1)
    axes.set(ylim=(0.96, 1.08), xlabel="x", title="Along (x, 0.25, −0.35)")
    axes.legend(ncols=3, fontsize=8)
    figure.savefig(out / "bronnikov-fig5.png")

    tissue = ndimage.binary_erosion(np.isclose(truth, 1.02), iterations=3)
    errors = [
        (name, *(f"{(v - truth)[slice_at(z)][tissue[slice_at(z)]].mean():+.4f}" for z in heights))
        for name, v in found.items()
    ]
    table(
        "Balls, R = 3: mean error in tissue of 1.02", ("", *(f"z = {z}" for z in heights)), errors
    )


def discs(out: Path) -> None:
    """Draw Figure 6, and print the cone-beam error of the disk phantom at each source radius."""
    inside = ndimage.minimum_filter(phantom("discs").render(GRID).compute(), 5) > 0
    pictures: dict[str, dict[str, np.ndarray]] = {}
    errors = []
    for radius in (12, 6, 3, 1.5):
        found = volumes(phantom("discs"), radius, 120, corrects_cone=True)
        pictures[f"R = {radius}"] = {name: v[::-1, 64] for name, v in found.items()}
        errors.append(
            (radius, *(f"{np.sqrt(np.mean((v[inside] - 1) ** 2)):.2%}" for v in found.values()))
        )
    picture_table(pictures, (-0.1, 1.2), out / "bronnikov-fig6.png", inches=1.6)
    table("Discs: RMS error two voxels inside them", ("R", *found), errors)


if __name__ == "__main__":
    folder = arguments(__doc__).out
    balls(folder)
    discs(folder)
