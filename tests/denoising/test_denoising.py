"""Denoising, scored against the same scan without noise."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import dask.array as da
import numpy as np
import pytest
import tifffile
from helpers import BODY, PHANTOM, clear_of_edges, error, geometry_with, rms
from scipy import ndimage
from scipy.spatial.transform import Rotation
from skimage.restoration import denoise_tv_chambolle

import arcbeam as ab
from arcbeam.denoising import noise_sample
from arcbeam.denoising.blocks import filtered
from arcbeam.denoising.network import Network
from arcbeam.denoising.quality import quality_of
from arcbeam.denoising.total_variation import Variation
from arcbeam.denoising.weights import TrainingSettings, layer_shapes, weights_as_text
from arcbeam.errors import MemoryLimitError
from arcbeam.runtime.progress import silent
from arcbeam.simulation import add_noise
from arcbeam.volumes.execution import solve_here
from arcbeam.volumes.graph import plan_of
from arcbeam.volumes.layout import layout_of
from arcbeam.volumes.planning import make_plan

TURN = np.arange(0, 360, 2.0)
CONE = geometry_with(TURN, 32, columns=80, pitch=1.6)


def turned(geometry):
    vectors = geometry.to_vectors().reshape(-1, 4, 3)
    vectors = vectors @ Rotation.from_rotvec((8, 0, 0), degrees=True).as_matrix().T
    return ab.Geometry.from_vectors(vectors.reshape(-1, 12), geometry.detector.shape)


GEOMETRIES = {
    "cone": CONE,
    "short": CONE[:110],
    "half": CONE[:86],
    "few": CONE[::4],
    "fan": geometry_with(TURN, columns=160, pitch=0.8),
    "parallel": ab.Geometry.parallel(ab.Detector((32, 80), 1.0), TURN / 2),
    "offset": geometry_with(TURN, 32, columns=56, pitch=1.6, center=(15.5, 12)),
    "helix": geometry_with(np.arange(0, 1080, 3.0), 24, columns=80, pitch=1.6).with_helix(14),
    "laminography": replace(CONE, axis_tilt_deg=20),
    "turned": turned(CONE),
}


@cache
def simulated(name, photons):
    clean = PHANTOM.project(GEOMETRIES[name]).compute()
    return add_noise(clean, photons, seed=1).compute(), clean


def pair(name, photons=1500):
    """Return a noisy scan, with no estimate made from it yet, and its twin without noise."""
    noisy, clean = simulated(name, photons)
    return ab.Scan(noisy.projections, noisy.geometry), clean


#: A scan keeps its denoiser, so the tests that share this one train it only once.
shared_pair = cache(pair)


def gain(scan, twin, method="fdk", **how):
    """Return the gain in dB near the middle of the volume, and assert that the mean is kept."""
    grid = ab.default_grid(scan.geometry)
    plain, truth = (ab.reconstruct(one, method, grid).compute() for one in (scan, twin))
    image = ab.reconstruct(scan, method, grid, **how).compute()
    middle = np.abs(grid.z - grid.center[0]) < 7
    where = middle[:, None, None] & (PHANTOM.render(grid).compute() > 0)
    inside = where & ndimage.binary_erosion(where.any(axis=0), iterations=4)
    assert image[inside].mean() == pytest.approx(plain[inside].mean(), rel=0.005)
    return 20 * np.log10(rms((plain - truth)[where]) / rms((image - truth)[where]))


@pytest.fixture
def brief_training(monkeypatch):
    pytest.importorskip("torch", reason="needs PyTorch, the torch extra")
    monkeypatch.setattr("arcbeam.denoising.training._STEPS", 200)


def test_total_variation_comes_near_scikit_images():
    noisy = np.random.default_rng(0).normal(0, 0.3, (30, 40, 40)).astype(np.float32)
    noisy[8:20, 10:30, 12:25] += 1
    theirs = denoise_tv_chambolle(noisy, 0.15, eps=1e-8, max_num_iter=300)
    ours = filtered(noisy, Variation(0.15, (1, 1, 1)), 2)
    inner = (slice(4, -4),) * 3
    assert rms((ours - theirs)[inner]) < 0.08 * rms((noisy - theirs)[inner])


@pytest.mark.filterwarnings("ignore::arcbeam.errors.ArcbeamWarning")
@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, "fdk") for name in GEOMETRIES if name != "half"),
        *(("short", "arc"), ("short", "noo"), ("cone", "bpf"), ("helix", "katsevich")),
        *(("half", "arc-completed"), ("turned", "arc")),
    ],
)
@pytest.mark.fit
def test_tv_follows_any_analytic_method_in_any_geometry(name, method):
    assert gain(*pair(name), method, denoise="tv") > (7 if method == "fdk" else 3)


@pytest.mark.filterwarnings("ignore::arcbeam.errors.ArcbeamWarning")
@pytest.mark.parametrize("name", ["cone", "fan", "few"])
@pytest.mark.fit
def test_a_network_trains_on_the_scan(name, brief_training):
    assert gain(*shared_pair(name), denoise="learned") > 7


@pytest.mark.slow
def test_the_full_training_beats_total_variation():
    pytest.importorskip("torch", reason="needs PyTorch, the torch extra")
    assert gain(*pair("cone"), denoise="learned") > gain(*pair("cone"), denoise="tv") + 0.5


def test_the_network_is_applied_as_pytorch_trains_it():
    torch = pytest.importorskip("torch", reason="needs PyTorch, the torch extra")
    from arcbeam.denoising.training import noise_in

    random = np.random.default_rng(0)
    layers = tuple(random.normal(0, 0.1, shape).astype(np.float32) for shape in layer_shapes(9))
    slices = random.normal(size=(9, 30, 41)).astype(np.float32)
    theirs = noise_in(torch.tensor(slices[None]), list(map(torch.tensor, layers)))[0]
    ours = Network(layers, 1).noise_in(slices, np.empty((2, 16 * 30 * 41), np.float32))
    np.testing.assert_allclose(ours, theirs, atol=1e-5)


@pytest.fixture(params=["tv", "learned"])
def kind(request):
    if request.param == "learned":
        request.getfixturevalue("brief_training")
    return request.param


@pytest.mark.fit
def test_slabs_and_parts_have_the_values_of_the_whole(kind):
    scan, grid = shared_pair("cone")[0], ab.default_grid(CONE)
    whole = ab.reconstruct(scan, "fdk", slab=32, denoise=kind).compute()
    scan = pair("cone")[0]  # A new scan is trained anew, so this also tests the seed.
    thin = ab.reconstruct(scan, "fdk", slab=5, denoise=kind).compute()
    np.testing.assert_allclose(thin, whole, atol=2e-6)
    for box in (np.s_[14:15, 30:50, 20:60], np.s_[:3, 40:41, :]):
        part = ab.reconstruct(scan, "fdk", grid[box], denoise=kind).compute()
        np.testing.assert_allclose(part, whole[box], atol=5e-6)


@pytest.mark.fit
def test_the_denoiser_does_not_depend_on_the_memory_limit_or_the_cores(kind, monkeypatch):
    def denoiser(memory):
        volume = ab.reconstruct(pair("cone")[0], "fdk", denoise=kind, memory=memory)
        solve_here(plan_of(volume), silent)
        return plan_of(volume).denoiser

    roomy = denoiser("64GB")
    monkeypatch.setattr("arcbeam.denoising.noise_sample._THREADS", 5)
    monkeypatch.setattr("arcbeam.denoising.noise_sample.CPU_COUNT", 5)
    monkeypatch.setattr("arcbeam.denoising.total_variation.CPU_COUNT", 5)
    np.testing.assert_equal(tuple(denoiser("20MB")), tuple(roomy))


def test_measuring_the_noise_is_refused_over_the_memory_limit():
    plan = plan_of(ab.reconstruct(pair("cone")[0], "fdk", memory="4MB"))
    with pytest.raises(MemoryLimitError, match="Measuring the noise"):
        quality_of(plan)


@pytest.mark.parametrize(("size", "memory"), [(2000, "320MB"), (4000, "600MB")])
def test_the_noise_of_a_large_scan_is_measured_in_little_memory(size, memory):
    geometry = ab.Geometry(500, 1000, ab.Detector((size, size), 200 / size), np.arange(2400) * 0.15)
    scan = ab.Scan(da.zeros(geometry.shape, chunks=(1, -1, -1), dtype=np.float32), geometry)
    grid = ab.Grid((1, 64, 64), 100 / size)
    layout_of(make_plan(scan, "fdk", grid, denoise="tv", memory=memory, screen=False), None)
    with pytest.raises(MemoryLimitError, match="Measuring the noise needs"):
        layout_of(make_plan(scan, "fdk", grid, denoise="tv", memory="200MB", screen=False), None)


def test_small_reads_of_the_binned_scan_give_its_values(monkeypatch):
    monkeypatch.setattr(noise_sample, "READ_BYTES", 20_000)
    values = np.random.default_rng(0).random(CONE.shape, np.float32)
    binned = ab.corrections.bin_pixels(ab.Scan(values, CONE), (2, 2)).stack
    views = np.arange(3, 170)
    read = noise_sample._InSmallReads(binned).read(views, slice(2, 9))
    expected = values.reshape(-1, 16, 2, 40, 2).mean(axis=(2, 4))[views, 2:9]
    np.testing.assert_allclose(read, expected, atol=1e-6)


def test_weights_warn_of_other_settings_unless_the_file_does_not_record_them(tmp_path):
    file = tmp_path / "weights.json"
    layers = tuple(np.zeros(shape, np.float32) for shape in layer_shapes(9))
    options = {"window": "hann", "cutoff": 1.0}
    file.write_text(weights_as_text(Network(layers, 1, TrainingSettings("fdk", options, (1,) * 3))))

    def diagnostics(method, voxel, window):
        grid = ab.Grid((4, 8, 8), voxel)
        plan = make_plan(
            pair("cone")[0], method, grid, None, {"window": window}, denoise_weights=file
        )
        return plan.diagnostics

    assert not diagnostics("fdk", 1.01, "hann")
    for settings, named in (
        (("arc", 1, "hann"), 'method = "fdk"'),
        (("fdk", 2, "hann"), "voxels of 1×1×1 mm"),
        (("fdk", 1, "ramp"), 'window = "hann"'),
    ):
        (found,) = diagnostics(*settings)
        assert found.code == "noise.other-settings"
        assert named in found.message
    stored = json.loads(file.read_text())
    del stored["trained_with"]
    file.write_text(json.dumps(stored))
    assert not diagnostics("arc", 2, "ramp")


@pytest.mark.fit
def test_blocks_leave_no_seam(kind, monkeypatch):
    volume = ab.reconstruct(shared_pair("cone")[0], "fdk", denoise=kind)
    whole = volume.compute()
    monkeypatch.setattr("arcbeam.denoising.blocks.BLOCK", (36, 40))
    np.testing.assert_allclose(volume.compute(), whole, atol=1e-6)


@pytest.mark.fit
def test_a_scan_with_little_noise_is_left_nearly_as_it_is(kind):
    scan = pair("cone", 10**7)[0]
    plain, image = (ab.reconstruct(scan, "fdk", denoise=one)[10:22] for one in (None, kind))
    inside = clear_of_edges(PHANTOM.render(ab.default_grid(CONE)).compute())[10:22]
    assert rms((image - plain).compute()[inside]) < 0.01 * BODY


@pytest.mark.filterwarnings("ignore::arcbeam.errors.ArcbeamWarning")
@pytest.mark.fit
def test_sparse_view_streaks_are_not_made_into_a_pattern(kind):
    scan, grid = pair("few", 10**7)[0], ab.default_grid(CONE)[10:22]
    plain, image = (ab.reconstruct(scan, "fdk", grid, denoise=one) for one in (None, kind))
    assert error(image, grid) <= error(plain, grid)


@pytest.mark.fit
def test_noise_that_neighboring_pixels_share_is_removed_too(kind):
    spread = (ndimage.gaussian_filter(one.projections, (0, 0.8, 0.8)) for one in pair("cone", 300))
    assert gain(*(ab.Scan(one, CONE) for one in spread), denoise=kind) > 5


@pytest.mark.fit
def test_a_lower_strength_keeps_some_noise(kind):
    scans = shared_pair("cone")
    gains = [gain(*scans, denoise=kind, denoise_strength=by) for by in (0, 0.5, 1)]
    assert gains[0] == pytest.approx(0, abs=0.01) and 1 < gains[1] < gains[2]


@pytest.mark.slow
def test_denoising_works_with_the_factorized_sum():
    geometry = geometry_with(np.arange(0, 360, 0.25), 40, columns=160, pitch=0.8)
    scan = add_noise(PHANTOM.project(geometry), 1000).compute()
    exact, fast = (ab.reconstruct(scan, "fdk", fast=one, denoise="tv") for one in (False, True))
    assert plan_of(fast).traits.is_factorized
    assert rms((fast - exact)[10:30, 50:110, 50:110].compute()) < 0.02 * BODY


@pytest.mark.fit
def test_saved_weights_denoise_a_similar_scan(brief_training, tmp_path):
    file = tmp_path / "weights.json"
    volume = ab.reconstruct(shared_pair("cone")[0], "fdk", denoise="learned")
    ab.save_denoiser(volume, file)
    again = ab.reconstruct(pair("cone")[0], "fdk", denoise_weights=file)
    np.testing.assert_array_equal(again, volume)
    assert gain(*pair("cone", 800), denoise_weights=file) > 7
    with pytest.raises(ab.ArcbeamError, match="trained on a volume, and this is single slices"):
        ab.reconstruct(pair("fan")[0], "fdk", denoise_weights=file)
    stored = json.loads(file.read_text())
    for text, message in (
        (json.dumps(stored | {"version": 2}), "Upgrade"),
        (json.dumps(stored | {"layers": stored["layers"][1:]}), "does not hold weights"),
        ("my notes", "does not hold weights"),
    ):
        file.write_text(text)
        with pytest.raises(ab.ArcbeamError, match=message):
            ab.reconstruct(pair("cone")[0], "fdk", denoise_weights=file)
    with pytest.raises(ab.ArcbeamError, match="did not write"):
        ab.save_denoiser(volume, file, overwrite=True)


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"denoise": "median"}, '"tv", "learned" or "off"'),
        ({"denoise": "tv", "denoise_strength": -1}, "from 0 to 4"),
        ({"denoise": "tv", "method": "sart"}, "use its option tv"),
        ({"denoise": "learned"}, "pip install torch"),
    ],
)
def test_invalid_denoising_settings_are_explained(how, message, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ab.ArcbeamError, match=message):
        ab.reconstruct(pair("cone")[0], **how)


@pytest.mark.slow
def test_a_cluster_gives_the_same_values_and_the_output_records_it(tmp_path):
    volume = ab.reconstruct(pair("cone")[0], "fdk", denoise="tv", denoise_strength=0.8)
    ab.save(volume, tmp_path / "v.tif", workers="local")
    with tifffile.TiffFile(tmp_path / "v.tif") as file:
        np.testing.assert_allclose(file.asarray(), volume, atol=1e-6)
        record = json.loads(file.imagej_metadata["Info"])
    assert record["denoise"] == "tv" and record["denoise_strength"] == 0.8


@pytest.mark.fit
@pytest.mark.parametrize("name", ["cone", "fan", "parallel", "short"])
def test_the_noise_is_measured_from_the_one_scan(name):
    plain, truth = (ab.reconstruct(one, "fdk") for one in pair(name))
    inside = PHANTOM.render(plan_of(plain).grid).compute() > 0
    quality = quality_of(plan_of(plain))
    assert quality.noise == pytest.approx(rms((plain - truth).compute()[inside]), rel=0.1)


@pytest.mark.fit
def test_the_shell_correlation_is_that_of_two_separate_scans():
    clean = pair("cone")[1]
    plans = [plan_of(ab.reconstruct(pair("cone", n)[0], "fdk")) for n in (300, 3000, 10**7)]
    noisy, better, quiet = map(quality_of, plans)
    assert noisy.period > better.period > 2 and quiet.period is None
    halves = [ab.reconstruct(add_noise(clean, 150, seed=seed), "fdk")[5:27] for seed in (2, 3)]
    window = np.hanning(22)[:, None, None]
    first, second = (np.fft.fftn((one - one.mean()).compute() * window) for one in halves)
    radii = np.sqrt(sum(f**2 for f in np.ix_(*map(np.fft.fftfreq, first.shape))))
    for frequency in (0.1, 0.2, 0.3):
        a, b = (one[np.abs(radii - frequency) < 0.025] for one in (first, second))
        theirs = np.vdot(a, b).real / (np.linalg.norm(a) * np.linalg.norm(b))
        near = np.abs(noisy.frequencies - frequency) < 0.025
        assert noisy.correlation[near].mean() == pytest.approx(theirs, abs=0.12)


@pytest.mark.fit
def test_training_neither_uses_nor_changes_the_callers_pytorch_state(monkeypatch, request):
    torch = pytest.importorskip("torch", reason="needs PyTorch, the torch extra")
    from arcbeam.denoising.training import trained

    monkeypatch.setattr("arcbeam.denoising.training._STEPS", 4)
    image, noise = np.random.default_rng(0).normal(size=(2, 3, 16, 16)).astype(np.float32)
    everywhere = np.ones(image.shape, bool)
    split = noise_sample.Split(image, noise, ab.Grid(image.shape, 1), everywhere, everywhere)
    plain = trained(split, 3, silent)

    def state():
        with ThreadPoolExecutor(1) as other:
            threads = torch.get_num_threads(), other.submit(torch.get_num_threads).result()
        modes = torch.is_grad_enabled(), torch.is_inference_mode_enabled()
        defaults = torch.get_default_dtype(), torch.are_deterministic_algorithms_enabled()
        return threads, modes, defaults, torch.get_rng_state().numpy().tobytes()

    threads = torch.get_num_threads()
    request.addfinalizer(lambda: torch.set_num_threads(threads))
    request.addfinalizer(lambda: torch.set_default_dtype(torch.float32))
    torch.set_num_threads(threads + 2)
    torch.set_default_dtype(torch.float64)
    with torch.inference_mode(), torch.device("meta"), torch.autocast("cpu"):
        states = [state()]
        layers = trained(split, 3, lambda stage, done: states.append(state()))
        states.append(state())
    assert len(set(states)) == 1
    assert layers[-1].any() and all(map(np.array_equal, layers, plain))
