"""What the benchmarks share: scans, timing and tables."""

import argparse
import os
import platform
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

import arcbeam as ab
from arcbeam.kernels.vectors.instruction_sets import available_instruction_sets
from arcbeam.simulation import phantom


def data_folder() -> Path:
    if "ARCBEAM_DATA" not in os.environ:
        raise SystemExit("Set ARCBEAM_DATA to the folder of real scans; see docs/development.md.")
    return Path(os.environ["ARCBEAM_DATA"])


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    names = [s for s in info.read_text().splitlines() if "model name" in s] if info.exists() else []
    name = names[0].split(":")[1].strip() if names else platform.processor()
    return f"{name}, {os.cpu_count()} cores, {available_instruction_sets()[0]} kernels"


def circle(views: int, pixels: int, *, arc_deg: float = 360, curved: bool = False) -> ab.Geometry:
    """Return a lab scanner's geometry, with a magnification of 2 and a fan angle of ±10.9°."""
    detector = ab.Detector((pixels, pixels), 384 / pixels, curved=curved)
    return ab.Geometry(500, 1000, detector, np.linspace(0, arc_deg, views, endpoint=arc_deg < 360))


def cube(voxels: int) -> ab.Grid:
    """Return a cubic grid that covers the field of view of `circle`."""
    return ab.Grid((voxels,) * 3, 192 / voxels)


def head_scan(geometry: ab.Geometry) -> ab.Scan:
    return phantom("shepp-logan", 90, 0.02).project(geometry).compute()


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best_of(jobs: dict[str, Callable[[], Any]], rounds: int = 3) -> dict[str, float]:
    """Return each job's shortest time. The jobs take turns, so other load affects all alike."""
    times = [{name: seconds(job) for name, job in jobs.items()} for _ in range(rounds + 1)]
    return {name: min(one[name] for one in times[1:]) for name in jobs}


def table(title: str, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Print a table in Markdown."""
    header = list(header)
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)


def arguments(description: str, *, images: bool = False) -> argparse.Namespace:
    """Parse the options that the benchmarks share. With `images`, add those for input images."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder for figures")
    if images:
        parser.add_argument("--slices", type=Path, nargs="+", help="images for the fan beam")
        parser.add_argument("--volumes", type=Path, nargs="+", help="volumes for the cone beam")
    given = parser.parse_args()
    if images and not (given.slices or given.volumes):
        given.slices = [data_folder() / "clinical" / "slices.npz"]
        given.volumes = [data_folder() / "clinical" / "chest.npz"]
    given.out.mkdir(parents=True, exist_ok=True)
    return given


def picture_table(
    rows: dict[str, dict[str, np.ndarray]],
    window: tuple[float, float],
    path: Path,
    inches: float = 2,
) -> None:
    """Save a figure of images, which are given by row name and column name."""
    from matplotlib.figure import Figure

    columns = max(map(len, rows.values()))
    figure = Figure(
        (inches * columns + 0.3, (inches + 0.2) * len(rows)), dpi=100, layout="constrained"
    )
    grid = figure.subplots(
        len(rows), columns, squeeze=False, subplot_kw={"xticks": [], "yticks": []}
    )
    for line, (label, images) in zip(grid, rows.items(), strict=True):
        line[0].set_ylabel(label, fontsize=9)
        for axes, (title, image) in zip(line, images.items(), strict=False):
            axes.imshow(image, "gray", vmin=window[0], vmax=window[1])
            axes.set_title(title, fontsize=9)
    figure.savefig(path)
