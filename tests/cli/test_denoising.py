import re

import numpy as np
import pytest
import tifffile
from helpers import rms


@pytest.fixture
def noisy(run):
    run("simulate", "shepp-logan", "head", "--voxels", 48, "--photons", 10)
    return "head"


@pytest.mark.slow
def test_auto_suggests_denoising_and_info_measures_the_noise(run, noisy):
    assert re.search("Suggestion: .*--denoise tv", run("auto", noisy))
    assert "denoise" not in run("auto", "sample:fan-short")
    printed = run("info", noisy, "--quality")
    assert "of the object's mean" in printed and "Fourier shell correlation: " in printed


@pytest.mark.fit
def test_compare_scores_the_volume_with_and_without_denoising(run, noisy):
    lines = run("compare", noisy, "table", "-m", "fdk", "--denoise", "tv").splitlines()
    scores = {line.split()[1]: float(line.split()[2]) for line in lines if line.startswith("fdk")}
    assert scores["denoise=tv"] > scores["denoise=off"] + 1


@pytest.mark.slow
def test_weights_are_saved_and_used_again(run, noisy, monkeypatch):
    pytest.importorskip("torch", reason="needs PyTorch, the torch extra")
    monkeypatch.setattr("arcbeam.denoising.training._STEPS", 30)
    assert "has weights" in run("reconstruct", noisy, "a.tif", "--save-denoiser", "w.json", code=1)
    options = ("--denoise", "learned", "--save-denoiser", "w.json")
    printed = run("reconstruct", noisy, "a.tif", *options)
    assert "Denoised by a network" in printed and "Training the denoiser" in printed
    run("reconstruct", noisy, "b.tif", "--denoise-weights", "w.json", "--save-settings")
    run("reconstruct", noisy, "c.tif")
    run("reconstruct", noisy, "d.tif", "--denoise", "off")
    first, *again, plain = (tifffile.imread(f"{name}.tif") for name in "abcd")
    np.testing.assert_allclose(again, [first, first], atol=1e-7)
    assert rms(plain - first) > 0
