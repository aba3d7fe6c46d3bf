"""Every answer is held against the readings here, before it is published.

Each function returns sentences that say where an answer cannot be trusted, and what to do about it.
Pages and the terminal show them first. docs/trust.md lists the rules.
"""

from pmtorch.tasks.trust.answers import of_assessment, of_map, of_validation
from pmtorch.tasks.trust.data import of_comparison, of_data, of_residents, of_run, of_unit
from pmtorch.tasks.trust.fits import of_fit
from pmtorch.tasks.trust.predictions import of_prediction

__all__ = [
    "of_assessment",
    "of_comparison",
    "of_data",
    "of_fit",
    "of_map",
    "of_prediction",
    "of_residents",
    "of_run",
    "of_unit",
    "of_validation",
]
