"""Projections with their geometry, read a little at a time."""
