"""Quick checks of a scan's projections and geometry, which need no reconstruction.

The data checks all use the statistics of one small sample of the projections. In this package,
"air" means the pixels whose rays miss the object, and so measure the unattenuated intensity (I₀).
"""
