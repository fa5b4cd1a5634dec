import pytest
from batch_helpers import SERIES, InProcess

from arcbeam.batches import running


@pytest.fixture
def night(tmp_path, monkeypatch):
    """The working folder, with a template and an empty folder for scans."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "series.toml").write_text(SERIES, encoding="utf-8")
    (tmp_path / "scans").mkdir()
    return tmp_path


@pytest.fixture
def in_process(monkeypatch):
    monkeypatch.setattr(running, "ChildProcess", InProcess)
