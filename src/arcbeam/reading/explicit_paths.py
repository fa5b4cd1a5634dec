"""Making settings that name a scan's files explicitly, so that reopening it needs no guessing."""

import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.folders.name_numbers import name_pattern, number_columns
from arcbeam.reading.folders.patterns import images_at, pattern_for
from arcbeam.reading.folders.selection import SettingsFileInfo
from arcbeam.reading.legacy_folder_rules import locate_compatibly
from arcbeam.settings.keys import Settings


def with_files_named(stored: StoredScan, user_settings: Settings) -> Settings:
    """Return the settings with `source`, `flat` and `dark` set to the files that were read.

    Each possible `source` is tested by opening it. If none gives the same projections in the same
    order, `source` stays as it is.
    """
    settings = user_settings.updated(**stored.opening.given())
    for role, fields in (("flat", stored.flats), ("dark", stored.darks)):
        files = sorted(fields.inputs) if fields else []
        # Fields that are inside the scan's own file, or that it links to, need no setting.
        if files and stored.images.inputs.isdisjoint(files) and not getattr(user_settings, role):
            paths = _as_patterns(files, user_settings)
            settings = settings.updated(**{role: paths if len(paths) > 1 else paths[0]})
    if len(stored.files) == 1:
        return settings.updated(source=stored.files[0])
    for candidate in _candidate_settings(stored, settings):
        if _opens_same_files(candidate, stored):
            return candidate
    return settings


def _as_patterns(files: list[Path], user_settings: Settings) -> list[str]:
    """Return a pattern for each series, or its files if the pattern would select others too."""
    all_series = defaultdict(list)
    for file in files:
        all_series[file.parent, name_pattern(file)].append(file)
    paths = []
    for series in all_series.values():
        pattern = pattern_for(series, prefer_digits=True)
        is_exact = set(images_at(pattern, user_settings)) == set(series)
        paths += [pattern] if is_exact else series
    return [str(path) for path in paths]


def _candidate_settings(stored: StoredScan, settings: Settings) -> Iterator[Settings]:
    """Yield the user's own pattern and then a new one, each without and with every `order_by`."""
    files = list(stored.files)
    is_one_series = len(set(map(name_pattern, files))) == 1
    positions = range(1, len(number_columns(files)) + 1) if is_one_series else [1]
    patterns = [pattern_for(files, prefer_digits=True)]
    source = Path(str(settings.source))
    if not source.exists():  # It is a pattern.
        patterns.insert(0, source)
    for pattern in patterns:
        yield settings.updated(source=pattern)
        for position in positions:
            yield settings.updated(source=pattern, order_by=position)


def _opens_same_files(settings: Settings, stored: StoredScan) -> bool:
    """Return whether a scan.toml with these settings, saved now, would open the same files."""
    info = SettingsFileInfo(frozenset(settings.given()), time.time())
    try:
        reopened = locate_compatibly(Path(str(settings.source)), settings, info).read()
    except ArcbeamError:
        return False
    return reopened.files == stored.files
