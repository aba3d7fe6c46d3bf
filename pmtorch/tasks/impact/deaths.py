"""From joint draws of annual means to each zone's deaths, with the relative risk's uncertainty."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr
from torch import Tensor

from pmtorch.core.batches import Room, batches
from pmtorch.core.errors import some
from pmtorch.core.network import WHOLE, Network
from pmtorch.tasks.impact.baseline import (
    HOW_TO_GIVE,
    Baseline,
    UnknownRate,
    baseline,
    given_rates,
    rate_doubts,
)
from pmtorch.tasks.impact.options import INTERVAL_END, ImpactOptions, Risk
from pmtorch.tasks.scoring.limits import ATTRIBUTABLE, Standard, pollutant_key
from pmtorch.tasks.totals import Totals

# Deaths are summed at these normal scores of the relative risk, and interpolated between them.
SCORES = np.array([-4, -2.8, -INTERVAL_END, -1, 0, 1, INTERVAL_END, 2.8, 4])
BISECTIONS = 40
TRACE = 1e-10
# Beyond this attributable share, the air is dirtier than where most risks were measured.
HIGHEST_TRUSTED_SHARE = 0.25


class Impact(NamedTuple):
    """The deaths, and what they rest on.

    table: a row for each zone, year and scenario.
    limits: by standard, the yearly limit of its scenario.
    all_causes: the deaths from all causes, with a row for each zone and a column for each year.
    rates: by year, the death rates in words.
    residents: by zone, those that are `counted`, and the `total`.
    """

    table: pd.DataFrame
    risk: Risk
    limits: dict[str, float]
    all_causes: pd.DataFrame
    rates: dict[int, str]
    residents: pd.DataFrame
    warnings: list[str]


class NoDeaths(Exception):
    """No deaths can be counted. The message says why, and what would help."""


class Deaths:
    """Sums over the zones, to which the pieces' draws are added a few at a time."""

    def __init__(
        self,
        options: ImpactOptions,
        network: Network,
        totals: Totals | None,
        standards: dict[str, Standard],
        years: pd.DataFrame,
        draws: int,
    ) -> None:
        if options.rate is None:
            raise NoDeaths("impact.rate is null.")
        self.rates = given_rates(options.rate, network)
        self.risk = _risk(options, network)
        self.totals = _with_residents(totals)
        self.years = list(years["year"])
        self.whole_years = years.set_index("year")["whole_year"]
        try:
            self.baseline: Baseline = baseline(self.rates, self.totals, self.years)
        except UnknownRate as unknown:
            raise NoDeaths(f"{unknown}. {HOW_TO_GIVE}") from None
        self.limits = {key: x.yearly_limit for key, x in standards.items() if x.yearly_limit}
        # Bringing the air below the cutoff avoids no more than bringing it down to it.
        self.floors = [max(level, self.risk.cutoff) for level in (0, *self.limits.values())]
        zones = len(self.totals.zones.shapes)
        self._sums = np.zeros((zones, len(years), len(self.floors), len(SCORES), draws))

    def add(self, pieces: np.ndarray, annual: Tensor) -> None:
        """Add some pieces' draws of annual means [draws, pieces, years], on their own device."""
        supported = self.totals.pieces.supported[pieces]
        by_piece = annual.permute(2, 1, 0).double()
        slopes = by_piece.new_tensor(self.risk.slopes(SCORES))[:, None]
        floors = by_piece.new_tensor(self.floors)[:, None, None]
        for year, all_causes in enumerate(self.baseline.deaths):
            deaths = all_causes[:, pieces].tocsr()
            zones = np.flatnonzero(np.diff(deaths.indptr))
            settled = np.flatnonzero(supported & (deaths.sum(0) > 0))
            weights = by_piece.new_tensor(deaths[zones][:, settled].toarray())
            means = by_piece[year, settled.tolist(), None, None]
            sums = means.new_zeros(len(zones), *self._sums.shape[2:])
            for span in batches(len(means), math.prod(sums.shape[1:]), means.device, Room.CACHE):
                minus_shares = (-slopes * (means[span] - floors).clamp(min=0)).expm1_()
                sums.flatten(1).addmm_(weights[:, span], minus_shares.flatten(1), alpha=-1)
            self._sums[zones, year] += sums.cpu().numpy()

    def result(self) -> Impact:
        zones = list(self.totals.zones.shapes)
        supported = self.totals.pieces.supported.astype(float)
        residents = pd.DataFrame(
            {
                "counted": self.totals.weights["residents"] @ supported,
                "total": self.totals.zones.totals["residents"],
            },
            zones,
        )
        figures = np.stack([_summed_up(sums) for sums in self._sums])
        may_be_settled = (residents["total"] > 0) | np.isin(zones, self.totals.zones.uncounted)
        figures[(residents["counted"] == 0) & may_be_settled] = np.nan
        rows = pd.MultiIndex.from_product(
            [zones, self.years, [ATTRIBUTABLE, *self.limits]], names=["zone", "year", "scenario"]
        )
        table = pd.DataFrame(figures.reshape(-1, 3), rows, ["mean", "q2.5", "q97.5"]).reset_index()
        table["whole_year"] = table["year"].map(self.whole_years)
        left_out = (residents["total"] - residents["counted"]).round(6).clip(lower=0)
        table["residents_left_out"] = table["zone"].map(left_out)
        by_year = np.column_stack([deaths @ supported for deaths in self.baseline.deaths])
        all_causes = pd.DataFrame(by_year, zones, self.years)
        rates = dict(zip(self.years, self.baseline.descriptions, strict=True))
        doubts = rate_doubts(self.rates) + _beyond_the_studies(figures[:, :, 0, 0], all_causes)
        return Impact(table, self.risk, self.limits, all_causes, rates, residents, doubts)


