"""A dataset's path of motion: as it is stated, or found once and then kept in the settings."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from dask.base import tokenize

from arcbeam.errors import ArcbeamError
from arcbeam.estimation.motion.finding import Motion, find_motion
from arcbeam.geometry.orbit import Floats
from arcbeam.reading.files.tables.motion import read_path
from arcbeam.runtime.progress import Progress, silent
from arcbeam.runtime.recent import Recent
from arcbeam.settings.keys import Settings

if TYPE_CHECKING:
    from arcbeam.workflow.dataset import Dataset

#: A path takes a pass over the scan, and each edit of the settings makes a new dataset.
_found: Recent[Motion] = Recent(8)


def lacks_path(settings: Settings) -> bool:
    return bool(settings.motion) and settings.motion_file is None and settings.motion_path is None


def uses_path(settings: Settings) -> bool:
    """A path that is given is used, unless `motion` is false."""
    is_given = settings.motion_file is not None or settings.motion_path is not None
    return is_given and settings.motion is not False


def stated_path(settings: Settings) -> Floats | None:
    if not uses_path(settings):
        return None
    if settings.motion_file is not None:
        return read_path(Path(settings.motion_file))
    if len(set(map(len, settings.motion_path or ()))) != 1:
        raise ArcbeamError("motion_path must have as many numbers, two or three, for each view.")
    return np.array(settings.motion_path)


def motion_of(dataset: "Dataset", progress: Progress = silent) -> Motion:
    """With a line for each stored view. Those that are not used lie between their neighbours."""
    still = dataset.updated(motion=False, views=None)
    if still.settings.beam_hardening == "auto":  # that estimate needs the path
        still = still.updated(beam_hardening=(1.0,))
    scan = still.cropped
    name, every = tokenize(scan.stack.name, scan.geometry), np.arange(len(dataset.stored))
    found = _found.get(name, lambda: find_motion(scan, progress=progress))
    path = np.transpose([np.interp(every, dataset.views, one) for one in found.path.T])
    return replace(found, path=np.round(path, 3))


def followed(dataset: "Dataset", progress: Progress = silent) -> tuple["Dataset", Motion | None]:
    """With the path in its settings, if `motion` asks for one that is still to be found."""
    if not lacks_path(dataset.settings):
        return dataset, None
    found = motion_of(dataset, progress)
    return dataset.updated(motion_path=found.path), found
