"""The geometry's conventions, the kinds of scan, and the validation of arguments."""

import pickle
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import zarr
from helpers import geometry_with, small_scan

import arcbeam as ab
from arcbeam.geometry.coverage import exact_fraction, field_radius, scan_kind
from arcbeam.simulation import Ellipsoid, Phantom


def test_a_point_projects_to_the_pixel_that_the_conventions_give():
    ball = Phantom((Ellipsoid(1, (4, 10, -20), (1, 1, 1)),))
    detector = ab.Detector((81, 201), (0.25, 0.5), center=(20, 110))
    geometry = ab.Geometry(100, 150, detector, [0, 90], source_z=[0, 2])
    # From +x the ball is 120 mm deep and 10 across; from +y, 90 deep and 20 across.
    expected = [
        (20 + 4 * 150 / 120 / 0.25, 110 + 10 * 150 / 120 / 0.5),
        (20 + 2 * 150 / 90 / 0.25, 110 + 20 * 150 / 90 / 0.5),
    ]
    for image, point in zip(np.asarray(ball.project(geometry).projections), expected, strict=True):
        found = [(image * index).sum() / image.sum() for index in np.indices(image.shape)]
        assert found == pytest.approx(point, abs=0.1)
        assert image.max() == pytest.approx(2, abs=0.05)


def test_positive_tilt_moves_the_axis_to_higher_columns_at_higher_rows():
    rod = Phantom((Ellipsoid(1, (0, 0, 0), (1e3, 2, 2)),))
    image = np.asarray(rod.project(geometry_with([0], 101, pitch=1, tilt_deg=3)).projections[0])
    columns = image @ np.arange(200) / image.sum(axis=1)
    assert np.polyfit(np.arange(101), columns, 1)[0] == pytest.approx(
        np.tan(np.radians(3)), rel=0.02
    )


@pytest.mark.parametrize(
    ("angles", "kind"),
    [
        (np.arange(360), "full"),
        (np.arange(361), "full"),
        (-np.arange(400), "full"),
        (np.arange(0, 360, 30), "full"),
        (np.arange(0, 360, 90), "full"),
        (np.arange(89) * 137.50776 % 360, "full"),
        (np.delete(np.arange(360), [7, 8, 200]), "full"),
        (np.arange(300, 520) % 360, "short"),
        (np.arange(340), "short"),
        (np.arange(0, 241, 20), "short"),
        (np.arange(181), "super-short"),
    ],
)
def test_scans_are_classified_by_angular_range(angles, kind):
    assert scan_kind(geometry_with(angles)) == kind


@pytest.mark.parametrize("feed", [12, -12])
def test_a_helix_keeps_its_handedness_for_rising_and_falling_angles(feed):
    for angles in (np.arange(900.0), -np.arange(900.0) % 360):
        helix = geometry_with(angles, rows=8).with_helix(feed, center_z=5)
        assert scan_kind(helix) == "helical"
        assert helix.orbit.feed == pytest.approx(feed)
        assert helix.source_z.mean() == pytest.approx(5)


@pytest.mark.parametrize("arc", [170, 180, 195, 230])
def test_exact_fraction_is_the_area_of_the_exact_region(arc):
    geometry, grid = geometry_with(np.arange(arc + 1.0)), ab.Grid((1, 500, 500), 0.2)
    area = ab.exact_region(geometry, grid).sum() * 0.2**2
    assert area / (np.pi * field_radius(geometry) ** 2) == pytest.approx(
        exact_fraction(geometry), abs=0.005
    )


def test_default_grid_covers_the_field_at_the_detectors_resolution():
    geometry = geometry_with(rows=30, center=(4.5, 99.5))
    grid = ab.default_grid(geometry)
    assert grid.spacing == pytest.approx(np.array([0.7, 0.68, 0.68]) / 1.6)
    assert 0 <= grid.x[-1] - field_radius(geometry) < grid.spacing[2]
    assert grid.z == pytest.approx(geometry.detector.w / 1.6)


def test_geometries_are_immutable_comparable_and_picklable():
    angles = np.arange(5.0)
    geometry = geometry_with(angles)
    angles[0] = 99
    assert geometry == pickle.loads(pickle.dumps(geometry)) == geometry_with(np.arange(5))
    assert geometry != geometry[:4]
    assert eval(repr(geometry), vars(ab.geometry)) == geometry
    with pytest.raises(AttributeError):
        geometry.source_to_axis = 1


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array, zarr.array])
@pytest.mark.parametrize("views", [slice(5, 30), slice(None, None, -2), [9, 2, 3]])
def test_indexing_a_scan_keeps_those_views(wrap, views):
    scan = small_scan()
    part = ab.Scan(wrap(scan.projections), scan.geometry)[views]
    assert np.array_equal(part.projections, scan.projections[views])
    assert np.array_equal(part.geometry.angles_deg, scan.geometry.angles_deg[views])
    assert np.array_equal(part.projections[1, 12:3:-2, 5], scan.projections[views][1, 12:3:-2, 5])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (
            lambda: ab.Scan(np.zeros((359, 1, 200)), geometry_with()),
            "359 projections but 360 angles",
        ),
        (lambda: ab.Scan(np.zeros((360, 200, 1)), geometry_with()), "detector's shape"),
        (lambda: geometry_with(radius=400), "nearer than the axis"),
        (lambda: geometry_with([0, np.nan]), "NaN"),
        (lambda: geometry_with(360), "one angle for each projection"),
        (lambda: geometry_with(pitch=0), "positive length"),
        (lambda: geometry_with(pitch=9, curved=True), "arc length"),
        (lambda: ab.Grid((5, 5), 1), "3 numbers"),
        (lambda: ab.Grid((5, 0, 5), 1), "at least 1"),
        (lambda: ab.Geometry(1, 2, ab.Detector((1, 4), 1), [0, 1], [0]), "per projection"),
        (lambda: geometry_with()[400:], "none of the 360 projections"),
    ],
)
def test_an_invalid_argument_gives_a_specific_error(make, words):
    with pytest.raises(ab.ArcbeamError, match=words):
        make()


@pytest.mark.fit
@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import arcbeam.cli", ("numba", "dask", "scipy")),
        ("import arcbeam as ab; [getattr(ab, n) for n in ab.__all__]", ("napari", "qtpy")),
    ],
)
def test_imports_do_not_load_heavy_packages(code, unwanted):
    listed = subprocess.check_output(
        [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True
    )
    assert not set(unwanted) & set(listed.split())
