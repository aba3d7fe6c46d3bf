"""Limit values, as conf/limits.yaml gives them, and whether readings can be held against them."""

import math
from typing import Annotated, Self

from pydantic import AfterValidator, Field, NonNegativeInt, PositiveFloat, PrivateAttr

from pmtorch.core import units
from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.core.settings import Settings
from pmtorch.core.units import pollutant_key as pollutant_key

# A reading and a limit that were equal may differ by this share, once both are converted.
CONVERSION_ERROR = 1e-12


class Quality(Settings):
    """What a standard asks of a station's year, and of a model.

    `daily` and `yearly` are a measurement's uncertainty at the limit, in the standard's unit, and
    the factor β by which a model may pass it.
    """

    coverage: float = Field(gt=0, le=1)
    daily: tuple[PositiveFloat, PositiveFloat]
    yearly: tuple[PositiveFloat, PositiveFloat]


class Standard(Settings):
    """One standard's limits for a pollutant. Those that are parsed as `Limits` are in µg/m³."""

    label: str
    daily: PositiveFloat | None
    days: NonNegativeInt | None  # allowed above `daily` in a year
    yearly: PositiveFloat | None
    decimals: NonNegativeInt | None = (
        None  # a day is rounded to so many, half up, and then compared
    )
    quality: Quality | None = None
    unit: str = units.MICROGRAMS.name
    # The µg/m³ in one of the units that it was written in, since days are rounded in those.
    _written_size: float = PrivateAttr(1.0)

    @property
    def exceeded_from(self) -> float:
        """The lowest value that counts as a day above `daily`."""
        assert self.daily is not None
        size = self._written_size
        margin = 0 if size == 1 else CONVERSION_ERROR
        if self.decimals is None:
            return math.nextafter(self.daily * (1 + margin), math.inf)
        steps = 10**self.decimals
        as_written = (math.floor(round(self.daily / size * steps, 9)) + 0.5) / steps
        return as_written * size * (1 - margin)

    def in_micrograms(self, pollutant: str) -> Self:
        """Return the same standard with its figures in µg/m³."""
        size = units.micrograms_in(units.unit_named(self.unit), pollutant)
        if size == 1:
            return self
        quality = self.quality
        if quality is not None:
            quality = Quality(
                coverage=quality.coverage,
                daily=(quality.daily[0] * size, quality.daily[1]),
                yearly=(quality.yearly[0] * size, quality.yearly[1]),
            )
        figures = {
            "daily": self.daily and self.daily * size,
            "yearly": self.yearly and self.yearly * size,
            "quality": quality,
            "unit": units.MICROGRAMS.name,
        }
        converted = self.model_copy(update=figures)
        converted._written_size = size
        return converted


def _in_micrograms(limits: dict[str, dict[str, Standard]]) -> dict[str, dict[str, Standard]]:
    converted: dict[str, dict[str, Standard]] = {pollutant: {} for pollutant in limits}
    for pollutant, standards in limits.items():
        for name, standard in standards.items():
            try:
                converted[pollutant][name] = standard.in_micrograms(pollutant)
            except InputError as error:
                setting = f"limits.{pollutant}.{name}.unit"
                raise InputError(f"{error} Correct {setting}, or leave it out for µg/m³.") from None
    return converted


Limits = Annotated[dict[str, dict[str, Standard]], AfterValidator(_in_micrograms)]


def unit_doubt(network: Network) -> str | None:
    """Return why the readings cannot be held against limits in µg/m³, with the remedy; or None.

    Of several pollutants, it speaks of the one that is predicted.
    """
    pollutant = network.pollutant
    if not units.is_of_air(pollutant, network.dated, network.changes):
        return None
    if kept := units.unconverted_unit(network):
        remedy = "Fit the run again from its files, which are converted as they are read."
        if not units.is_gas(pollutant):
            remedy = "Convert the files to µg/m³, and fit the run again."
        return f"The readings of {pollutant} are in {kept}, and limits are in µg/m³. {remedy}"
    level = units.network_level(network)
    vouched = units.unit_for(network.rules.get("unit"), pollutant)
    if vouched or not units.is_implausible(level, pollutant):
        return None
    likely = [f"data.unit={unit.typed}" for unit in units.likely_units(level, pollutant)]
    setting = " or ".join(likely) or "data.unit"
    return (
        f"The readings do not look like µg/m³: {units.describe_level(level, pollutant)}. Fit "
        f"again with their unit, as {setting}, or convert them. If they are in µg/m³, say so with "
        "data.unit=ug/m3, or in Python with "
        'Network(..., rules={"unit": "ug/m3"}).'
    )


def daily_limit(limits: Limits, pollutant: str) -> float | None:
    """The first that is listed."""
    standards = limits.get(pollutant_key(pollutant), {}).values()
    return next((standard.daily for standard in standards if standard.daily), None)


def with_quality(limits: Limits, pollutant: str) -> Standard | None:
    """The first standard that has rules of quality."""
    standards = limits.get(pollutant_key(pollutant), {}).values()
    return next((standard for standard in standards if standard.quality), None)
