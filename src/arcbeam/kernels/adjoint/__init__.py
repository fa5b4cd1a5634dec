"""The adjoints (exact transposes) of the projection kernels.

Each voxel gathers the rays that pass within one voxel of it, so the SIMD vectors still run along z.
One call adds the rays that run along one axis to a range of that axis's planes, so no two threads
write to the same voxel. The sums are bordered ``[y, x, z]`` volumes, whose columns are padded to
whole vectors.
"""
