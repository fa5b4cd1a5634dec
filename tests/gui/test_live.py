"""Progressive display: pictures follow the screen, and the layer's data stay exact."""

import threading

import dask.array as da
import numpy as np
import pytest
from gui_helpers import Gate, drawn_grid, expected_slice
from helpers import BODY, PHANTOM, rms, shown
from napari.layers.utils.stack_utils import stack_to_images

import arcbeam as ab
from arcbeam.gui.logic.live.refinement import refinement_levels, slice_viewport
from arcbeam.gui.logic.live.samplers import Reconstruction
from arcbeam.runtime.progress import checkpoint


class RegionLog:
    """Records the sharp regions that are reconstructed, and blocks them while `holding` is set."""

    def __init__(self, monkeypatch, is_sharp=lambda region, coarse: not coarse):
        self.sharp = []
        self.holding = False
        values = Reconstruction.values

        def logged(sampler, region, coarse):
            while self.holding and is_sharp(region, coarse):
                threading.Event().wait(0.01)
                checkpoint()
            result = values(sampler, region, coarse)
            if is_sharp(region, coarse):
                self.sharp.append(region)
            return result

        monkeypatch.setattr(Reconstruction, "values", logged)


def set_camera(user, zoom, y=0, x=0):
    user.viewer.scene.camera.update({"zoom": zoom, "center": (0, y, x)})
    user.wait()


def whole_volume(user):
    dataset = user.active.dataset
    return ab.reconstruct(dataset.scan, "arc", dataset.grid).compute()


@pytest.mark.parametrize("asynchronous", [False, True])
def test_scrolling_and_editing_never_block_and_stale_results_are_dropped(
    user, live, monkeypatch, asynchronous
):
    from napari.settings import get_settings

    settings = get_settings()
    monkeypatch.setattr(settings.experimental, "async_", asynchronous)
    monkeypatch.setattr(user.viewer._layer_slicer, "_force_sync", not asynchronous)
    before, gate = settings.model_dump(), Gate(monkeypatch)
    for z in (-30, 22, 30):
        user.viewer.dims.set_point(1, z)
    user.wait(gate.reached.is_set)
    for method in ("fdk", "bpf", "noo"):
        user.workbench.volume.method.value = method
        user.wait(lambda: user.active.ready)
    gate.open.set()
    user.wait()
    user.wait(lambda: live.loaded)
    assert threading.main_thread() not in gate.threads
    assert shown(live) == expected_slice(user) and live.name.endswith("noo")
    assert settings.model_dump() == before


def test_neighboring_slices_are_prefetched_into_a_bounded_cache(user, live):
    cache, lazy = user.active.workspace.pictures.cache, user.active.result.lazy
    cache.budget = 14 * shown(live).nbytes
    for index in range(10, 30):
        user.go_to(user.active.dataset.grid.z[index])
    passed, ahead = (refinement_levels(lazy, slice_viewport(lazy, index))[0] for index in (10, 32))
    user.wait(lambda: cache.has(lazy, ahead))
    assert cache.arrays.nbytes <= cache.budget and not cache.has(lazy, passed)


