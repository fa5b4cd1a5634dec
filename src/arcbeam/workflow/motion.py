"""To be removed: use `estimators` and `geometry_from`."""

from arcbeam.workflow.estimators import motion_of as motion_of
from arcbeam.workflow.geometry_from import (
    stated_motion_path,
    uses_motion_path,
    wants_motion_estimate,
)

lacks_path, uses_path, stated_path = wants_motion_estimate, uses_motion_path, stated_motion_path
