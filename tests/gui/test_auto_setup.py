"""Auto's ticks, the one control for rings, and what is left unexplained."""

import numpy as np
import pytest
from helpers import rms, shown


@pytest.mark.slow
def test_a_tick_shows_the_slice_without_that_choice(user):
    user.sample("lab-faults")
    auto = user.tab("reconstruct").auto
    user.press(auto.button)
    box = next(box for choice, box in auto.checkboxes if "zingers" in choice.keys)
    assert box.isChecked() and "The views agree" in auto.words.text()
    mended = shown(user.active.result.layer).copy()
    box.click()
    user.wait()
    assert not user.active.dataset.settings.zingers
    assert rms(shown(user.active.result.layer) - mended) > 0
    user.set(user.bench.correct.bindings.fields["zingers"], True)
    assert box.isChecked()
    np.testing.assert_allclose(shown(user.active.result.layer), mended, atol=1e-6)


def test_one_control_holds_both_keys_for_rings(user):
    user.sample("fan-short")
    box = user.tab("correct").bindings.fields["rings"]
    for pair in ((True, 0), (False, 11), (False, 0)):
        user.set(box, pair)
        assert (user.active.dataset.settings.stripes, user.active.dataset.settings.rings) == pair
    user.active.edit(stripes=True, rings=7)
    user.wait()
    assert box.current_choice == "rings of any width, and with a filter of 7 px"


def test_inspect_shows_what_is_unexplained_and_follows_edits(user):
    user.sample("fan-short")
    panel = user.tab("inspect")
    user.set(panel.checkboxes["unexplained"], True)
    assert "The views agree" in panel.check.words.text() and panel.check.plot.curves
    right = rms(shown(panel.layers["unexplained"]))
    row, column = user.active.dataset.stored.geometry.detector.center
    user.active.edit(center=(row, column + 15))
    user.wait()
    assert "disagree" in panel.check.words.text()
    assert rms(shown(panel.layers["unexplained"])) > 2 * right
    user.press(panel.clear_button)
    assert not panel.check.isVisible()


def test_a_button_fits_the_grid_to_the_object(user, large):
    user.active.edit(grid_shape=(48, 192, 192), voxel_size=0.45)
    user.wait()
    user.press(user.tab("reconstruct").view_tools.object_button)
    assert "fitted to the object" in user.active.workspace.messages["look"][0]
    assert large.data.shape[1] < 170
