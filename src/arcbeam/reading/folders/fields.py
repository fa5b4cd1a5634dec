"""Which flat and dark fields in a folder are a scan's own."""

from itertools import takewhile
from pathlib import Path

from arcbeam.reading.folders.choosing import is_rival
from arcbeam.reading.folders.inventory import Inventory, Series
from arcbeam.reading.folders.roles import subject_words

FIELD_ROLES = ("flat", "dark")


def fits(shape: tuple[int, ...], scan: tuple[int, ...]) -> bool:
    """Whether images are the size of a scan's. A sinogram's fields may have any number of lines."""
    return shape[2] == scan[2] and (scan[0] == 1 or shape[1] == scan[1])


def fields_for(series: Series, found: Inventory) -> list[Series]:
    """Those of any size, but for the ones that lie with another scan or bear its name."""
    views, own = series.shape[0], set(series.files)
    others = [one for one in found.series if one.files[0] not in own]
    rivals = [one.files[0] for one in others if not one.guess.role and _is_a_scan(one, views)]
    rivals += found.containers
    fields = [one for one in others if one.guess.role in FIELD_ROLES]
    ours = series.files[0]

    def is_another_scans(field: Series) -> bool:
        file = field.files[0]
        nearest = max(
            _shared_depth(f.files[0], ours) for f in fields if f.guess.role == field.guess.role
        )
        depth = _shared_depth(file, ours)
        return any(
            _shared_depth(file, rival) > depth
            or (rival.parent == file.parent and depth < nearest)
            or (_is_named_after(file, rival) and not _is_named_after(file, ours))
            for rival in rivals
        )

    return [field for field in fields if not is_another_scans(field)]


def _is_a_scan(other: Series, views: int) -> bool:
    return other.shape[0] > 1 and is_rival(other.shape[0], views)


def _shared_depth(one: Path, other: Path) -> int:
    pairs = zip(one.parent.parts, other.parent.parts, strict=False)
    return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))


def _is_named_after(field: Path, scan: Path) -> bool:
    """As tooth_flat is after tooth_001."""
    words = set(subject_words(scan.stem))
    return bool(words) and words < set(subject_words(field.stem))
