"""Which of the things in a folder is the scan."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from arcbeam.errors import ArcbeamError, NoScanError, counted, listed
from arcbeam.reading.folders.inventory import Inventory, Series
from arcbeam.reading.folders.patterns import closed_folders_in, opener_of
from arcbeam.reading.folders.roles import guess_role, says_projections
from arcbeam.reading.folders.settled import Settled
from arcbeam.runtime.filesystem import is_same_file
from arcbeam.scans.stack import Stack

Shape = tuple[int, int, int]
#: The projections in a file of arrays, or None if it holds none.
Peek = Callable[[Path], Stack | None]

#: Beside a larger series, one with so many views, or this share of them, may be a scan too.
_RIVAL_VIEWS, _RIVAL_SHARE = 16, 0.25
#: From the format that scans are kept in, to the one that previews are.
_FIDELITY = (".tif", ".png", ".bmp", ".jp")


@dataclass(frozen=True, eq=False)
class Candidate:
    files: list[Path]
    shape: Shape
    names: tuple[str, ...]  #: of its subfolders and of its first file
    series: Series | None = None  #: None for a file of arrays

    @property
    def views(self) -> int:
        return self.shape[0]

    @property
    def is_on_top(self) -> bool:
        return len(self.names) == 1

    @property
    def is_loose_series(self) -> bool:
        return self.is_on_top and len(self.files) > 1

    @property
    def fidelity(self) -> int:
        suffix = self.files[0].suffix.lower()
        return next((i for i, start in enumerate(_FIDELITY) if suffix.startswith(start)), 0)


def _candidate(series: Series) -> Candidate:
    return Candidate(series.files, series.shape, (*series.subfolders, series.name), series)


def choose(folder: Path, found: Inventory, peek: Peek, settled: Settled | None = None) -> Candidate:
    """With `settled`, a scan.toml stands for this folder, which then tells between rivals."""
    images = _image_candidates(found.series)
    stacks = [one for one in images if one.views > 1]
    if settled:
        stacks = _there_all_along(stacks, images, found.containers, settled)
    candidates = stacks + _container_candidates(folder, found.containers, stacks, peek)
    candidates = candidates or _sinograms(images, found.series)
    if not candidates and settled:
        candidates = [_candidate(series) for series in found.series if _may_be_a_sample(series)]
    if not candidates:
        raise _no_projections(folder, found)
    most = max(one.views for one in candidates)
    rivals = [one for one in candidates if is_rival(one.views, most)]
    rivals = _narrowed([one for one in rivals if not _is_preview_of_any(one, rivals)])
    if settled and len(rivals) > 1:
        rivals = _own_of_the_folder(rivals)
    if len(rivals) == 1:
        return rivals[0]
    choices = [f"{opener_of(one.files)} ({counted(one.views, 'view')})" for one in rivals]
    raise ArcbeamError(
        f"{folder} holds more than one series of projections, and it is not clear which is the "
        f"scan. Open one of {listed(choices, 6)}, or name it as source in scan.toml."
    )


def is_rival(views: int, most: int) -> bool:
    """Whether so many views may be a scan, beside a series of `most`."""
    return views >= min(_RIVAL_VIEWS, _RIVAL_SHARE * most)


def _there_all_along(
    stacks: list[Candidate], images: list[Candidate], containers: list[Path], settled: Settled
) -> list[Candidate]:
    """Without what was put into subfolders since there was a scan and its scan.toml."""
    stacks = [one for one in stacks if not _is_sinograms_of_any(one, stacks)]
    most = max((one.views for one in stacks), default=0)
    scans = [one.files for one in stacks if is_rival(one.views, most)]
    scans += [[path] for path in containers if not guess_role(path.stem).role]
    scans += [one.files for one in images if one.views == 1 and says_projections(one.names[-1])]
    if all(map(settled.precedes, scans)):
        return stacks
    return [one for one in stacks if one.is_on_top or not settled.precedes(one.files)]


def _is_sinograms_of_any(one: Candidate, others: list[Candidate]) -> bool:
    if one.is_on_top or not any("sino" in name.lower() for name in one.names):
        return False
    views, rows, columns = one.shape
    return any(other.shape == (rows, views, columns) for other in others if other is not one)


def _own_of_the_folder(rivals: list[Candidate]) -> list[Candidate]:
    """The largest series in the folder itself, or else whatever is in the folder itself."""
    on_top = [one for one in rivals if one.is_on_top]
    longest = max((len(one.files) for one in on_top), default=0)
    return [one for one in on_top if len(one.files) == longest] or rivals


def _may_be_a_sample(series: Series) -> bool:
    """Such as slice_0001.tif, which is taken for projections only on the user's word."""
    return series.guess.role == "aside" and len(series.files) > 1


