"""Fixtures that open a real window, with a small scan or with one that is treated as large."""

import gc
import threading

import numpy as np
import pytest
import tifffile
from gui_helpers import SAMPLE
from helpers import counts_of, scan_with

from arcbeam.cli.gui import has_display
from arcbeam.settings.geometry import settings_of
from arcbeam.settings.toml_file import to_toml


@pytest.fixture
def user(request, caplog):
    """The driver of a real window that has the workbench in it."""
    if not has_display():
        pytest.skip("needs a display; scripts/test.py provides one")
    import napari
    from napari.settings import get_settings
    from tutorials import Driver

    request.getfixturevalue("qtbot")  # It fails the test on an exception in any Qt slot.
    get_settings().application.confirm_close_window = False
    # napari collects garbage when a layer is removed. That is slow with earlier tests' objects.
    gc.collect()
    gc.freeze()
    driver = Driver(napari.Viewer())
    driver.viewer.window.resize(1366, 768)
    yield driver
    if driver.active.workspace.gui_thread.is_open:
        driver.viewer.close()
    driver.wait(lambda: not any(t.name.startswith("arcbeam") for t in threading.enumerate()))
    assert not [record for record in caplog.get_records("call") if record.name == "arcbeam"]


def reconstructed(user, path):
    user.viewer.open(path, plugin="napari-arcbeam")
    user.wait()
    user.press(user.workbench.reconstruct_button)
    return user.active.result.layer


@pytest.fixture
def live(user):
    """The live layer of a small scan."""
    return reconstructed(user, SAMPLE)


@pytest.fixture(scope="session")
def wide_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wide")
    scan = scan_with(np.arange(0, 360, 2.0), rows=48, columns=192, pitch=0.64)
    for view, image in enumerate(counts_of(scan)):
        tifffile.imwrite(folder / f"view_{view:03}.tif", image)
    settings = settings_of(scan.geometry).updated(
        air=50_000, grid_shape=(48, 192, 192), voxel_size=0.4
    )
    (folder / "scan.toml").write_text(to_toml(settings, folder))
    return folder


@pytest.fixture
def large(user, wide_folder, monkeypatch):
    """A live layer of 192² voxels, with the size thresholds lowered so that it counts as large."""
    sizes = {"samplers.QUICK_UPDATES": 0, "samplers._COARSE_SIDE": 48, "previews._COLUMNS": 48}
    for name, value in (sizes | {"regions.TILE": 16, "picture_cache.TILE": 16}).items():
        monkeypatch.setattr(f"arcbeam.gui.logic.live.{name}", value)
    return reconstructed(user, wide_folder)
