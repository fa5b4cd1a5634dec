"""What many tests share: a phantom with no mirror symmetry, its scans, and measures of error."""

from contextlib import contextmanager, suppress
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
from scipy import ndimage

import arcbeam as ab
from arcbeam.diagnostics import reported_to
from arcbeam.simulation import Ellipsoid, Phantom

ROOT = Path(__file__).parents[1]
#: The attenuation of the phantom's main material, in 1/mm.
BODY = 0.02
PHANTOM = Phantom(
    (
        Ellipsoid(BODY, (1, 2, -3), (60, 22, 27), 25),
        Ellipsoid(0.01, (2, 8, 6), (7, 5, 8), -30),
        Ellipsoid(-0.008, (-2, -6, -12), (5, 6, 4), 10),
    )
)
SLICE = ab.Grid((1, 96, 96), 0.75)
SLAB = ab.Grid((12, 96, 96), 0.75)
#: The geometry of the real scan in ARCBEAM_DATA/cylinder.
CYLINDER = {
    "source_to_axis": 308.7,
    "source_to_detector": 457.7,
    "pitch": 0.3703,
    "rotation_axis": "horizontal",
}


def geometry_with(angles=None, rows=1, radius=200, distance=320, columns=200, **detector):
    """Return a circular geometry. By default it is a fan beam with 360 projections."""
    detector.setdefault("pitch", (0.7, 0.68))
    angles = np.arange(360.0) if angles is None else angles
    return ab.Geometry(radius, distance, ab.Detector((rows, columns), **detector), angles)


def scan_with(*args, **kwargs):
    """Return the exact line integrals of `PHANTOM`. The arguments are those of `geometry_with`."""
    return PHANTOM.project(geometry_with(*args, **kwargs)).compute()


def small_scan(views=48):
    """Return a coarse cone-beam scan that reconstructs in a few milliseconds."""
    return scan_with(np.arange(views) * 360 / views, rows=20, columns=40, pitch=3.2)


def clear_of_edges(truth):
    """Return the voxels inside the object that are at least two voxels from any edge."""
    size = (5 if len(truth) > 1 else 1, 5, 5)
    is_uniform = ndimage.maximum_filter(truth, size) == ndimage.minimum_filter(truth, size)
    return is_uniform & (truth > 0)


def error(volume, grid, phantom=PHANTOM, where=True, value=BODY):
    """Return the RMS error away from the phantom's edges, as a fraction of `value`."""
    truth = phantom.render(grid).compute()
    inside = clear_of_edges(truth) & where
    assert inside.sum() > 100
    return rms((np.asarray(volume) - truth)[inside]) / value


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def correlation(a, b):
    return np.corrcoef(np.ravel(a), np.ravel(b))[0, 1]


def counts_of(scan, air=50_000):
    """Return the noiseless uint16 counts for an unattenuated intensity of `air`."""
    return np.rint(air * np.exp(-np.asarray(scan.projections))).astype(np.uint16)


def rtk_case():
    """Return the volume, the grid and the geometry from which tests/data/rtk* were made."""
    grid = ab.Grid((24, 40, 44), (1.5, 1.6, 1.7), (1, -2, 3))
    round_body = Phantom((Ellipsoid(BODY, (1, 2, -3), (13, 22, 27), 25), *PHANTOM.ellipsoids[1:]))
    geometry = geometry_with(7 + 30.0 * np.arange(12), 24, columns=48, pitch=2.5, center=(12, 25))
    return round_body.render(grid, 2).compute(), grid, geometry


def normalized(hu):
    """Scale Hounsfield units so that air is 0 and the densest voxel is 1."""
    values = np.maximum(hu + 1000.0, 0)
    return (values / values.max()).astype(np.float32)


def paper_fan(arc_deg):
    """Return the fan-beam geometry of Wang et al., over this angular range."""
    detector = ab.Detector((1, 721), 1000 * np.radians(0.1), curved=True)
    return ab.Geometry(500, 1000, detector, np.arange(arc_deg + 1.0))


def paper_cone(arc_deg):
    """Return the cone-beam geometry of Wang et al., over this angular range."""
    return ab.Geometry(1000, 1363, ab.Detector((109, 989), 1), np.arange(arc_deg + 1.0))


def psnr(image, truth, peak=1.0):
    return 20 * np.log10(peak / rms(np.asarray(image) - truth))


def shown(layer):
    """Return the image that napari displays for a layer, which may differ from the layer's data."""
    return np.asarray(layer._slice.image.raw)


def write_mat_73(path, variables):
    """Write a MATLAB 7.3 file, which is HDF5 with a header. A dict becomes a struct."""

    def write(group, values):
        for key, value in values.items():
            if isinstance(value, dict):
                write(group.create_group(key), value)
            elif isinstance(value, str):
                group[key] = np.array([[ord(c)] for c in value], np.uint16)
                group[key].attrs["MATLAB_class"] = np.bytes_("char")
            else:
                group[key] = np.atleast_2d(value).astype(float).T

    with h5py.File(path, "w", userblock_size=512) as file:
        write(file, variables)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def symlink(link, target):
    """Try to make a symbolic link, and return whether it exists.

    On Windows, only administrators and developers may make one.
    """
    with suppress(OSError):
        link.symlink_to(target)
    return link.is_symlink()


def joseph(volume, source, rays):
    """Project rays through a volume with a border of zeros, by a plain form of Joseph's method.

    Each sum is per unit of the length of its ray's vector.
    """
    sums = []
    for ray in rays:
        major = np.argmax(np.abs(ray))
        along = (np.arange(1, volume.shape[major] - 1) - source[major]) / ray[major]
        points = source[:, None] + np.outer(ray, along[along > 0])
        sums.append(ndimage.map_coordinates(volume, points, order=1).sum() / abs(ray[major]))
    return np.array(sums)


@contextmanager
def interrupted_after(slices):
    """Interrupt a Zarr export, as Ctrl+C does, once it has written this number of slices."""
    from arcbeam.writing.formats import ome_zarr

    write_slab = ome_zarr._write_slab

    def write_or_stop(work, scaling, start, slab):
        if start >= slices:
            raise KeyboardInterrupt
        write_slab(work, scaling, start, slab)

    with (
        mock.patch.object(ome_zarr, "_write_slab", write_or_stop),
        suppress(KeyboardInterrupt),
    ):
        yield


@contextmanager
def export_codes():
    """Collect the codes of the diagnostics that an export reports, and drop all others."""
    codes = []

    def receive(diagnostic):
        if diagnostic.code.startswith("export."):
            codes.append(diagnostic.code)

    with reported_to(receive):
        yield codes
