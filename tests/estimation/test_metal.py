"""Metal artifact reduction, against a scan of the same object without metal."""

import pickle
from functools import cache

import numpy as np
import pytest
from helpers import geometry_with, rms
from scipy import ndimage

import arcbeam as ab
from arcbeam.cli import main
from arcbeam.corrections import reduce_metal
from arcbeam.estimation.metal.marks import Marks
from arcbeam.estimation.metal.reduction import find_metal
from arcbeam.simulation import Ellipsoid, Phantom, add_noise
from arcbeam.simulation.physics import transmitted

pytestmark = [pytest.mark.fit, pytest.mark.filterwarnings("ignore:.*(clipped|hot pixel|zingers)")]

TURN = np.arange(0, 360, 1.5)
CONE = geometry_with(TURN, 16, columns=100, pitch=1.3)
GEOMETRIES = {
    "cone": CONE,
    "short": CONE[:145],
    "fan": geometry_with(TURN, columns=128, pitch=1),
    "parallel": ab.Geometry.parallel(ab.Detector((6, 100), 0.8), TURN / 2),
    "offset": geometry_with(TURN, 8, columns=70, pitch=1.3, center=(3.5, 18)),
    "helix": geometry_with(np.arange(0, 1080, 2.0), 16, columns=100, pitch=1.3).with_helix(9),
}
BODY = Phantom(
    (Ellipsoid(1, (0, 1, -2), (1e3, 28, 33), 20), Ellipsoid(-1, (0, -4, -18), (9, 4, 4)))
)
BONE = Phantom((Ellipsoid(1, (0, -16, 10), (1e3, 4, 6)),))
PLACES = ((10, 12), (8, -13), (-6, 1))


def pins(radius=2.5):
    return Phantom(tuple(Ellipsoid(1, (0, y, x), (1e3, radius, radius)) for y, x in PLACES))


@cache
def scanned(name, radius=2.5, material="iron", photons=2e5):
    geometry = GEOMETRIES[name]
    water, bone, metal = (
        one.project(geometry).compute().projections for one in (BODY, BONE, pins(radius or 1e-6))
    )
    light = transmitted(
        {"water": water - bone - metal, "bone": bone}
        | {material: metal + bone * (material == "bone")}
    )
    counts = np.random.default_rng(0).poisson(photons * light).astype(np.float32)
    return ab.corrections.flat_field(ab.Scan(counts, geometry), photons).compute()


def errors(name, method, treated, scan, radius=2.5):
    """Return the errors before and after, away from the pins, and check that the pins show."""
    grid = ab.default_grid(scan.geometry)
    grid = grid[len(grid.z) // 2]
    without_metal = scanned(name, 0, photons=1e9)
    plain, image, truth = (
        ab.reconstruct(one, method, grid).compute()[0] for one in (scan, treated, without_metal)
    )
    apart = np.min([np.hypot(grid.y[:, None] - y, grid.x - x) for y, x in PLACES], axis=0) - radius
    away = (apart > 3) & (truth > 0.015)
    assert image[apart < -1].min() > 4 * truth[away].mean() > image[apart > 2].max()
    wrong = (ndimage.gaussian_filter((one - truth) * (apart > 2), 1) for one in (plain, image))
    return [rms(one[away]) / truth[away].mean() for one in wrong]


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, "fdk") for name in ("cone", "fan", "parallel", "offset")),
        ("short", "arc"),
        pytest.param("helix", "katsevich", marks=pytest.mark.slow),
    ],
)
def test_the_streaks_are_removed_and_the_metal_is_kept(name, method):
    before, after = errors(name, method, reduce_metal(scanned(name)), scanned(name))
    assert after < 0.04 and before > 3 * after


def test_photon_starvation_is_handled():
    scan = scanned("fan", 4, photons=3000)
    lines = np.where(scan.projections > 11, np.inf, scan.projections)
    assert np.isinf(lines).mean() > 0.002
    for given in (scan, ab.Scan(lines, scan.geometry)):
        before, after = errors("fan", "fdk", reduce_metal(given), scan, 4)
        assert before > 3 * after


@pytest.mark.parametrize("material", ["water", "bone", "aluminium"])
def test_bone_and_light_beads_are_not_taken_for_metal(material):
    scan = scanned("parallel", material=material) if material != "water" else scanned("parallel", 0)
    with pytest.warns(ab.ArcbeamWarning, match="No metal was found, so nothing is changed"):
        assert reduce_metal(scan) is scan


def test_dense_beads_that_cause_no_streaks_are_treated_only_on_request():
    beads = Phantom((*BODY.ellipsoids, *(Ellipsoid(6, (0, *at), (2, 2, 2)) for at in PLACES)))
    scan = ab.Scan(0.02 * beads.project(GEOMETRIES["fan"]).compute().projections, GEOMETRIES["fan"])
    assert reduce_metal(scan) is not scan
    for seed in range(3):  # Noise is no proof of streaks either.
        noisy = add_noise(scan, 3000, seed=seed).compute()
        assert find_metal(noisy, needs_streaks=True).marks is None


