"""Reconstruction methods: one slab in, one slab out, with no Dask."""
