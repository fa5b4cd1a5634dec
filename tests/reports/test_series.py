"""The index and the table of a series."""

import csv
import re
from dataclasses import replace
from html import unescape
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

from arcbeam.errors import ArcbeamError
from arcbeam.reports.series import Row, write_failure, write_index
from arcbeam.reports.summary import Summary

SUMMARY = Summary(
    "data:image/png;base64,", 90, (6, 24), 360.0, (6, 24, 24), (0.5,) * 3, "mm", "1/mm", "fdk"
)


def table_in(folder, **options):
    with (folder / "summary.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file, **options) if options else csv.DictReader(file))


def test_the_worst_scans_come_first(tmp_path):
    noisy = replace(SUMMARY, reprojection_error=0.2, gray_range=(-0.01, 0.05))
    rows = [
        Row("sound", Path("a"), "ok", summary=SUMMARY),
        Row("waiting", Path("b"), "queued"),
        Row("moved", Path("c"), "check", ["It moved."], SUMMARY),
        Row("shaken", Path("d"), "check", ["It shook."], noisy),
        Row("broken", Path("e"), "failed", ["It is cut short.", "It is old.", "It is odd."]),
    ]
    write_index(tmp_path, rows)
    order = ["broken", "shaken", "moved", "waiting", "sound"]
    page = (tmp_path / "index.html").read_text("utf-8")
    assert re.findall(r'class="name">(\w+)', page) == order
    assert "It is odd." in page and "6×24×24 voxels of 500 µm" in page
    table = table_in(tmp_path)
    assert [row["scan"] for row in table] == order
    assert (table[1]["status"], table[1]["reason"]) == ("check", "It shook.")
    assert float(table[1]["gray_low"]) == -0.01
    assert (tmp_path / "summary.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_names_stay_text(tmp_path):
    formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1+1", "a;=1+1"]
    plain = ['<img src="x">', "javascript:f()", "50% #2?", "knöchel, 骨", "{{ 7 * 7 }}"]
    summary = replace(SUMMARY, acquisition={"filter": "=1+1"})
    rows = [
        Row(name, Path(name), "check", [name], summary, report=tmp_path / f"{name}.html")
        for name in (*formulas, *plain)
    ]
    write_index(tmp_path, [*rows, Row("latin-\udce9", Path("latin-\udce9"), "ok")])
    page = (tmp_path / "index.html").read_text("utf-8")
    links = re.findall('<a class="name" href="([^"]*)">([^<]*)</a>', page)
    for row, (link, text) in zip(rows, links, strict=True):
        assert unescape(text) == row.name
        assert unquote(urlsplit(link).path) == f"{row.name}.html"
    assert page.count("<img") == len(rows)

    assert [row["scan"] for row in table_in(tmp_path)][len(formulas) : -1] == plain
    for delimiter in ",;":
        cells = [cell for line in table_in(tmp_path, delimiter=delimiter) for cell in line]
        assert not any(cell.strip().startswith(tuple("=+-@")) for cell in cells)


@pytest.mark.parametrize("name", ["index.html", "summary.csv"])
def test_only_an_earlier_index_is_replaced(tmp_path, name):
    write_index(tmp_path, [])
    write_index(tmp_path, [])
    with pytest.raises(ArcbeamError, match="not an earlier report"):
        write_failure(tmp_path / "index.html", "index", tmp_path, ["It is cut short."])
    (tmp_path / name).write_text("scan,status", encoding="utf-8")
    with pytest.raises(ArcbeamError, match="not overwritten"):
        write_index(tmp_path, [])
    assert (tmp_path / name).read_text("utf-8") == "scan,status"
