"""Immutable descriptions of the scan geometry, the detector and the voxel grid.

This package needs only NumPy.
"""

from arcbeam.geometry.acquisition import Geometry
from arcbeam.geometry.detector import Detector
from arcbeam.geometry.grid import Grid

__all__ = ["Detector", "Geometry", "Grid"]
