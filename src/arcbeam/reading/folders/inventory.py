"""Listing the contents of a folder and its subfolders, with the images grouped into series."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from arcbeam.errors import ArcbeamError
from arcbeam.reading.files.images import is_image, is_other_image, open_images
from arcbeam.reading.files.named_arrays import is_zarr
from arcbeam.reading.folders.name_numbers import name_pattern
from arcbeam.reading.folders.patterns import entries_in
from arcbeam.reading.folders.roles import (
    NO_ROLE,
    RoleGuess,
    guess_role,
    significant_words,
    suggests_projections,
)
from arcbeam.settings.keys import Settings
from arcbeam.writing.output import ownership

#: The number of levels of subfolders that are searched.
_MAX_DEPTH = 3
#: A series with an ambiguous name, such as white_oak, may be the scan if it has this fraction of
#: the images of the longest series that has no role.
_AMBIGUOUS_NAME_FRACTION = 0.5
#: What acquisition software adds to a name when it continues a stack in a new file.
_PART_NUMBER = re.compile(r"[\W_]*(file|part|x)?0*[12]\)?(?=\D*$)", re.IGNORECASE)
#: Patterns for ESRF's names of an averaged field, and of the exposures that it was made from.
_ESRF_FIELDS = {r"refHST\d+\.edf": r"ref\d+_\d+\.edf", r"dark(HST\d*)?\.edf": r"darkend\d*\.edf"}


@dataclass(eq=False)
class Series:
    """Image files in one folder whose names differ only in their numbers."""

    files: list[Path]
    subfolders: tuple[str, ...] = ()  #: The path to its folder, from the folder that was opened.
    raw_settings: Settings | None = None  #: The shape and type of the images, if they are raw.
    guess: RoleGuess = NO_ROLE
    #: A file without a number that may be the first of the series, like s.tif beside s_1.tif.
    unnumbered: "Series | None" = None

    @property
    def name(self) -> str:
        return self.files[0].stem

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """The shape, estimated from one file. It has 0 rows and columns if that cannot be read."""
        for file in (*self.files[:2], self.files[len(self.files) // 2], self.files[-1]):
            with suppress(ArcbeamError):
                pages, rows, columns = open_images([file], self.raw_settings).shape
                return pages * len(self.files), rows, columns
        return len(self.files), 0, 0


@dataclass
class Inventory:
    """The contents of a folder, by kind."""

    series: list[Series] = field(default_factory=list)
    array_files: list[Path] = field(default_factory=list)  #: Such as HDF5, .mat or Zarr.
    outputs: list[Path] = field(default_factory=list)  #: The volumes that arcbeam wrote.
    others: list[Path] = field(default_factory=list)
    #: If this is set, the series are made of FITS, MRC, EDF or raw files, and not of image files.
    raw_settings: Settings | None = None

    @property
    def paths(self) -> list[Path]:
        images = (file for series in self.series for file in series.files)
        return [*images, *self.array_files, *self.outputs, *self.others]

    def without_subfolders(self, folder: Path) -> "Inventory":
        return Inventory(
            series=[series for series in self.series if not series.subfolders],
            array_files=[path for path in self.array_files if path.parent == folder],
            outputs=[path for path in self.outputs if path.parent == folder],
            others=[path for path in self.others if path.parent == folder],
            raw_settings=self.raw_settings,
        )

    def counts_as_image(self, path: Path) -> bool:
        if self.raw_settings is None:
            return is_image(path)
        return not is_image(path) and is_other_image(path, self.raw_settings)


def take_inventory(
    folder: Path, array_suffixes: Collection[str], raw_settings: Settings | None = None
) -> Inventory:
    """List a folder and its subfolders, and guess the role of each series."""
    inventory = Inventory(raw_settings=raw_settings)
    folders = [folder]
    for current in folders:  # The list grows as subfolders are found.
        subfolders = current.relative_to(folder).parts
        images = []
        for path in entries_in(current):
            if not path.is_dir():
                if inventory.counts_as_image(path):
                    images.append(path)
                elif path.suffix.lower() in array_suffixes:
                    inventory.array_files.append(path)
                else:
                    inventory.others.append(path)
            elif ownership.is_own_zarr(path) or (path / ownership.MARKER).is_file():
                inventory.outputs.append(path)
            elif is_zarr(path):
                inventory.array_files.append(path)
            elif len(subfolders) < _MAX_DEPTH and not _links_to_ancestor(path):
                folders.append(path)
        _add_images(inventory, images, subfolders)
    _guess_roles(inventory.series)
    return inventory


def inventory_of_images(files: list[Path], raw_settings: Settings | None = None) -> Inventory:
    """Group the images among these files into series, and guess the role of each."""
    inventory = Inventory(raw_settings=raw_settings)
    _add_images(inventory, filter(inventory.counts_as_image, files))
    _guess_roles(inventory.series)
    return inventory


def _links_to_ancestor(path: Path) -> bool:
    return path.is_symlink() and path.parent.resolve().is_relative_to(path.resolve())


def _add_images(
    inventory: Inventory, images: Iterable[Path], subfolders: tuple[str, ...] = ()
) -> None:
    """Add the images of one folder to the inventory, as series or as arcbeam's outputs."""
    groups = defaultdict(list)
    for path in images:
        groups[name_pattern(path)].append(path)
    added = []
    for files in groups.values():
        # Reading every header is slow, and a volume's name would sort first or last in a series.
        if ownership.is_own_file(files[0]) or ownership.is_own_file(files[-1]):
            outputs = set(filter(ownership.is_own_file, files))
            inventory.outputs += sorted(outputs)
            files = [file for file in files if file not in outputs]
        if files:
            added.append(Series(files, subfolders, inventory.raw_settings))
    singles = {series.files[0].name.lower(): series for series in added if len(series.files) == 1}
    for series in added:
        first = series.files[0]
        name_without_number = (_PART_NUMBER.sub("", first.stem, 1) + first.suffix).lower()
        if name_without_number != first.name.lower():
            series.unnumbered = singles.get(name_without_number)
    inventory.series += added


