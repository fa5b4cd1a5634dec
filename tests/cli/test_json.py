"""With --json, standard output is one strict JSON object."""

import json
import shutil

import pytest
from helpers import ROOT

from arcbeam.cli import main
from arcbeam.cli.options import name_as_option

SAMPLE = ROOT / "sample_data" / "cone-counts"
SCANNER = ("--source-to-axis", 150, "--source-to-detector", 300, "--pitch", 2.5)


@pytest.fixture
def run_json(capsys):
    def run(*words, status=0):
        assert main([*map(str, words), "--json"]) == status
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return run


@pytest.fixture
def raw_scan(tmp_path):
    return shutil.copytree(SAMPLE, tmp_path / "scan", ignore=shutil.ignore_patterns("*.toml"))


def by_code(document):
    return {one["code"]: one for one in document["diagnostics"]}


def test_info_gives_the_geometry_the_origins_and_the_problems(run_json):
    found = run_json("info", SAMPLE, "--air", "none", "--binning", 2)
    assert found["geometry"]["projections"] == 90 and found["geometry"]["columns"] == 36
    assert found["settings"]["binning"] == 2 and found["origins"]["binning"] == "user"
    assert found["memory_bytes"]["one_slice"] > 0 and len(found["grid"]["shape"]) == 3
    worst = found["diagnostics"][0]
    assert worst["severity"] == "warning" and "counts" in worst["message"]
    assert (ROOT / "docs" / worst["page"].partition("#")[0]).is_file()


def test_a_parallel_beam_has_null_distances(run_json):
    geometry = run_json("info", SAMPLE, "--parallel")["geometry"]
    assert geometry["parallel"] and geometry["source_to_axis"] is None


def test_info_reports_an_incomplete_geometry(run_json, raw_scan):
    found = run_json("info", raw_scan)
    assert "geometry.incomplete" in by_code(found) and found["origins"]["air"] == "estimate"


def test_info_prints_the_geometry_vectors(run_json):
    assert len(run_json("info", SAMPLE, "--print-vectors")["vectors"]) == 90


@pytest.mark.fit
@pytest.mark.parametrize("command", ["auto", "align"])
def test_an_estimated_center_is_in_the_settings(run_json, raw_scan, command):
    found = run_json(command, raw_scan, *SCANNER, "--save-settings")
    assert found["settings"]["center"][1] == pytest.approx(37, abs=0.25)
    assert (found["origins"]["center"], found["origins"]["pitch"]) == ("estimate", "user")
    assert found["saved_settings"].endswith("scan.toml") and found["diagnostics"]


@pytest.mark.parametrize("command", ["info", "auto", "align"])
def test_a_failure_is_an_error_diagnostic(run_json, tmp_path, command):
    [error] = run_json(command, tmp_path / "nowhere", status=1)["diagnostics"]
    assert error["severity"] == "error" and "does not exist" in error["message"]


@pytest.mark.parametrize(
    ("key", "value", "typed"),
    [
        ("step_deg", None, "--step-deg"),
        ("reverse", "false", "--no-reverse"),
        ("air", "'none'", "--air none"),
        ("center", "[3.5, 31]", "--center 3.5,31"),
        ("options", "{ tv = 'auto' }", "--tv auto"),
        ("source_z", None, "source_z"),
    ],
)
def test_the_command_names_a_setting_by_its_option(key, value, typed):
    assert name_as_option(key, value) == typed
