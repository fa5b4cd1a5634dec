"""Frozen values that say where source, detector and voxels are. NumPy only."""

from arcbeam.geometry.acquisition import Geometry
from arcbeam.geometry.detector import Detector
from arcbeam.geometry.grid import Grid

__all__ = ["Detector", "Geometry", "Grid"]
