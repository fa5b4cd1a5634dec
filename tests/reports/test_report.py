"""The report of a volume."""

import base64
import io
import json
import re
import shlex
from html import unescape
from urllib.parse import unquote

import numpy as np
import pytest
import tifffile
from helpers import interrupted_after, scan_with
from PIL import Image
from reading import scanner_files

import arcbeam as ab
from arcbeam.cli import main
from arcbeam.errors import MemoryLimitError
from arcbeam.methods.registry import METHODS
from arcbeam.reports import methods_paragraph, volume
from arcbeam.reports.summary import Summary
from arcbeam.workflow import consistency
from arcbeam.workflow.process import parts_of

pytestmark = pytest.mark.filterwarnings("ignore::arcbeam.errors.ArcbeamWarning")


@pytest.fixture
def scan(tmp_path, monkeypatch):
    """A Nikon scan, with markup in its filter's name, in the working folder."""
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "R&D é"
    scanner_files.write_nikon(folder)
    details = "[Xrays]\nXraykV=90\nXrayuA=32\n[CTPro]\nFilter_Material=<script>Cu</script>\n"
    (folder / "s.xtekct").write_text(scanner_files.NIKON + details, encoding="utf-8")
    return folder


@pytest.fixture
def unchecked(monkeypatch):
    """Leave out the consistency check, as too low a memory limit does. It is the slow part."""

    def refuse(*_):
        raise MemoryLimitError("It needs more memory.")

    monkeypatch.setattr(volume, "check_dataset_consistency", refuse)


def text_of(page, name):
    return unescape(re.search(f'id="{name}"[^>]*>(.*?)</', page, re.DOTALL)[1])


def line_of(page, label):
    """Return the value and the origin in a table's line, or None if there is no such line."""
    found = re.search(f'row">{re.escape(label)}</th>\\s*<td>(.*?)</td>\\s*<td>([^<]*)', page)
    return found and (unescape(found[1]), unescape(found[2]))


def pictures_in(page):
    encoded = re.findall('<image href="data:image/png;base64,([^"]*)"', page)
    return [np.asarray(Image.open(io.BytesIO(base64.b64decode(one)))) for one in encoded]


def scale_bars_in(page):
    """Return each picture's width as its scale bar measures it, and the bar's unit."""
    pattern = r'<image [^>]* width="(\S+)" height.*?scale-bar[^>]*width="(\S+)".*?>([\d.]+) (\w+)<'
    found = re.findall(pattern, page, re.DOTALL)
    return [(float(width) / float(bar) * float(length), unit) for width, bar, length, unit in found]


def report_of(result, tmp_path):
    ab.write_report(result, tmp_path / "r.html", overwrite=True)
    return (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["v.tif", "v.zarr", "v.nii.gz", "v.dcm", "v", "resumed.zarr", ""])
def test_the_planes_are_those_of_the_volume_at_their_true_scale(scan, tmp_path, unchecked, name):
    grid = {"grid_shape": (6, 20, 24), "voxel_size": (2, 3, 3.5)}
    result = ab.process(scan, method="fdk", slab=2, **grid)
    stored = {"dtype": "uint16", "value_range": (-0.05, 0.1)} if name == "resumed.zarr" else {}
    if stored:
        with interrupted_after(4):
            result.save(name, **stored)
    if name:
        result.save(name, **stored)
    page = report_of(result, tmp_path)

    values = result.volume.compute()
    window = [float(end) for end in re.search(r"gray range, (\S+) to (\S+)", page).groups()]
    planes = (values[3], values[::-1, 10], values[::-1, :, 12])
    for picture, plane in zip(pictures_in(page), planes, strict=True):
        assert np.abs(picture - np.interp(plane, window, (0, 255))).max() < 0.7
    assert scale_bars_in(page) == [(pytest.approx(mm, rel=1e-3), "mm") for mm in (84, 84, 60)]
    assert "24×20×6 voxels (x×y×z) of 3.5 mm × 3 mm × 2 mm" in text_of(page, "methods")
    assert page.count('class="limit"') == (2 if stored or name == "v.dcm" else 0)


