"""The controls for metal artifact reduction and phase retrieval."""

import numpy as np
import pytest
from gui_helpers import codes
from helpers import rms, shown

from arcbeam.estimation.metal.reduction import METAL_FOUND
from arcbeam.workflow.estimate_inputs import OUTDATED


@pytest.mark.slow
def test_the_metal_mask_is_shown_and_can_be_edited(user):
    user.sample("metal")
    user.press(user.workbench.reconstruct_button)
    panel = user.tab("correct")
    panel.rows["metal"].expand()
    user.set(panel.bindings.fields["metal"], True)
    assert METAL_FOUND in codes(user)
    user.set(user.tab("inspect").checkboxes["metal"], True)
    assert 0.1 < shown(user.workbench.inspect.layers["metal trace"]).mean() < 0.4
    user.press(user.tab("correct").metal.edit_button)
    labels, found = (
        user.viewer.layers["metal labels"],
        user.active.state.dataset.metal.marks.marked.sum(),
    )
    labels.data[:, labels.data.shape[1] // 2 :] = 0
    user.press(panel.metal.use_button)
    assert 0.1 * found < user.active.state.dataset.metal.marks.marked.sum() < 0.5 * found
    assert OUTDATED not in codes(user)
    user.set(panel.bindings.fields["mirror"], True)  # The labels do not move with the volume.
    assert OUTDATED in codes(user)


def test_the_slice_follows_the_phase_slider_and_the_sweep(user):
    user.sample("phase")
    user.press(user.workbench.reconstruct_button)
    panel, fringed = user.tab("correct"), shown(user.active.result.layer).copy()
    panel.rows["paganin"].expand()
    user.set(panel.phase.slider, 56)
    assert user.active.dataset.settings.paganin == 562
    assert rms(shown(user.active.result.layer)) < 0.5 * rms(fringed)
    user.press(panel.phase.sweep.button)
    user.set(panel.phase.sweep.slider, 12)
    swept = shown(panel.phase.sweep.layer).copy()
    user.press(panel.phase.sweep.use_button)
    assert user.active.dataset.settings.paganin == pytest.approx(3 * 562, rel=0.01)
    np.testing.assert_allclose(shown(user.active.result.layer), swept, atol=1e-5)


def test_a_coarse_picture_includes_phase_retrieval(user, large):
    user.active.edit(paganin_length=12)
    user.wait()
    region = (range(24, 25), range(0, 192, 4), range(0, 192, 4))
    coarse, sharp = (user.active.result.lazy.sampler.values(region, one) for one in (True, False))
    assert rms(coarse - sharp) < 0.03 * rms(sharp)
