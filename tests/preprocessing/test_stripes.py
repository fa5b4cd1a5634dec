"""Ring artifact removal by `remove_stripes`, on simulated and measured sinograms."""

import numpy as np
import pytest
import tifffile
from helpers import BODY, PHANTOM, geometry_with, rms
from scipy import ndimage

import arcbeam as ab
from arcbeam import corrections
from arcbeam.simulation import Ellipsoid, Phantom, add_noise
from arcbeam.simulation.faults import porous_rod

TUBE = Phantom(
    (
        Ellipsoid(0.05, (0, 0, 0), (300, 30, 30)),
        Ellipsoid(-0.05, (0, 0, 0), (300, 28, 28)),
        Ellipsoid(0.3, (0, 0, 0), (300, 0.5, 0.5)),
    )
)


def removed(scan, values):
    return np.asarray(corrections.remove_stripes(ab.Scan(values, scan.geometry)).projections)


def striped(values, kind):
    random = np.random.default_rng(1)
    values = values.copy()
    if kind == "sharp":
        values += random.normal(0, 0.01, values.shape[1:])
    elif kind == "broad":
        values[..., 60:69] += 0.04
        values[..., 150:155] -= 0.05
    elif kind == "partial":
        values[50:170, :, 70] += 0.2
        values[200:300, :, 120:122] -= 0.15
    else:
        values[..., 55] = 11.5
        values[100:130, :, 135] = 11.5
        values[7, :, 80] = np.nan
    return values


@pytest.mark.parametrize("kind", ["sharp", "broad", "partial", "dead"])
def test_each_kind_of_stripe_is_removed(kind):
    scan = add_noise(PHANTOM.project(geometry_with(rows=3)), 1e5, scale=1).compute()
    values = striped(scan.projections, kind)
    before = rms(np.nan_to_num(values - scan.projections))
    assert rms(removed(scan, values) - scan.projections) < min(0.4 * before, 0.005)


@pytest.mark.fit
@pytest.mark.parametrize("range_deg", [360, 220])
@pytest.mark.parametrize("subject", [PHANTOM, TUBE, porous_rod(32, BODY, pores=25)])
def test_it_adds_no_ring(subject, range_deg):
    geometry = geometry_with(np.arange(range_deg), 3, center=(1, 103.3))
    scan = add_noise(subject.project(geometry), 1e5, scale=1).compute()
    plain, after = (
        ab.reconstruct(s, "fdk")[1].compute() for s in (scan, corrections.remove_stripes(scan))
    )
    assert np.abs(ndimage.gaussian_filter(after - plain, 1)).max() < 0.03 * BODY


def test_the_result_does_not_depend_on_which_rows_are_read():
    scan = PHANTOM.project(geometry_with(np.arange(0, 360, 4), 40)).compute()
    values = striped(scan.projections, "sharp")
    stack = corrections.remove_stripes(ab.Scan(values * 1.0001, scan.geometry)).stack
    part = stack.read(np.arange(90), slice(30, 35))
    assert part == pytest.approx(removed(scan, values)[:, 30:35], abs=1e-3)


@pytest.mark.parametrize(("name", "axis", "most"), [("wood", 252.4, 2.6), ("neutron", 244.95, 2.6)])
def test_measured_sinograms_become_symmetric_about_the_center(data, name, axis, most):
    """Over a turn of parallel rays the mean projection is symmetric, but for the stripes."""
    values = tifffile.imread(data / "parallel" / f"{name}.tif").astype("f4")
    values = -np.log(np.maximum(values / 47000, 1e-5)) if name == "neutron" else values
    geometry = geometry_with(
        np.linspace(0, 360, len(values)), 1, 1e6, 1e6, values.shape[1], center=(0, axis)
    )
    mean = removed(ab.Scan(values, geometry), values).mean(axis=0)[0]
    away = np.arange(1, int(min(axis, len(mean) - 1 - axis)))
    columns = np.arange(len(mean))
    odd = np.interp(axis + away, columns, mean) - np.interp(axis - away, columns, mean)
    assert np.std(odd - ndimage.gaussian_filter1d(odd, 8)) < most / 1000
