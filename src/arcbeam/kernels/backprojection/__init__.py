"""Filtered views into voxels."""