def _guess_roles(all_series: list[Series]) -> None:
    """Set the `guess` of each series. A series that may be the scan gets no role."""
    sample_names = {
        frozenset(significant_words(series.name)) for series in all_series if len(series.files) > 1
    }
    for series in all_series:
        series.guess = _guess_from_names(series, sample_names)
    _ignore_unaveraged_fields(all_series)
    # A long series with an ambiguous name, such as white_oak, is more likely to be a sample.
    ambiguous = [
        series for series in all_series if series.guess.role and not series.guess.is_certain
    ]
    if not ambiguous:
        return
    longest = max((series.shape[0] for series in all_series if not series.guess.role), default=0)
    for series in ambiguous:
        if series.shape[0] >= max(_AMBIGUOUS_NAME_FRACTION * longest, 2):
            series.guess = NO_ROLE


def _ignore_unaveraged_fields(all_series: list[Series]) -> None:
    """Ignore the single exposures of an ESRF scan, if their average is beside them."""
    for averaged, single in _ESRF_FIELDS.items():
        firsts = (series.files[0] for series in all_series)
        folders = {file.parent for file in firsts if re.fullmatch(averaged, file.name)}
        for series in all_series:
            if series.files[0].parent in folders and re.fullmatch(single, series.files[0].name):
                series.guess = RoleGuess("ignored", is_certain=True)


def _guess_from_names(series: Series, sample_names: set[frozenset[str]]) -> RoleGuess:
    """Guess a role from the names of a series and of its subfolders.

    `sample_names` has the significant words in the name of each series of more than one file, such
    as {"bone"} for bone_001.tif. A subfolder's name overrides a file name that is not certain.
    """
    # Use the last file, because I0 may be a flat field or the first of I0, I1, I2.
    guess = guess_role(series.files[-1].stem)
    if not guess.is_certain and any(map(suggests_projections, series.subfolders)):
        guess = NO_ROLE
    elif guess.role and not guess.is_certain:
        # bone_white is certainly a flat field if there is also a series called bone.
        words = frozenset(significant_words(series.name))
        # A set's order changes from run to run, so try the longest name first.
        in_order = sorted(sample_names, key=lambda sample: (-len(sample), sorted(sample)))
        contained = (sample for sample in in_order if sample and sample < words)
        guesses = (guess_role(series.name, ignoring=sample) for sample in contained)
        guess = next((one for one in guesses if one.is_certain), guess)
    folder_guesses = [one for one in map(guess_role, series.subfolders) if one.role]
    if not folder_guesses:
        return guess
    innermost = folder_guesses[-1]
    # In a folder of slices or previews, even a file that is named "flat" is not a flat field.
    if not guess.is_certain or innermost == RoleGuess("ignored", is_certain=True):
        return innermost
    return guess
