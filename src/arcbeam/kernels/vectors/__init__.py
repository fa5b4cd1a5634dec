"""Vectors of floats in Numba, and sampling with them."""