def test_a_coarse_picture_comes_first_and_is_labeled_and_correctly_placed(user, large, monkeypatch):
    log, grid = RegionLog(monkeypatch), user.active.dataset.grid
    set_camera(user, 40, 8, 6)
    log.holding = True
    user.viewer.dims.set_point(1, grid.z[30])
    user.wait(
        lambda: "Coarse" in user.workbench.progress.bar.format() and shown(large).shape == (48, 48)
    )
    y, x = drawn_grid(large)
    coarse = ab.Grid((1, 48, 48), y[1] - y[0], (grid.z[30], y.mean(), x.mean()))
    truth, picture = (
        PHANTOM.render(coarse, 4).compute()[0],
        shown(large) * (np.hypot(y[:, None], x) < 35),
    )
    assert picture.sum() == pytest.approx(truth.sum(), rel=0.01)
    assert rms(picture - truth) < 0.06 * BODY
    for axis, at in ((1, y), (0, x)):
        middle = np.average(at, weights=picture.sum(axis))
        assert middle == pytest.approx(np.average(at, weights=truth.sum(axis)), abs=0.05)
    true = whole_volume(user)[30]
    assert large.data[30].compute() == pytest.approx(true, abs=1e-6)

    log.holding = False
    user.wait()
    rows, columns = (
        np.rint((at - grid.y[0]) / grid.spacing[1]).astype(int) for at in drawn_grid(large)
    )
    assert (
        "Coarse" not in user.workbench.progress.bar.format() and shown(large).size < true.size / 2
    )
    assert shown(large) == pytest.approx(true[np.ix_(rows, columns)], abs=1e-6)
    # The status bar's value is that of the voxel under the pointer.
    value = large.get_value((0, grid.z[30], grid.y[115], grid.x[110]), world=True)
    assert value == pytest.approx(true[115, 110], abs=1e-6)


def test_the_step_follows_the_zoom_and_panning_computes_only_what_is_new(user, large, monkeypatch):
    log, voxel = RegionLog(monkeypatch), user.active.dataset.grid.spacing[2]
    set_camera(user, 0.6 / voxel)
    user.go_to(3)
    assert shown(large).shape == (96, 96)
    here = user.active.workspace.slice_index(user.active.dataset.grid)
    user.go_to(-3)
    set_camera(user, 60, -10, -20)
    user.go_to(3)
    for x in (-14, -8, -20):
        set_camera(user, 60, -10, x)
    times = np.zeros((192, 192), int)
    for z, y, x in log.sharp:
        times[np.ix_(y, x)] += z.start == here and x.step == 1
    assert times.max() == 1 and 0.02 < times.mean() < 0.4


def test_an_edit_of_the_geometry_reads_no_file_for_its_coarse_picture(user, large, monkeypatch):
    user.wait(lambda: user.active.result.lazy.sampler.is_prepared)
    set_camera(user, 40)
    user.wait(lambda: all(one.name != "arcbeam pictures" for one in threading.enumerate()))
    log, images, reads = RegionLog(monkeypatch), user.active.dataset.source.images, []
    log.holding = True
    read, before = type(images).read, user.active.result.lazy
    monkeypatch.setattr(type(images), "read", lambda *a: (reads.append(a), read(*a))[1])
    user.active.edit(center=(23.5, 99.5), tilt_deg=0.5, source_to_axis=201)
    user.wait(lambda: user.active.result.lazy is not before and shown(large).shape == (48, 48))
    assert not reads and shown(large).max() > BODY
    log.holding = False
    user.wait()
    assert reads


@pytest.mark.parametrize("order", [(0, 2, 1, 3), (0, 3, 2, 1)])
def test_a_vertical_plane_refines_to_exact_values(user, large, monkeypatch, order):
    true, gate, grid = whole_volume(user), Gate(monkeypatch), user.active.dataset.grid
    user.viewer.dims.order = order
    user.viewer.dims.set_point(order[1], grid.y[110])
    user.viewer.reset_view()
    user.wait(gate.reached.is_set)
    gate.open.set()
    user.wait()
    assert threading.main_thread() not in gate.threads
    plane = true[:, 110] if order[1] == 2 else true[:, :, 110].T
    assert shown(large) == pytest.approx(plane, abs=1e-6) and large.data.shape == true.shape


def test_the_3d_view_refines_and_leaves_the_data_exact(user, large, monkeypatch):
    monkeypatch.setattr("arcbeam.gui.logic.live.refinement.VOLUME_SIZES", (3_500, 30_000))
    true, log = whole_volume(user), RegionLog(monkeypatch, lambda region, _: region[0].step < 8)
    log.holding = True
    user.viewer.dims.ndisplay = 3
    user.wait(lambda: shown(large).shape == (6, 24, 24), 60)
    log.holding = False
    user.wait()
    pooled = true.reshape(12, 4, 48, 4, 48, 4).mean(axis=(1, 3, 5))
    difference = (shown(large) - pooled)[2:-2, 8:-8, 8:-8]
    # Only the edges differ, because averaging the voxels blurs them less.
    assert abs(difference.mean()) < 0.003 * BODY and rms(difference) < 0.08 * BODY
    assert isinstance(large.data, da.Array)
    assert large.data[7].compute() == pytest.approx(true[7], abs=1e-6)


