"""Paganin's filter, against nabu's and against a simulated wave."""

import h5py
import numpy as np
import pytest
from helpers import ROOT, clear_of_edges, rms

import arcbeam as ab
from arcbeam.corrections import retrieve_phase
from arcbeam.workflow.samples import open_sample

LIGHT, NABU = np.load(ROOT / "tests" / "data" / "nabu_paganin.npy")
PARALLEL = ab.Geometry.parallel(ab.Detector(LIGHT.shape, 0.002), [0])


def transmission_of(scan):
    return np.exp(-scan.compute().projections)


@pytest.mark.parametrize(
    ("geometry", "distance"),
    [(PARALLEL, 20), (ab.Geometry(25, 125, ab.Detector(LIGHT.shape, 0.01), [0]), None)],
)
def test_it_matches_nabu_in_parallel_and_cone_beams(geometry, distance):
    scan = retrieve_phase(ab.Scan(-np.log(LIGHT)[None], geometry), 400, 25, distance)
    np.testing.assert_allclose(transmission_of(scan)[0], NABU, atol=3e-4)


@pytest.mark.fit
def test_the_phase_sample_reconstructs_to_its_true_values():
    dataset = open_sample("phase").updated(paganin=600)
    grid = dataset.grid[16:32]
    truth = dataset.source.truth.render(grid, 2).compute()
    volume = ab.reconstruct(dataset.scan, "fdk", grid).compute()
    inside = clear_of_edges(truth)
    assert rms((volume - truth)[inside]) < 0.045 * 0.07
    assert volume[inside].mean() == pytest.approx(0.07, rel=0.01)


@pytest.mark.parametrize(("rows", "length"), [(1, 4), (3, 6), (90, 2.5), (40, 30)])
@pytest.mark.filterwarnings("ignore:The phase filter is")  # Extreme lengths are tested too.
def test_means_and_edges_are_kept_whatever_rows_are_read(rows, length):
    lines = np.random.default_rng(0).normal(0.7, 0.05, (2, rows, 70)).astype(np.float32)
    geometry = ab.Geometry.parallel(ab.Detector((rows, 70), 1), [0, 90])
    scan = retrieve_phase(ab.Scan(lines, geometry), length=length)
    whole = scan.stack.read_all()
    assert np.exp(-whole).mean() == pytest.approx(np.exp(-lines).mean(), rel=1e-5)
    assert np.abs(whole - 0.7).max() < 0.04 and whole.std() < 0.02
    for top in range(0, rows, 7):
        part = slice(top, min(top + 5, rows))
        np.testing.assert_allclose(scan.stack.read_all(part), whole[:, part], atol=2e-6)


def test_a_bad_value_stays_in_its_pixel():
    lines = np.zeros((1, *LIGHT.shape), np.float32)
    lines[0, 5, 9] = np.nan
    light = transmission_of(retrieve_phase(ab.Scan(lines, PARALLEL), length=3))
    assert np.argwhere(np.isnan(light)).tolist() == [[0, 5, 9]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "Give one of them"),
        ((600,), "energy_kev"),
        ((600, 20), "propagation_distance"),
        ((-1, 20, 20), "not negative"),
        ((600, 20, 2e6), "Check that the pixel size and the distance are in mm"),
    ],
)
def test_missing_or_wrong_arguments_are_named(arguments, message):
    with pytest.raises(ab.ArcbeamError, match=message):
        retrieve_phase(ab.Scan(LIGHT[None], PARALLEL), *arguments)


@pytest.mark.parametrize("kind", ["exchange", "nxtomo"])
def test_the_energy_and_the_distance_come_from_the_file(tmp_path, kind):
    path = tmp_path / "scan.h5"
    is_nexus = kind == "nxtomo"
    instrument = "entry/instrument/" if is_nexus else "measurement/instrument/"
    values = {
        "beam/incident_energy" if is_nexus else "monochromator/energy": (25_000, "eV"),
        "detector/distance": (0.02, "m"),
        "detector/x_pixel_size": (2, "um"),
    }
    with h5py.File(path, "w") as file:
        file[f"{instrument}detector/data" if is_nexus else "exchange/data"] = -np.log([LIGHT] * 2)
        file["entry/sample/rotation_angle" if is_nexus else "exchange/theta"] = [0.0, 90]
        if is_nexus:
            file["entry/definition"] = "NXtomo"
        for name, (value, unit) in values.items():
            file.create_dataset(instrument + name, data=value).attrs["units"] = unit
    np.testing.assert_allclose(
        transmission_of(ab.load(path, parallel=True, paganin=400))[0], NABU, atol=3e-4
    )


def test_without_a_pixel_size_it_takes_a_length(tmp_path):
    np.save(tmp_path / "lines.npy", -np.log([LIGHT] * 2))
    known = {"parallel": True, "energy_kev": 25, "propagation_distance": 20}
    with pytest.raises(ab.ArcbeamError, match="needs the pixel size"):
        ab.load(tmp_path / "lines.npy", paganin=400, **known)
    with pytest.warns(ab.ArcbeamWarning, match="pixel size is not known"):
        scan = ab.load(tmp_path / "lines.npy", parallel=True, paganin_length=2.8095)
    np.testing.assert_allclose(transmission_of(scan)[0], NABU, atol=3e-4)


@pytest.mark.parametrize("length", [2, 5])
def test_a_truncated_row_keeps_its_slope(length):
    """The fringes of a polynomial transmission are exact: ``T - L² T''``."""
    u = np.linspace(-1, 1, 120)
    contact = 0.3 + 0.1 * u + 0.3 * u**2
    fringed = contact - length**2 * 0.6 * (u[1] - u[0]) ** 2
    geometry = ab.Geometry.parallel(ab.Detector((4, len(u)), 1), [0])
    scan = retrieve_phase(ab.Scan(-np.log(np.tile(fringed, (1, 4, 1))), geometry), length=length)
    np.testing.assert_allclose(transmission_of(scan)[0, 2], contact, atol=2e-3)
