"""Everything in a folder, with its images grouped into series."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.headerless import is_raw
from arcbeam.reading.files.images import is_image, open_images
from arcbeam.reading.files.named_arrays import is_zarr
from arcbeam.reading.folders.name_numbers import name_pattern
from arcbeam.reading.folders.patterns import entries_in
from arcbeam.reading.folders.roles import Guess, guess_role, says_projections, subject_words
from arcbeam.settings.keys import Settings
from arcbeam.writing.output import ownership

#: Projections are looked for this many folders down.
_DEEPEST = 3
#: Images named like white_oak may be the scan if they are this many beside the next series.
_NAMESAKE_SHARE = 0.5
#: What a writer adds to a name when it goes on in a new file.
_PART_NUMBER = re.compile(r"[\W_]*(file|part|x)?0*[12]\)?(?=\D*$)", re.IGNORECASE)


@dataclass(eq=False)
class Series:
    """Images in one folder whose names differ only in their numbers."""

    files: list[Path]
    subfolders: tuple[str, ...] = ()
    raw: Settings | None = None  #: what raw images hold
    guess: Guess = field(default_factory=lambda: Guess(None))
    #: A file with no number that may be its first: s.tif beside s_1.tif.
    unnumbered: "Series | None" = None

    @property
    def name(self) -> str:
        return self.files[0].stem

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """Going by one file. If none can be read, an image has no pixels."""
        for file in self.files[:2]:
            with suppress(ArcbeamError):
                pages, rows, columns = open_images([file], self.raw).shape
                return pages * len(self.files), rows, columns
        return len(self.files), 0, 0


@dataclass
class Inventory:
    series: list[Series] = field(default_factory=list)
    containers: list[Path] = field(default_factory=list)  #: files that hold whole arrays
    own: list[Path] = field(default_factory=list)  #: arcbeam's outputs
    others: list[Path] = field(default_factory=list)
    raw: Settings | None = None  #: if given, the images that count are raw binary

    @property
    def paths(self) -> list[Path]:
        images = (file for one in self.series for file in one.files)
        return [*images, *self.containers, *self.own, *self.others]

    def directly_in(self, folder: Path) -> "Inventory":
        lists = (
            [p for p in some if p.parent == folder]
            for some in (self.containers, self.own, self.others)
        )
        containers, own, others = lists
        series = [one for one in self.series if not one.subfolders]
        return Inventory(series, containers, own, others, self.raw)

    def takes(self, path: Path) -> bool:
        if self.raw is None:
            return is_image(path)
        return not is_image(path) and is_raw(path, self.raw)


def take_inventory(
    folder: Path, container_suffixes: Collection[str], raw: Settings | None = None
) -> Inventory:
    found, unlisted = Inventory(raw=raw), [folder]
    for current in unlisted:
        subfolders, images = current.relative_to(folder).parts, list[Path]()
        for path in entries_in(current):
            if not path.is_dir():
                kind = (
                    found.containers if path.suffix.lower() in container_suffixes else found.others
                )
                (images if found.takes(path) else kind).append(path)
            elif ownership.is_own_zarr(path) or (path / ownership.MARKER).is_file():
                found.own.append(path)
            elif is_zarr(path):
                found.containers.append(path)
            elif len(subfolders) < _DEEPEST and not _leads_back(path):
                unlisted.append(path)
        add_images(found, images, subfolders)
    guess_roles(found.series)
    return found


def _leads_back(path: Path) -> bool:
    return path.is_symlink() and path.parent.resolve().is_relative_to(path.resolve())


def add_images(found: Inventory, images: Iterable[Path], subfolders: tuple[str, ...] = ()) -> None:
    groups = defaultdict(list)
    for path in images:
        groups[name_pattern(path)].append(path)
    added = []
    for files in groups.values():
        # A volume's name would come at an end. Headers are too many to read them all here.
        if ownership.is_own_file(files[0]) or ownership.is_own_file(files[-1]):
            own = set(filter(ownership.is_own_file, files))
            found.own += sorted(own)
            files = [file for file in files if file not in own]
        if files:
            added.append(Series(files, subfolders, found.raw))
    alone = {series.files[0].name.lower(): series for series in added if len(series.files) == 1}
    for series in added:
        first = series.files[0]
        bare = (_PART_NUMBER.sub("", first.stem, 1) + first.suffix).lower()
        if bare != first.name.lower() and bare in alone:
            series.unnumbered = alone[bare]
    found.series += added


def guess_roles(all_series: list[Series]) -> None:
    """Series that may be the scan are left with no role."""
    subjects = {frozenset(subject_words(s.name)) for s in all_series if len(s.files) > 1}
    for series in all_series:
        guess = guess_role(series.files[-1].stem)  # the last, as I0 may be the first of I0, I1, I2
        if not guess.sure and any(map(says_projections, series.subfolders)):
            guess = Guess(None)
        elif guess.role and not guess.sure:
            # bone_white is a flat field if there is a series called bone.
            words = frozenset(subject_words(series.name))
            beside = (
                guess_role(series.name, other) for other in subjects if other and other < words
            )
            guess = next((one for one in beside if one.sure), guess)
        by_folder = [one for one in map(guess_role, series.subfolders) if one.role]
        # In a folder of slices, nothing is a flat field.
        if by_folder and (not guess.sure or by_folder[-1] == Guess("aside", sure=True)):
            guess = by_folder[-1]
        series.guess = guess
    doubtful = [series for series in all_series if series.guess.role and not series.guess.sure]
    plain = (series.shape[0] for series in all_series if not series.guess.role)
    enough = max(_NAMESAKE_SHARE * max(plain, default=0), 2) if doubtful else 0
    for series in doubtful:
        if series.shape[0] >= enough:
            series.guess = Guess(None)
