import threading

import pytest

from arcbeam.cli.gui import has_display


@pytest.fixture
def user(request, caplog):
    """A real window with the workbench in it, and someone to operate it."""
    if not has_display():
        pytest.skip("needs a display; scripts/test.py provides one")
    import napari
    from napari.settings import get_settings
    from tutorials import Driver

    request.getfixturevalue("qtbot")  # fails the test on an exception in any Qt slot
    get_settings().application.confirm_close_window = False
    driver = Driver(napari.Viewer())
    driver.viewer.window.resize(1366, 768)
    yield driver
    if driver.active.workspace.gui_thread.open:
        driver.viewer.close()
    driver.wait(lambda: not any(t.name.startswith("arcbeam") for t in threading.enumerate()))
    assert not [record for record in caplog.get_records("call") if record.name == "arcbeam"]
