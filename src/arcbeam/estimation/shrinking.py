"""The old names of `arcbeam.preprocessing.downsample`."""

from arcbeam.preprocessing.downsample import (
    COLUMNS,
    band_of,
    binning_for,
    in_memory,
    read_downsampled,
    rows_about,
    spread_views,
    views_for,
)
from arcbeam.preprocessing.downsample import binning_for as binning_of
from arcbeam.preprocessing.downsample import despeckle as despeckled
from arcbeam.runtime.progress import Progress, silent
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Views

__all__ = [
    "band_of",
    "binning_of",
    "despeckled",
    "in_memory",
    "rows_about",
    "shrunk",
    "spread_views",
    "views_for",
]


def shrunk(
    scan: Scan, columns: int = COLUMNS, views: Views | None = None, progress: Progress = silent
) -> Scan:
    views = views_for(scan.geometry, columns) if views is None else views
    return read_downsampled(scan, binning_for(scan.geometry, columns), views, progress)
