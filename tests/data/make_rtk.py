"""Remake rtk/ with RTK itself, which needs the benchmark extra: python tests/data/make_rtk.py"""

import sys
from pathlib import Path

import itk
import numpy as np
from itk import RTK

HERE = Path(__file__).parent
sys.path[:0] = [str(HERE.parent), str(HERE.parents[1] / "benchmarks")]

import rtk_peer  # noqa: E402
from exact_rays import NINE_DETECTOR, NINE_GRID, along_rtk_matrices  # noqa: E402
from helpers import rtk_case  # noqa: E402

if __name__ == "__main__":
    volume, grid, geometry = rtk_case()
    (HERE / "rtk").mkdir(exist_ok=True)
    np.save(HERE / "rtk_joseph.npy", rtk_peer.project(volume, grid, geometry))

    # Offsets that vary by view and a detector turned in its plane, in RTK's own files.
    orbit = RTK.ThreeDCircularProjectionGeometry.New()
    for view, angle in enumerate(geometry.angles_deg):
        orbit.AddProjection(200, 320, float(angle), 5 + view / 4, -2 + np.sin(view), 0, 4)
    RTK.write_geometry(orbit, str(HERE / "rtk" / "geometry.xml"))
    stack = rtk_peer.project_with(volume, grid, geometry, orbit)
    itk.imwrite(stack, HERE / "rtk" / "projections.mha", compression=True)

    # All nine terms, each varying by view. RTK reconstructs exact line integrals along the rays
    # of its own matrices.
    orbit = RTK.ThreeDCircularProjectionGeometry.New()
    for angle in np.arange(0, 360, 3.0):
        a, b = np.sin(np.radians(angle)), np.cos(np.radians(2 * angle))
        distances, offsets = (200 + a, 320 + 2 * b), (3 + a, -2 + b)
        turns, source = (1.5 + 0.3 * a, 2 + 0.3 * b), (-2.5 + 0.5 * b, 1 + 0.5 * a)
        orbit.AddProjection(*distances, float(angle), *offsets, *turns, *source)
    RTK.write_geometry(orbit, str(HERE / "rtk_nine_terms.xml"))
    images = along_rtk_matrices(HERE / "rtk_nine_terms.xml")
    np.save(HERE / "rtk_nine_terms.npy", rtk_peer.fdk_with(images, NINE_DETECTOR, NINE_GRID, orbit))
