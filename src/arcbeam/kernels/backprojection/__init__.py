"""Backprojection of filtered projections into voxels."""
