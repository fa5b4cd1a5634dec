import pytest

from arcbeam.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """The command, in an empty folder. It returns what was printed."""
    monkeypatch.chdir(tmp_path)

    def run(*words, code=0):
        assert main([str(word) for word in words]) == code
        return "".join(capsys.readouterr())

    return run
