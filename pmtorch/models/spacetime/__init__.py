"""The space-time models: `spde`, as published, and `spacetime`, which we recommend."""

from pmtorch.models.spacetime.model import SpaceTime

MODEL = SpaceTime