def test_one_slice_with_no_scale_is_measured_in_pixels(tmp_path, unchecked):
    np.save(
        tmp_path / "s.npy", scan_with(np.arange(0, 360, 6), columns=40, pitch=4).stack.read_all()
    )
    page = report_of(ab.process(tmp_path / "s.npy", parallel=True, step_deg=6), tmp_path)
    (picture,) = pictures_in(page)
    assert scale_bars_in(page) == [(pytest.approx(picture.shape[1], rel=1e-3), "pixels")]
    assert " mm" not in text_of(page, "methods") and "was not checked" in page


@pytest.mark.fit
def test_the_command_reports_what_auto_did_and_its_settings_give_the_volume_again(
    scan, tmp_path, monkeypatch
):
    options = ["--auto", "--binning", "2", "--dtype", "uint16", "--value-range", "auto"]
    checks = []
    check = consistency._check_and_explain
    monkeypatch.setattr(consistency, "_check_and_explain", lambda *a: checks.append(a) or check(*a))
    write_report = volume.write_report

    def write_without_a_new_check(*arguments, **keywords):
        checks.clear()
        return write_report(*arguments, **keywords)

    monkeypatch.setattr("arcbeam.reports.write_report", write_without_a_new_check)
    assert main(["reconstruct", str(scan), "a.tif", "--report", "a.html", *options]) == 0
    page = (tmp_path / "a.html").read_text("utf-8")
    assert not checks and 'id="consistency"' in page

    assert line_of(page, "Source-to-object distance (SOD)") == ("200 mm", "Scanner's file")
    assert line_of(page, "Binning") == ("2", "Set by the user")
    assert line_of(page, "Method") == ("FDK", "Chosen by Auto")
    assert line_of(page, "Unattenuated intensity (I₀)")[1] in ("Estimated", "Chosen by Auto")
    assert line_of(page, "Filter cutoff") == ("1", "Default")
    assert "90 kV" in text_of(page, "methods") and "(<script>Cu" in text_of(page, "methods")
    assert "<script" not in page and "R&amp;D é" in page
    addresses = re.findall(r'(?:href|src)="([^"]*)"', page)
    assert all(one.startswith(("data:", "#", "https://doi.org/")) for one in addresses)
    assert np.array_equal(
        reproduced(page, tmp_path, monkeypatch), tifffile.imread(tmp_path / "a.tif")
    )


def reproduced(page, folder, monkeypatch):
    """Follow the report's instructions in a new folder, and return the volume."""
    (folder / "elsewhere").mkdir()
    monkeypatch.chdir(folder / "elsewhere")
    link, name = re.search('href="data:[^,]*,([^"]*)" download="([^"]*)"', page).groups()
    assert unquote(link) == text_of(page, "settings")
    (folder / "elsewhere" / name).write_text(unquote(link), encoding="utf-8")
    assert main(shlex.split(text_of(page, "command"))[1:]) == 0
    return tifffile.imread("volume.tif")


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "fdk", "window": "hann", "skip_views": (3,), "water": 0.02, "mask": True},
        {"motion_path": np.random.default_rng(0).normal(0, 0.3, (24, 3)), "method": "fdk"},
        {"method": "sart", "iterations": 2, "crop_columns": (1, 23), "fit_object": True},
    ],
)
def test_the_settings_reproduce_the_volume(scan, tmp_path, monkeypatch, unchecked, settings):
    images = tmp_path / "images"
    scanner_files.write_series(images, "p{}.tif")
    scanner_files.write_series(images, "flat{}.tif", np.full((2, 6, 24), 50_000, np.uint16))
    result = ab.process(images, step_deg=15, **scanner_files.GEOMETRY, **settings)
    result.save("a.tif")
    page = report_of(result, tmp_path)
    assert line_of(page, "Flat fields") == ("the mean of 2 images", "Found with the scan")
    assert np.array_equal(
        reproduced(page, tmp_path, monkeypatch), tifffile.imread(tmp_path / "a.tif")
    )


