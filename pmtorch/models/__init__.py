"""Pyro models and their priors. They know no files and no Hydra."""
