"""`write_report`: the page that describes one volume."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from urllib.parse import quote

from arcbeam.diagnostics import Diagnostic, Severity, note, problems, ranked, report
from arcbeam.errors import ArcbeamError
from arcbeam.estimation.consistency import ConsistencyCheck
from arcbeam.geometry.coverage import describe
from arcbeam.methods.base.plan import Plan
from arcbeam.reports import charts, images, tables
from arcbeam.reports.methods_paragraph import MethodsParagraph
from arcbeam.reports.pages import printable, report_beside, report_target, write_page
from arcbeam.reports.reproduction import SETTINGS_FILE, reproduction_of
from arcbeam.reports.summary import Summary
from arcbeam.runtime.memory import limited_to
from arcbeam.runtime.progress import Progress
from arcbeam.volumes.execution import in_slabs, run_slabs
from arcbeam.workflow.auto.state import CHOSEN
from arcbeam.workflow.consistency import check_dataset_consistency
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.labels import describe_settings, with_labels
from arcbeam.workflow.process import Result, parts_of
from arcbeam.writing.output.sampling import VolumeSample, sample_slab
from arcbeam.writing.volumes import SavedVolume

_CONSISTENCY = "consistency."


def write_report(
    result: Result,
    path: str | Path,
    *,
    name: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Summary:
    """Write one self-contained HTML page about a volume, as ``--report`` does.

    Call it after `Result.save`, which collects the pictures as it writes. Otherwise the volume is
    computed for the report. It also checks the data's consistency, unless ``auto`` has done so.

    Parameters
    ----------
    result
        What `process` returned.
    path
        The file to write. Its name ends in ``.html``.
    name
        The page's title. None takes it from the name of the volume, or else of the report.
    overwrite
        Whether to replace an earlier report of that name. Nothing else is ever replaced.
    progress
        As in `process`, whose callback is the default.

    Returns
    -------
    Summary
        The main facts of the report. Its `diagnostics` include that of the consistency check.

    Examples
    --------
    >>> result = ab.process("sample_data/cone-counts", method="fdk", binning=2)
    >>> result.save("skull.tif")
    >>> ab.write_report(result, "skull.html").projections
    90
    """
    if not isinstance(result, Result):
        raise ArcbeamError("A report needs the result of arcbeam.process, and not only a volume.")
    dataset, plan, saved, own_progress = parts_of(result)
    progress = progress or own_progress
    target = report_target(path, overwrite, dataset.inputs, saved.path if saved else None)
    target.check()

    sample = saved.sample if saved else _computed_sample(result, progress)
    check, verdicts = _check_consistency(dataset, plan, progress)
    report(*(one for one in verdicts if one not in result.diagnostics))
    others = [one for one in result.diagnostics if not one.code.startswith(_CONSISTENCY)]
    diagnostics = ranked([*verdicts, *others])

    stored_range = saved.gray_range if saved else None
    shown_range = images.display_range(sample, dataset.trimmed.geometry, plan.grid)
    reproduction = reproduction_of(dataset, plan, saved)
    write_page(
        target,
        "report.html",
        title=name or (report_beside(saved.path) if saved else target.given).stem,
        scan=dataset.chosen.source,
        saved=saved,
        unit=dataset.unit.replace("1/", "per "),
        description=describe(dataset.trimmed.geometry, dataset.length_unit),
        warnings=len(problems(diagnostics)),
        planes=images.planes_of(sample, plan.grid, dataset.length_unit, shown_range),
        shown_range=shown_range,
        stored_range=stored_range,
        histogram=charts.histogram(sample.lattice, dataset.unit, shown_range, stored_range),
        acquisition=tables.acquisition_lines(dataset.source.acquisition),
        geometry=list(tables.geometry_lines(dataset)),
        corrections=list(tables.correction_lines(dataset)),
        reconstruction=list(tables.reconstruction_lines(dataset, plan, saved)),
        # The tables give the reasons for Auto's choices.
        diagnostics=[(one.severity, _in_words(one)) for one in diagnostics if one.code != CHOSEN],
        consistency=charts.consistency_plot(check) if check else None,
        methods=MethodsParagraph(dataset, plan),
        reproduction=reproduction,
        settings_file=SETTINGS_FILE,
        settings_link=f"data:application/toml;charset=utf-8,{quote(reproduction.settings)}",
    )
    # With one gray range for a series, its thumbnails show any difference in gray levels.
    thumbnail_range = (saved.given_range if saved else None) or shown_range
    thumbnail = images.thumbnail_of(sample, thumbnail_range)
    return _summary(dataset, plan, saved, thumbnail, diagnostics, check)


def _computed_sample(result: Result, progress: Progress) -> VolumeSample:
    """Compute a volume that was not saved, and keep only its sample."""
    sample = VolumeSample(result.grid.shape)
    task = partial(sample_slab, sample.shape)
    for _, slices in run_slabs(in_slabs(result.volume), None, progress, task):
        sample.add(*slices)
    return sample


def _check_consistency(
    dataset: Dataset, plan: Plan, progress: Progress
) -> tuple[ConsistencyCheck | None, tuple[Diagnostic, ...]]:
    """Return the check and its verdicts, or no check and the reason for that."""
    try:
        with limited_to(plan.memory):
            check = check_dataset_consistency(dataset, progress)
    except ArcbeamError as error:
        text = f"The consistency of the projections was not checked. {error.text}"
        return None, (note("consistency.not-checked", text),)
    return check, check.diagnostics


def _in_words(diagnostic: Diagnostic) -> str:
    """Return a diagnostic's message, and any settings of its fix that the message does not name."""
    text = with_labels(diagnostic.text)
    named = diagnostic.settings
    fix = {key: value for key, value in diagnostic.fix.items() if key not in named}
    if fix and diagnostic.severity is not Severity.NOTE:
        text += f" To fix it, set: {describe_settings(fix)}."
    return text


def _summary(
    dataset: Dataset,
    plan: Plan,
    saved: SavedVolume | None,
    thumbnail: str,
    diagnostics: list[Diagnostic],
    check: ConsistencyCheck | None,
) -> Summary:
    projections, rows, columns = dataset.shape
    error = float(check.fit.score.value) if check else math.nan
    return Summary(
        thumbnail=thumbnail,
        projections=projections,
        detector_shape=(rows, columns),
        angular_range_deg=tables.angular_range_deg(dataset),
        shape=plan.grid.shape,
        voxel_size=plan.grid.spacing,
        length_unit=dataset.length_unit,
        unit=dataset.unit,
        method=plan.method,
        corrections=tuple(tables.applied_corrections(dataset)),
        diagnostics=tuple(replace(one, text=printable(one.text), fix={}) for one in diagnostics),
        reprojection_error=error if math.isfinite(error) else None,
        gray_range=saved.gray_range if saved else None,
        acquisition=dataset.source.acquisition.given(),
    )
