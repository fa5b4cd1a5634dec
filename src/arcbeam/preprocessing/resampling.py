"""Binning, cropping and mirroring the projections, each with the geometry to match."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry import Geometry
from arcbeam.geometry.poses import mirrored
from arcbeam.geometry.validation import sizes
from arcbeam.kernels.rowwise import bin_into
from arcbeam.preprocessing.correction import Applied, Binning, Correction
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import READ_BYTES, Block, Fault, Stack, Views


def bin_pixels(scan: Scan, factor: int | Sequence[int]) -> Scan:
    """Average blocks of pixels. Left-over pixels are dropped.

    Parameters
    ----------
    scan
        Counts or line integrals.
    factor
        A block's side in pixels: one number, or ``(row, column)``.

    Returns
    -------
    Scan
        With the pixel size and the center to match.
    """
    detector = scan.geometry.detector
    factors = [factor] * 2 if np.isscalar(factor) else factor
    by = np.array(sizes("The binning factor", factors, 2))
    by[0] = min(by[0], detector.shape[0])
    binning = (int(by[0]), int(by[1]))
    geometry = binned_geometry(scan.geometry, binning)
    if binning == (1, 1):
        return scan
    return Scan(Binned(scan.stack, *binning), geometry)


def binned_geometry(geometry: Geometry, binning: Binning) -> Geometry:
    """Return the geometry of the binned detector."""
    detector = geometry.detector
    by = np.array(binning)
    if by[1] > detector.shape[1] // 2:
        raise ArcbeamError(f"Binning {detector.shape[1]} columns by {by[1]} leaves too few.")
    if binning == (1, 1):
        return geometry
    binned = replace(
        detector,
        shape=tuple(detector.shape // by),
        pitch=(detector.pitch[0] * by[0], detector.pitch[1] * by[1]),
        center=tuple((detector.center - (by - 1) / 2) / by),
    )
    shifts = None if geometry.center_shifts is None else geometry.center_shifts / by
    return replace(geometry, detector=binned, center_shifts=shifts)


class Binned(Correction):
    """The means of blocks of pixels."""

    token_name = "_Binned"
    applies = ("resampling",)
    on_large_scan = in_preview = Applied.BEFORE_BINNING
    copies = 2

    def __init__(self, source: Stack, down: int, across: int) -> None:
        super().__init__(source, down, across)
        self.by = down, across
        self.shape = (source.shape[0], source.shape[1] // down, source.shape[2] // across)

    @property
    def _step(self) -> int:
        """The number of views that are read at once. It is small, as unbinned views are large."""
        fitting = READ_BYTES // self.source.block_bytes(1, self.source.shape[1])
        step = min(fitting, 4)
        if Fault.ZINGERS in self.corrected_faults:
            # Removing zingers also reads the two neighboring views, which a longer read shares.
            step = 4
        return max(self.views_per_read, step, 1)

    def source_part(self, views: int, rows: int) -> tuple[int, int]:
        # The result of one read is freed only when the next read ends.
        return min(views, 2 * self._step), rows * self.by[0]

    def read(self, views: Views, rows: slice) -> Block:
        down = self.by[0]
        out = np.empty((len(views), rows.stop - rows.start, self.shape[2]), np.float32)
        step = self._step
        if (
            self.views_per_read == 1
            and Fault.ZINGERS in self.corrected_faults
            and (np.diff(views) > 2).all()
        ):
            step = 1  # These views share no neighbors, and smaller blocks are quicker.
        for first in range(0, len(views), step):
            block = self.source.read(
                views[first : first + step], slice(rows.start * down, rows.stop * down)
            )
            bin_into(out[first : first + step], np.require(block, np.float32, ["C", "W"]), *self.by)
        return out


def crop(
    scan: Scan, rows: Sequence[int] | None = None, columns: Sequence[int] | None = None
) -> Scan:
    """Keep part of the detector.

    Parameters
    ----------
    scan
        Counts or line integrals.
    rows, columns
        ``(start, stop)`` in pixels, of which ``stop`` is left out. None keeps all.

    Returns
    -------
    Scan
        With the center moved to match.
    """
    detector = scan.geometry.detector
    ranges = []
    for name, given, size in zip(("rows", "columns"), (rows, columns), detector.shape, strict=True):
        kept = (0, size) if given is None else tuple(given)
        if len(kept) != 2 or not 0 <= kept[0] < kept[1] <= size:
            raise ArcbeamError(f"Crop {name} must be (start, stop) within 0 to {size}, not {kept}.")
        ranges.append([int(end) for end in kept])
    start, stop = np.array(ranges).T
    cropped = replace(detector, shape=tuple(stop - start), center=tuple(detector.center - start))
    return Scan(_Cropped(scan.stack, *ranges), replace(scan.geometry, detector=cropped))


class _Cropped(Correction):
    token_name = "_Cropped"
    applies = ("resampling",)
    on_large_scan = in_preview = Applied.BEFORE_BINNING

    def __init__(self, source: Stack, rows: list[int], columns: list[int]) -> None:
        super().__init__(source, rows, columns)
        self.top = rows[0]
        self.columns = slice(*columns)
        self.shape = (source.shape[0], rows[1] - rows[0], columns[1] - columns[0])

    def read(self, views: Views, rows: slice) -> Block:
        shifted = slice(rows.start + self.top, rows.stop + self.top)
        return self.source.read(views, shifted)[:, :, self.columns]


def reverse_direction(scan: Scan) -> Scan:
    """Reverse the direction of rotation. The images stay the same.

    Parameters
    ----------
    scan
        Counts or line integrals.

    Returns
    -------
    Scan
        With every angle negated.
    """
    return Scan(scan.stack, replace(scan.geometry, angles_deg=-scan.geometry.angles_deg))


def mirror(scan: Scan) -> Scan:
    """Mirror the reconstruction in y, by flipping the columns and the direction together.

    A scan and its mirror image are equally sharp, so only knowing the object can decide this.

    Parameters
    ----------
    scan
        Counts or line integrals.

    Returns
    -------
    Scan
    """
    return Scan(_Mirrored(scan.stack), _mirrored_geometry(scan.geometry))


def _mirrored_geometry(geometry: Geometry) -> Geometry:
    detector = geometry.detector
    center = (detector.center[0], detector.shape[1] - 1 - detector.center[1])
    shifts = None if geometry.center_shifts is None else geometry.center_shifts * (1, -1)
    moves = geometry.sample_shifts
    geometry = replace(
        geometry,
        detector=replace(
            detector, center=center, tilt_deg=-detector.tilt_deg, slant_deg=-detector.slant_deg
        ),
        center_shifts=shifts,
        sample_shifts=None if moves is None else moves * (1, -1, 1),
        source_offset=-geometry.source_offset,
        stage_offset=-geometry.stage_offset,
        poses=None if geometry.poses is None else mirrored(geometry.poses),
    )
    return replace(geometry, angles_deg=-geometry.angles_deg)


class _Mirrored(Correction):
    token_name = "_Mirrored"
    applies = ("resampling",)
    on_large_scan = Applied.BEFORE_BINNING
    in_preview = Applied.AFTER_BINNING
    is_tied_to_detector = True

    def source_geometry(self, geometry: Geometry) -> Geometry:
        return _mirrored_geometry(geometry)

    def reapply(self, small: Scan, binning: Binning) -> Scan:
        return mirror(small)

    def read(self, views: Views, rows: slice) -> Block:
        return self.source.read(views, rows)[:, :, ::-1]
