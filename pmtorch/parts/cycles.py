"""The cycles of the day and the week, for hourly readings."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network, Sites
from pmtorch.parts.covariates import Covariates, Written
from pmtorch.parts.seasons import KnownHarmonics, harmonic_names
from pmtorch.parts.terms import CoefficientPrior, Term

MOST_HARMONICS = 11
# Seasons change only the broad shape of the day.
BROAD_HARMONICS = 2
FEWEST_DAYS_FOR_WEEKS = 28
FEWEST_DAYS_FOR_SEASONS = 300
# One day gives way to the next over so many hours, around 01:00. A step at midnight would be
# estimated from the jump between two hours, and air makes no such jump.
NIGHT_HOURS, MIDDLE_OF_NIGHT = 6, 1


@dataclass
class Cycles(Term):
    """The daily and weekly cycles of hourly readings, by local clock time.

    The curve through the day is a sum of sines and cosines of 2πk × hour / 24.

    Args:
        harmonics: The highest k, from 1 to 11. Four harmonics can show two rush hours.
        weekly: Whether Saturday and Sunday each have a level of their own, and the weekend a curve
            of its own. None chooses so if the readings span 28 days or more.
        seasonal: Whether the first two harmonics change through the year. None chooses so if the
            readings span 300 days or more.
        times: A formula, such as `"traffic"`. The term is then the cycles multiplied by each of the
            formula's columns. Add a plain `Cycles()` for the cycles that all stations share.
        prior: The prior of each coefficient. The default is normal around zero, with an sd of 2.5 s
            for one sd of its column, where s is the sd of the response.
    """

    harmonics: int = 4
    _: KW_ONLY
    weekly: bool | None = None
    seasonal: bool | None = None
    times: Written | None = None
    prior: CoefficientPrior = None

    def learn(self, network: Network) -> None:
        if not network.clock.hourly:
            raise InputError(
                f"Cycles of the day need hourly readings, and {network.name} has daily ones. Load "
                "it with data.step=hour, or take them out; weekday is a covariate of daily models."
            )
        if not isinstance(self.harmonics, int) or not 0 < self.harmonics <= MOST_HARMONICS:
            raise InputError(
                f"A day cannot have {self.harmonics} harmonics. Give 1 to {MOST_HARMONICS}."
            )
        self.clock, days = network.clock, len(network.days) / network.clock.per_day
        self._weekly = days >= FEWEST_DAYS_FOR_WEEKS if self.weekly is None else self.weekly
        self._seasonal = days >= FEWEST_DAYS_FOR_SEASONS if self.seasonal is None else self.seasonal
        self.year = KnownHarmonics(network, [1])
        self.factor = Covariates(self.times or "")
        self.factor.learn(network)
        self.variables, self.longest_lag = self.factor.variables, self.factor.longest_lag
        self.positive = self.factor.positive
        own = list(self.basis(network.days[:1], network.days[:1]))
        prefixes = [""] if self.times is None else [f"{name}:" for name in self.factor.names]
        self.names = [prefix + name for prefix in prefixes for name in own]

    def basis(
        self, local: pd.DatetimeIndex, seasons: pd.DatetimeIndex | None
    ) -> dict[str, np.ndarray]:
        """By name, the columns at `local` clock times; without `seasons`, for the whole year."""
        hour, cycles = (local.hour + local.minute / 60).to_numpy(), range(1, self.harmonics + 1)
        waves = [wave(2 * np.pi * k * hour / 24) for k in cycles for wave in (np.sin, np.cos)]
        day = {f"day_{name}": x for name, x in zip(harmonic_names(cycles), waves, strict=True)}
        columns = dict(day)
        if self._weekly:
            since_friday = 24 * ((local.day_of_week.to_numpy() - 4) % 7) + hour - MIDDLE_OF_NIGHT
            begun = [np.clip((since_friday - 24 * n) / NIGHT_HOURS + 0.5, 0, 1) for n in (1, 2, 3)]
            columns |= {"week_saturday": begun[0] - begun[1], "week_sunday": begun[1] - begun[2]}
            columns |= {f"weekend:{name}": (begun[0] - begun[2]) * x for name, x in day.items()}
        if self._seasonal and seasons is not None:
            for season, wave in zip(harmonic_names([1]), self.year.at(seasons).T, strict=True):
                for name in list(day)[: 2 * BROAD_HARMONICS]:
                    columns[f"{season}:{name}"] = wave * day[name]
        return columns

    def columns(self, sites: Sites) -> np.ndarray:
        named = self.basis(self.clock.local(sites.days), sites.days)
        basis = np.column_stack(list(named.values()))[:, None]
        if self.times is None:
            return basis
        products = self.factor.columns(sites)[..., None] * basis[:, :, None]
        return products.reshape(*products.shape[:2], len(self.names))
