"""The Dask graph of a reconstruction, and running it."""