def _image_candidates(all_series: list[Series]) -> list[Candidate]:
    firsts = {series.unnumbered for series in all_series}
    return [_candidate(one) for one in all_series if not one.guess.role and one not in firsts]


def _container_candidates(
    folder: Path, paths: list[Path], stacks: list[Candidate], peek: Peek
) -> list[Candidate]:
    def candidate(path: Path, shape: Shape) -> Candidate:
        return Candidate([path], shape, path.relative_to(folder).with_suffix("").parts)

    paths = [path for path in paths if not guess_role(path.stem).sure]
    if stacks or len(paths) > 1:
        paths = [path for path in paths if not guess_role(path.stem).role] or paths[len(stacks) :]
    if len(paths) == 1 and not stacks:
        return [candidate(paths[0], (1, 0, 0))]  # opening it will tell what is wrong with it
    scans = {path: images for path in paths if (images := peek(path))}
    linked = {file for path, images in scans.items() for file in images.inputs - {path}}
    is_linked = {path: any(is_same_file(path, file) for file in linked) for path in scans}
    found = [candidate(path, images.shape) for path, images in scans.items() if not is_linked[path]]
    # Beside images, arrays of another size are a calibration, a result or the like.
    sizes = {one.shape[1:] for one in stacks}
    return [one for one in found if not stacks or one.shape[1:] in sizes]


def _sinograms(singles: list[Candidate], all_series: list[Series]) -> list[Candidate]:
    """One image is a sinogram, unless it is the size of a flat or dark field."""
    fields = {s.shape[1:] for s in all_series if s.guess.role in ("flat", "dark")}
    singles = [one for one in singles if one.shape[1:] not in fields]
    best = min((one.fidelity for one in singles), default=0)
    return [one for one in singles if one.fidelity == best or says_projections(one.names[-1])]


def _is_preview_of_any(one: Candidate, others: list[Candidate]) -> bool:
    """The same names in a poorer format."""
    return any(
        one.fidelity > other.fidelity and one.names[-1] == other.names[-1] for other in others
    )


def _narrowed(rivals: list[Candidate]) -> list[Candidate]:
    """To the one that its name or its place marks out, if there is one."""
    loose = [one for one in rivals if one.is_loose_series]
    named = [one for one in rivals if any(map(says_projections, one.names))]
    on_top = [one for one in rivals if one.is_on_top]
    if len(named) == 1 and all(one.views < named[0].views for one in loose):
        return named
    if len(on_top) == 1 and on_top[0].views >= max(one.views for one in rivals):
        return on_top
    return rivals


def _no_projections(folder: Path, found: Inventory) -> ArcbeamError:
    kinds = {"flat": "flat fields", "dark": "dark fields", "aside": "previews or slices"}
    seen = [kinds.get(series.guess.role or "", "single images") for series in found.series]
    if found.own:
        seen.append(f"arcbeam's own {listed([path.name for path in found.own], 2)}")
    if closed := closed_folders_in(folder):
        names = listed([path.name for path in closed])
        return NoScanError(f"{folder} holds no projections that you may read. {names} is closed.")
    if not seen:
        return NoScanError(
            f"{folder} holds no projections: no images, and no file that arcbeam reads."
        )
    message = f"{folder} holds no projections, only {', '.join(dict.fromkeys(seen))}."
    if not found.series:
        return NoScanError(f"{message} Open the scan's own folder.")
    largest = max(found.series, key=lambda series: series.shape[0])
    return NoScanError(f"{message} If they are after all, open {opener_of(largest.files)}.")
