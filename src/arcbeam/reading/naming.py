"""Settings that name the files which were read, so that nothing is guessed again."""

import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from arcbeam.errors import ArcbeamError
from arcbeam.reading import keeping
from arcbeam.reading.files.stored_scan import StoredScan
from arcbeam.reading.folders.name_numbers import columns_of, name_pattern
from arcbeam.reading.folders.patterns import matching, pattern_of
from arcbeam.reading.folders.settled import Settled
from arcbeam.settings.keys import Settings


def with_files_named(stored: StoredScan, chosen: Settings) -> Settings:
    """Each way to name them is tried. Where none opens the same views, the source stays."""
    named = chosen.updated(**stored.opening.given())
    for role, fields in (("flat", stored.flats), ("dark", stored.darks)):
        files = sorted(fields.inputs) if fields else []
        # Fields that are inside the scan's own file, or that it links to, need no name.
        if files and stored.images.inputs.isdisjoint(files) and not getattr(chosen, role):
            paths = list(_paths_of(files, chosen))
            named = named.updated(**{role: paths if len(paths) > 1 else paths[0]})
    if len(stored.files) == 1:
        return named.updated(source=stored.files[0])
    return next((one for one in _ways(stored, named) if _opens(one, stored)), named)


def _paths_of(files: list[Path], chosen: Settings) -> Iterator[str]:
    """A pattern for each series, or its files one by one if the pattern would pick more."""
    groups = defaultdict(list)
    for file in files:
        groups[file.parent, name_pattern(file)].append(file)
    for group in groups.values():
        pattern = pattern_of(group, lasting=True)
        yield from map(str, [pattern] if set(matching(pattern, chosen)) == set(group) else group)


def _ways(stored: StoredScan, named: Settings) -> Iterator[Settings]:
    """The user's own pattern if there is one, and then one that is made; and each with an order."""
    files, source = list(stored.files), Path(str(named.source))
    is_one_series = len(set(map(name_pattern, files))) == 1
    orders = range(1, len(columns_of(files)) + 1) if is_one_series else [1]
    for pattern in [*([] if source.exists() else [source]), pattern_of(files, lasting=True)]:
        yield named.updated(source=pattern)
        yield from (named.updated(source=pattern, order_by=order) for order in orders)


def _opens(settings: Settings, stored: StoredScan) -> bool:
    settled = Settled(frozenset(settings.given()), time.time())
    try:
        again = keeping.locate(Path(str(settings.source)), settings, settled).read()
    except ArcbeamError:
        return False
    return again.files == stored.files
