"""To be removed: use `estimators.with_fitted_grid`."""

from typing import Any

from arcbeam.runtime.progress import silent
from arcbeam.workflow.estimators import with_fitted_grid


def fitted_to_object(dataset: Any, progress: Any = silent) -> Any:
    fitted, said = with_fitted_grid(dataset, progress)
    box = fitted.layers.estimates.get("grid")
    return dict(box.values) if box else {}, " ".join(map(str, said))
