"""Every answer is held against the readings here, before it is published.

Each function returns sentences that say where an answer cannot be trusted, and what to do about it.
Pages and the terminal show them first. docs/trust.md lists the rules.
"""

from pmtorch.tasks.trust.answers import of_assessment, of_map, of_validation
from pmtorch.tasks.trust.data import of_comparison, of_data, of_residents, of_run, of_unit
from pmtorch.tasks.trust.fits import of_fit
from pmtorch.tasks.trust.forecasts import of_origin, of_recent_skill
from pmtorch.tasks.trust.instruments import of_calibration, of_instruments
from pmtorch.tasks.trust.intervals import notes_on_coverage, of_coverage
from pmtorch.tasks.trust.predictions import levels_by_time, of_levels, of_prediction

__all__ = [
    "levels_by_time",
    "notes_on_coverage",
    "of_assessment",
    "of_calibration",
    "of_comparison",
    "of_coverage",
    "of_data",
    "of_fit",
    "of_instruments",
    "of_levels",
    "of_map",
    "of_origin",
    "of_prediction",
    "of_recent_skill",
    "of_residents",
    "of_run",
    "of_unit",
    "of_validation",
]
