"""Fit a model, and put the fit to work."""
