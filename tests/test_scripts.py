"""The set-up scripts use sudo only after the user has agreed."""

import sys
from unittest import mock

import environment
import pytest


@pytest.fixture
def commands(monkeypatch):
    """The commands that an ordinary user on Debian would run. None of them is really run."""
    commands = []
    monkeypatch.setattr(environment.os, "geteuid", lambda: 1000, raising=False)
    monkeypatch.setattr(environment.shutil, "which", lambda name: f"/usr/bin/{name}")
    monkeypatch.setattr(environment.subprocess, "run", lambda words, **_: commands.append(words))
    return commands


def answer_with(monkeypatch, answer, has_terminal=True):
    monkeypatch.setattr(sys, "stdin", mock.Mock(isatty=lambda: has_terminal))
    monkeypatch.setattr("builtins.input", lambda prompt: answer)


@pytest.mark.parametrize(("answer", "has_terminal"), [("", True), ("no", True), ("y", False)])
def test_without_consent_the_command_is_only_printed(
    commands, monkeypatch, capsys, answer, has_terminal
):
    answer_with(monkeypatch, answer, has_terminal)
    with pytest.raises(SystemExit, match="Nothing was installed"):
        environment.install_system("xvfb")
    assert "sudo apt-get install -y --no-install-recommends xvfb" in capsys.readouterr().out
    assert commands == []


def test_with_consent_sudo_installs_the_packages(commands, monkeypatch):
    answer_with(monkeypatch, "Y")
    environment.install_system("xvfb")
    assert (commands[-1][0], commands[-1][-1]) == ("sudo", "xvfb")


def test_root_is_not_asked(commands, monkeypatch):
    monkeypatch.setattr(environment.os, "geteuid", lambda: 0)
    answer_with(monkeypatch, "", has_terminal=False)
    environment.install_system("xvfb")
    assert "sudo" not in commands[-1] and commands[-1][-1] == "xvfb"
