"""To be removed: use `estimate`, `Dataset.metal` and `Settings.reduces_metal`."""

from typing import Any

from arcbeam.runtime.progress import silent
from arcbeam.workflow.estimators import with_metal


def wants_metal(settings: Any) -> Any:
    return settings.reduces_metal


def metal_of(dataset: Any, progress: Any = silent) -> Any:
    return with_metal(dataset, progress).dataset.metal
