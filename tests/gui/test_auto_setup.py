"""Auto's checkboxes, the menu for ring removal, and the residual of the consistency check."""

import numpy as np
import pytest
from helpers import rms, shown

from arcbeam.diagnostics import note, suggestion
from arcbeam.settings.estimates import Origin
from arcbeam.workflow.auto.state import CHOSEN
from arcbeam.workflow.estimators import Estimated


@pytest.mark.slow
def test_unchecking_a_choice_of_auto_shows_the_slice_without_it(user):
    user.sample("lab-faults")
    auto = user.workbench.auto
    user.press(user.workbench.header.auto_button)
    assert user.workbench.page is auto and not auto.area.verticalScrollBar().maximum()
    box = next(box for choice, box in auto.checkboxes if "zingers" in choice.fix)
    assert box.isChecked() and "The projections are consistent" in auto.verdict.text()
    chosen = user.active.dataset
    assert chosen.origin("zingers") is chosen.origin("center") is Origin.ESTIMATE
    corrected = shown(user.active.result.layer).copy()
    box.click()
    user.wait()
    assert not user.active.dataset.settings.zingers
    assert rms(shown(user.active.result.layer) - corrected) > 0
    assert "consistent" not in auto.verdict.text()
    box.click()
    user.wait()
    assert user.active.dataset.layers == chosen.layers
    box.click()
    user.set(user.workbench.correct.bindings.fields["zingers"], True)
    assert box.isChecked() and user.active.dataset.origin("zingers") is Origin.USER
    np.testing.assert_allclose(shown(user.active.result.layer), corrected, atol=1e-6)


def test_a_long_result_fits_the_screen_with_the_best_suggestion_first(user, live, monkeypatch):
    switches = ("bad_pixels", "flicker", "zingers", "drift", "stripes", "mask", "reverse")
    values = {"air": 5e4, "center": (30, 37), "tilt_deg": 0.1, "step_deg": 4.0, "method": "fdk"}
    fixes = dict.fromkeys(switches, True) | values | {"skip_views": (3, 9)}
    report = [note(CHOSEN, "It is better.", fix={key: value}) for key, value in fixes.items()]
    sentence = "This sentence is about as long as that of a real suggestion."
    report += [
        suggestion("volume.mostly-air", sentence),
        suggestion("noise.high", sentence, fix={"denoise": "tv"}),
        suggestion("metal.suspected", sentence, fix={"metal": True}),
    ]
    found = Estimated(user.active.dataset, report)
    monkeypatch.setattr("arcbeam.gui.logic.estimate_job.estimate", lambda *_, **__: found)
    auto = user.workbench.auto
    user.press(user.workbench.header.auto_button)
    assert len(auto.checkboxes) == 15 and auto.checkboxes[0][0].code == "metal.suspected"
    assert auto.isVisible() and not auto.area.verticalScrollBar().maximum()
    auto.details_button.click()
    user.wait()
    assert auto.area.verticalScrollBar().maximum()


def test_a_suggestion_of_motion_brings_its_angles_and_leaves_nothing_behind(user, monkeypatch):
    user.sample("fan-short")
    auto, before = user.workbench.auto, user.active.dataset
    path = ((0.0, 0.5),) * len(before.stored)
    fix = {"step_deg": 0.51, "motion": True, "motion_path": path}
    found = Estimated(before, [suggestion("motion.suspected", "Try it.", fix=fix)])
    monkeypatch.setattr("arcbeam.gui.logic.estimate_job.estimate", lambda *_, **__: found)
    user.press(user.workbench.header.auto_button)
    [(_, box)] = auto.checkboxes
    box.click()
    user.wait()
    accepted = user.active.dataset
    assert (accepted.settings.step_deg, accepted.settings.motion_path) == (0.51, path)
    assert accepted.origin("motion_path") is Origin.ESTIMATE
    box.click()
    user.wait()
    assert user.active.dataset.layers == before.layers


def test_one_menu_sets_both_keys_of_ring_removal(user):
    user.sample("fan-short")
    box = user.tab("correct").bindings.fields["rings"]
    for pair in ((True, 0), (False, 11), (False, 0)):
        user.set(box, pair)
        settings = user.active.dataset.settings
        assert (bool(settings.stripes), settings.rings or 0) == pair
        if pair == (True, 0):
            assert user.active.dataset.origin("rings") is Origin.DEFAULT
    user.active.edit(stripes=True, rings=7)
    user.wait()
    assert box.current_choice == "any width and median filter, 7 px"


def test_the_residual_is_shown_and_follows_edits(user):
    user.sample("fan-short")
    panel = user.tab("inspect")
    user.set(panel.checkboxes["residual"], True)
    assert (
        "The projections are consistent" in panel.residual.summary.text()
        and panel.residual.plot.curves
    )
    right = rms(shown(panel.layers["residual"]))
    row, column = user.active.dataset.stored.geometry.detector.center
    user.active.edit(center=(row, column + 15))
    user.wait()
    assert "inconsistent" in panel.residual.summary.text()
    assert rms(shown(panel.layers["residual"])) > 2 * right
    user.press(panel.clear_button)
    assert not panel.residual.isVisible()
