"""Reconstructions as lazy Dask volumes: their plans, their graphs, and how they are run."""
