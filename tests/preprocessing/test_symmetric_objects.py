"""A rotationally symmetric object looks the same in every view, but is not a detector fault."""

import numpy as np
import pytest

import arcbeam as ab
from arcbeam import corrections
from arcbeam.simulation import Ellipsoid, Phantom, add_noise

#: Each part's value, radius and distance from the axis.
OBJECTS = {
    "thin tube": [(0.1, 28, 0), (-0.1, 27.2, 0)],
    "tube beside the axis": [(0.04, 28, 1), (-0.04, 23, 1)],
    "roll": [(0.03 * (-1) ** n, 28 - 1.7 * n, 0) for n in range(12)],
    "wires": [(0.3, 0.5, 0), (0.3, 0.7, 14)],
}
DETECTORS = {"whole": (176, 87.5), "offset": (112, 23.3)}


def scan_of(name, detector="whole"):
    columns, axis = DETECTORS[detector]
    geometry = ab.Geometry(200, 400, ab.Detector((4, columns), 1.0, (1.5, axis)), range(0, 360, 3))
    parts = (Ellipsoid(value, (0, at, 0), (3000, r, r)) for value, r, at in OBJECTS[name])
    return add_noise(Phantom(tuple(parts)).project(geometry), 3e4, scale=1).compute()


@pytest.mark.fit
@pytest.mark.parametrize("correction", ["repair_pixels", "repair_flicker", "remove_stripes"])
@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("name", OBJECTS)
def test_walls_layers_and_wires_are_kept(name, detector, correction):
    scan = scan_of(name, detector)
    change = getattr(corrections, correction)(scan).stack.read_all() - scan.projections
    assert np.abs(change.mean(axis=0)).max() < 0.05


@pytest.mark.parametrize("name", OBJECTS)
def test_a_dead_column_is_repaired_wherever_it_is(name):
    scan = scan_of(name)
    values = scan.projections.copy()
    values[:, :, [33, 60, 88]] = 11.5
    assert corrections.repair_pixels(ab.Scan(values, scan.geometry)).stack.read_all().max() < 3


def test_a_column_on_a_wall_is_replaced_only_while_it_is_dead():
    scan = scan_of("thin tube")
    wall = int(scan.projections[0, 0, :88].argmax())
    values = scan.projections.copy()
    values[30:70, :, wall] = 11.5
    corrected = corrections.repair_flicker(ab.Scan(values, scan.geometry)).stack.read_all()
    assert corrected.max() < 3 and np.array_equal(corrected[values < 11], values[values < 11])
