"""The exact transposes of the projection kernels.

Each voxel gathers the rays that pass within one voxel of it, so vectors still run along z. A call
adds the rays that run along one axis to a range of that axis's planes, so threads never meet. Sums
are bordered ``[y, x, z]`` volumes, whose columns are padded to whole vectors.
"""
