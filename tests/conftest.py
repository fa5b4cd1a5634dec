"""Options, marks and fixtures that all tests share."""

import os
import uuid
from pathlib import Path

import hypothesis
import like_windows
import pytest

# Before napari is imported: an empty path keeps it from reading or writing the user's settings.
os.environ["NAPARI_CONFIG"] = ""

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")

#: A test that uses one of these fixtures, directly or through another, gets its mark.
MARK_OF_FIXTURE = {"data": "real_data", "user": "window", "qtbot": "window", "qapp": "window"}
#: --quick leaves out the tests that have any of these marks.
NOT_QUICK = ("fit", "real_data", "slow", "window")


def pytest_addoption(parser):
    parser.addoption("--like-windows", action="store_true", help="impose Windows's rules for files")
    parser.addoption("--slow", action="store_true", help="run the tests marked slow too")
    parser.addoption(
        "--quick", action="store_true", help=f"leave out the tests marked {', '.join(NOT_QUICK)}"
    )


@pytest.hookimpl(tryfirst=True)  # before pytest's own -m looks at the marks
def pytest_collection_modifyitems(config, items):
    quick, others = [], []
    for item in items:
        # A parameter has the name of a fixture too, but is none.
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        for fixture, mark in MARK_OF_FIXTURE.items():
            if fixture in getattr(item, "fixturenames", ()) and fixture not in parameters:
                item.add_marker(mark)
        is_quick = not any(map(item.get_closest_marker, NOT_QUICK))
        (quick if is_quick else others).append(item)
    if config.getoption("--quick"):
        config.hook.pytest_deselected(items=others)
        items[:] = quick


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not item.config.getoption("--slow"):
        pytest.skip("slow: add --slow")


@pytest.fixture(autouse=True, scope="session")
def _rules_for_files(request):
    with pytest.MonkeyPatch.context() as patch:
        if request.config.getoption("--like-windows"):
            like_windows.impose(patch)
        yield


@pytest.fixture(autouse=True, scope="session")
def _own_cache(tmp_path_factory):
    """Keep the tests away from the user's cache and limits."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ARCBEAM_CACHE", str(tmp_path_factory.mktemp("cache")))
        for name in ("ARCBEAM_MEMORY", "ARCBEAM_CACHE_SIZE"):
            patch.delenv(name, raising=False)
        yield


@pytest.fixture(autouse=True)
def _own_state(tmp_path_factory, monkeypatch):
    """Keep what the workbench remembers away from the user's folder, and from other tests."""
    folder = tmp_path_factory.getbasetemp() / "state" / uuid.uuid4().hex[:8]
    monkeypatch.setenv("ARCBEAM_STATE", str(folder))


@pytest.fixture(scope="session")
def data():
    """The folder of real scans."""
    if not os.environ.get("ARCBEAM_DATA"):
        pytest.skip("needs the real scans: set ARCBEAM_DATA")
    return Path(os.environ["ARCBEAM_DATA"])
