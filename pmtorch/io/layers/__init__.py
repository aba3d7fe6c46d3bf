"""Gridded covariates, from GeoTIFF and NetCDF files."""
