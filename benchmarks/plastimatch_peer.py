"""Run Plastimatch's CPU FDK, which reads and writes files. Debian's package is plastimatch."""

import subprocess
from pathlib import Path

import numpy as np

import arcbeam as ab


def write(scan: ab.Scan, folder: Path) -> None:
    """Write an image and a matrix for each projection of an ideal circular scan."""
    geometry, detector = scan.geometry, scan.geometry.detector
    near, far = geometry.source_to_axis, geometry.source_to_detector
    for view, angle in enumerate(np.radians(geometry.angles_deg)):
        ray = np.array([-np.cos(angle), -np.sin(angle), 0])
        lines = [
            detector.center[::-1],
            np.array([-np.sin(angle), np.cos(angle), 0, 0]) / detector.pitch[1],
            np.array([0, 0, 1, 0]) / detector.pitch[0],
            np.array([*ray, near]) / far,
            [near],
            [far],
            ray,
        ]
        text = "\n".join(" ".join(f"{number:.9e}" for number in line) for line in lines)
        (folder / f"{view:04}.txt").write_text(text + "\n")
        header = "Pf\n{1} {0}\n-1\n".format(*detector.shape).encode()
        values = np.asarray(scan.projections[view], "<f4").tobytes()
        (folder / f"{view:04}.pfm").write_bytes(header + values)


def fdk(folder: Path, grid: ab.Grid) -> np.ndarray:
    """Return the volume in Plastimatch's own unit, on a grid that is centered on the origin."""
    counts, sizes = grid.shape[::-1], np.multiply(grid.shape, grid.spacing)[::-1]
    out = folder.parent / "volume.mha"
    box = ["-r", " ".join(map(str, counts)), "-z", " ".join(map(str, sizes))]
    command = ["plastimatch", "fdk", "-I", str(folder), "-O", str(out), *box]
    subprocess.run(command, check=True, capture_output=True)
    size = 4 * np.prod(grid.shape)  # the voxels end the file
    return np.fromfile(out, "<f4", offset=out.stat().st_size - size).reshape(grid.shape)
