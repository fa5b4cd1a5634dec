"""What the user is asked before an export replaces anything."""

from pathlib import Path

from arcbeam.reports.pages import report_beside, report_target
from arcbeam.workflow.dataset import Dataset
from arcbeam.writing.output.ownership import unfinished
from arcbeam.writing.output.staging import Target


def question_before_export(
    dataset: Dataset, path: Path, format_name: str, with_report: bool
) -> str:
    """Return the question, if there is one. What may never be replaced raises an error."""
    target = Target(path, overwrite=True, inputs=dataset.inputs)
    target.check()
    question = ""
    if target.path.exists():
        question = f"{path.name} exists in {path.parent}. Replace it?"
    elif format_name == "zarr" and unfinished(target.path).exists():
        question = (
            f"An export to {path.name} is unfinished. It resumes if the settings are the same, "
            "and is replaced otherwise. Continue?"
        )
    if not with_report:
        return question

    report = report_beside(path)
    report_target(report, overwrite=True).check()
    if not report.exists():
        return question
    if question:
        return f"{question} Its report would be replaced too."
    return f"{report.name} exists in {path.parent}. Replace it?"
