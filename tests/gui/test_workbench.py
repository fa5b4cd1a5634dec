import shutil
import threading

import numpy as np
import pytest
import tifffile
from helpers import ROOT, correlation, shown, small_scan

import arcbeam as ab
from arcbeam.methods.analytic.streaming import Streaming
from arcbeam.methods.registry import METHODS
from arcbeam.runtime.interrupt import checkpoint
from arcbeam.workflow.auto.choosing import choose_settings
from arcbeam.workflow.samples import LABELS, open_sample

SAMPLE = ROOT / "sample_data" / "cone-counts"


@pytest.fixture
def live(user):
    user.viewer.open(SAMPLE, plugin="napari-arcbeam")
    user.wait()
    user.press(user.tab("reconstruct").main_button)
    return user.active.result.layer


class Gate:
    """Holds every slab until it is opened, and notes the threads that make them."""

    def __init__(self, monkeypatch):
        self.open, self.reached, self.threads = threading.Event(), threading.Event(), set()
        slab = Streaming.slab

        def held(*args):
            self.threads.add(threading.current_thread())
            self.reached.set()
            while threading.current_thread() is not threading.main_thread() and not self.open.wait(
                0.01
            ):
                checkpoint()
            return slab(*args)

        monkeypatch.setattr(Streaming, "slab", held)


def expected_slice(user):
    dataset = user.active.dataset
    volume = ab.reconstruct(dataset.scan, dataset.settings.method or "arc", dataset.grid, slab=1)
    return pytest.approx(
        volume[user.active.workspace.slice_index(dataset.grid)].compute(), abs=1e-6
    )


