"""Measure speed, as ratios within one run: python benchmarks/speed.py [SECTION ...]"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import plastimatch_peer
from common import best_of, circle, cube, hardware, head_scan, seconds, table

import arcbeam as ab
from arcbeam.kernels.backprojection.direct import backproject
from arcbeam.kernels.backprojection.tiles import Tiles
from arcbeam.kernels.backprojection.views import Sources
from arcbeam.kernels.columns import to_columns
from arcbeam.kernels.matmul import _multiply
from arcbeam.kernels.vectors.instruction_sets import available_instruction_sets
from arcbeam.methods.analytic.bands import Band, frame_of


def whole(
    scan: ab.Scan, method: str, grid: ab.Grid, fast: bool = False
) -> Callable[[], np.ndarray]:
    """Return a job that reconstructs the whole volume, and reuses no earlier solve."""

    def work() -> np.ndarray:
        fresh = ab.Scan(scan.projections, scan.geometry)  # a scan keeps the solves made from it
        return ab.reconstruct(fresh, method, grid, fast=fast).compute()

    return work


def peers() -> None:
    """Compare fdk and arc with RTK and Plastimatch."""
    import rtk_peer

    rtk_peer.fdk(head_scan(circle(8, 16)), cube(8))  # loads ITK's libraries
    scan, rows = head_scan(circle(360, 384)), []
    with tempfile.TemporaryDirectory() as scratch:
        (folder := Path(scratch) / "views").mkdir()
        plastimatch_peer.write(scan, folder)
        others = {
            "RTK": partial(rtk_peer.fdk, scan),
            "Plastimatch": partial(plastimatch_peer.fdk, folder),
        }
        for grid in (cube(256), cube(512)):
            times = {name: time_and_check(name, fdk, scan, grid) for name, fdk in others.items()}
            fastest = min(times.values())
            jobs = {method: whole(scan, method, grid) for method in ("fdk", "arc")}
            times |= best_of(jobs | {"fdk, fast": whole(scan, "fdk", grid, fast=True)})
            updates = len(scan) * np.prod(grid.shape) / 1e9
            rows += [
                (f"{grid.shape[0]}³", n, s, updates / s, fastest / s) for n, s in times.items()
            ]
    table("360 views of 384²", ("volume", "method", "s", "GUPS", "× fastest peer"), rows)


def time_and_check(
    name: str, fdk: Callable[[ab.Grid], np.ndarray], scan: ab.Scan, grid: ab.Grid
) -> float:
    """Return a peer's seconds, and print its difference from ours in the field of view."""
    made: list[np.ndarray] = []
    time = seconds(lambda: made.append(fdk(grid)))
    inside = np.hypot(grid.y[:, None], grid.x) < 90
    ours, theirs = (
        volume[np.abs(grid.z) < 70][:, inside].ravel()[::7].astype(float)
        for volume in (whole(scan, "fdk", grid)(), made[0])
    )
    print(
        f"{grid.shape[0]}³: fdk and {name} differ by {(ours - theirs).std() / theirs.std():.1e} "
        f"RMS, and correlate by {np.corrcoef(ours, theirs)[0, 1]:.4f}"
    )
    return time


def methods() -> None:
    """Compare each method with fdk."""
    grid, helix = cube(256), replace(circle(360, 384), angles_deg=np.arange(1080.0))
    cases = {
        "full turn": (circle(360, 384), ("fdk", "arc", "noo", "bpf")),
        "full turn, curved": (circle(360, 384, curved=True), ("fdk", "arc")),
        "220°": (circle(360, 384, arc_deg=220), ("fdk", "arc", "noo")),
        "180°, 181 views": (circle(181, 384, arc_deg=180), ("fdk", "arc", "arc-completed")),
        "helix, 3 turns": (helix.with_helix(100), ("fdk", "bpf", "katsevich")),
        "60 views": (circle(60, 384), ("fdk", "sart")),
    }
    rows = []
    for case, (geometry, names) in cases.items():
        scan = head_scan(geometry)
        jobs = {name: whole(scan, name, grid) for name in names}
        times = best_of(jobs, rounds=1 if "sart" in names else 5)
        rows += [(case, name, time, time / times["fdk"]) for name, time in times.items()]
    table("Views of 384² into 256³", ("scan", "method", "s", "× fdk"), rows)


def factorized() -> None:
    """Compare `fast` with the exact backprojection."""
    rows, circling = [], circle(1000, 512)
    helix = replace(circling, angles_deg=0.36 * np.arange(1500.0)).with_helix(100)
    for name, geometry in (("full turn", circling), ("helix", helix)):
        scan, grid = head_scan(geometry), cube(512)[208:304]
        grid = replace(grid, center=(float(geometry.heights.mean()), 0, 0))
        for method in ("fdk", "bpf"):
            jobs = {str(fast): whole(scan, method, grid, fast) for fast in (False, True)}
            exact, fast = best_of(jobs, rounds=1).values()
            rows.append((name, method, exact, fast, exact / fast))
    table("1,000 views a turn of 512² into 96×512²", ("scan", "method", "s", "fast, s", "×"), rows)


