"""Sharp pictures that are made from downsampled data still match the volume."""

import functools

import numpy as np
import pytest
from helpers import BODY, PHANTOM, geometry_with, rms
from scipy import ndimage

import arcbeam as ab
from arcbeam.gui.logic.live import refinement
from arcbeam.gui.logic.live.lazy_image import LazyImage
from arcbeam.gui.logic.live.picture_cache import PictureCache
from arcbeam.gui.logic.live.samplers import Reconstruction
from arcbeam.volumes.graph import volume_of
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.reconstruction import plan_for

pytestmark = pytest.mark.fit


@functools.cache
def scan_of(views=288):
    return PHANTOM.project(geometry_with(np.arange(views) * 360 / views, 60, pitch=0.68)).compute()


def sampler_of(scan, **keys):
    dataset = Dataset.of(scan, method="fdk", **keys)
    return Reconstruction(dataset, plan_for(dataset))


def vertical_plane(sampler):
    depth, height, width = sampler.plan.grid.shape
    region = (
        range(0, depth - 1, 2),
        range(height // 2 + 9, height // 2 + 10),
        range(0, width - 1, 2),
    )
    return sampler.values(region, False)[4:-4, 0], region


@pytest.mark.parametrize(("views", "kept"), [(288, 145), (100, 100)])
def test_a_vertical_plane_skips_projections_only_if_enough_remain(views, kept):
    sampler = sampler_of(scan_of(views))
    picture, (z, y, x) = vertical_plane(sampler)
    true = ab.reconstruct(scan_of(views), "fdk", sampler.plan.grid[:, y.start]).compute()[:, 0]
    true = true[: 2 * len(z), : 2 * len(x)].reshape(len(z), 2, len(x), 2).mean(axis=(1, 3))
    assert len(sampler._reduced[0].scan) == kept and rms(picture - true[4:-4]) < 0.05 * BODY


def test_ring_artifacts_are_removed_from_a_downsampled_vertical_plane():
    values = scan_of().projections.copy()
    values[:, :, 120:122] += 0.1
    values[:, 30, 60] = np.nan
    striped = ab.Scan(values, scan_of().geometry)
    clean, corrected = (
        vertical_plane(sampler_of(s, stripes=True))[0] for s in (scan_of(), striped)
    )
    left = vertical_plane(sampler_of(ab.Scan(np.nan_to_num(values), striped.geometry)))[0]
    assert rms(corrected - clean) < 0.2 * rms(left - clean)


def test_a_slice_finer_than_the_screen_is_interpolated_without_seams(monkeypatch):
    monkeypatch.setattr(refinement, "_LARGE_PLANE", 0)
    monkeypatch.setattr("arcbeam.gui.logic.live.samplers.QUICK_UPDATES", 0)
    monkeypatch.setattr("arcbeam.gui.logic.live.samplers._COARSE_SIDE", 40)
    sampler = sampler_of(scan_of())
    lazy = LazyImage(volume_of(sampler.plan, 1), (1, 1, 1), (0, 0, 0), sampler)

    def picture(cache, zoom, bounds=()):
        viewport = refinement.slice_viewport(lazy, 30)._replace(zoom=zoom, bounds=bounds)
        return cache.compute(lazy, refinement.refinement_levels(lazy, viewport)[-1])

    true, whole = picture(PictureCache(), 1), picture(PictureCache(), 0.7)
    assert np.array_equal(true.values, lazy.array[30].compute()) and whole.spec.interpolated
    assert rms(ndimage.gaussian_filter(whole.values - true.values, 1)) < 0.01 * BODY
    cache = PictureCache()
    picture(cache, 0.7, ((70, 120), (70, 120)))  # The tiles around this part are computed later.
    assert np.abs(picture(cache, 0.7).values - whole.values).max() < 0.005 * BODY
