"""Limit values, as conf/limits.yaml gives them."""

import math
import re
import unicodedata

from pydantic import Field, NonNegativeInt, PositiveFloat

from pmtorch.core.settings import Settings


class Quality(Settings):
    """What a standard asks of a station's year, and of a model.

    `daily` and `yearly` are a measurement's uncertainty at the limit in µg/m³, and the factor β by
    which a model may pass it.
    """

    coverage: float = Field(gt=0, le=1)
    daily: tuple[PositiveFloat, PositiveFloat]
    yearly: tuple[PositiveFloat, PositiveFloat]


class Standard(Settings):
    label: str
    daily: PositiveFloat | None
    days: NonNegativeInt | None  # allowed above `daily` in a year
    yearly: PositiveFloat | None
    decimals: NonNegativeInt | None = (
        None  # a day is rounded to so many, half up, and then compared
    )
    quality: Quality | None = None

    @property
    def exceeded_from(self) -> float:
        """The lowest value that counts as a day above `daily`."""
        assert self.daily is not None
        if self.decimals is None:
            return math.nextafter(self.daily, math.inf)
        steps = 10**self.decimals
        return (math.floor(round(self.daily * steps, 9)) + 0.5) / steps


Limits = dict[str, dict[str, Standard]]


def pollutant_key(pollutant: str) -> str:
    """PM2.5 as pm25, and NO₂ as no2."""
    return re.sub(r"\W|_", "", unicodedata.normalize("NFKC", pollutant).lower())


def daily_limit(limits: Limits, pollutant: str) -> float | None:
    """The first that is listed."""
    standards = limits.get(pollutant_key(pollutant), {}).values()
    return next((standard.daily for standard in standards if standard.daily), None)


def with_quality(limits: Limits, pollutant: str) -> Standard | None:
    """The first standard that has rules of quality."""
    standards = limits.get(pollutant_key(pollutant), {}).values()
    return next((standard for standard in standards if standard.quality), None)
