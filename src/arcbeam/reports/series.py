"""The overview of a series: ``index.html``, ``summary.csv``, and the page of a failed scan."""

import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from urllib.parse import quote

from arcbeam.diagnostics import problems
from arcbeam.reports.pages import (
    FileTarget,
    page_target,
    printable,
    report_target,
    starts_with,
    write_page,
)
from arcbeam.reports.summary import Summary
from arcbeam.workflow.labels import label_of, length_in_words, value_in_words
from arcbeam.writing.output.staging import Target

INDEX_FILE = "index.html"
TABLE_FILE = "summary.csv"
#: A scan with any other status has not finished, and comes before those that are ok.
_RANKS = {"failed": 0, "check": 1, "ok": 3}
_UNFINISHED_RANK = 2
_DETAILS = ("scanner", "date", "voltage_kv", "current_ua", "exposure_ms", "filter")
#: A program that does not expect a byte order mark takes it for part of the first column's name. So
#: that column is one that no program needs.
_COLUMNS = (
    *("number", "scan", "status", "reason", "path", "output", "report", "projections"),
    *("angular_range_deg", "voxels_z", "voxels_y", "voxels_x", "voxel_size", "length_unit"),
    *("method", "corrections", "reprojection_error", "gray_low", "gray_high", "unit", *_DETAILS),
)
_TABLE_MARK = "\N{BYTE ORDER MARK}" + ",".join(_COLUMNS[:4])
#: Where a spreadsheet would start a formula. In many countries a semicolon starts a new cell too.
_FORMULA_START = re.compile(r"""(^|;)(?=[\s"]*[=+\-@])""")


@dataclass(frozen=True)
class Row:
    """One scan of a series."""

    name: str
    scan: Path
    status: str
    reasons: Sequence[str] = ()
    summary: Summary | None = None
    output: Path | None = None
    report: Path | None = None


def index_targets(folder: Path) -> tuple[Target, Target]:
    """Return the targets of the page and of the table. Each replaces only its earlier self."""
    is_own_table = partial(starts_with, _TABLE_MARK)
    return (
        page_target(folder / INDEX_FILE, "index", overwrite=True),
        FileTarget(folder / TABLE_FILE, overwrite=True, is_earlier_output=is_own_table),
    )


def write_index(folder: Path, rows: Iterable[Row]) -> None:
    """Write the page and the table of a series, with the worst scans first."""
    page, table = index_targets(folder)
    ordered = sorted(rows, key=_rank)
    write_page(
        page,
        "index.html",
        title=folder.absolute().name,
        rows=ordered,
        counts=Counter(str(row.status) for row in ordered),
        table=TABLE_FILE,
        link=partial(_link, folder),
        label_of=label_of,
        length_in_words=length_in_words,
        method_name=partial(value_in_words, "method"),
    )
    with table.written() as file:
        # Without the byte order mark, Excel would not read the text as UTF-8.
        file.write_bytes(_table(folder, ordered).encode("utf-8-sig"))


def write_failure(path: Path, name: str, scan: Path, reasons: Sequence[str]) -> None:
    """Write the page of a scan that gave no volume. It replaces an earlier report."""
    target = report_target(path, overwrite=True)
    write_page(target, "failure.html", title=name, scan=scan, reasons=reasons)


def _rank(row: Row) -> tuple[int, int, float]:
    """Sort by status, then by the number of problems, and then by the reprojection error."""
    status = _RANKS.get(row.status, _UNFINISHED_RANK)
    if row.summary is None:
        return status, 0, 0
    count = max(len(row.reasons), len(problems(row.summary.diagnostics)))
    return status, -count, -(row.summary.reprojection_error or 0)


def _relative(folder: Path, path: Path | None) -> str:
    if path is None:
        return ""
    return Path(os.path.relpath(path, folder)).as_posix()


def _link(folder: Path, path: Path) -> str:
    """Return a relative address, in which no character of a name has a meaning of its own."""
    return quote(os.fsencode(_relative(folder, path)))


def _table(folder: Path, rows: Sequence[Row]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, _COLUMNS)
    writer.writeheader()
    for number, row in enumerate(rows, 1):
        cells = {
            "number": number,
            "scan": row.name,
            "status": str(row.status),
            "reason": " ".join(row.reasons),
            "path": str(row.scan),
            "output": _relative(folder, row.output),
            "report": _relative(folder, row.report),
        }
        if row.summary is not None:
            cells |= _summary_cells(row.summary)
        writer.writerow({column: _as_cell(value) for column, value in cells.items()})
    return text.getvalue()


def _summary_cells(summary: Summary) -> dict[str, object]:
    depth, height, width = summary.shape
    low, high = summary.gray_range or (None, None)
    return {
        "projections": summary.projections,
        "angular_range_deg": summary.angular_range_deg,
        "voxels_z": depth,
        "voxels_y": height,
        "voxels_x": width,
        "voxel_size": summary.voxel_size[2],
        "length_unit": summary.length_unit,
        "method": summary.method,
        "corrections": " ".join(summary.corrections),
        "reprojection_error": summary.reprojection_error,
        "gray_low": low,
        "gray_high": high,
        "unit": summary.unit,
        **{name: summary.acquisition.get(name) for name in _DETAILS},
    }


def _as_cell(value: object) -> object:
    """Return a number rounded, and text on one line and with an apostrophe before any formula."""
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, str):
        one_line = re.sub(r"[\t\r\n]+", " ", value)
        return _FORMULA_START.sub(r"\1'", printable(one_line))
    return value
