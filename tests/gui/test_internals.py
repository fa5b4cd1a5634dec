"""Each use of napari's private API, and the fallback in a napari that lacks it."""

import logging

import numpy as np
import pytest
from gui_helpers import drawn_grid, expected_slice
from helpers import shown

from arcbeam.gui.logic.live.regions import Picture, PictureSpec
from arcbeam.gui.viewer import internals


def screen(user):
    user.wait()
    return user.viewer.screenshot(flash=False)[..., :3].astype(int)


def test_the_viewer_is_found_behind_its_proxy(user):
    from napari.utils._proxies import PublicOnlyProxy

    assert internals.unwrapped(PublicOnlyProxy(user.viewer)) is user.viewer


def test_closing_the_viewer_calls_the_callback(user):
    heard = []
    internals.when_closed(user.viewer, lambda: heard.append(True))
    internals.when_closed(object(), lambda: heard.append(False))
    user.viewer.close()
    user.wait(lambda: heard)
    assert heard == [True]


def test_a_partial_picture_is_drawn_where_napari_draws_its_voxels(user):
    values = np.zeros((3, 60, 80), np.float32)
    values[:, 20:32, 40:60] = 1
    layer = user.viewer.add_image(values, scale=(1, 0.5, 2), translate=(0, 7, -9))
    plain = screen(user)

    def paint(slices, axes, reduction):
        region = (slices[0], range(12, 40, 4), range(32, 72, 4))
        return Picture(values[0, 12:40:4, 32:72:4], PictureSpec(region, axes))

    assert internals.serve_slices(layer, lambda data: data is values, paint)
    layer.refresh()
    assert shown(layer).shape == (7, 10) and drawn_grid(layer)[0][0] == 7 + 0.5 * 13.5
    assert plain.max() == 255 and np.mean(screen(user) != plain) < 1e-4
    assert (layer.get_value((1, 20, 59)), layer.get_value((1, 19, 59))) == (1, 0)
    layer.data = 1 - values
    assert np.array_equal(shown(layer), 1 - values[0])


def test_another_slicing_api_falls_back_to_a_plain_lazy_layer(user, live, monkeypatch, caplog):
    assert not internals.serve_slices(object(), bool, print)
    monkeypatch.setattr(internals, "_requested_region", lambda request: request.renamed)
    with caplog.at_level(logging.WARNING):
        user.go_to(9)
    assert "whole slices" in caplog.text and shown(live) == expected_slice(user)
    caplog.clear()
    user.set(user.workbench.volume.method, "fdk")
    user.go_to(-9)
    assert shown(live) == expected_slice(user)


def test_an_edit_that_moves_the_grid_slices_the_layer_once(user, live):
    slicings = []
    live.events.set_data.connect(slicings.append)
    user.active.reconstructed.connect(lambda: slicings.append("shown"))
    corner = tuple(live.translate)
    user.active.edit(grid_center=(0, 3, 3))
    user.wait()
    assert slicings.index("shown") == 1 and tuple(live.extent.world[0]) != corner
    assert shown(live) == expected_slice(user)
    # A napari without these internals closes and labels as it always does.
    internals.guard_closing(object(), bool)
    assert internals.use_units_of_visible_layers(object())() is None


def test_overlay_lines_are_drawn_in_place_and_removed(user):
    values = np.zeros((100, 100), np.float32)
    values[30] = 1
    layer = user.viewer.add_image(values)
    before, lines = screen(user), internals.LineOverlay(user.viewer, "#ff0000")
    lines.draw([layer], np.array([[(30, 10), (30, 90)]]))
    red = np.nonzero((screen(user) == (255, 0, 0)).all(axis=2))[0]
    assert red.mean() == pytest.approx(np.nonzero(before.min(axis=2) == 255)[0].mean(), abs=1.5)
    lines.draw([], None)
    internals.LineOverlay(object(), "red").draw([layer], np.zeros((1, 2, 2)))
    assert np.array_equal(screen(user), before)
