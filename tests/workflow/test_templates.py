"""What a template carries from one scan to the next, and what overrides it."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
import tifffile

import arcbeam as ab
from arcbeam.cli import main
from arcbeam.diagnostics import note
from arcbeam.reading.files.stored_scan import PARALLEL_BEAM_ASSUMED
from arcbeam.reading.own_volumes import open_own_volume
from arcbeam.settings.keys import Settings
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.export_options import ExportOptions
from arcbeam.workflow.process import open_dataset
from arcbeam.workflow.templates import (
    Template,
    read_template,
    save_template,
    template_changes,
    template_of,
)

GEOMETRY = {"source_to_axis": 200, "source_to_detector": 400, "pitch": 1, "step_deg": 7.5}


@pytest.fixture
def scan(tmp_path):
    """A cylinder on the axis, as counts with no settings."""
    folder = tmp_path / "scan"
    folder.mkdir()
    chords = 2 * np.sqrt(np.maximum(25 - ((np.arange(32) - 15.5) / 2) ** 2, 0))
    counts = np.broadcast_to(40000 * np.exp(-0.05 * chords), (48, 4, 32))
    tifffile.imwrite(folder / "projections.tif", counts.astype("u2"), photometric="minisblack")
    return folder


def template(**keys):
    return Template(Settings().updated(**keys))


def test_a_saved_template_holds_what_is_shared_and_nothing_of_one_scan(scan, tmp_path):
    shared = GEOMETRY | {"stripes": True, "method": "fdk", "voxel_size": 0.7}
    own = {"center": (1.5, 16), "skip_views": (3,), "motion": True, "flat": tmp_path / "flat.tif"}
    tifffile.imwrite(own["flat"], np.full((4, 32), 40000, "u2"))
    dataset = Dataset.open(scan, **shared).updated(**own, motion_path=np.zeros((48, 3)))
    dataset = dataset.with_estimates(tilt_deg=0.2, air=39000, zingers=True, grid_shape=(2, 9, 9))
    dataset = dataset.with_estimates(angles_deg=np.linspace(0, 340, 48))
    export = ExportOptions(dtype="uint16", value_range=(0, 0.1))
    path = save_template(template_of(dataset, export), tmp_path / "series.toml")

    read = read_template(path)
    assert read.settings.given() == shared | {"zingers": True}
    assert read.export == replace(export, unit="1/mm")
    with pytest.raises(ab.ArcbeamError, match="belongs in a template"):
        Dataset.open(path)


def test_a_scans_own_file_serves_as_a_template_without_its_center_and_paths(scan, tmp_path):
    text = (
        'version = 1\n[geometry]\npitch = 2\ncenter = [1, 9]\n[corrections]\nflat = "f.tif"\n'
        "motion = true\nskip_views = [2]\n"
    )
    for path in (scan / "scan.toml", tmp_path / "series.toml"):
        path.write_text(text, encoding="utf-8")
    assert read_template(scan / "scan.toml").settings.given() == {"pitch": 2}
    by_hand = read_template(tmp_path / "series.toml")
    assert by_hand.settings.given() == {"pitch": 2, "flat": str(tmp_path / "f.tif"), "motion": True}
    assert by_hand.diagnostics[0].settings == ["center", "skip_views"]
    with pytest.raises(ab.ArcbeamError, match="did not write"):
        save_template(by_hand, tmp_path / "series.toml")


def test_options_override_the_scans_own_file_which_overrides_the_template(scan):
    (scan / "scan.toml").write_text(
        "version = 1\n[geometry]\npitch = 2\nangles_deg = [0, 1]\n[corrections]\nbinning = 2\n"
        '[reconstruction]\nmethod = "fdk"\n',
        encoding="utf-8",
    )
    options = {"window": "hann", "iterations": 3}
    series = template(**GEOMETRY, binning=4, drift=True, rings=5, method="sart", options=options)
    settings = open_dataset(scan, series, binning=1, rings=None).settings
    assert (settings.binning, settings.pitch, settings.source_to_axis) == (1, 2, 200)
    assert (settings.step_deg, settings.rings, settings.drift) == (None, None, True)
    assert (settings.method, settings.options) == ("fdk", {"window": "hann"})

    changes, _ = template_changes(series, Dataset.open(scan))
    assert Dataset.open(scan).updated(**changes).settings == open_dataset(scan, series).settings


def test_the_scanners_geometry_overrides_the_template_but_a_readers_guess_does_not(scan):
    source = Dataset.open(scan).source
    series = template(**GEOMETRY, feed_per_turn=3, drift=True).settings

    def applied(*notes, **from_file):
        stored = replace(source, settings=Settings(**from_file)).with_diagnostics(*notes)
        return Dataset.from_stored(stored).with_shared(series).settings.given()

    scanner = {"source_to_axis": 50, "source_to_detector": 90, "pitch": 0.1}
    assert applied(**scanner) == scanner | {"step_deg": 7.5, "drift": True}
    parallel = {"parallel": True, "angles_deg": (0, 1)}
    assert applied(**parallel) == parallel | {"pitch": 1, "drift": True}
    assert applied(note(PARALLEL_BEAM_ASSUMED, "Assumed."), parallel=True) == series.given()


@pytest.mark.parametrize("line", ['dtype = "int3"', "value_range = [2, 1]", 'dtyp = "uint8"'])
def test_a_mistake_in_the_output_table_is_named(tmp_path, line):
    (tmp_path / "t.toml").write_text(f"version = 1\n[output]\n{line}\n", encoding="utf-8")
    with pytest.raises(ab.ArcbeamError, match=rf"t\.toml.*{line.split()[0]}"):
        read_template(tmp_path / "t.toml")


@pytest.mark.fit
def test_the_command_and_python_make_the_same_volume_from_a_saved_template(scan, tmp_path):
    series, first, second, third = (tmp_path / n for n in ("s.toml", "1.tif", "2.tif", "3.tif"))
    typed = [f"--{key.replace('_', '-')}={value}" for key, value in GEOMETRY.items()]
    typed += ["--air=40000", "-m", "fdk", "--dtype=uint8", "--value-range=-0.1,0.2"]
    assert main(["reconstruct", str(scan), str(first), *typed, f"--save-template={series}"]) == 0
    assert tomllib.loads(series.read_text("utf-8"))["output"]["dtype"] == "uint8"
    assert main(["reconstruct", str(scan), str(second), f"--settings={series}"]) == 0
    ab.process(scan, template=series).save(third)

    for path in (second, third):
        np.testing.assert_array_equal(tifffile.imread(path), tifffile.imread(first))
    assert float(open_own_volume(third).values[2, 16, 16]) == pytest.approx(0.05, abs=0.003)
    refused = ["reconstruct", str(scan), str(tmp_path / "4.tif"), f"--settings={series}"]
    assert main([*refused, "--water=0.05"]) == 1  # The range is not in HU.
