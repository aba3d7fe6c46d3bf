"""Harmonics of the year, in the mean and in a standard deviation."""

import copy
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import pyro.distributions as dist
from torch import Tensor

from pmtorch.core.coverage import DAYS_HELD, days_read, nearest_known_day
from pmtorch.core.errors import InputError
from pmtorch.core.network import Network, Sites
from pmtorch.parts.base import Context, Draws
from pmtorch.parts.covariates import Covariates, Written
from pmtorch.parts.priors import read_prior
from pmtorch.parts.terms import CoefficientPrior, Term

DAYS_A_YEAR = 365
LEAP_YEAR = pd.date_range("2000-01-01", "2000-12-31")
SEASON_PRIOR = ("normal", 0, 0.5)
# Beyond the seasons that were read, a curve returns to its mean over so many days.
FADING_DAYS = 20


def harmonics(days: pd.DatetimeIndex, cycles: Sequence[int]) -> np.ndarray:
    """sin kωt and cos kωt for each k in `cycles`, t the day of the year from 0: [days, 2n]."""
    angle = np.outer(2 * np.pi * (days.day_of_year - 1 + days.hour / 24) / DAYS_A_YEAR, cycles)
    return np.stack([np.sin(angle), np.cos(angle)], -1).reshape(len(days), 2 * len(cycles))


def harmonic_names(cycles: Sequence[int]) -> list[str]:
    """a for a sine and b for a cosine, numbered in the order given."""
    return [f"{letter}{number}" for number in range(1, len(cycles) + 1) for letter in "ab"]


class KnownHarmonics:
    """The harmonics in the seasons that a network has read, and their mean in the others.

    A curve that is fitted to a part of the year says nothing of the rest, and can run wild there.
    So beyond the readings it is held at its last value for some weeks, and then fades to its mean.
    """

    def __init__(self, network: Network, cycles: Sequence[int]) -> None:
        self.cycles = cycles
        mean = harmonics(days_read(network), cycles).mean(0)
        distance, nearest = nearest_known_day(network)
        self.unknown = distance > 0
        edge = harmonics(LEAP_YEAR[nearest], cycles)
        faded = np.clip((distance - DAYS_HELD) / FADING_DAYS, 0, 1)[:, None]
        self.beyond = edge + faded * (mean - edge)

    def at(self, days: pd.DatetimeIndex) -> np.ndarray:
        """Return the columns, laid out as `harmonics` does."""
        day = days.day_of_year - 1
        return np.where(self.unknown[day, None], self.beyond[day], harmonics(days, self.cycles))


@dataclass
class Seasonal(Term):
    """A curve through the year, made of sines and cosines.

    With t the day of the year, counted from 0, and ω = 2π / 365, the curve is

        a1 sin ωt + b1 cos ωt + a2 sin 2ωt + b2 cos 2ωt + ...

    The curve is not extrapolated. In seasons without readings, it fades to its mean over the
    seasons that have readings.

    Args:
        harmonics: The number of harmonics, or a list of their frequencies in cycles a year. The
            coefficients are numbered in the order of that list.
        level: Whether the curve has a constant, `c`. Without `times`, that constant takes the place
            of the model's intercept.
        by: A 0-or-1 covariate, such as `"rural"`. The stations where it is 1 get one curve, and the
            other stations another. It cannot be combined with `times`.
        times: A formula, or a term such as `Regional`. Each of its columns is multiplied by a curve
            of its own, which gives an effect that changes with the season.
        omit: The coefficients to leave out, such as `["a1"]`.
        prior: The prior of each coefficient. The default is normal around zero, with an sd of 2.5 s
            for one sd of its column, where s is the sd of the response. A constant that replaces
            the intercept has the default of `Intercept`.

    Example:
        ```python
        curves = parts.Seasonal(harmonics=2, level=True, by="rural")
        ```
    """

    harmonics: int | Sequence[int] = 2
    _: KW_ONLY
    level: bool = False
    by: str | None = None
    times: Written | Term | None = None
    omit: Sequence[str] = ()
    prior: CoefficientPrior = None

    def learn(self, network: Network) -> None:
        given = self.harmonics
        self.cycles = list(range(1, given + 1) if isinstance(given, int) else given)
        self.waves = KnownHarmonics(network, self.cycles)
        self.has_level = self.level and self.times is None
        self.coefficients = [*harmonic_names(self.cycles), *(["c"] if self.level else [])]
        self.kept = [name for name in self.coefficients if name not in self.omit]
        factor = self.by or self.times or ""
        self.factor = factor if isinstance(factor, Term) else Covariates(factor)
        self.factor.learn(network)
        self.variables, self.longest_lag = self.factor.variables, self.factor.longest_lag
        self.positive = self.factor.positive
        is_binary = isinstance(self.factor, Covariates) and self.factor.binary == [True]
        if self.by and (self.times is not None or not is_binary):
            raise InputError(
                f"Seasonal(by={self.by!r}) needs one covariate that is 0 or 1, such as rural, and "
                "no times=. For other covariates, give times= alone."
            )
        self.curves = [f"_{self.by}", "_other"] if self.by else [""]
        self.names = [name + curve for curve in self.curves for name in self.kept]
        if self.times is not None:
            self.names = [f"{column}:{name}" for column in self.factor.names for name in self.kept]

    def given(self, network: Network) -> Self:
        factor = self.factor.given(network)
        if factor is self.factor:
            return self
        other = copy.copy(self)
        other.factor = factor
        return other

    def basis(self, days: pd.DatetimeIndex, coefficients: Sequence[str]) -> np.ndarray:
        """[days, coefficients]."""
        basis = np.column_stack([self.waves.at(days), np.ones(len(days))])
        return basis[:, [self.coefficients.index(name) for name in coefficients]]

    def columns(self, sites: Sites) -> np.ndarray:
        basis = self.basis(sites.days, self.kept)[:, None]
        if self.by is None and self.times is None:
            return basis
        factors = self.factor.columns(sites)
        factors = np.dstack([factors, 1 - factors]) if self.by else factors
        products = factors[..., None] * basis[:, :, None]
        return products.reshape(*products.shape[:2], len(self.names))


class SeasonalScale:
    """exp(a1 sin ωt + b1 cos ωt), the factor on a standard deviation."""

    def __init__(self, context: Context, part: str, prior: Sequence[Any]) -> None:
        name = f"{part}_season"
        self.basis = context.tensor(KnownHarmonics(context.network, [1]).at(LEAP_YEAR).T)
        mean, sd = context.tensor(read_prior(prior, name, normal=True).parameters)
        # Once expanded, a distribution keeps its checks, each of which waits for the device.
        normal = dist.Normal(mean, sd, validate_args=False)
        pair, labels = normal.expand([2]).to_event(1), harmonic_names([1])
        self.coefficients = context.sampled(name, pair, lambda _: 0, harmonic=labels)

    def __call__(self, values: Draws) -> Tensor:
        """[..., day of the year from 0]."""
        return (self.coefficients(values) @ self.basis).exp()