@pytest.mark.parametrize("foam", [0.04, 0.1])
def test_a_part_in_a_light_holder_is_not_taken_for_metal(foam):
    geometry = GEOMETRIES["fan"]
    part = Phantom((Ellipsoid(1, (0, 3, 2), (1e3, 9, 14), 30),))
    holder, solid = (one.project(geometry).compute().projections for one in (BODY, part))
    scan = ab.Scan(-np.log(transmitted({"water": foam * holder + solid})), geometry)
    with pytest.warns(ab.ArcbeamWarning, match="No metal was found"):
        assert reduce_metal(scan) is scan


@pytest.mark.parametrize("radius", [22, 29])
def test_an_object_that_is_mostly_metal_is_left_unchanged(radius):
    geometry = GEOMETRIES["fan"]
    whole, core = (
        Phantom((Ellipsoid(0.3, (0, 2, 1), (1e3, r, r)),)).project(geometry).compute().projections
        for r in (29, radius)
    )
    scan = ab.Scan(-np.log(transmitted({"water": whole - core, "titanium": core})), geometry)
    with pytest.warns(ab.ArcbeamWarning, match="nothing is changed.*use beam_hardening"):
        assert reduce_metal(scan) is scan


def test_it_takes_a_threshold_or_a_mask():
    scan = scanned("fan")
    grid = ab.Grid((1, 300, 300), 0.2)
    mask = pins().render(grid).compute() > 0
    for treated in (reduce_metal(scan, 0.15), reduce_metal(scan, mask=mask, grid=grid)):
        assert errors("fan", "fdk", treated, scan)[1] < 0.04
    with pytest.warns(ab.ArcbeamWarning, match="No voxel exceeds"):
        assert reduce_metal(scan, 50) is scan
    marks = Marks.from_text(Marks.of(mask, grid).as_text())
    np.testing.assert_array_equal(marks.on(grid), mask)
    with pytest.raises(ab.ArcbeamError, match="metal_labels"):
        Marks.from_text("a.tif")


def test_a_large_scan_is_found_binned_and_does_not_depend_on_slabs(monkeypatch):
    monkeypatch.setattr("arcbeam.estimation.coarse._VOXELS", 60_000)
    treated = pickle.loads(pickle.dumps(reduce_metal(scanned("cone"))))
    whole = treated.stack.read_all()
    np.testing.assert_allclose(treated.stack.read_all(slice(5, 8)), whole[:, 5:8], atol=1e-4)
    before, after = errors("cone", "fdk", treated, scanned("cone"))
    assert after < 0.04 and before > 3 * after


def test_on_a_wide_scan_a_thin_wire_is_found_and_pores_beside_a_pin_are_kept():
    geometry = geometry_with(np.arange(0, 360, 0.75), 8, columns=640, pitch=0.16)

    def rods(*circles):
        shapes = [Ellipsoid(1, (0, y, x), (1e3, radius, radius)) for y, x, radius in circles]
        return Phantom(shapes).project(geometry).compute().projections

    pin, wire = (8, 5, 2), (-9, -3, 0.2)
    pores = [(8, 8.2, 0.5), (4.8, 5, 0.5), (-9, -1.8, 0.5)]
    steel = rods(pin, wire)
    body = rods((0, 0, 28)) - rods(*pores)
    scan, twin = (
        ab.Scan(-np.log(transmitted({"water": body - metal, "iron": metal})), geometry)
        for metal in (steel, 0 * steel)
    )
    grid = ab.Grid((1, 300, 300), 0.1)
    plain, image, truth = (
        ab.reconstruct(one, "fdk", grid).compute()[0] for one in (scan, reduce_metal(scan), twin)
    )

    def beyond(y, x, radius):
        return np.hypot(grid.y[:, None] - y, grid.x - x) - radius

    value = np.median(truth)
    apart = np.minimum(beyond(*pin), beyond(*wire))
    beside = (apart > 0.5) & (apart < 3)
    before, after = (
        rms(ndimage.gaussian_filter((one - truth) * (apart > 0.3), 1)[beside]) / value
        for one in (plain, image)
    )
    assert after < 0.05 and before > 3 * after
    for pore in pores:
        assert image[beyond(*pore) < -0.2].mean() < 0.2 * value
    near_wire = image[beyond(*wire) < 0.8]
    assert 2 * np.sqrt((near_wire > near_wire.max() / 2).sum() / np.pi) == pytest.approx(4, abs=0.8)


def test_auto_suggests_metal_artifact_reduction_and_the_command_reports_the_metal(tmp_path, capsys):
    ab.save_scan(scanned("cone"), tmp_path / "pins")
    ab.save_scan(scanned("cone", 0), tmp_path / "none")
    for name, said in (("pins", "Metal: "), ("none", "No metal was found")):
        folder = str(tmp_path / name)
        assert main(["auto", folder]) == 0
        assert ("Set --metal" in capsys.readouterr().out) == (name == "pins")
        assert main(["reconstruct", folder, f"{folder}.tif", "--metal"]) == 0
        assert said in capsys.readouterr().out
