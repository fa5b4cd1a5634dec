"""Skipping projections that are missing or cannot be read, and telling the user how to.

`skip_views` counts the projections as they were taken, with the lost ones. The steps before it,
such as the estimate of the unattenuated intensity, see a neighbor in place of a lost projection.
"""

from collections.abc import Collection, Container, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import groupby

import numpy as np
from dask.base import tokenize

from arcbeam.diagnostics import as_toml
from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.stored_scan import Gap, StoredScan
from arcbeam.scans.stack import Block, Derived, Stack, Views, ViewSubset
from arcbeam.settings.keys import Settings
from arcbeam.workflow.scan_geometry import listed_view_count, lists_angles

#: A message writes a run of at least this many projections as a range.
_MIN_RANGE_LENGTH = 4


def with_lost_projections(oriented: StoredScan, settings: Settings) -> StoredScan:
    """Return the scan with a place for each missing image, and able to skip damaged ones.

    The gaps for which no place could be made remain in `missing`.
    """
    if not oriented.files or oriented.images.is_in_memory or not _stores_projections(settings):
        return oriented
    scan = _with_places_for(_gaps_to_fill(oriented, settings), oriented)
    return replace(scan, images=_Skippable(scan.images, settings.skip_views or ()))


def for_sampling(stored: StoredScan) -> Stack:
    """Return the stored images, with a neighbor in place of any that cannot be read."""
    if not stored.files or stored.images.is_in_memory:
        return stored.images
    return _Skippable(stored.images, range(stored.images.shape[0]))


def for_display(stored: StoredScan) -> Stack:
    """Return the stored images, with a black image in place of any that cannot be read."""
    if not stored.files or stored.images.is_in_memory:
        return stored.images
    return _Blanked(stored.images, tuple(stored.unreadable))


def require_lost_are_skipped(scan: StoredScan, settings: Settings) -> None:
    """Refuse the result of `with_lost_projections` if it would use a projection that is lost."""
    if scan.missing and not lists_angles(settings):
        raise ArcbeamError(
            f"{scan.missing[0]} is missing from the numbered images. Restore it, or list the "
            "angles of those that are there in `angles_file`."
        )
    if not scan.unreadable:
        return
    if not _stores_projections(settings):
        raise ArcbeamError(next(iter(scan.unreadable.values())))
    skipped = settings.skip_views or ()
    problems = {view: text for view, text in scan.unreadable.items() if view not in skipped}
    if problems:
        raise _error_with_advice(problems, skipped)


def _stores_projections(settings: Settings) -> bool:
    """Return whether each stored image is a projection, and not a sinogram."""
    return not settings.axis_order or settings.axis_order[0] == "view"


def _gaps_to_fill(scan: StoredScan, settings: Settings) -> list[Gap]:
    """Return the gaps that the angles count as projections."""
    if not scan.missing and not settings.skip_views:
        return []
    present = scan.images.shape[0]
    numbered = present + sum(gap.length for gap in scan.missing)
    if numbered >= 2 * present:
        return []  # So large a gap is more likely to come before a file that does not belong.
    listed = listed_view_count(settings) if lists_angles(settings) else numbered
    if listed is None or listed < numbered:
        return []  # The angles are those of the images that are there.
    if listed == numbered:
        return list(scan.missing)

    # The numbering cannot show that the first or the last images are lost, but `skip_views` can.
    skipped = set(settings.skip_views or ())
    lost = listed - numbered
    names = scan.name_numbers.values if scan.name_numbers else []
    starts_at_zero = any(numbers[:2] == [0, 1] for numbers in names)
    for before in range(1 if starts_at_zero else min(lost, len(skipped)) + 1):
        if skipped.issuperset([*range(before), *range(numbered + before, listed)]):
            first = Gap(0, before, "The first image")
            last = Gap(present, lost - before, "The last image")
            return [first, *scan.missing, last]
    return []


def _with_places_for(gaps: list[Gap], scan: StoredScan) -> StoredScan:
    if not gaps:
        return scan
    present = scan.images.shape[0]
    # Each place holds the index of a stored image, or the gap that it belongs to.
    places: list[int | Gap] = list(range(present))
    for gap in reversed(gaps):
        places[gap.position : gap.position] = [gap] * gap.length
    images = []
    unreadable = {}
    for view, place in enumerate(places):
        if isinstance(place, Gap):
            images.append(min(place.position, present - 1))
            unreadable[view] = f"{place} is missing from the numbered images. Restore it."
        else:
            images.append(place)
            if place in scan.unreadable:
                unreadable[view] = scan.unreadable[place]
    stack = ViewSubset(scan.images, np.array(images))
    return replace(scan, images=stack, unreadable=unreadable, missing=())


