"""After any actions, an idle workbench shows only what the current settings give."""

import os
import random

import numpy as np
import pytest
from helpers import small_scan
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication

import arcbeam as ab
from arcbeam.gui.launch import open_workbench
from arcbeam.gui.logic.live.samplers import VerticalPlane
from arcbeam.workflow.comparison import with_variant
from arcbeam.workflow.reconstruction import plan_for, volume_for

#: For a longer search, such as ARCBEAM_GUI_SEEDS=40.
SEEDS = range(int(os.environ.get("ARCBEAM_GUI_SEEDS", 2)))
EDITS = {
    "water": (None, 0.02),
    "center": ((9.5, 19.5), (9.5, 20.5)),
    "beam_hardening": (None, (1, 0.3)),
    "grid_shape": ((8, 24, 24), (10, 20, 20)),
}


def reopen(user, rng):
    user.viewer.window.remove_dock_widget(
        user.workbench.native
    )  # The dock's close button does this.
    if rng.random() < 0.5:
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    user.workbench = open_workbench(user.viewer)


def compare(user, rng):
    for name, box in user.workbench.compare.methods.items():
        box.value = name in ("fdk", "arc")
    user.workbench.compare.main_button.native.click()


def edit(user, rng):
    key = rng.choice(list(EDITS))
    now = getattr(user.active.dataset.settings, key)
    user.active.edit(**{key: next(value for value in EDITS[key] if value != now)})


def scroll(user, rng):
    grid = user.active.dataset.grid
    user.active.workspace.go_to_slice(grid, rng.randrange(grid.shape[0]))


def roll(dims):
    """Show the next of the three orthogonal planes."""
    *others, z, y, x = dims.order
    dims.order = (*others, y, x, z)


def inspect(user, rng):
    user.workbench.inspect.checkboxes["projections"].value = True


def click(path):
    def act(user, rng):
        widget = user.workbench
        for name in path.split("."):
            widget = getattr(widget, name)
        widget.native.click()

    return act


ACTIONS = {
    "edit": edit,
    "scroll": scroll,
    "reopen": reopen,
    "compare": compare,
    "inspect": inspect,
    "3D": lambda user, _: setattr(user.viewer.dims, "ndisplay", 5 - user.viewer.dims.ndisplay),
    "roll": lambda user, _: roll(user.viewer.dims),
    "planes": click("volume.view_tools.planes_button"),
    "reconstruct": click("reconstruct_button"),
    "side": click("compare.side_button"),
    "single": click("compare.close_button"),
    "sweep": click("geometry.center.sweep.button"),
}


def fresh(dataset):
    return volume_for(dataset, plan_for(dataset)).compute()


def true_values(user, layer):
    """Compute the layer's values from the settings, without using what the layer holds."""
    dataset, lazy = user.active.dataset, user.active.workspace.live[layer].lazy
    if isinstance(cut := lazy.sampler, VerticalPlane):
        plane = fresh(dataset).take(cut.index, cut.axis)
        return plane if cut.axis == 1 else plane.T
    if layer.name in ("fdk", "arc"):
        return fresh(with_variant(dataset, layer.name))
    if layer.name == "projections":
        return np.asarray(dataset.scan.projections)[:, None]
    if layer.name == "center of rotation sweep":
        center = lazy.dataset.settings.center
        return fresh(lazy.dataset.updated(**dataset.chosen.given() | {"center": center}))
    return fresh(dataset)


def assert_nothing_is_stale(user, done):
    shown = [one for one in user.active.workspace.live if one.visible]
    for layer in (one for one in shown if one is not user.active.layer):
        values, axes = true_values(user, layer), layer._slice_input.displayed
        assert values.shape == layer.data.shape, (layer.name, done)
        at = np.rint(layer.world_to_data(user.viewer.dims.point)).astype(int)
        hidden = [axis for axis in range(values.ndim) if axis not in axes]
        if all(0 <= at[axis] < values.shape[axis] for axis in hidden):
            index = tuple(slice(None) if a in axes else at[a] for a in range(values.ndim))
            expected = values[index].transpose(np.argsort(np.argsort(axes)))
            picture = np.asarray(layer._slice.image.raw)
            if picture.shape == expected.shape:
                assert np.abs(picture - expected).max() < 1e-3 * np.ptp(values), (layer.name, done)
            else:  # The picture is coarse, or covers only the visible part.
                live = user.active.workspace.live[layer]
                assert (
                    live._displayed.lazy is live.lazy
                    and live._displayed.picture.spec.axes == tuple(sorted(axes))
                )
                assert np.abs(np.asarray(layer.data) - values).max() < 1e-3 * np.ptp(values)


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    """With "large", the scan is shown as a coarse picture first, and then in tiles."""
    sizes = {"samplers.QUICK_UPDATES": 0, "samplers._COARSE_SIDE": 8, "previews._COLUMNS": 20}
    for name, value in (sizes | {"regions.TILE": 8, "picture_cache.TILE": 8}).items():
        if request.param == "large":
            monkeypatch.setattr(f"arcbeam.gui.logic.live.{name}", value)


def play(user, folder, names, rng, waits=1.0):
    ab.save_scan(small_scan(), folder / "scan", method="fdk", grid_shape=(8, 24, 24))
    user.viewer.open(folder / "scan", plugin="napari-arcbeam")
    user.wait()
    for count, name in enumerate(["reconstruct", *names]):
        ACTIONS[name](user, rng)
        if rng.random() < waits or count in (
            0,
            len(names),
        ):  # Otherwise the next action interrupts.
            user.wait()
            assert_nothing_is_stale(user, names[:count])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_random_actions(user, size, tmp_path, seed):
    rng = random.Random(seed)
    play(user, tmp_path, rng.choices([*ACTIONS, "edit", "edit"], k=25), rng, waits=0.7)


@pytest.mark.parametrize(
    "names",
    [
        "planes 3D side reconstruct edit",
        "planes compare 3D side reconstruct edit",
        "inspect compare edit single",
        "planes reopen edit compare reopen edit",
        "inspect reopen edit sweep reopen edit",
    ],
)
@pytest.mark.slow
def test_known_sequences(user, size, tmp_path, names):
    play(user, tmp_path, names.split(), random.Random(1))
    assert user.active.result.layer.visible
