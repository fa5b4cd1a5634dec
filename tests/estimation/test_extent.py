"""Fitting the grid to the object never cuts any of it off."""

import numpy as np
import pytest
import tifffile
from helpers import BODY, geometry_with

import arcbeam as ab
from arcbeam.cli import main
from arcbeam.simulation import Ellipsoid, Phantom, add_noise
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.object_grid import with_fitted_grid

pytestmark = pytest.mark.fit

CONE = geometry_with(np.arange(0, 360, 1.5), 96, 400, 640, columns=128, pitch=1.0)
CORE = Ellipsoid(BODY, (-4, 3, -2), (9, 12, 10))
PARTS = {
    "alone": (),
    "a faint holder": (Ellipsoid(BODY / 50, (-4, 6, 0), (15, 20, 14)),),
    "a wire": (Ellipsoid(BODY, (4, -20, 10), (12, 0.5, 0.5)),),
    "a crumb": (Ellipsoid(BODY, (16, 5, 22), (1, 1, 1)),),
}


def scanned(parts, geometry=CONE):
    return add_noise(Phantom((CORE, *parts)).project(geometry), 1e5, scale=1).compute()


@pytest.mark.parametrize("views", [240, 135])
@pytest.mark.parametrize("name", PARTS)
def test_all_of_the_object_is_kept_and_much_air_is_not(name, views, monkeypatch):
    monkeypatch.setattr("arcbeam.estimation.coarse._VOXELS", 300_000)  # so that it is binned
    dataset = Dataset.of(scanned(PARTS[name], CONE[:views]))
    fitted = with_fitted_grid(dataset).dataset
    truth = Phantom((CORE, *PARTS[name]))
    kept = fitted.masked_and_scaled(truth.render(fitted.grid, 2), fitted.grid).sum().compute()
    assert kept == pytest.approx(truth.render(dataset.grid, 2).sum().compute(), rel=1e-5)
    if views == len(CONE):
        assert np.prod(fitted.grid.shape) < 0.6 * np.prod(dataset.grid.shape)


def test_an_object_that_fills_the_field_keeps_it():
    wide = Ellipsoid(BODY, (0, 0, 0), (1e3, 45, 30))
    dataset = Dataset.of(scanned((wide,)))
    fitted = with_fitted_grid(dataset).dataset
    assert fitted.grid == dataset.grid and not fitted.settings.mask_radius


def test_the_command_gives_the_same_values_and_auto_tells_the_saving(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("arcbeam.workflow.auto.suggestions._LONG_RUN_UPDATES", 0)
    scan = scanned(())
    folder = tmp_path / "scan"
    ab.save_scan(scan, folder)
    out = tmp_path / "v.tif"
    assert not main(["auto", str(folder)])
    assert "Fitting the grid to the object would save about" in capsys.readouterr().out
    assert not main(["reconstruct", str(folder), str(out), "--fit-object", "--save-settings"])
    volume = tifffile.imread(out)
    whole = ab.reconstruct(scan, grid=Dataset.open(folder).grid).compute()
    np.testing.assert_allclose(volume[volume != 0], whole[volume != 0], atol=1e-6)
    assert volume.size < CONE.shape[1] * 128**2 / 3
