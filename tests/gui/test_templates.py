"""Saving a template in the workbench, and applying it to another scan."""

import tomllib

import numpy as np
from gui_helpers import codes
from helpers import small_scan
from qtpy.QtWidgets import QFileDialog


def test_a_template_carries_the_settings_and_the_gray_range_in_one_undo_step(
    user, tmp_path, monkeypatch
):
    from batch_tutorial import choose_from

    active = user.active
    export = user.tab("export")
    path = tmp_path / "series.toml"
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "series"), ""))
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(path), ""))
    user.viewer.add_image(small_scan().projections)
    user.wait()
    geometry = {"source_to_axis": 200, "source_to_detector": 320, "pitch": 3.2}
    active.edit(**geometry, method="fdk", center=(3, 9))
    export.choose(dtype="uint8", value_range=(0.0, 0.25))
    choose_from(export.templates.menu, "Save as a template…")
    stored = tomllib.loads(path.read_text(encoding="utf-8"))
    assert stored["output"] == {"dtype": "uint8", "value_range": [0, 0.25], "unit": "1/mm"}
    assert "center" not in stored["geometry"] and "settings.template-left-out" in codes(user)

    active.select(user.viewer.add_image(np.ones((12, 4, 16), np.float32)))
    export.choose(dtype="uint16")

    def shown():
        settings = active.dataset.settings
        options = export.options
        return settings.source_to_axis, settings.method, export.dtype.value, options.value_range

    choose_from(user.workbench.header.open_menu, "Apply a template…")
    assert shown() == (200, "fdk", "uint8", (0, 0.25)) and active.dataset.settings.center is None
    active.history.undo()
    assert shown() == (None, None, "uint16", None) and not active.history.can_undo
    active.history.redo()
    assert shown() == (200, "fdk", "uint8", (0, 0.25))

    active.edit(water=0.02)
    export.templates.apply(path)
    assert "export.range-unit" in codes(user) and export.options.value_range is None

    before = active.dataset
    path.write_text("[geometry]\nsource_to_axis = 'far'\n", encoding="utf-8")
    export.templates.apply(path)
    assert active.dataset is before and "workbench.failed" in codes(user)
    export.templates.save(path)
    assert "far" in path.read_text(encoding="utf-8")  # arcbeam did not write that file.
