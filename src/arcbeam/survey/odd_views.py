"""Views that do not belong in their place, found from a few rows of every view."""

import numpy as np

from arcbeam.scans.stack import Stack, Views
from arcbeam.survey.sampling import binned, median_of_five
from arcbeam.survey.survey import Survey

_ROWS, _COLUMNS = 4, 64
#: A view is compared with the median of so many about it, so runs of under half are found.
_AROUND = 11
#: It is odd if it differs by this share of the usual contrast, and by so many usual steps.
_ODD_SHARE, _ODD_STEPS = 0.5, 6
#: It is blank, however long the run, with less than this share of the usual contrast, or if it is
#: darker all over by this line integral.
_BLANK, _DARKER = 0.1, 2.0


def odd_views(stack: Stack, survey: Survey) -> Views:
    """Blank frames, and frames of something else. `stack` holds line integrals."""
    from scipy import ndimage

    count, height, width = stack.shape
    if count < 2 * _AROUND or not survey.has_object:
        return np.empty(0, np.intp)
    top = max(int(np.median(survey.rows[survey.object_rows])) - _ROWS // 2, 0)
    block = stack.unmended().read_all(slice(top, min(top + _ROWS, height)))
    lines = median_of_five(np.nan_to_num(block, posinf=0, neginf=0).mean(axis=1))
    lines = binned(lines, max(1, width // _COLUMNS))
    levels = lines.mean(axis=1)
    lines -= levels[:, None]  # drift is mended in another way
    contrasts = lines.std(axis=1)
    usual = np.median(contrasts)
    apart = (lines - ndimage.median_filter(lines, (_AROUND, 1), mode="mirror")).std(axis=1)
    step = np.median(np.diff(lines, axis=0).std(axis=1))
    odd = apart > max(_ODD_SHARE * usual, _ODD_STEPS * step)
    dark = levels - np.median(levels) > max(_DARKER, survey.depth)
    # On a half-fan scan, a small object may leave the detector for a while.
    blank = (contrasts < _BLANK * usual) & (max(survey.cut_off) == 0)
    return np.flatnonzero(odd | dark | blank)
