"""Line integrals through voxels, in any geometry."""
