"""Decide whether an unfinished Zarr export resumes, starts again, or is refused.

If the same software began the export, its fingerprints decide. Those of other software prove
nothing, so all finished slabs are then computed again and compared:

- If they have the same values, the export resumes.
- If the recorded settings, the data or the values show other inputs, it is refused.
- Otherwise the software changed the values, and the export starts again with a note.

So slabs with different values are never joined.
"""

import json
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from arcbeam import diagnostics
from arcbeam.errors import ArcbeamError, counted, listed
from arcbeam.volumes.graph import has_no_later_step
from arcbeam.writing.formats.zarr_changes import SoftwareChanges, software_changes
from arcbeam.writing.formats.zarr_comparison import (
    Match,
    compare_slabs,
    open_slabs,
    value_span,
)
from arcbeam.writing.formats.zarr_notes import ExportNotes, finished_slabs, mark_finished
from arcbeam.writing.output.export import Export
from arcbeam.writing.output.ownership import foreign_files
from arcbeam.writing.output.staging import Target

RESUMED = "export.resumed"
RESTARTED = "export.restarted"

#: What a message calls each part of the fingerprints.
_FINGERPRINT_NAMES = {
    "kind": "the kind of volume",
    "values": "the volume's values",
    "projections": "the projections or their corrections",
    "reconstruction": "the reconstruction's settings",
    "steps": "the steps after the reconstruction",
}
_SLAB_VALUES = "the values of its finished slabs"
#: A message quotes a setting's two values only if neither has more characters than this.
_LONGEST_QUOTED = 40
_OTHER_SOFTWARE = "another version of arcbeam or its libraries began it"


class _MustRestart(Exception):
    """The finished slabs cannot be kept, through no fault of the user's. The text says why."""


class _OtherInputs(Exception):
    """The export was begun with other settings or data. The text says what differs."""


def resume(export: Export, notes: ExportNotes, work: Path, target: Target) -> int | None:
    """Return the slab size with which the export in `work` resumes.

    `notes` describe the export that is asked for. The result is None if that export starts from
    the beginning, and whatever is in `work` may be deleted.
    """
    if not work.exists():
        return None
    _require_own_folder(work, target)
    stored = ExportNotes.read(work)
    try:
        _check_can_resume(export, notes, stored, work)
    except _MustRestart as reason:
        text = f"The unfinished export in {work.name} starts again, because {reason}."
        diagnostics.report(diagnostics.note(RESTARTED, text))
        return None
    except _OtherInputs as differences:
        if target.overwrite:
            return None
        raise ArcbeamError(
            f"{work} holds an unfinished export that cannot resume, because it has other settings "
            f"or data. It differs in {differences}. Repeat the original settings, or ask to "
            "overwrite it."
        ) from None
    assert stored is not None
    replace(notes, slab=stored.slab).write(work)
    kept = counted(len(finished_slabs(work)), "finished slab")
    text = f"The unfinished export in {work.name} resumes after {kept}."
    diagnostics.report(diagnostics.note(RESUMED, text))
    return stored.slab


def _require_own_folder(work: Path, target: Target) -> None:
    target.check_holds_no_input(work)
    is_folder = work.is_dir() and not work.is_symlink()
    foreign = foreign_files(work) if is_folder else [work]
    if foreign:
        raise ArcbeamError(
            f"{listed(foreign)} is in the way of this export, and is not arcbeam's. Move it."
        )


def _check_can_resume(
    export: Export, notes: ExportNotes, stored: ExportNotes | None, work: Path
) -> None:
    """Raise `_MustRestart` or `_OtherInputs`, unless the finished slabs can be kept."""
    if stored is None:
        raise _MustRestart("its notes are missing or damaged")
    if notes.fingerprints is None and stored.fingerprints is None:
        raise _MustRestart("arcbeam cannot tell whether this Dask array still has the same values")
    try:
        array = open_slabs(work)
    except (OSError, ValueError):
        raise _MustRestart("its files are missing or damaged") from None
    if stored.software == notes.software:
        _check_by_fingerprints(export, notes, stored, work, array)
    else:
        _check_by_values(export, notes, stored, work, array)


