"""A `RegionalVariance`, learnt: the factor on a prediction's variance, by place and season.

docs/spacetime.md has the method.
"""

import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import torch
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize
from scipy.spatial import KDTree
from torch import Tensor

from pmtorch.core.batches import Room, batches
from pmtorch.core.errors import InputError
from pmtorch.core.memory import HOST
from pmtorch.core.network import Network, Sites
from pmtorch.models.base import Draws, Findings
from pmtorch.models.sums.conditional import Conditioned
from pmtorch.models.sums.model import Model
from pmtorch.models.sums.problem import Problem
from pmtorch.models.sums.spaces import precisions_by_group
from pmtorch.parts.likelihoods import Gaussian
from pmtorch.parts.regional import RegionalVariance
from pmtorch.solvers.tails import Tails

DAYS_A_YEAR = 366
# An error of more sds than this counts as so many, so that one spike marks no region.
LARGEST_SCORE = 5.0
# A place's errors are pooled with so many days of ordinary ones.
PRIOR_DAYS = 20
# The weights of ever farther stations fall by e over the part's `stations`, and stop after three.
FALLS = 3
# Fewer stations have no regions to tell apart.
FEWEST_STATIONS = 20
# The part is favoured if the stations' gains in log density have this t statistic.
CLEAR_GAIN = 3.0
READINGS_LEARNT_FROM = 50_000
# Of the log level, the exponent and the heaviness.
BOUNDS = ((-1.5, 1.5), (0.0, 1.5), (0.0, 0.6))


def with_regional_variance_checked(network: Network, model: Model) -> Model:
    """Refuse the part where it cannot be learnt, or leave it out if it was only to be tried."""
    obstacles = {
        "is for one pollutant at a time": bool(network.others),
        "needs several days and stations": min(network.readings.shape) < 2,
        "needs a daily component": all(part.ar is None for part in model.components),
        "needs Gaussian or Student noise": not isinstance(model.noise, Gaussian),
        "is not for day-to-day changes": model.transform.differenced,
    }
    obstacle = next((words for words, holds in obstacles.items() if holds), None)
    if not (model.regional and obstacle):
        return model
    if not model.regional[0].if_favoured:
        raise InputError(
            f"A regional variance {obstacle}. Take RegionalVariance out of the model, or set "
            "model.regional_variance=false."
        )
    plain = copy.copy(model)
    plain.regional = []
    return plain


def _lasting_errors(given: Conditioned) -> tuple[Tensor, Tensor]:
    """Return how far the other stations miss each one's lasting effect, and its variance."""
    problem = given.problem
    errors, variances = problem.data.beta_mean.new_zeros(2, len(problem.data.network.stations))
    if not (lasting := problem.parts.latent.lasting):
        return errors, variances
    effects = given.summary.unknowns.mean[: -len(problem.parts.design.names) or None]
    if not len(effects):  # a summary of very many stations leaves them out
        effects = given.posterior.field_means(problem.at_stations(given.values))[0][0]
    read = np.flatnonzero(problem.data.network.readings.notna().any())
    stations = problem.data.stations
    for rows, precision in precisions_by_group(lasting, given.values, stations, read):
        variances[rows] = 1 / precision.diagonal()
        errors[rows] = precision @ effects[rows] / precision.diagonal()
    return errors, variances


@torch.no_grad()
def standardised_errors(problem: Problem, values: Draws) -> np.ndarray:
    """Return about how many sds each reference's reading is missed by if its station is left out.

    That is the error of its lasting effect given the others', plus that of the reading given all
    the other readings. It is laid out like the readings, with NaN where there is none.
    """
    given = Conditioned(problem, values)
    cavity = given.cavity()
    lasting, of_lasting = _lasting_errors(given)
    variance = cavity.variance + problem.parts.noise.inflation * cavity.noise + of_lasting
    scores = (cavity.response - cavity.mean + lasting) / variance.sqrt()
    counts = (problem.data.measured > 0) & ~cavity.by_sensor
    return scores.where(counts, np.nan).cpu().numpy()