def slices() -> None:
    """Compare the time of one slice with that of the whole volume."""
    rows = []
    for views, pixels, grid in ((360, 384, cube(256)), (720, 768, cube(512))):
        scan, count = head_scan(circle(views, pixels)), grid.shape[0]
        for method in ("arc", "fdk"):

            def fresh(index: int) -> None:
                ab.reconstruct(scan, method, grid, slab=1)[index].compute()  # noqa: B023

            jobs = {"center": partial(fresh, count // 2), "top": partial(fresh, count - 1)}
            jobs["halfway"] = partial(fresh, 3 * count // 4)
            times = best_of(jobs, rounds=5)
            volume = best_of({"all": whole(scan, method, grid)}, rounds=1)["all"]
            lazy = ab.reconstruct(scan, method, grid, slab=1)
            scroll = np.mean([seconds(lazy[3 * count // 4 + i].compute) for i in range(24)])
            costs = (times["center"], times["halfway"], times["top"], float(scroll))
            cells = (f"{cost:.3f} s (1/{volume / cost:.0f})" for cost in costs)
            rows.append((f"{views} × {pixels}² → {count}²", method, *cells))
    header = ("scan", "method", "center", "halfway up", "top", "scrolling, halfway up")
    table("One slice with slab=1, set-up included (fraction of the volume's time)", header, rows)


def scaling() -> None:
    """Check that ten times the work takes ten times as long."""
    rows = []
    for views, grid in ((360, cube(256)), (3600, cube(256)), (360, cube(552))):
        scan = head_scan(circle(views, 384))
        time = best_of({"arc": whole(scan, "arc", grid)}, rounds=2)["arc"]
        volume = ab.reconstruct(scan, grid=grid, slab=64)
        tasks = (len(volume.dask) - 1) / volume.numblocks[0]
        rows.append((views, f"{grid.shape[0]}³", 1e12 * time / views / np.prod(grid.shape), tasks))
    table("Ten times the work", ("views", "volume", "ps per update", "tasks per slab"), rows)


def kernel() -> None:
    """Time the backprojection kernel with each instruction set."""
    geometry, grid = circle(360, 384), cube(256)
    data = to_columns(np.random.default_rng(0).random((16, 208, 384), np.float32), 0, 208)
    angles, tiles = np.radians(np.arange(30.0, 46)), Tiles(grid.y, grid.x)
    sources = Sources(angles, angles, angles, np.ones(16), np.full(16, 0.4))
    frame, sums = frame_of(geometry, grid, Band(177, 385), 2), tiles.new_sums(128)
    run = partial(backproject, sums, 128, tiles, data, sources, frame)
    jobs = {
        instruction_set: partial(run, instruction_set=instruction_set)
        for instruction_set in available_instruction_sets()
    }
    # A matrix product that stays in cache shows how fast the core does 16-wide multiply-adds.
    left, right = np.ones((128, 64), np.float32), np.ones((64, 64), np.float32)
    out = np.empty((128, 64), np.float32)
    jobs["peak"] = lambda: [_multiply(out, left, right) for _ in range(500)]
    times = best_of(jobs, rounds=15)
    per_multiply_add = times.pop("peak") / (500 * 128 * 64 * 64)
    updates = 16 * 128 * 256**2
    rows = [
        (instruction_set, updates / 1e9 / s, s / updates / per_multiply_add)
        for instruction_set, s in times.items()
    ]
    table(
        "Backprojection alone, on one core",
        ("instruction set", "GUPS", "multiply-add times per update"),
        rows,
    )


def start() -> None:
    """Time the import, the command's help and the first compilation."""
    first = (
        "import arcbeam as ab, numpy as np;"
        "g = ab.Geometry(50, 99, ab.Detector((32, 32), 1), np.arange(0, 360, 9));"
        "s = ab.Scan(np.zeros(g.shape), g);"
        "[ab.reconstruct(s, slab=n).compute() for n in (1, 32)]"
    )
    with tempfile.TemporaryDirectory() as cache:
        options = {"env": os.environ | {"NUMBA_CACHE_DIR": cache}, "stdout": subprocess.DEVNULL}
        commands = {
            "import arcbeam": ("-c", "import arcbeam"),
            "arcbeam --help": ("-m", "arcbeam", "--help"),
            "first reconstruction on a machine": ("-c", first),
            "the same in a later process": ("-c", first),
        }
        rows = [
            (name, seconds(partial(subprocess.check_call, [sys.executable, *words], **options)))
            for name, words in commands.items()
        ]
    table("Start-up", ("", "s"), rows)


if __name__ == "__main__":
    sections = {f.__name__: f for f in (peers, methods, factorized, slices, scaling, kernel, start)}
    if unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"No section {', '.join(unknown)}. Choose from {', '.join(sections)}.")
    print(hardware())
    for name in sys.argv[1:] or sections:
        sections[name]()
