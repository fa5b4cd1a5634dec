"""The reconstruction methods. Each computes slabs of a volume, and none knows about Dask."""
