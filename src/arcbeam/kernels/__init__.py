"""The inner loops, compiled by Numba. They take and return only arrays and numbers.

A function marked ``@kernel`` is called from Python. One marked ``@inline`` is a part of a kernel. A
*vector* is a SIMD value of 16 floats; see `vectors.simd`.
"""
