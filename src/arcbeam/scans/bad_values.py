"""Finding the NaN or infinite pixel that spoiled a result."""

from typing import NoReturn

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.scans.stack import Stack


def find_bad_value(stack: Stack) -> NoReturn:
    """Raise an error that names the first pixel that is not finite.

    It is called only once a result holds NaN, so that sound data are never searched.
    """
    for views in stack.batches():
        block = stack.read(views, slice(0, stack.shape[1]))
        for view, row, column in np.argwhere(~np.isfinite(block))[:1]:
            is_nan = np.isnan(block[view, row, column])
            what = "NaN, or a masked pixel," if is_nan else "an infinite value"
            raise ArcbeamError(
                f"The projections hold {what} in projection {views[view]}, row {row}, column "
                f"{column}. Repair such pixels first, with `bad_pixels`."
            )
    raise ArcbeamError("The result overflows float32. Check the data's units and the geometry.")
