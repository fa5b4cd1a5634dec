"""Dead and hot pixels, in all views or in some."""

import numpy as np

from arcbeam.corrections.per_pixel import STRIP, PerPixel
from arcbeam.errors import ArcbeamError
from arcbeam.runtime.interrupt import checkpoint
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Stack, Views
from arcbeam.survey.ranks import median_of_five
from arcbeam.survey.sampling import spread

#: Flicker is looked for in so many views. A pixel flickers if it stands out in a few of them,
#: and so many times as often as pixels nearby, which a thin feature crosses too.
_FLICKER_VIEWS, _LEAST_SPELLS, _MORE_OFTEN = 180, 3, 5
#: To stand out is to differ from the neighbours by 10%, and by so many times what is usual.
_LEAST_EXCESS, _TIMES_USUAL = 0.1, 6
#: A pixel is part of a line if the one above or below stands out by this share as much.
_LINE_SHARE = 0.5
#: A line is the object's wall if its two sides differ by this share of how far it stands out.
_WALL_STEP = 0.4


def repair_pixels(scan: Scan, threshold: float = 8.0) -> Scan:
    """Interpolate along the row over dead and hot pixels, and over any NaN or infinity.

    Parameters
    ----------
    scan
        Counts or line integrals.
    threshold
        A pixel is bad if, in most views, it stands out from the median of its five neighbours
        in the row by so many times what is usual. A line along the axis whose two sides differ
        is kept, as the wall of a centred tube is one.

    Returns
    -------
    Scan
    """
    if not threshold > 0:
        raise ArcbeamError(f"The bad-pixel threshold must be positive, not {threshold!r}.")
    return Scan(_Repaired(scan.stack, threshold), scan.geometry)


def repair_flicker(scan: Scan) -> Scan:
    """Interpolate along the row over pixels that are dead or hot in only some of the views.

    Such a pixel is replaced in all views, as are those that are always bad.

    Parameters
    ----------
    scan
        Line integrals.

    Returns
    -------
    Scan
    """
    return Scan(_Steadied(scan.stack), scan.geometry)


class _Bridged(PerPixel):
    """Its numbers are 1 for a bad pixel."""

    def read(self, views: Views, rows: slice) -> Block:
        block = np.array(self.source.read(views, rows))
        fixed = self.numbers(rows) > 0
        for row in np.flatnonzero(fixed.any(axis=1)):
            bridge(block[:, row], fixed[row])
        for view, row in np.argwhere(~np.isfinite(block).all(axis=2)):
            bridge(block[view, row, None], ~np.isfinite(block[view, row]))
        return block


class _Steadied(_Bridged):
    mends = ("dead pixels", "flicker")

    def measure(self, rows: slice) -> Block:
        spells = np.zeros((rows.stop - rows.start, self.shape[2]), np.float32)
        for view in spread(self.shape[0], _FLICKER_VIEWS)[:, None]:
            checkpoint()
            image = np.nan_to_num(self.source.read(view, rows)[0], posinf=0, neginf=0)
            smooth = median_of_five(image)
            excess = np.abs(image - smooth)
            usual = np.minimum(excess, _LEAST_EXCESS).mean(axis=1, keepdims=True)
            spells += excess > np.maximum(_LEAST_EXCESS, _TIMES_USUAL * usual)
        # Two pixels away, as bad pixels come in pairs too.
        padded = np.pad(spells, ((0, 0), (2, 2)))
        nearby = np.maximum(padded[:, :-4], padded[:, 4:])
        return ((spells >= _LEAST_SPELLS) & (spells > _MORE_OFTEN * nearby)).astype(np.float32)


class _Repaired(_Bridged):
    mends = ("dead pixels",)

    def __init__(self, source: Stack, threshold: float) -> None:
        super().__init__(source, threshold)
        self.threshold = threshold

    def measure(self, rows: slice) -> Block:
        tops = range(rows.start, rows.stop, STRIP)
        bad = [self._bad_in(top, min(top + STRIP, rows.stop)) for top in tops]
        return np.concatenate(bad).astype(np.float32)

    def _bad_in(self, top: int, stop: int) -> np.ndarray:
        from scipy import ndimage

        views = np.unique(np.linspace(0, self.shape[0] - 1, 15).astype(np.intp))
        first = max(top - 1, 0)  # a row more on each side shows what is a line
        block = self.source.read(views, slice(first, min(stop + 1, self.shape[1])))
        block = np.nan_to_num(block, posinf=0, neginf=0)
        smooth = ndimage.median_filter(block, (1, 1, 5), mode="mirror")
        noise = np.median(np.abs(np.diff(block, axis=2)), axis=(0, 2))
        # Without noise to go by, a pixel must stand out against the row's own contrast.
        usual = np.maximum(noise, 0.005 * np.ptp(smooth, axis=(0, 2)))[:, None]
        excess = np.median(block - smooth, axis=0)
        bad = (np.abs(excess) > self.threshold * usual) & ~_walls(np.median(block, axis=0), excess)
        return bad[top - first : stop - first]


def _walls(image: Block, excess: Block) -> np.ndarray:
    """The wall of a centred tube stays on one column, as a bad one does, but its sides differ."""
    rows = np.pad(excess, ((1, 1), (0, 0)))
    is_line = np.maximum(rows[:-2] * excess, rows[2:] * excess) > _LINE_SHARE * excess**2
    columns = np.pad(image, ((0, 0), (2, 2)), "edge")
    step = np.abs(columns[:, 4:] - columns[:, :-4])
    # Another bad pixel two columns away makes a step too, which the columns beyond do not share.
    beyond = np.pad(image, ((0, 0), (3, 3)), "edge")
    step = np.minimum(step, np.abs(beyond[:, 6:] - beyond[:, :-6]))
    is_wall = is_line & (step > _WALL_STEP * np.abs(excess))
    is_wall[:, :3] = is_wall[:, -3:] = False  # there is no other side to go by
    return np.asarray(is_wall)


def bridge(lines: Block, bad: np.ndarray) -> None:
    """Interpolate over the `bad` columns of ``[view, column]`` lines, in place."""
    good = np.flatnonzero(~bad)
    if not good.size:
        return  # nothing to go by: reconstruction will name the NaN
    position = np.interp(np.flatnonzero(bad), good, np.arange(len(good)))
    low, part = position.astype(int), position % 1
    lines[:, bad] = lines[:, good[low]] * (1 - part) + lines[:, good[low + (part > 0)]] * part
