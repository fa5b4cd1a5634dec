"""The notes that an unfinished Zarr export keeps in ``NAME.partial/.progress``.

``export.json`` says what is being exported, and ``N.done`` marks the finished slab that starts at
slice N. In format versions 1 and 2, ``export.json`` holds only the slab size and one hash, which
no later release can reproduce. Version 3 holds the fields of `ExportNotes`.
"""

import json
from contextlib import suppress
from dataclasses import asdict, astuple, dataclass, field, fields
from pathlib import Path
from typing import Any, Self

from arcbeam.runtime.filesystem import rename_patiently
from arcbeam.volumes.fingerprints import data_digest, fingerprints, software_versions
from arcbeam.writing.output.export import Export
from arcbeam.writing.output.ownership import ZARR_NOTES
from arcbeam.writing.output.scaling import Clipped

NOTES_VERSION = 3
#: The first two releases both have this version, and do not record it in their notes.
FIRST_RELEASE = "0.1.0"
_FILE_NAME = "export.json"
_DONE_FILES = "[0-9]*.done"
#: These entries of an export's record are not settings.
_NOT_SETTINGS = ("version", "arcbeam", "scaling", "length_unit")


@dataclass(frozen=True)
class ExportNotes:
    """What an export is made from. A field that older notes lack has its default."""

    #: The number of slices in a slab, which a resumed export keeps.
    slab: int
    #: The versions of the software that began the export.
    software: dict[str, str]
    #: The version of the notes' format.
    version: int = NOTES_VERSION
    #: Each setting by a name such as ``grid.shape``, ``options.window`` or ``settings.air``.
    settings: dict[str, Any] = field(default_factory=dict)
    #: The keys whose values were estimated from the data, and not stated.
    estimated: list[str] = field(default_factory=list)
    #: The slope and the intercept of integer values.
    scaling: list[float] | None = None
    #: A digest of the projections that every release can compare.
    data_digest: str | None = None
    #: Complete hashes, which only the same `software` can compare.
    fingerprints: dict[str, str] | None = None

    @classmethod
    def of(cls, export: Export) -> Self:
        """Describe an export. For projections in an array, this takes a pass over them."""
        settings = _flat_settings(export)
        estimated = settings.pop("settings.estimated", [])
        return cls(
            slab=int(export.volume.chunksize[0]),
            software=software_versions(),
            settings=settings,
            estimated=list(estimated),
            scaling=list(export.scaling.coefficients) if export.scaling else None,
            data_digest=data_digest(export.original),
            fingerprints=fingerprints(export.original),
        )

    @classmethod
    def read(cls, work: Path) -> Self | None:
        """Return the notes of the export in `work`, or None if they are missing or damaged."""
        try:
            stored = json.loads((work / ZARR_NOTES / _FILE_NAME).read_bytes())
            slab = int(stored["slab"])
            if slab < 1:
                return None
            if stored["version"] != NOTES_VERSION:
                return cls(
                    slab, {"arcbeam": stored.get("arcbeam", FIRST_RELEASE)}, int(stored["version"])
                )
            return cls(**{one.name: stored[one.name] for one in fields(cls)})
        except (FileNotFoundError, ValueError, TypeError, KeyError):
            return None

    def write(self, work: Path) -> None:
        file = work / ZARR_NOTES / _FILE_NAME
        draft = file.with_suffix(".new")
        draft.write_text(json.dumps(asdict(self)))
        rename_patiently(draft, file)


def _flat_settings(export: Export) -> dict[str, Any]:
    """Return the settings in an export's record, with the types that they have in JSON."""
    settings: dict[str, Any] = {"dtype": export.dtype.name}
    if export.scaling and export.is_range_given:
        settings["value_range"] = [float(f"{end:.7g}") for end in export.scaling.value_range]
    for name, value in json.loads(export.record_json).items():
        if name in _NOT_SETTINGS:
            continue
        if isinstance(value, dict):
            settings |= {f"{name}.{key}": item for key, item in value.items()}
        else:
            settings[name] = value
    return settings


def mark_finished(work: Path, start: int, clipped: Clipped) -> None:
    """Record that the slab that starts at slice `start` is written, and what it clipped."""
    (work / ZARR_NOTES / f"{start}.done").write_text(json.dumps(astuple(clipped)))


def finished_slabs(work: Path) -> list[int]:
    """Return the first slice of each finished slab, in order."""
    return sorted(int(file.stem) for file in (work / ZARR_NOTES).glob(_DONE_FILES))


def add_clipped_voxels(work: Path, clipped: Clipped) -> None:
    """Add the clipped voxels of all finished slabs to `clipped`."""
    for file in (work / ZARR_NOTES).glob(_DONE_FILES):
        with suppress(ValueError):  # the file is empty if the process was killed as it wrote it
            clipped.add(*json.loads(file.read_text()))
