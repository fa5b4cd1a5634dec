"""Forward projection of voxel volumes and its adjoint, in any geometry."""
