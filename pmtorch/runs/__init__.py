"""Fit, save and load a run, and put it to work."""
