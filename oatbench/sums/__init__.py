"""The sums that kernels evaluate, described as data. They are in voxel units and free of physical constants."""
