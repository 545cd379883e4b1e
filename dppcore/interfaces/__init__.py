"""What a plugin implements: kernels, their parameters, drawers and methods."""