def _risk(options: ImpactOptions, network: Network) -> Risk:
    if (risk := options.risk_of(network.pollutant)) is None:
        key = pollutant_key(network.pollutant)
        raise NoDeaths(
            f"no relative risk is known for {network.pollutant}. If a study gives one for 10 "
            f"µg/m³, add '+impact.{key}={{relative_risk: [ESTIMATE, LOW, HIGH], cutoff: LEVEL}}'"
        )
    return risk


def _with_residents(totals: Totals | None) -> Totals:
    if totals is None:
        raise NoDeaths("they need a map. Leave out map=false.")
    if totals.zones.grid.assumed:
        raise NoDeaths("the map lacks the relief that its model needs. Give altitude=FILE.")
    residents = totals.weights.get("residents")
    if residents is None or not (residents @ totals.pieces.supported.astype(float))[0]:
        raise NoDeaths(
            "no residents are known where the map holds. Fit with data.layers.population=FILE."
        )
    return totals


def _summed_up(sums: np.ndarray) -> np.ndarray:
    """Take deaths [..., scores, draws] to their estimate and its 95% interval [..., 3].

    The estimate is at the relative risk's own estimate, as agencies publish it.
    """
    estimate = sums[..., SCORES.searchsorted(0), :].mean(-1)
    figures = np.stack([estimate, quantile(sums, 0.025), quantile(sums, 0.975)], -1)
    # The bisection leaves a trace where there should be nothing, which might print as -0.
    return np.where(np.abs(figures) > TRACE * np.abs(sums).max(), figures, 0)


def quantile(sums: np.ndarray, level: float) -> np.ndarray:
    """Return a quantile over the map's draws and the risk, of deaths [..., scores, draws].

    In each draw, deaths rise with the risk's score. So the chance of fewer than some number is
    the normal probability of the score that gives it, and no risks need be drawn.
    """
    starts = sums[..., :-1, :]
    rises = np.diff(sums, axis=-2).clip(min=np.finfo(float).tiny)
    low = sums.min((-2, -1))
    high = sums.max((-2, -1))
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        passed = (middle[..., None, None] - starts).clip(0, rises) / rises
        is_below = ndtr(SCORES[0] + np.diff(SCORES) @ passed).mean(-1) < level
        low = np.where(is_below, middle, low)
        high = np.where(is_below, high, middle)
    return low


def _beyond_the_studies(attributable: np.ndarray, all_causes: pd.DataFrame) -> list[str]:
    shares = (attributable / all_causes.where(all_causes > 0)).max(axis=1)
    high = shares[shares > HIGHEST_TRUSTED_SHARE]
    if high.empty:
        return []
    where = "" if WHOLE in high else f" in {some(high.index, 3)}"
    return [
        f"The relative risk puts {high.get(WHOLE, high.max()):.0%} of all deaths{where} down to "
        "the air. Such risks are measured mostly in cleaner air, and flatten at high levels, so "
        "these deaths are likely too many."
    ]
