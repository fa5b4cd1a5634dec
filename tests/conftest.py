import os
from pathlib import Path

import hypothesis
import like_windows
import pytest

# Before napari is imported: an empty path keeps it from reading or writing the user's settings.
os.environ["NAPARI_CONFIG"] = ""

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--like-windows", action="store_true", help="impose Windows's rules for files")
    parser.addoption("--slow", action="store_true", help="run the tests marked slow too")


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
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ARCBEAM_CACHE", str(tmp_path_factory.mktemp("cache")))
        for name in ("ARCBEAM_MEMORY", "ARCBEAM_CACHE_SIZE"):
            patch.delenv(name, raising=False)
        yield


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("ARCBEAM_DATA"):
        pytest.skip("needs the real scans: set ARCBEAM_DATA")
    return Path(os.environ["ARCBEAM_DATA"])