@pytest.mark.parametrize(
    ("settings", "cited"),
    [
        ({"method": "fdk", "beam_hardening": (1, 0.1), "rings": 5}, ["Feldkamp"]),
        ({"method": "fdk", "views": (0, 17)}, ["Feldkamp", "Parker"]),
        ({"method": "fdk", "metal": True}, ["Feldkamp"]),  # There is no metal to be found.
        ({"stripes": True, "paganin_length": 1}, ["Vo", "Paganin", "Wang"]),
        ({"method": "sart", "tv": 1}, ["Andersen", "Rudin"]),
    ],
)
def test_the_methods_paragraph_cites_only_what_was_used(scan, settings, cited):
    dataset, plan, *_ = parts_of(ab.process(scan, **settings))
    paragraph = methods_paragraph.MethodsParagraph(dataset, plan)
    assert len(paragraph.references) == len(cited)
    assert all(name in one.authors for name, one in zip(cited, paragraph.references, strict=True))
    assert re.findall(r"\[(\d)]", paragraph.text) == [str(n + 1) for n in range(len(cited))]
    assert methods_paragraph._METHODS.keys() == METHODS.keys()


@pytest.mark.fit
def test_without_auto_the_report_checks_the_consistency_itself(tmp_path):
    scan = scan_with(np.arange(0, 360, 10), columns=40, pitch=3.5)
    values = scan.stack.read_all()
    values[20] = 0
    np.save(tmp_path / "s.npy", values)
    geometry = scanner_files.GEOMETRY | {"pitch": 3.5, "step_deg": 10}
    summary = ab.write_report(ab.process(tmp_path / "s.npy", **geometry), tmp_path / "r.html")
    assert any(
        one.code.startswith("consistency.") and one.severity == "warning"
        for one in summary.diagnostics
    )
    assert Summary.from_json(json.loads(json.dumps(summary.to_json()))) == summary
    assert Image.open(io.BytesIO(summary.thumbnail_png)).size == summary.shape[:0:-1]

    points = re.search('class="curve" points="([^"]*)"', (tmp_path / "r.html").read_text("utf-8"))
    distances_from_top = [float(point.split(",")[1]) for point in points[1].split()]
    assert np.argmin(distances_from_top) == 20


def test_a_report_replaces_only_a_report_and_a_bad_path_is_refused_first(
    scan, tmp_path, unchecked, capsys
):
    def run(report, *options, out="a.tif"):
        code = main(["reconstruct", str(scan), out, "--report", report, *options])
        return code, capsys.readouterr().err

    (tmp_path / "mine.html").write_text("<p>arcbeam</p>", encoding="utf-8")
    (tmp_path / "folder.html").mkdir()
    (tmp_path / "slices").mkdir()
    refusals = {
        "mine.html": "not an earlier report",
        "folder.html": "not an earlier report",
        "absent/a.html": "does not exist",
        "a.tif": "end its name in .html",
        f"{'x' * 245}.html": "cannot be written",
    }
    for report, cause in refusals.items():
        code, message = run(report, "--overwrite")
        assert code and cause in message and not (tmp_path / "a.tif").exists()
    assert "only for the volume" in run("slices/a.html", out="slices")[1]
    assert (tmp_path / "mine.html").read_text("utf-8") == "<p>arcbeam</p>"

    assert run("a.html")[0] == 0
    assert "ask to overwrite" in run("a.html", out="b.tif")[1] and not (tmp_path / "b.tif").exists()
    assert run("a.html", "--overwrite", out="b.tif")[0] == 0
    assert "b.tif" in (tmp_path / "a.html").read_text("utf-8")
    assert not list(tmp_path.glob(".*"))
