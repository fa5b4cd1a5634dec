"""What the benchmarks share: scans, timing and tables."""

import os
import platform
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

import arcbeam as ab
from arcbeam.kernels.sampling import available_forms
from arcbeam.simulation import phantom


def data_folder() -> Path:
    if "ARCBEAM_DATA" not in os.environ:
        raise SystemExit("Set ARCBEAM_DATA to the folder of real scans; see docs/development.md.")
    return Path(os.environ["ARCBEAM_DATA"])


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    names = [s for s in info.read_text().splitlines() if "model name" in s] if info.exists() else []
    name = names[0].split(":")[1].strip() if names else platform.processor()
    return f"{name}, {os.cpu_count()} cores, {available_forms()[0]} kernels"


def circle(views: int, pixels: int, *, arc_deg: float = 360, curved: bool = False) -> ab.Geometry:
    """A lab scanner's proportions: magnification 2, and a fan of ±10.9°."""
    detector = ab.Detector((pixels, pixels), 384 / pixels, curved=curved)
    return ab.Geometry(500, 1000, detector, np.linspace(0, arc_deg, views, endpoint=arc_deg < 360))


def cube(voxels: int) -> ab.Grid:
    """The field of view of `circle`."""
    return ab.Grid((voxels,) * 3, 192 / voxels)


def head_scan(geometry: ab.Geometry) -> ab.Scan:
    return phantom("shepp-logan", 90, 0.02).project(geometry).compute()


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best_of(jobs: dict[str, Callable[[], Any]], rounds: int = 3) -> dict[str, float]:
    """Each job's least time. Jobs take turns, so that a noisy spell falls on all of them."""
    times = [{name: seconds(job) for name, job in jobs.items()} for _ in range(rounds + 1)]
    return {name: min(one[name] for one in times[1:]) for name in jobs}


def table(title: str, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Print as Markdown."""
    header = list(header)
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)