@pytest.mark.parametrize("asynchronous", [False, True])
def test_scrolling_and_editing_never_wait_and_stale_results_are_dropped(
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
        user.bench.reconstruct.method.value = method
        user.wait(lambda: user.active.ready)
    gate.open.set()
    user.wait()
    user.wait(lambda: live.loaded)
    assert threading.main_thread() not in gate.threads
    assert shown(live) == expected_slice(user) and live.name.endswith("noo")
    assert settings.model_dump() == before


def test_neighbours_are_prefetched_into_a_bounded_cache(user, live):
    slices, lazy = user.active.workspace.planes, user.active.result.lazy
    slices.budget = 14 * shown(live).nbytes
    for index in range(10, 40):
        user.go_to(user.active.dataset.grid.z[index])
    user.wait(lambda: slices.cached(lazy, (42,)) is not None)
    assert slices.cache.nbytes <= slices.budget and slices.cached(lazy, (10,)) is None


def test_errors_show_in_the_panel_and_only_the_methods_options(user, live):
    panel = user.bench.reconstruct
    for name in ("noo", "katsevich"):
        user.set(panel.method, name)
        assert {n for n, field in panel.options.items() if field.native.isVisible()} == {
            o.name for o in METHODS[name].options
        }
    assert "needs a helix" in user.bench.message.text() and live.name.endswith("noo")
    user.set(panel.method, "arc")
    user.set(panel.bound.fields["source_to_detector"], 100)
    assert "nearer than the axis" in user.bench.message.text()
    user.set(panel.bound.fields["source_to_detector"], 300)
    assert not user.bench.message.isVisible()
    user.type(user.tab("correct").bound.fields["air"], "bright")
    assert "air cannot be" in user.bench.message.text()


@pytest.mark.parametrize("view", [{"ndisplay": 3}, {"order": (0, 2, 1, 3)}])
def test_3d_and_rolled_axes_show_a_coarse_level_made_in_the_background(
    user, live, monkeypatch, view
):
    monkeypatch.setattr("arcbeam.gui.viewer.live_layer.OVERVIEW_VOXELS", 40**3)
    full, extent = np.asarray(live.data), live.extent.world
    gate = Gate(monkeypatch)
    user.viewer.dims.update(view)
    user.wait(gate.reached.is_set)
    gate.open.set()
    user.wait()
    assert threading.main_thread() not in gate.threads
    assert live.data.shape == tuple(n // 2 for n in full.shape) and shown(live).std() > 0
    assert live.extent.world == pytest.approx(extent, abs=1.5)
    assert live.data.mean() == pytest.approx(full.mean(), rel=0.05)
    user.viewer.dims.update({"ndisplay": 2, "order": (0, 1, 2, 3)})
    user.wait()
    assert live.data.shape == full.shape and shown(live) == expected_slice(user)


@pytest.mark.parametrize("end", ["cancel", "delete the layer", "delete the scan", "close"])
def test_ending_jobs_midway_is_clean(user, live, monkeypatch, tmp_path, end):
    gate, output = Gate(monkeypatch), user.bench.reconstruct.output
    output.export(tmp_path / "v.tif")
    output.compute()
    user.wait(lambda: gate.reached.is_set() and any(tmp_path.iterdir()))
    assert user.bench.cancel.isEnabled() and "ing" in user.bench.progress.format()
    if end == "cancel":
        user.bench.cancel.click()
    elif end == "close":
        user.viewer.close()
    else:
        user.viewer.layers.remove(live if end == "delete the layer" else user.active.layer)
    user.wait(lambda: not any(thread.name == "arcbeam job" for thread in threading.enumerate()))
    gate.open.set()
    assert not any(tmp_path.iterdir()) and not isinstance(live.data, np.ndarray)


def test_export_and_a_dock_that_is_closed_and_opened_again(user, live, tmp_path):
    from tutorials import Driver

    user.viewer.window.remove_dock_widget("all")
    user.bench.native.deleteLater()
    user = Driver(user.viewer)
    user.go_to(9)
    user.set(user.bench.reconstruct.method, "fdk")
    assert shown(live) == expected_slice(user)
    user.bench.reconstruct.output.export(tmp_path / "v.tif")
    user.wait()
    assert tifffile.imread(tmp_path / "v.tif") == pytest.approx(np.asarray(live.data), abs=1e-6)


def test_views_and_z_are_different_axes(user, live):
    inspect, layers, dataset = user.tab("inspect"), user.viewer.layers, user.active.dataset
    user.set(user.bench.reconstruct.views, (10, 70))
    for name in ("ϖ₁", "projections", "sinogram", "derivative", "filtered"):
        user.set(inspect.ticks[name], True)
    scan, grid = user.active.dataset.scan.compute(), dataset.grid
    for view, index in ((55, 0), (55, 63), (12, 63), (69, 30)):
        user.set(inspect.view, view)
        user.go_to(grid.z[index])
        assert shown(live) == expected_slice(user)
        assert np.array_equal(
            shown(layers["ϖ₁"]), ab.arc_weights(scan.geometry, grid, 1)[view - 10].compute()
        )
        assert np.array_equal(shown(layers["projections"]), scan.projections[view - 10])
        assert np.array_equal(shown(layers["sinogram"]), scan.projections[::-1, index])
    assert user.viewer.dims.nsteps[:2] == (90, 64) and not user.active.layer.visible
    assert layers["projections"].extent.world[0, -1] > live.extent.world[1, -1]
    user.set(user.bench.reconstruct.views, (0, 90))
    user.set(user.bench.reconstruct.method, "bpf")
    for name in ("backprojection", "point spread"):
        user.set(inspect.ticks[name], True)
    assert "derivative" not in layers and shown(layers["point spread, eq. 15"]).max() > 0
    assert shown(layers["backprojection"]) == pytest.approx(
        ab.backproject(dataset.scan)[30].compute(), abs=1e-5
    )
    layers.remove("sinogram")
    assert not inspect.ticks["sinogram"].value


def test_compare_settings_with_differences_and_linked_contrast(user, live):
    compare, layers = user.tab("compare"), user.viewer.layers
    user.set(compare.methods["bpf"], False)
    user.set(compare.methods["katsevich"], True)
    user.type(compare.variants, "fdk window=hann")
    user.set(compare.reference, "fdk")
    user.set(compare.differences, True)
    user.press(compare.main_button)
    user.go_to(11)
    assert "needs a helix" in user.bench.message.text() and not live.visible
    assert np.array_equal(
        shown(layers["fdk window=hann − fdk"]),
        shown(layers["fdk window=hann"]) - shown(layers["fdk"]),
    )
    assert shown(layers["arc"]) == expected_slice(user)
    assert {row.method: row.rmse > 0 for row in compare.rows} == {
        "arc": True,
        "fdk": False,
        "fdk window=hann": True,
    }
    layers["arc"].contrast_limits = (0, 0.01)
    assert layers["fdk"].contrast_limits == [0, 0.01] != layers["arc − fdk"].contrast_limits
    layers.remove("arc")
    user.wait()
    user.press(compare.close_button)
    assert len(layers) == 2 and live.visible and not user.viewer.canvas.grid.enabled


def test_the_sweep_of_centres(user, live):
    correct = user.tab("correct")
    right = shown(live).copy()
    user.set(user.bench.reconstruct.bound.fields["center"][1], 35.5)
    user.press(correct.sweep_button)
    user.set(correct.candidate, 11)
    assert (
        correct.use_button.text == "Use column 37.00"
        and correct.sweep_layer.data.shape == shown(live).shape
    )
    assert correct.sweep_layer.data.max() == pytest.approx(right.max(), rel=0.1)
    user.press(correct.use_button)
    assert shown(live) == pytest.approx(right, abs=1e-6) and len(user.viewer.layers) == 2


def test_any_layer_can_be_a_scan_or_be_scanned(user):
    scan, panel = small_scan(), user.bench.reconstruct
    user.viewer.add_image(scan.projections, name="mine")
    user.wait()
    user.press(panel.main_button)
    assert "distance to the axis" in user.bench.message.text()
    for field, value in (
        (panel.bound.fields["source_to_axis"], 200),
        (panel.bound.fields["source_to_detector"], 320),
        (panel.bound.fields["pitch"][0], 3.2),
    ):
        user.set(field, value)
    user.press(panel.main_button)
    volume = np.asarray(user.active.result.layer.data)
    assert volume == pytest.approx(ab.reconstruct(scan).compute(), abs=1e-6)

    image = user.viewer.add_image(volume[10].clip(0), scale=(2, 2), units="mm")
    simulate = user.tab("simulate")
    user.set(simulate.subject, image)
    user.set(simulate.setup["views"], 200)
    user.set(simulate.noise["photons"], 1e6)
    user.press(simulate.main_button)
    assert len(user.active.dataset.scan) == 200
    assert correlation(shown(user.active.result.layer), image.data) > 0.98
    user.press(user.tab("compare").main_button)
    assert shown(user.viewer.layers["truth"]) == pytest.approx(image.data, abs=1e-7)


def test_a_large_sart_waits_to_be_asked(user, live, monkeypatch):
    monkeypatch.setattr("arcbeam.methods.sart._LARGE", 0)
    user.set(user.bench.reconstruct.method, "sart")
    assert "voxel updates" in user.bench.message.text() and live.name.endswith("arc")
    user.set(user.bench.reconstruct.options["iterations"], 2)
    user.press(user.bench.reconstruct.main_button)
    assert live.name.endswith("sart iterations=2") and shown(live).min() == 0


@pytest.mark.parametrize("theme", ["dark", "light"])
def test_every_tab_fits_a_small_screen(user, live, theme):
    user.viewer.theme = theme
    user.press(user.tab("compare").main_button)
    window = user.bench.native.window()
    for name in ("reconstruct", "correct", "compare", "inspect", "simulate"):
        panel = user.tab(name)
        for section in panel.sections.values():
            section.expand(animate=False)
        user.wait()
        assert not panel.area.horizontalScrollBar().maximum(), name
        assert (
            panel.main_button.native.visibleRegion().boundingRect()
            == panel.main_button.native.rect()
        )
        assert (window.width(), window.height()) == (1366, 768)
        assert user.viewer.canvas.size[1] > 1366 / 2


@pytest.mark.parametrize("name", LABELS)
def test_every_sample_is_in_the_manifest_and_shows_its_truth(name):
    import npe2

    from arcbeam.workflow import comparison

    manifest = npe2.PluginManifest.from_file(ROOT / "napari.yaml")
    assert {s.key: s.display_name for s in manifest.contributions.sample_data}[name] == LABELS[name]
    dataset = open_sample(name)
    dataset = choose_settings(dataset).dataset if name == "lab-faults" else dataset
    index, inside = dataset.grid.shape[0] // 2, comparison.region_mask(dataset, "exact")
    image = comparison.timed(dataset, index)[0][0]
    assert correlation(image[inside], comparison.truth_of(dataset)[index].compute()[inside]) > 0.93


@pytest.mark.parametrize("dtype", ["float32", "uint16"])
def test_a_folder_of_slices_opens_at_its_size_and_is_no_scan(user, tmp_path, dtype):
    grid, values = (
        ab.Grid((6, 10, 14), (2, 1, 0.5), (3, 0, 1)),
        np.random.default_rng(0).random((6, 10, 14)),
    )
    ab.save(values, tmp_path / "slices", grid, dtype=dtype)
    [layer] = user.viewer.open(tmp_path / "slices", plugin="napari-arcbeam")
    user.wait()
    assert np.asarray(layer.data) == pytest.approx(values, abs=1e-4)
    assert (tuple(layer.scale), tuple(layer.translate)) == (grid.spacing, grid.origin)
    assert user.active.layer is None


def test_a_scan_that_needs_a_choice_opens_once_it_is_typed(user, tmp_path):
    values, panel = small_scan().projections, user.bench.reconstruct
    np.savez(tmp_path / "two.npz", one=values, other=2 * values.transpose(1, 0, 2))
    panel.open(tmp_path / "two.npz")
    user.wait()
    assert "array = &quot;other&quot;" in user.bench.message.text()
    user.type(panel.opening["array"], "other")
    user.type(panel.bound.fields["axis_order"], "row, view, column")
    assert np.array_equal(user.active.dataset.stored.projections, 2 * values)


def test_the_reader_takes_scans_and_leaves_other_files(tmp_path):
    from arcbeam.gui.contributions import get_reader

    shutil.copytree(SAMPLE, tmp_path / "bare", ignore=shutil.ignore_patterns("*.toml"))
    for path in (SAMPLE, SAMPLE / "scan.toml", tmp_path / "bare"):
        [(data, style, kind)] = get_reader(str(path))(str(path))
        assert (data.shape, kind) == ((90, 64, 72), "image") and style["contrast_limits"][
            1
        ] > 50_000
    ab.save(np.zeros((2, 4, 4)), tmp_path / "slices", ab.Grid((2, 4, 4), 1))
    (tmp_path / "build.log").write_text("done")
    for path in (
        ROOT / "pyproject.toml",
        tmp_path / "slices" / "slice_00000.tif",
        tmp_path / "build.log",
    ):
        assert get_reader(str(path)) is None
