"""Limit values, as conf/limits.yaml gives them."""

import re

from pydantic import NonNegativeInt, PositiveFloat

from pmtorch.core.settings import Settings


class Standard(Settings):
    label: str
    daily: PositiveFloat | None
    days: NonNegativeInt | None  # allowed above `daily` in a year
    yearly: PositiveFloat | None


Limits = dict[str, dict[str, Standard]]


def pollutant_key(pollutant: str) -> str:
    """PM2.5 as pm25."""
    return re.sub(r"\W|_", "", pollutant.lower())


def daily_limit(limits: Limits, pollutant: str) -> float | None:
    """The first that is listed."""
    standards = limits.get(pollutant_key(pollutant), {}).values()
    return next((standard.daily for standard in standards if standard.daily), None)
