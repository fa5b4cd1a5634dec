"""Lengths, profiles and region statistics, on a plane whose values are known everywhere."""

import numpy as np
import pytest

from arcbeam.gui.logic.measurements import Plane, Row, Shape, Units, measure, results_table

UNITS = Units("mm", "1/mm")


def ramp(normal="z"):
    """Return a plane with the value ``3 a + b`` at (a, b). Its rows are thick, and run upward."""
    a = 10 - 0.25 * np.arange(81)
    b = -10 + 0.1 * np.arange(201)
    values = (3 * a[:, None] + b).astype(np.float32)

    def read(rows, columns):
        return values[np.ix_(rows, columns)]

    return Plane("ramp", "ramp", normal, 0.0, values.shape, (10, -10), (-0.25, 0.1), UNITS, read)


def test_a_profile_follows_a_path_and_has_no_values_outside_the_volume():
    found = measure(Shape("path", ((0, 0), (3, 4), (3, 14))), ramp())
    distances, values = found.profile
    assert found.shape.length == pytest.approx(15)
    expected = np.where(distances < 5, 2.6 * distances, 8 + distances)
    assert values[distances <= 11] == pytest.approx(expected[distances <= 11], abs=1e-4)
    assert np.isnan(values[distances > 11.1]).all()


@pytest.mark.parametrize(("kind", "area", "spread"), [("rectangle", 50, 3), ("ellipse", 39.27, 4)])
def test_a_rotated_region_has_the_exact_moments(kind, area, spread):
    center = np.array([1.03, -2.01])
    first = np.array([3, 4])
    second = np.array([2, -1.5])
    corners = [center + a * first + b * second for a, b in ((-1, -1), (-1, 1), (1, 1), (1, -1))]
    found = measure(Shape(kind, tuple(map(tuple, corners))), ramp())
    assert found.area == pytest.approx(area, rel=0.01)
    assert found.statistics.mean == pytest.approx(1.08, abs=0.05)
    assert found.statistics.deviation == pytest.approx(np.hypot(13, 4.5) / spread**0.5, rel=0.01)


def test_shapes_that_cannot_be_measured_give_no_numbers():
    outside = Shape("line", ((20, 0), (23, 4)))
    assert not ramp().overlaps(outside)
    assert Row.of(1, outside, [], UNITS, {}).cells == ("5 mm", "No voxels", "")
    assert Row.of(1, outside, [ramp(), ramp("y")], UNITS, {}).cells[0] == "On two planes"
    flat = measure(Shape("ellipse", ((0, 0), (0, 0), (0, 5), (0, 5))), ramp())
    heading, row = (line.split("\t") for line in results_table([(1, flat)]).splitlines())
    assert dict(zip(heading, row, strict=True)).items() >= {"Mean": "", "Samples": "0"}.items()
