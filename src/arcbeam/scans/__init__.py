"""Scans: projections with their geometry, which are read a little at a time."""