class _Evidence:
    """The stations' squared errors, summed around each day of the year."""

    def __init__(self, problem: Problem, values: Draws, part: RegionalVariance) -> None:
        network = problem.data.network
        self.scores = standardised_errors(problem, values)
        self.falls_over = part.stations
        self.stations = np.flatnonzero(np.isfinite(self.scores).any(0))
        self.tree = KDTree(network.xyz[self.stations])
        self.prior = PRIOR_DAYS * network.clock.per_day
        squares = np.minimum(self.scores[:, self.stations] ** 2, LARGEST_SCORE**2)
        seen = np.isfinite(squares)
        tables = np.zeros((2, DAYS_A_YEAR, len(self.stations)))
        if seen.any():
            relative = np.nan_to_num(squares / np.nanmean(squares))
            for table, each in zip(tables, (relative, seen), strict=True):
                np.add.at(table, network.days.day_of_year - 1, each)
        window = np.sqrt(2 * np.pi) * part.days
        self.tables = window * gaussian_filter1d(tables, part.days, axis=1, mode="wrap")

    def log_ratios(self, xyz: np.ndarray, without: np.ndarray | None = None) -> np.ndarray:
        """Return the log of the mean square near each place, [days of the year, places].

        `without` names for each place a station that must have no say.
        """
        ratios = np.zeros((DAYS_A_YEAR, len(xyz)))
        ranks = np.arange(min(FALLS * self.falls_over + 1, len(self.stations))) + 1
        if not len(ranks):
            return ratios
        for span in batches(len(xyz), len(self.stations) + DAYS_A_YEAR, HOST, Room.CACHE):
            km, nearest = self.tree.query(xyz[span], ranks)
            counts = np.ones(nearest.shape, bool)
            if without is not None:
                counts = self.stations[nearest] != without[span, None]
            weights = np.zeros((len(self.stations), len(nearest)))
            np.put_along_axis(weights.T, nearest, self._weights(km, counts), 1)
            sums, numbers = self.tables @ weights
            ratios[:, span] = np.log((sums + self.prior) / (numbers + self.prior))
        return ratios

    def _weights(self, km: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """They follow the area that lies nearer than each station, so that a map has no seams."""
        nearer = (km / km[:, -1:].clip(min=1e-9)) ** 2 * km.shape[1] / self.falls_over
        return counts * (np.exp(-nearer) - np.exp(-km.shape[1] / self.falls_over)).clip(min=0)


class _Shape(NamedTuple):
    """The variance's factor is exp(log_level) times the nearby mean square to the `exponent`."""

    log_level: float
    exponent: float
    heaviness: float

    def log_densities(self, scores: np.ndarray, log_ratios: np.ndarray) -> np.ndarray:
        log_sds = (self.log_level + self.exponent * log_ratios) / 2
        held = scores.clip(-2 * LARGEST_SCORE, 2 * LARGEST_SCORE)
        standard = torch.from_numpy(held / np.exp(log_sds))
        return Tails(self.heaviness).log_density(standard).numpy() - log_sds


def _best_shape(scores: np.ndarray, log_ratios: np.ndarray, regional: bool) -> _Shape:
    step = -(-len(scores) // READINGS_LEARNT_FROM)
    some = scores[::step], log_ratios[::step]
    bounds = [BOUNDS[0], BOUNDS[1] if regional else (0, 0), BOUNDS[2]]
    start = [0, 0.5 * regional, 0.3]
    found = minimize(lambda x: -_Shape(*x).log_densities(*some).mean(), start, bounds=bounds)
    return _Shape(*map(float, found.x))


class Spread:
    """`values` are typical ones, at which the problem's errors are found."""

    def __init__(
        self, problem: Problem, values: Draws, part: RegionalVariance, shape: _Shape
    ) -> None:
        self.problem = problem
        self.values = values
        self.part = part
        self.shape = shape
        self._last: tuple[Sites, Tensor] | None = None

    @classmethod
    def learnt(cls, problem: Problem, values: Draws, part: RegionalVariance) -> Self | None:
        """Return it, or None if the part is wanted only where it is favoured, and is not."""
        network = problem.data.network
        is_reference = ~problem.data.by_sensor[0].cpu().numpy()
        if part.if_favoured and is_reference.sum() < FEWEST_STATIONS:
            return None
        spread = cls(problem, values, part, _Shape(0, 0, 0))
        scores = spread.evidence.scores
        time, station = np.nonzero(np.isfinite(scores))
        days = network.days.day_of_year.to_numpy() - 1
        pair = scores[time, station], spread._log_ratios_left_out()[days[time], station]
        shape = _best_shape(*pair, regional=True)
        if part.if_favoured:
            plain = _best_shape(*pair, regional=False)
            gains = shape.log_densities(*pair) - plain.log_densities(*pair)
            # A station's readings are far from independent, so each station counts once.
            by_station = pd.Series(gains).groupby(station).sum()
            if not by_station.mean() > CLEAR_GAIN * by_station.sem():
                return None
        spread.shape = shape
        return spread

    def on(self, problem: Problem) -> Self:
        """Return it with the errors of other readings, so that hidden ones have no say."""
        return type(self)(problem, self.values, self.part, self.shape)

    @cached_property
    def evidence(self) -> _Evidence:
        return _Evidence(self.problem, self.values, self.part)

    @property
    def tails(self) -> Tails:
        return Tails(self.shape.heaviness)

    def _log_ratios_left_out(self) -> np.ndarray:
        xyz = self.problem.data.network.xyz
        return self.evidence.log_ratios(xyz, np.arange(len(xyz)))

    def _factors(self, log_ratios: np.ndarray) -> np.ndarray:
        return np.exp(self.shape.log_level + self.shape.exponent * log_ratios)

    def _on_days(self, log_ratios: np.ndarray, days: pd.DatetimeIndex) -> Tensor:
        """A forecast's error is the whole region's, of which these errors say nothing."""
        read = self.problem.data.network.readings.dropna(how="all").index
        is_within = (days >= read.min()) & (days <= read.max())
        factors = np.where(is_within[:, None], self._factors(log_ratios)[days.day_of_year - 1], 1)
        return self.problem.data.observations.tensor(factors)

    def at(self, sites: Sites) -> Tensor:
        """Return the factor on the variance, [days, places]."""
        data = self.problem.data
        if self._last is None or self._last[0] is not sites:  # each support point asks in turn
            log_ratios = self.evidence.log_ratios(data.xyz(data.locate(sites)))
            self._last = sites, self._on_days(log_ratios, sites.days)
        return self._last[1]

    @cached_property
    def left_out(self) -> Tensor:
        """The factor at each station, from the other stations alone."""
        return self._on_days(self._log_ratios_left_out(), self.problem.data.network.days)

    def findings(self) -> Findings:
        network = self.problem.data.network
        stations = self.evidence.stations
        read = network.readings.dropna(how="all").index
        ratios = self._factors(self.evidence.log_ratios(network.xyz[stations])) ** 0.5
        by_day = pd.DataFrame(ratios[read.day_of_year - 1], None, network.stations.index[stations])
        by_month = by_day.groupby(read.month.to_numpy(int)).mean().rename_axis("month").unstack()
        low, high = by_month.quantile([0.05, 0.95])
        note = (
            f"The variance follows the place and the season: intervals are mostly {low:.2f} to "
            f"{high:.2f} times as wide as with one variance for the whole map."
        )
        table = by_month.rename("sd_ratio").reset_index()
        return Findings(tables={"regional_variance": table}, notes=[note])