def test_naparis_own_actions_get_exact_values(user, live):
    true, grid = whole_volume(user), user.active.dataset.grid
    assert np.asarray(stack_to_images(live, 0)[20].data) == pytest.approx(true[20], abs=1e-6)
    mine = user.viewer.add_image(live.data, scale=live.scale, translate=live.translate, units="mm")
    user.go_to(grid.z[40])
    assert shown(mine) == pytest.approx(true[40], abs=1e-6)
    user.viewer.dims.thickness = (0, 4 * grid.spacing[0], 0, 0)
    for mode in ("max", "mean", "sum"):
        live.projection_mode = mine.projection_mode = mode
        user.wait()
        assert shown(live) == pytest.approx(shown(mine), abs=1e-6)
        assert rms(shown(live) - true[40]) > 1e-5


@pytest.mark.slow
def test_scores_and_exports_never_use_coarse_pictures(user, large, tmp_path):
    import tifffile

    set_camera(user, 1)
    true, dataset = whole_volume(user), user.active.dataset
    user.workbench.export.export(tmp_path / "v.tif")
    user.wait()
    assert shown(large).shape != true.shape[1:]
    assert tifffile.imread(tmp_path / "v.tif") == pytest.approx(true, abs=1e-6)
    compare = user.tab("compare")
    for name, box in compare.methods.items():
        box.value = name in ("arc", "fdk")
    user.set(compare.reference, "arc")
    user.press(compare.main_button)
    index = user.active.workspace.slice_index(dataset.grid)
    other = ab.reconstruct(dataset.scan, "fdk", dataset.grid[index]).compute()[0]
    scores = {row.method: row.rmse for row in compare.rows}
    assert scores["fdk"] == pytest.approx(rms(other - true[index]), rel=1e-3)


def test_three_planes_follow_a_click_and_an_edit(user, live):
    view_tools, layers = user.workbench.volume.view_tools, user.viewer.layers
    grid = user.active.dataset.grid
    user.press(view_tools.planes_button)
    user.drag((grid.y[40], grid.x[20]))
    for method in ("arc", "fdk"):
        user.set(user.workbench.volume.method, method)
        true = np.asarray(live.data)
        assert shown(layers["XZ plane"]) == pytest.approx(true[:, 40], abs=1e-6)
        assert shown(layers["YZ plane"]) == pytest.approx(true[:, :, 20].T, abs=1e-6)
    user.drag(layers["XZ plane"].data_to_world((50, 30)))
    assert shown(live) == pytest.approx(true[50], abs=1e-6)
    assert shown(layers["YZ plane"]) == pytest.approx(true[:, :, 30].T, abs=1e-6)
    live.contrast_limits = (0, 0.01)
    assert layers["YZ plane"].contrast_limits == [0, 0.01]
    user.press(view_tools.planes_button)
    assert len(layers) == 2


def test_a_drawn_box_becomes_the_grid_and_updates_the_export_size(user, live):
    panel, grid, true = user.tab("volume"), user.active.dataset.grid, np.asarray(live.data)
    user.press(panel.view_tools.box_button)
    user.drag((grid.y[50], grid.x[10]), (0, 0), (grid.y[21], grid.x[49]))
    assert user.active.dataset.grid == grid[:, 21:51, 10:50]
    assert np.asarray(live.data) == pytest.approx(true[:, 21:51, 10:50], abs=1e-6)
    export = user.tab("export")
    user.wait()
    assert export.forecast.text().startswith("0.3 MB in about")