class _Skippable(Derived):
    """A stack in which a neighbor stands in for a skipped view that turns out to be damaged.

    Damage inside compressed pixels shows only when they are decoded. For a view that is not
    skipped, the error then says how to skip it.
    """

    copies = 0

    def __init__(self, source: Stack, skipped: Collection[int]) -> None:
        super().__init__(source)
        self.skipped = skipped

    # It changes no value that can be read, so stored estimates and unfinished exports stay valid.
    def token(self) -> str:
        return self.source.name

    def fingerprint(self) -> str:
        return self.source.fingerprint()

    def read(self, views: Views, rows: slice) -> Block:
        with suppress(ArcbeamError):
            return self.source.read(views, rows)
        return np.concatenate([self._read_one(view, rows) for view in views.tolist()])

    def _read_one(self, view: int, rows: slice) -> Block:
        try:
            return self.source.read(np.array([view]), rows)
        except ArcbeamError as error:
            neighbor = self._read_neighbor(view, rows)
            if neighbor is None:
                raise  # The whole scan is unreadable, so skipping would not help.
            if view in self.skipped:
                return self._stand_in(neighbor)
            problems = {view: error.text} | self._problems(rows, ignored=self.skipped)
            raise _error_with_advice(problems, self.skipped) from error

    def _stand_in(self, neighbor: Block) -> Block:
        return neighbor

    def _read_neighbor(self, view: int, rows: slice) -> Block | None:
        """Return a view near this one. The distance doubles, so that few have to be tried."""
        count = self.shape[0]
        for power in range(count.bit_length()):
            for other in (view - 2**power, view + 2**power):
                if 0 <= other < count and self._problem([other], rows) is None:
                    return self.source.read(np.array([other]), rows)
        return None

    def _problems(self, rows: slice, ignored: Container[int]) -> dict[int, str]:
        """Find all damaged views, so that the user does not have to start again for each."""
        problems: dict[int, str | None] = {}
        for batch in self.source.batches(rows.stop - rows.start):
            views = [view for view in batch.tolist() if view not in ignored]
            if views and self._problem(views, rows):
                problems |= {view: self._problem([view], rows) for view in views}
        return {view: text for view, text in problems.items() if text}

    def _problem(self, views: list[int], rows: slice) -> str | None:
        try:
            self.source.read(np.array(views), rows)
        except ArcbeamError as error:
            return error.text
        return None


class _Blanked(_Skippable):
    """A stack that is zero in each view that cannot be read."""

    def __init__(self, source: Stack, unreadable: tuple[int, ...]) -> None:
        super().__init__(source, skipped=range(source.shape[0]))
        self.unreadable = unreadable

    def token(self) -> str:
        return tokenize("blanked", self.source.name)

    def fingerprint(self) -> str:
        return tokenize("blanked", self.source.fingerprint())

    def read(self, views: Views, rows: slice) -> Block:
        block = super().read(views, rows)
        is_lost = np.isin(views, self.unreadable)
        return np.where(is_lost[:, None, None], np.float32(0), block) if is_lost.any() else block

    def _stand_in(self, neighbor: Block) -> Block:
        return np.zeros_like(neighbor)


def _error_with_advice(problems: Mapping[int, str], skipped: Iterable[int]) -> ArcbeamError:
    """Return the first problem, with the `skip_views` that avoids all of them."""
    which = "this projection"
    if len(problems) > 1:
        which = f"the {len(problems)} projections that cannot be read"
    views = as_toml(_as_ranges({*skipped, *problems}))
    return ArcbeamError(
        f"{problems[min(problems)]} To reconstruct without {which}, set `skip_views = {views}`."
    )


def _as_ranges(views: Iterable[int]) -> list[int | str]:
    """Return the numbers in order, with each long run written as in "40-45"."""
    parts: list[int | str] = []
    for _, pairs in groupby(enumerate(sorted(views)), key=lambda pair: pair[1] - pair[0]):
        run = [view for _, view in pairs]
        parts += [f"{run[0]}-{run[-1]}"] if len(run) >= _MIN_RANGE_LENGTH else run
    return parts
