"""Coordinates, kernels, meshes and variograms."""