def _check_by_fingerprints(
    export: Export, notes: ExportNotes, stored: ExportNotes, work: Path, array: Any
) -> None:
    """Check an export that the same software began."""
    names = stored.settings.keys() | notes.settings.keys()
    settings = _differing_settings(stored, notes, names)
    if settings:
        raise _OtherInputs(listed(settings))
    parts = _differing_hashes(stored, notes)
    starts = finished_slabs(work)
    compare = partial(compare_slabs, export, work, stored.slab, changes=SoftwareChanges())
    if parts == ["steps"] and starts:
        # The hash of some steps depends on the slab size, so the values decide.
        result = compare(starts)
        if result.match is Match.SAME and result.has_contrast:
            return
    if parts:
        raise _OtherInputs(listed([_FINGERPRINT_NAMES[part] for part in parts]))
    if stored.scaling == notes.scaling:
        if has_no_later_step(export.volume):
            return
        # A user's function may read something that no fingerprint shows, so one slab is compared.
        varied = (start for start in reversed(starts) if value_span(array, [start], stored.slab))
        last_varied = next(varied, None)
        starts = starts[-1:] if last_varied is None else [last_varied]
    if starts and compare(starts).match is not Match.SAME:
        raise _OtherInputs(_SLAB_VALUES)


def _check_by_values(
    export: Export, notes: ExportNotes, stored: ExportNotes, work: Path, array: Any
) -> None:
    """Check an export that other software began."""
    starts = finished_slabs(work)
    if not starts:
        raise _MustRestart(f"{_OTHER_SOFTWARE}, and it has no finished slab")
    if array.dtype != export.dtype:
        raise _OtherInputs(_describe("dtype", array.dtype.name, export.dtype.name))
    differences = _differing_settings(stored, notes, _comparable_settings(stored, notes))
    if stored.data_digest and notes.data_digest and stored.data_digest != notes.data_digest:
        differences.append("the projections")

    changes = software_changes(export, notes, stored)
    may_change_grid = changes.anything or _may_change_grid(notes.estimated + stored.estimated)
    if array.shape == export.grid.shape:
        if differences:
            changes = SoftwareChanges()  # the first slab that differs then ends the comparison
        result = compare_slabs(export, work, stored.slab, starts, changes)
        # Equal images outweigh the notes, as releases may record one setting in different ways.
        if result.match is Match.SAME and (result.has_contrast or not differences):
            for start, clipped in result.clipped.items():
                mark_finished(work, start, clipped)
            return
        if result.match is Match.DIFFERENT and not differences:
            differences = [_SLAB_VALUES]
    elif not differences and not may_change_grid:
        differences = [_describe("grid.shape", list(array.shape), list(export.grid.shape))]

    if differences:
        raise _OtherInputs(listed(differences))
    raise _MustRestart(f"{_OTHER_SOFTWARE}, and that version computed other values")


def _may_change_grid(estimated: Iterable[str]) -> bool:
    """Return whether these estimates can change the geometry, and so the default grid."""
    return bool(set(estimated) - {"air", "beam_hardening", "value_range"})


def _comparable_settings(stored: ExportNotes, notes: ExportNotes) -> set[str]:
    """Return the names of the settings that both versions record, and that no estimate affects."""
    estimated = stored.estimated + notes.estimated
    names = stored.settings.keys() & notes.settings.keys()
    names = {name for name in names if name.rpartition(".")[2] not in estimated}
    if _may_change_grid(estimated):
        names = {name for name in names if not name.startswith(("grid.", "geometry."))}
    return names


def _differing_settings(stored: ExportNotes, notes: ExportNotes, names: Iterable[str]) -> list[str]:
    """Describe each of these settings that has changed. A key that is recorded twice comes once."""
    described: dict[str, str] = {}
    for name in sorted(names):
        before = stored.settings.get(name)
        after = notes.settings.get(name)
        if before != after and json.dumps(before) != json.dumps(after):  # as NaN != NaN
            described.setdefault(_label(name), _describe(name, before, after))
    return list(described.values())


def _label(name: str) -> str:
    group, _, key = name.rpartition(".")
    return f"the grid's {key}" if group == "grid" else key


def _describe(name: str, before: Any, after: Any) -> str:
    """Return a setting's name for a message, with both of its values if they are short."""
    old, new = ("not set" if value is None else json.dumps(value) for value in (before, after))
    if max(len(old), len(new)) > _LONGEST_QUOTED:
        return _label(name)
    return f"{_label(name)} (it was {old}, and is {new})"


def _differing_hashes(stored: ExportNotes, notes: ExportNotes) -> list[str]:
    """Return the keys in `_FINGERPRINT_NAMES` of the parts that have changed."""
    before = stored.fingerprints or {}
    after = notes.fingerprints or {}
    if before.keys() != after.keys():
        return ["kind"]
    return [part for part in after if before[part] != after[part]]
