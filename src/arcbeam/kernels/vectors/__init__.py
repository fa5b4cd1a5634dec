"""SIMD vectors for Numba, and interpolation with them."""
