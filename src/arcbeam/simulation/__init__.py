"""Simulation of scans: phantoms, their exact projections, the voxel projector, and noise."""

from arcbeam.projection.scans import project
from arcbeam.simulation.ellipsoids import Ellipsoid, Phantom
from arcbeam.simulation.noise import add_noise
from arcbeam.simulation.phantoms import PHANTOMS, phantom

__all__ = ["PHANTOMS", "Ellipsoid", "Phantom", "add_noise", "phantom", "project"]
