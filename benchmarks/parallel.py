"""Time one parallel-beam slice beside other CPU codes: python benchmarks/parallel.py

This needs the benchmark extra. The last row is a cone beam whose source is far away.
"""

import astra
import numpy as np
from algotom.rec.reconstruction import fbp_reconstruction
from common import best_of, hardware, table

import arcbeam as ab
from arcbeam.simulation import phantom

VIEWS, SIDE = 900, 1024


def with_astra(sinogram: np.ndarray, angles: np.ndarray) -> np.ndarray:
    grid, beam = (
        astra.create_vol_geom(SIDE, SIDE),
        astra.create_proj_geom("parallel", 1, SIDE, angles),
    )
    projector = astra.create_projector("linear", beam, grid)
    return astra.create_reconstruction("FBP", projector, sinogram)[1]


if __name__ == "__main__":
    angles, detector = np.arange(VIEWS) * 180 / VIEWS, ab.Detector((1, SIDE), 1)
    scan = phantom("shepp-logan-2d", 480, 0.002).project(ab.Geometry.parallel(detector, angles))
    scan, grid = scan.compute(), ab.Grid((1, SIDE, SIDE), 1)
    far = ab.Scan(scan.projections, ab.Geometry(1e6, 1e6, detector, angles))
    sinogram, radians = scan.projections[:, 0], np.radians(angles)
    options = {"angles": radians, "filter_name": None, "apply_log": False, "gpu": False}
    times = best_of(
        {
            "arcbeam": lambda: ab.reconstruct(scan, "fdk", grid).compute(),
            "algotom": lambda: fbp_reconstruction(sinogram, (SIDE - 1) / 2, **options),
            "ASTRA": lambda: with_astra(sinogram, radians),
            "arcbeam, far source": lambda: ab.reconstruct(far, "fdk", grid).compute(),
        }
    )
    print(hardware())
    rows = [(name, time, time / times["arcbeam"]) for name, time in times.items()]
    table(f"{VIEWS} views into {SIDE}²", ("", "s", "× arcbeam"), rows)
