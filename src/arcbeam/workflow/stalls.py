"""A rotation stage that stalled, in terms of a dataset's stored projections and its settings."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from arcbeam.errors import listed
from arcbeam.estimation.bad_projections import coarse_sinogram
from arcbeam.estimation.stalls import find_stalls
from arcbeam.geometry.orbit import Floats
from arcbeam.scans.stack import Views
from arcbeam.workflow.dataset import Dataset
from arcbeam.workflow.estimators import used_views
from arcbeam.workflow.scan_geometry import gives_poses


@dataclass(frozen=True)
class StalledStage:
    """Which projections a stalled stage has repeated, and where that has left the others."""

    #: The stored projections that only repeat an earlier one.
    repeats: tuple[int, ...]
    #: For each stored projection, the index of the one at whose planned angle it was taken.
    positions: Views
    #: A sentence that says where the stage stalled.
    text: str

    @property
    def is_delayed(self) -> Views:
        """For each stored projection, whether it is no repeat and yet lags behind its angle."""
        views = np.arange(len(self.positions))
        return np.asarray((self.positions != views) & ~np.isin(views, self.repeats))

    def true_angles(self, planned_deg: Floats) -> tuple[float, ...]:
        return tuple(np.round(planned_deg[self.positions], 6).tolist())

    def fix_for(self, dataset: Dataset) -> dict[str, Any]:
        """Return the settings that leave out the repeats, and correct any later angles."""
        skipped = {*self.repeats, *(dataset.settings.skip_views or ())}
        fix: dict[str, Any] = {"skip_views": tuple(sorted(skipped))}
        if self.is_delayed.any():
            fix["angles_deg"] = self.true_angles(dataset.stored.geometry.angles_deg)
        return fix


def find_stalled_stage(dataset: Dataset) -> StalledStage | None:
    """Look for projections that stay the same although their angles change."""
    scan = dataset.cropped
    if gives_poses(dataset.settings) or not scan.geometry.orbit.planar:
        return None
    angles = scan.geometry.angles_deg
    stalls = find_stalls(coarse_sinogram(scan))
    stalls = [one for one in stalls if np.ptp(angles[one.first : one.last + 1]) > 0]
    if not stalls:
        return None
    views = used_views(dataset)
    positions = np.arange(len(dataset.stored))
    repeats: list[int] = []
    ranges = []
    for stall in stalls:
        first = int(views[stall.first])
        last = int(views[stall.last])
        repeats += range(first + 1, last + 1)
        ranges.append(f"{first} to {last}")
        positions[first : last + 1] = positions[first]
        if stall.delays_the_rest:
            positions[last + 1 :] -= last - first
    text = f"The stage stalled: projections {listed(ranges, 3)} show the object at one angle."
    return StalledStage(tuple(repeats), positions, text)
