"""`batch`: a series of scans in one call, as the command runs it."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from numpy.typing import DTypeLike

from arcbeam.batches.discovery import find_scans
from arcbeam.batches.entries import Entry, Status
from arcbeam.batches.options import BatchOptions
from arcbeam.batches.running import preview_batch, run_batch
from arcbeam.batches.state import Batch
from arcbeam.batches.watching import SETTLE_SECONDS, Watcher
from arcbeam.diagnostics import report, suggestion
from arcbeam.errors import ArcbeamError, NoScanError, listed
from arcbeam.runtime.progress import Progress, silent
from arcbeam.volumes.workers import Workers
from arcbeam.workflow.templates import Template, read_template
from arcbeam.writing.formats import stored_dtype


def batch(
    scans: str | Path | Iterable[str | Path],
    out: str | Path,
    *,
    template: str | Path | None = None,
    auto: bool = False,
    align: bool = False,
    fit_object: bool = False,
    orient_object: bool = False,
    format: str | None = None,
    dtype: DTypeLike | None = None,
    value_range: tuple[float, float] | Literal["auto"] | None = None,
    memory: int | str | None = None,
    slab: int | None = None,
    workers: Workers = "threads",
    overwrite: bool = False,
    save_settings: bool = False,
    dry_run: bool = False,
    watch: bool = False,
    settle: float = SETTLE_SECONDS,
    progress: Progress | None = None,
    **settings: Any,
) -> list[Entry]:
    """Reconstruct a series of scans into a folder with their reports, as ``arcbeam batch`` does.

    A scan that fails does not stop the others, and raises no error. A repeated call skips the
    scans that are finished and unchanged.

    Parameters
    ----------
    scans
        A scan, a pattern or a folder of scans, or a list of those.
    out
        The folder for the volumes, their reports, ``index.html`` and ``summary.csv``.
    template
        A file of settings that the scans share. A scan's own ``scan.toml`` overrides it.
    auto, align, fit_object, orient_object
        As in `process`. Each scan gets its own estimates.
    format, dtype
        As in `Result.save`. None takes the template's, or else a float32 TIFF stack.
    value_range
        The values that 0 and the largest integer stand for. ``"auto"`` chooses one range for the
        whole series. None takes the template's, or else each volume's own range.
    memory, slab
        As in `process`.
    workers
        ``"threads"`` runs one scan at a time. With ``"local"``, a Dask scheduler's address or a
        `distributed.Client`, each worker takes whole scans.
    overwrite
        Whether to replace outputs of arcbeam that are not this batch's own.
    save_settings
        Whether to store each scan's settings in its own ``scan.toml`` too.
    dry_run
        Write nothing. A scan that would be reconstructed gets the status ``"queued"``, and its
        ``needed_bytes`` is the size of its volume.
    watch
        Take up new scans as they appear, until the call is interrupted.
    settle
        With `watch`, the seconds for which a scan's files must have stopped changing.
    progress
        Called with a scan's name and stage, and the fraction of it that is done. It may raise to
        cancel.
    **settings
        Any keys of ``scan.toml``, and the method's own options. They override the files.

    Returns
    -------
    list
        An entry for each scan. It has a ``name``, the path of its ``scan``, a ``status`` of
        ``"ok"``, ``"check"`` or ``"failed"`` with its ``reasons``, and the paths of its ``output``
        and its ``report``.

    Examples
    --------
    >>> entries = ab.batch("sample_data/cone-*", "volumes", method="fdk", dry_run=True)
    >>> entries[0].name
    'cone-counts'
    """
    options = BatchOptions(
        template_with(template, format=format, dtype=dtype, value_range=value_range),
        settings,
        auto=auto,
        align=align,
        fit_object=fit_object,
        orient_object=orient_object,
        save_settings=save_settings,
        overwrite=overwrite,
        memory=memory,
        slab=slab,
    )
    show = progress or silent

    def on_change(entry: Entry) -> None:
        if entry.status is Status.RUNNING:
            show(f"{entry.name}: {entry.stage}", entry.progress)

    paths = [scans] if isinstance(scans, str | os.PathLike) else list(scans)
    if dry_run:
        return preview(paths, Batch(out), options)
    return run(paths, Batch(out), options, on_change, workers, settle if watch else None)


def template_with(path: str | Path | None, **export: Any) -> Template:
    """Read a template, if there is one, and override its format, type or gray range."""
    template = Template() if path is None else read_template(path)
    report(*template.diagnostics)
    options = template.export.updated(**export)
    stored_dtype(export["dtype"], options.format)
    if options.stored_dtype != "float32" and options.value_range is None:
        text = "Each volume gets its own gray range, so their gray levels will differ."
        report(suggestion("batch.own-ranges", f"{text} A value range of auto gives one for all."))
    return replace(template, export=options)


def preview(paths: list[str | Path], state: Batch, options: BatchOptions) -> list[Entry]:
    return preview_batch(state, _scans_at(paths, state, options), options)


def run(
    paths: list[str | Path],
    state: Batch,
    options: BatchOptions,
    on_change: Callable[[Entry], None],
    workers: Workers,
    settle: float | None,
) -> list[Entry]:
    """Reconstruct the scans at these paths. With `settle`, keep watching them."""
    if settle is None:
        scans = _scans_at(paths, state, options)
        return run_batch(state, on_change, scans=scans, options=options, workers=workers)
    for scan in find_scans(paths, state.out)[0]:
        if Path(scan).is_absolute() and not os.path.lexists(scan):
            raise ArcbeamError(f"{scan} does not exist, so it cannot be watched. Check the path.")
    watcher = Watcher(paths, options, settle)
    return run_batch(state, on_change, scans=[], options=options, watch=watcher, workers=workers)


def _scans_at(paths: list[str | Path], state: Batch, options: BatchOptions) -> list[str]:
    scans, found = find_scans(paths, state.out, options.stitches)
    if not any(os.path.lexists(scan) or not Path(scan).is_absolute() for scan in scans):
        raise NoScanError(
            f"No scan was found at {listed(paths) or 'no path'}. Give scans, a pattern or a folder "
            "of scans."
        )
    report(*found)
    return scans
