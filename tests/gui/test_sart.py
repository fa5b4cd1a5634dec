"""The iterative method SART in the workbench."""

import threading

import numpy as np
from helpers import rms, shown

from arcbeam.methods.iterative import slabs
from arcbeam.runtime.progress import checkpoint


def test_the_coarse_solution_is_shown_before_the_slab_is_solved(user, large, monkeypatch):
    user.active.edit(views=(0, 120), binning=2, grid_shape=(96, 96, 96), voxel_size=(0.2, 0.8, 0.8))
    user.wait()
    may_go, solver = threading.Event(), slabs.slab_solver

    def held(*given):
        while not may_go.wait(0.01):
            checkpoint()
        return solver(*given)

    monkeypatch.setattr(slabs, "slab_solver", held)
    user.active.workspace.set_memory("32MB")
    user.active.edit(method="sart", options={"tv": 1.0, "iterations": 2})
    user.wait(lambda: "sart" in large.name and user.active.workspace.pictures.is_coarse, 20)
    assert user.active.state.plan.traits.own_slab
    coarse = shown(large).mean()
    may_go.set()
    user.go_to(user.active.dataset.grid.z[50])
    index = user.active.workspace.slice_index(user.active.dataset.grid)
    assert rms(shown(large) - np.asarray(large.data[index])) < 1e-6
    assert 0.9 < coarse / shown(large).mean() < 1.1


def test_a_checkbox_makes_the_tv_weight_automatic(user):
    user.sample("fan-short")
    panel = user.tab("volume")
    user.set(panel.method, "sart")
    user.set(panel.auto_tv, True)
    assert (
        user.active.dataset.settings.options == {"tv": "auto"} and not panel.options["tv"].enabled
    )
    user.set(panel.auto_tv, False)
    assert user.active.dataset.settings.options == {"tv": 0}
