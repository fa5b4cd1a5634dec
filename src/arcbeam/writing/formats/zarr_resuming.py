"""The notes from which an unfinished Zarr export goes on.

Work goes on in ``NAME.partial``, which has a note for each finished slab and none of the
metadata that would make it an image.
"""

import json
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path

import numpy as np
import zarr
from dask.base import tokenize

from arcbeam import __version__
from arcbeam.errors import ArcbeamError, listed
from arcbeam.runtime.filesystem import rename_patiently
from arcbeam.volumes.execution import run_slabs
from arcbeam.volumes.graph import is_bare, plan_of
from arcbeam.writing.output.export import Export
from arcbeam.writing.output.ownership import ZARR_NOTES, foreign_files, unfinished
from arcbeam.writing.output.scaling import Clipped, encode
from arcbeam.writing.output.staging import Target

#: Raise this whenever a method's values change, so that no export joins old slabs and new.
_VERSION = 2
#: Raise this where only `fast` changes, in the finest grain. Old slabs and new may then be joined.
_FAST = 2
#: The release whose notes do not name it.
_UNRECORDED_RELEASE = "0.1.0"
#: Another processor's rounding stays far below this share of a slab's range.
_ROUNDING = 1e-4
#: And another release's `fast` below this share.
_GRAIN = 0.05


class Notes:
    def __init__(self, export: Export, target: Target) -> None:
        self.export, self.target, self.work = export, target, unfinished(target.path)
        self._manifest = self.work / ZARR_NOTES / "export.json"
        self._values = export.fingerprint()

    def _fingerprint(self, release: str = __version__) -> str | None:
        """As that release would make it. `_VERSION` tells whether its values still hold."""
        record = json.dumps(self.export.record | {"arcbeam": release})
        return self._values and tokenize(record, self._values)

    def done(self) -> set[int]:
        """The first slice of each finished slab."""
        return {int(note.stem) for note in self._manifest.parent.glob("[0-9]*.done")}

    def count_clipped(self, clipped: Clipped) -> None:
        """In all finished slabs. A note of an earlier release, or one cut short, does not say."""
        for note in self._manifest.parent.glob("[0-9]*.done"):
            with suppress(ValueError):
                clipped.add(*json.loads(note.read_text()))

    def begin(self, slab: int) -> None:
        draft = self._manifest.with_suffix(".new")
        notes = {"version": _VERSION, "fingerprint": self._fingerprint(), "slab": slab}
        draft.write_text(json.dumps(notes | {"arcbeam": __version__, "fast": _FAST}))
        rename_patiently(draft, self._manifest)

    def slab_to_resume_with(self) -> int | None:
        """None if the export starts from nothing, and whatever is in its folder may go."""
        if not self.work.exists():
            return None
        self._check_is_own()
        if not self._manifest.exists():
            return None
        started = json.loads(self._manifest.read_text())
        own = self._fingerprint(started.get("arcbeam", _UNRECORDED_RELEASE))
        if started.get("version") != _VERSION:
            why = "another version of arcbeam began it, so it must start again. Ask"
        elif started["fingerprint"] is None and own is None:
            return None
        elif started["fingerprint"] == own and self._agrees(
            started["slab"], started.get("fast") == _FAST
        ):
            return int(started["slab"])
        else:
            why = "it has other settings or data. Repeat the original settings, or ask"
        if self.target.overwrite:
            return None
        raise ArcbeamError(
            f"{self.work} holds an unfinished export that cannot resume: {why} to overwrite it."
        )

    def _check_is_own(self) -> None:
        self.target.check_holds_no_input(self.work)
        is_folder = self.work.is_dir() and not self.work.is_symlink()
        if foreign := foreign_files(self.work) if is_folder else [self.work]:
            raise ArcbeamError(
                f"{listed(foreign)} is in the way of this export, and is not arcbeam's. Move it."
            )

    def _agrees(self, slab: int, is_alike: bool) -> bool:
        """A user's own function may read what no name shows, so one slab is made again.

        `is_alike` says that the export was begun with the `fast` of this release.
        """
        export, done = self.export, sorted(self.done())
        if not done or is_bare(export.volume):
            return True
        start = done[-1]
        stored = np.asarray(zarr.open_array(self.work / "0", mode="r")[start : start + slab], "f4")
        part = export.volume[start : start + slab].rechunk({0: -1})
        [(_, again)] = run_slabs(part, export.client, stage="Checking")
        is_fast = (plan := plan_of(export.volume)) is not None and plan.is_factorised
        allowed = (_GRAIN if is_fast and not is_alike else _ROUNDING) * float(
            np.ptp(np.nan_to_num(stored))
        )
        if export.scaling is not None:
            allowed += 1
        return np.allclose(encode(again, export.scaling), stored, 0, allowed, equal_nan=True)


def note_done(work: Path, start: int, clipped: Clipped) -> None:
    (work / ZARR_NOTES / f"{start}.done").write_text(json.dumps(astuple(clipped)))
