"""The small scans and volumes from which each release's stored files were made."""

from dataclasses import replace

import numpy as np

import arcbeam as ab
from arcbeam.simulation import Ellipsoid, Phantom

PHANTOM = Phantom(
    (
        Ellipsoid(0.02, (1, 2, -3), (60, 22, 27), 25),
        Ellipsoid(0.01, (2, 8, 6), (7, 5, 8), -30),
    )
)
GRID = ab.Grid((3, 16, 18), (2, 3.5, 3.25), (1, -2, 3))
VOLUMES = ("volume.tif", "slices", "volume.zarr", "volume.nii.gz", "volume.dcm")

_TURN, _SHORT, _HALF = np.arange(0, 360, 6), np.arange(0, 230, 5), np.arange(0, 171, 5)
#: Each case's method, angles and helical feed per turn.
METHOD_CASES = {
    **{f"{name}, full": (name, _TURN, 0) for name in ("arc", "noo", "fdk", "bpf", "sart")},
    **{f"{name}, short": (name, _SHORT, 0) for name in ("arc", "noo", "fdk")},
    "arc-completed, 170°": ("arc-completed", _HALF, 0),
    **{f"{m}, helix": (m, np.arange(0, 720, 6), 20) for m in ("katsevich", "fdk", "bpf")},
}


def scan_of(angles, feed=0):
    geometry = ab.Geometry(200, 320, ab.Detector((14, 40), 3.2, (6.5, 20.25)), angles)
    return PHANTOM.project(geometry.with_helix(feed) if feed else geometry).compute()


def method_volume(case):
    method, angles, feed = METHOD_CASES[case]
    return ab.reconstruct(scan_of(angles, feed), method, GRID)


_DETECTOR = ab.Detector((14, 40), 3.2, (6.5, 20.25))
_TURNED = ab.Detector((14, 40), 3.2, (6.5, 20.25), tilt_deg=1, slant_deg=2, nod_deg=-1.5)
_CALIBRATED = ab.Geometry(200, 320, _TURNED, _TURN, source_offset=1, stage_offset=-0.5)
_FINE = ab.Detector((16, 96), 1.4)
#: Each case's method, geometry and grid, and whether it uses `fast`.
GEOMETRY_CASES = {
    **{
        f"{name}, parallel": (name, ab.Geometry.parallel(_DETECTOR, _TURN / 2), GRID, False)
        for name in ("arc", "fdk", "bpf")
    },
    **{f"{name}, calibrated": (name, _CALIBRATED, GRID, False) for name in ("arc", "fdk", "sart")},
    "fdk, fast": (
        "fdk",
        ab.Geometry(200, 320, _FINE, np.arange(720) / 2),
        ab.Grid((8, 32, 32), 0.8),
        True,
    ),
}


def volume_of(case):
    if case in METHOD_CASES:
        return method_volume(case)
    method, geometry, grid, fast = GEOMETRY_CASES[case]
    return ab.reconstruct(PHANTOM.project(geometry).compute(), method, grid, fast=fast)


def saved_scan():
    return scan_of(np.arange(0, 360, 30))


def resumable_volume(**options):
    return ab.reconstruct(scan_of(_TURN), "arc", ab.Grid((8, 16, 16), 3), slab=1, **options)


def masked_export_command(release_folder, out):
    """Return the command of an export with corrections and a mask. Its grid reaches the cones."""
    options = (
        "--rotation-axis horizontal --pitch 3.2 --source-to-axis 200 --source-to-detector 320 "
        "--center 6.5,20.25 --air 50000 --bad-pixels --rings 5 --beam-hardening 1,0.1 -m fdk "
        "--grid-shape 8,20,20 --voxel-size 4 --mask --slab 2"
    )
    counts = release_folder / "settings" / "counts.tif"
    return ["reconstruct", str(counts), str(out), *options.split()]


def metal_mask():
    """Return the voxels of `GRID` that lie in the phantom's dense ellipsoid."""
    return PHANTOM.render(GRID).compute() > 0.025


def moving_scan():
    """Return a scan whose sample sways sideways by 3 mm, and drifts along the axis."""
    still = scan_of(_TURN).geometry
    phase = np.linspace(0, 2 * np.pi, len(still))
    projections = []
    for view, angle in enumerate(phase):
        shift = np.array([angle / 2, 3 * np.sin(3 * angle), 0])
        moved = [replace(one, center=tuple(one.center + shift)) for one in PHANTOM.ellipsoids]
        scan = Phantom(tuple(moved)).project(still[view : view + 1]).compute()
        projections.append(scan.projections[0])
    return ab.Scan(np.array(projections), still)
