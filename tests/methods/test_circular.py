"""arc, noo and fdk against exact line integrals."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import BODY, PHANTOM, SLAB, SLICE, clear_of_edges, error, geometry_with, rms, scan_with

import arcbeam as ab
from arcbeam.simulation import Ellipsoid, Phantom, add_noise

METHODS = ("arc", "noo", "fdk")
RANDOM = np.random.default_rng(5)


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("rows", [1, 40])
@pytest.mark.parametrize(
    "angles", [17 + np.arange(360), 17 - np.arange(360), 250 + np.arange(211), -40 - np.arange(211)]
)
@pytest.mark.fit
def test_values_are_within_one_percent_of_the_phantom(curved, rows, angles):
    grid = SLICE if rows == 1 else SLAB
    scan = scan_with(
        angles, rows, curved=curved, center=((rows - 1) * 0.52, 102.3), pitch=(0.9, 0.68)
    )
    for method in METHODS:
        assert error(ab.reconstruct(scan, method, grid), grid) < 0.01, method
    assert error(ab.reconstruct(scan, "arc", grid, derivative="sharp"), grid) < 0.01


@pytest.mark.parametrize("method", ["arc", "noo"])
@pytest.mark.parametrize("curved", [False, True])
def test_under_180_degrees_is_exact_inside_the_hull_only(method, curved):
    scan = scan_with(
        200 - np.arange(0, 165.1, 0.5),
        radius=70,
        distance=100,
        columns=260,
        pitch=0.45,
        curved=curved,
    )
    image, hull = (
        ab.reconstruct(scan, method, SLICE).compute(),
        ab.exact_region(scan.geometry, SLICE),
    )
    assert error(image, SLICE, where=hull) < 0.01
    assert error(image, SLICE, where=~hull) > 0.03


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("views", "distance"), [(180, 200), (360, 900), (1000, 320)])
def test_values_do_not_depend_on_views_or_magnification(method, views, distance):
    scan = scan_with(np.arange(views) * 360 / views, distance=distance, pitch=distance / 470)
    truth = PHANTOM.render(SLICE).compute()
    bias = (ab.reconstruct(scan, method, SLICE).compute() - truth)[clear_of_edges(truth)].mean()
    assert abs(bias) < 0.001 * BODY


@pytest.mark.fit
@pytest.mark.parametrize("method", ["arc", "fdk"])
@pytest.mark.parametrize(
    "angles",
    [
        pytest.param(np.arange(200, 560) % 360, id="wrapping"),
        pytest.param(np.arange(300, 520) % 360, id="short and wrapping"),
        pytest.param(np.arange(361), id="0 and 360"),
        pytest.param(np.arange(401), id="over-scan"),
        pytest.param(np.arange(0, 400, 0.83), id="over-scan between views"),
        pytest.param(np.arange(1080), id="three turns"),
        pytest.param(np.arange(360) + RANDOM.uniform(-0.4, 0.4, 360), id="jittered"),
        pytest.param(np.arange(220) + RANDOM.uniform(-0.4, 0.4, 220), id="short and jittered"),
        pytest.param(np.delete(np.arange(360), [0, 50, 51, 52, 300]), id="dropped"),
        pytest.param(np.delete(np.arange(220), [50, 51, 140]), id="short and dropped"),
        pytest.param(np.arange(400) * 137.50776, id="golden"),
        pytest.param(np.arange(400) * 137.50776 % 360, id="golden and wrapped"),
        pytest.param(RANDOM.permutation(220), id="short and shuffled"),
    ],
)
def test_irregular_angle_lists_give_the_same_values(method, angles):
    scan = scan_with(angles, center=(0, 99.8))
    assert error(ab.reconstruct(scan, method, SLICE), SLICE) < 0.015


@pytest.mark.fit
@pytest.mark.parametrize("method", ["arc", "fdk", "bpf"])
def test_tilt_and_shifts_by_view(method):
    geometry = geometry_with(rows=48, tilt_deg=-2.5, pitch=(0.8, 0.68))
    geometry = replace(geometry, center_shifts=1.5 + RANDOM.uniform(-3, 3, (360, 2)))
    scan = PHANTOM.project(geometry).compute()
    assert error(ab.reconstruct(scan, method, SLAB), SLAB) < 0.01
    ignored = ab.Scan(scan.projections, replace(geometry, center_shifts=None))
    assert error(ab.reconstruct(ignored, method, SLAB), SLAB) > 0.01


@pytest.mark.fit
@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("column", [14.3, 95.0])
def test_half_fan(curved, column):
    scan = scan_with(rows=40, columns=110, center=(19.5, column), curved=curved)
    assert error(ab.reconstruct(scan, "fdk", SLAB), SLAB) < 0.01
    for method in ("arc", "noo", "bpf"):
        with pytest.raises(ab.ArcbeamError, match=r"half-fan.*'fdk'"):
            ab.reconstruct(scan, method, SLAB)
    with pytest.warns(ab.ArcbeamWarning, match="full turn"):
        ab.reconstruct(scan[:220], "fdk", SLAB)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("dropped", [range(713, 720), range(100, 108)])
def test_a_half_fan_turn_with_a_small_gap_keeps_its_weights_and_its_field(dropped, way):
    scan = scan_with(way * np.delete(np.arange(720) / 2, dropped), columns=110, center=(0, 14.3))
    volume = ab.reconstruct(scan, "fdk", SLICE)
    assert error(ab.corrections.mask_field(volume, SLICE, scan.geometry), SLICE) < 0.01


def test_the_mask_of_a_half_fan_helix_is_that_of_its_wider_side():
    geometry = geometry_with(np.arange(720.0), 8, columns=110, center=(3.5, 14.3))
    masks = [
        ab.corrections.mask_field(np.ones(SLICE.shape), SLICE, one)
        for one in (geometry, geometry.with_helix(3))
    ]
    assert np.array_equal(*masks) and masks[0].mean() > 0.8


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("radius", [5e3, 1e6])
def test_a_nearly_parallel_scan_with_both_ends_has_no_line(method, radius):
    scan = scan_with(np.arange(181.0), radius=radius, distance=radius, pitch=0.43)
    assert error(ab.reconstruct(scan, method, SLICE), SLICE) < 0.015


@pytest.mark.filterwarnings("ignore::arcbeam.errors.ArcbeamWarning")
@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("derivative", ["centered", "sharp"])
@pytest.mark.parametrize("fault", ["truncated", "first column", "last column"])
@pytest.mark.fit
def test_faults_at_row_ends_shift_the_values_no_more_than_with_fdk(fault, derivative, curved):
    columns = 96 if fault == "truncated" else 256  # the latter just fills a transform
    circle = geometry_with(np.arange(-360.0, 360, 2), 24, columns=columns, curved=curved)
    grid = ab.Grid((1, 40, 40), 0.6)
    for geometry, methods in (
        (circle[:180], ("arc", "noo")),
        (circle.with_helix(8), ["katsevich"]),
    ):
        scan = PHANTOM.project(geometry).compute()
        if fault != "truncated":
            scan.projections[:, :, 0 if fault == "first column" else -1] = 5
        expected = ab.reconstruct(scan, "fdk", grid).mean().compute()
        for method in methods:
            found = ab.reconstruct(scan, method, grid, derivative=derivative).mean().compute()
            assert found == pytest.approx(expected, abs=0.01 * BODY), method


@pytest.mark.parametrize("method", METHODS)
def test_an_offset_detector_that_sees_the_whole_object_is_fine(method):
    scan = scan_with(np.arange(230), columns=260, center=(0, 100.4))
    assert error(ab.reconstruct(scan, method, SLICE), SLICE) < 0.01


@pytest.mark.parametrize("method", METHODS)
def test_smoother_filters_lower_the_noise_and_keep_the_value(method):
    scan = add_noise(scan_with(), 1e4, scale=1).compute()
    windows = ("ramp", "shepp-logan", "cosine", "hamming", "hann")
    choices = [*({"window": window} for window in windows), {"window": "hann", "cutoff": 0.5}]
    patches = [
        ab.reconstruct(scan, method, SLICE, **options)[0, 47:65, 22:40].compute()
        for options in choices
    ]
    assert (np.diff([patch.std() for patch in patches]) < 0).all()
    assert [patch.mean() for patch in patches] == pytest.approx([BODY] * 6, rel=0.01)


@pytest.mark.fit
def test_the_sharp_derivative_has_fdks_edge_width():
    disc = Phantom((Ellipsoid(1, (0, 6, -9), (1e3, 15, 15)),))
    scan, grid = (
        disc.project(geometry_with(np.arange(1440) / 4)).compute(),
        ab.Grid((1, 400, 400), 0.1, (0, 6, -9)),
    )
    ring = (np.hypot(grid.y[:, None] - 6, grid.x + 9) / 0.04).astype(int).ravel()

    def width(method, **options):
        image = ab.reconstruct(scan, method, grid, **options).compute().ravel()
        profile = np.bincount(ring, image)[350:400] / np.bincount(ring)[350:400]
        falling = np.minimum.accumulate(profile)[::-1]
        return np.ptp(np.interp([0.1, 0.9], falling, np.arange(50)))

    assert width("arc") > 1.4 * width("fdk")
    for method in ("arc", "noo"):
        assert width(method, derivative="sharp") == pytest.approx(width("fdk"), rel=0.1)


def test_a_region_of_interest_is_a_crop_and_follows_the_source():
    scan = scan_with(np.arange(220), 40)
    whole = ab.reconstruct(scan, grid=SLAB).compute()
    raised = ab.Scan(scan.projections, replace(scan.geometry, source_z=np.full(220, 7.0)))
    part = ab.Grid(
        (4, 20, 30), 0.75, (SLAB.z[6:10].mean() + 7, SLAB.y[60:80].mean(), SLAB.x[10:40].mean())
    )
    assert (
        rms(ab.reconstruct(raised, grid=part).compute() - whole[6:10, 60:80, 10:40]) < 1e-5 * BODY
    )
