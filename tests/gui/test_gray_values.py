"""The scatter slider, and the density calibration on the Measure page."""

import numpy as np
import pytest
from gui.test_measure import draw
from gui_helpers import codes, expected_slice
from helpers import geometry_with, shown

import arcbeam as ab
from arcbeam.gui.widgets.density_table import KNOWN
from arcbeam.simulation import Ellipsoid, Phantom

#: The x of each insert, and its attenuation.
INSERTS = {-14: 0.02, 0: 0.03, 14: 0.05}


@pytest.fixture
def phantom(user, tmp_path):
    shapes = [Ellipsoid(value - 0.01, (0, 0, x), (900, 6, 6)) for x, value in INSERTS.items()]
    body = Phantom([Ellipsoid(0.01, (0, 0, 0), (900, 22, 26)), *shapes])
    geometry = geometry_with(np.arange(0, 360, 2.0), 4, columns=96, pitch=1)
    ab.save_scan(body.project(geometry), tmp_path / "phantom")
    user.viewer.open(tmp_path / "phantom", plugin="napari-arcbeam")
    user.wait()
    user.press(user.workbench.reconstruct_button)
    return user.active.result.layer


def test_regions_of_known_value_calibrate_the_volume(user, phantom):
    page = user.tab("measure")
    user.workbench.show_setting("density_points")
    for x in INSERTS:
        draw(user, "add_ellipse", (-3, x - 3), (0, x), (3, x + 3))
    density = page.density
    for row, typed in enumerate(("0", "200,0", "600")):
        density.table.item(row, KNOWN).setText(typed)
    assert not density.apply_button.enabled
    user.set(density.unit, "mg HA/cm³")
    assert abs(float(density.table.item(1, KNOWN + 1).text())) < 2 and density.plot.isVisible()

    def means():
        return [row.measurement.statistics.mean for row in page.measurer.rows]

    for _ in range(2):  # The second time, the regions are measured in the new unit.
        user.press(density.apply_button)
        assert means() == pytest.approx([0, 200, 600], abs=2)
    assert page.measurer.rows[2].cells[1].endswith("mg HA/cm³")
    assert phantom.contrast_limits[1] > 300 and codes(user) == {"density.calibrated"}
    user.active.edit(beam_hardening=(1, 0.1))
    user.wait()
    assert "density.conditions-differ" in codes(user)
    user.press(user.workbench.header.undo_button)

    page.measurer.shapes.select(0)
    user.press(density.water_button)
    assert user.active.dataset.settings.water == pytest.approx(0.02, rel=0.01)
    assert means() == pytest.approx([0, 500, 1500], abs=10)
    user.press(density.remove_button)
    assert means() == pytest.approx(list(INSERTS.values()), rel=0.01)


def test_the_scatter_slider_drives_the_slice(user, phantom):
    before = shown(phantom).copy()
    slider, box, is_estimated = user.tab("correct").bindings.fields["scatter"].parent
    user.set(slider, 0.3)
    assert user.active.dataset.settings.scatter == box.value == 0.3
    assert shown(phantom).max() > 1.05 * before.max()
    assert shown(phantom) == expected_slice(user)
    user.set(is_estimated, True)
    assert user.active.dataset.settings.scatter == "auto" and slider.value == 0
