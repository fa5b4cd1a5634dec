import numpy as np
import pytest
from helpers import rms, shown


@pytest.mark.slow
def test_metal_is_shown_and_can_be_painted(user):
    user.sample("metal")
    user.press(user.tab("reconstruct").main_button)
    panel = user.tab("correct")
    panel.sections["Metal"].expand(animate=False)
    user.set(panel.bindings.fields["metal"], True)
    assert "Metal: " in user.active.workspace.messages["metal"][0]
    user.set(user.tab("inspect").checkboxes["metal"], True)
    assert 0.1 < shown(user.bench.inspect.layers["rays through metal"]).mean() < 0.4
    user.press(user.tab("correct").metal.paint_button)
    labels, found = user.viewer.layers["metal labels"], user.active.state.metal.marks.marked.sum()
    labels.data[:, labels.data.shape[1] // 2 :] = 0
    user.press(panel.metal.use_button)
    assert 0.1 * found < user.active.state.metal.marks.marked.sum() < 0.5 * found


def test_the_slice_follows_the_phase_slider_and_the_sweep(user):
    user.sample("phase")
    user.press(user.tab("reconstruct").main_button)
    panel, fringed = user.tab("correct"), shown(user.active.result.layer).copy()
    panel.sections["Fringes"].expand(animate=False)
    user.set(panel.phase.slider, 56)
    assert user.active.dataset.settings.paganin == 562
    assert rms(shown(user.active.result.layer)) < 0.5 * rms(fringed)
    user.press(panel.phase.sweep.button)
    user.set(panel.phase.sweep.slider, 12)
    swept = shown(panel.phase.sweep.layer).copy()
    user.press(panel.phase.sweep.use_button)
    assert user.active.dataset.settings.paganin == pytest.approx(3 * 562, rel=0.01)
    np.testing.assert_allclose(shown(user.active.result.layer), swept, atol=1e-5)


def test_a_coarse_picture_is_filtered_too(user, large):
    user.active.edit(paganin_length=12)
    user.wait()
    region = (range(24, 25), range(0, 192, 4), range(0, 192, 4))
    rough, sharp = (user.active.result.lazy.sampler.values(region, one) for one in (True, False))
    assert rms(rough - sharp) < 0.03 * rms(sharp)
