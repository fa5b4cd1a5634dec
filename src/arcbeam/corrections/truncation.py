"""Rows that end before the object does."""

from dataclasses import replace

import numpy as np

from arcbeam.errors import ArcbeamError
from arcbeam.geometry.coverage import is_half_fan
from arcbeam.scans.scan import Scan
from arcbeam.scans.stack import Block, Derived, Stack, Views


def extend_rows(scan: Scan, fraction: float = 0.25) -> Scan:
    """Widen the detector on each side, fading each row's last values to zero.

    This takes away the bright rim of an object wider than the field of view. The narrow side
    of a half-fan scan is left alone, as the opposite views measure it.

    Parameters
    ----------
    scan
        Line integrals.
    fraction
        What is added on each side, as a share of the detector's width, up to 2.

    Returns
    -------
    Scan
        With a wider detector.
    """
    if not 0 < fraction <= 2:
        raise ArcbeamError(f"Rows can be extended by a fraction up to 2, not {fraction!r}.")
    geometry, detector = scan.geometry, scan.geometry.detector
    left = right = max(1, round(fraction * detector.shape[1]))
    if is_half_fan(geometry):
        left, right = (0, right) if geometry.fan_angles.sum() > 0 else (left, 0)
    wider = replace(
        detector,
        shape=(detector.shape[0], detector.shape[1] + left + right),
        center=(detector.center[0], detector.center[1] + left),
    )
    return Scan(_Extended(scan.stack, left, right), replace(geometry, detector=wider))


class _Extended(Derived):
    copies = 2

    def __init__(self, source: Stack, left: int, right: int) -> None:
        super().__init__(source, left, right)
        self.shape = (*source.shape[:2], source.shape[2] + left + right)
        self.fades = [
            np.cos(np.linspace(0, np.pi / 2, n + 1, dtype=np.float32)[1:]) ** 2
            for n in (left, right)
        ]

    def read(self, views: Views, rows: slice) -> Block:
        block = self.source.read(views, rows)
        first, last = (block[:, :, s].mean(axis=2, keepdims=True) for s in (np.s_[:2], np.s_[-2:]))
        return np.concatenate([first * self.fades[0][::-1], block, last * self.fades[1]], axis=2)
