"""A sum's parts, made to serve several pollutants on a stacked network."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import pyro.distributions as dist
import torch
from scipy.linalg import block_diag
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network, Sites
from pmtorch.models.pollutants.stack import POLLUTANT, SITE, Stack
from pmtorch.models.sums.model import Model
from pmtorch.parts import Gaussian, GroupEffect, Likelihood, Mean
from pmtorch.parts.base import Context, Draws, Findings, Locations
from pmtorch.parts.components import Component
from pmtorch.parts.design import Design
from pmtorch.parts.priors import Correlation, read_prior
from pmtorch.parts.terms import Intercept, LearntTerm, Term

# The priors' sds: of the log of a ratio of sds, and of log((1 + r) / (1 − r)).
RATIO_SD, CORRELATION_SD = 0.5, 1.5
# A component's correlation is expected to be this share of that of the daily means.
SHRINKAGE = 0.8
LEAST_OWN_SHARE = 0.02
FEWEST_READINGS, FEWEST_DEGREES, FEWEST_DAYS = 20, 20, 10


class Guess(NamedTuple):
    """From moments of the response, where the priors of the loadings are centred."""

    pollutants: list[str]
    sd: np.ndarray
    correlation: np.ndarray


def for_several(network: Network, parts: Model) -> tuple[Stack, Network, Model]:
    """Each pollutant gets its own coefficients, and its own loadings on every component."""
    if parts.transform.differenced:
        network.require_one_pollutant("A model of changes", "Set model.transform=power, or")
    if unshared := _unshared(parts):
        network.require_one_pollutant(f"A model with {unshared}", "Leave that out, or set")
    for name, table in network.pollutants.items():
        if (count := table.count().sum()) < FEWEST_READINGS or not table.stack().std():
            raise InputError(
                f"{name} has {count} readings in the period: too few, or too alike, for a joint "
                "model. Widen data.start and data.end, or take it out of data.pollutant."
            )
    stack, parts = Stack(network), copy.deepcopy(parts)
    stacked = stack.stacked(network)
    parts.transform.learn(stacked)
    response = pd.DataFrame(parts.transform.response(stacked))
    each = [
        response.loc[:, stacked.stations[POLLUTANT].to_numpy() == at]
        for at in range(len(stack.pollutants))
    ]
    local = np.array([_local_variance(table) for table in each])
    stack.precision = local[0] / local if np.isfinite(local).all() else 1 / _sds(each) ** 2
    daily = pd.concat([(table - table.mean()).mean(axis=1) for table in each], axis=1)
    guess = Guess(stack.pollutants, _sds(each), _correlations(daily))

    stacked = stack.stacked(network)
    terms = Design(parts.terms, stacked, Intercept() if parts.intercept else None).terms
    each_term = [ForEach(term, guess) for term in terms]
    parts.terms = list(each_term)
    stack.mixing = block_diag(*(np.kron(x.mixing, np.eye(len(x.term.names))) for x in each_term))
    parts.components = [Shared(component, guess) for component in parts.components]
    return stack, stacked, parts


def _unshared(model: Model) -> str | None:
    """Name a part that cannot be given to each pollutant, if there is one."""
    for part in (*model.summed, model.noise):
        if isinstance(part, LearntTerm | Mean | GroupEffect | Likelihood):
            return type(part).__name__
    if any(component.times for component in model.components):
        return "times="
    if isinstance(model.noise, Gaussian) and model.noise.by not in (None, "month", "season"):
        return f"noise by {model.noise.by}"
    return None


def _correlations(daily: pd.DataFrame) -> np.ndarray:
    """Positive definite, though each pair has days of its own."""
    pairwise = daily.corr(min_periods=FEWEST_DAYS).fillna(0).to_numpy(copy=True)
    np.fill_diagonal(pairwise, 1)
    lift = max(LEAST_OWN_SHARE - np.linalg.eigvalsh(pairwise)[0], 0)
    return (pairwise + lift * np.eye(len(pairwise))) / (1 + lift)


def _sds(each: list[pd.DataFrame]) -> np.ndarray:
    """Over the first pollutant's."""
    sds = np.array([table.stack().std() for table in each])
    return sds / sds[0]


def _local_variance(table: pd.DataFrame) -> float:
    """What is left of a pollutant by its stations' and its days' means; NaN if too little is."""
    left = table - table.mean()
    left = left.sub(left.mean(axis=1), axis=0)
    degrees = table.count().sum() - table.count().gt(0).sum() - table.count(axis=1).gt(0).sum()
    squares = float(np.nansum(left**2))
    return squares / degrees if degrees >= FEWEST_DEGREES and squares > 1e-12 else np.nan


class ForEach(Term):
    """A term that has been learnt, with its columns once for each pollutant.

    Under a prior centred on zero, the pollutants' coefficients correlate as their daily means do,
    so a hill at which only PM10 is measured lowers PM2.5 too. The solver sees independent ones,
    and `mixing` makes the true ones of them.
    """

    def __init__(self, term: Term, guess: Guess) -> None:
        self.term, self.mixing = term, np.eye(len(guess.pollutants))
        self.names = [f"{whose}: {name}" for whose in guess.pollutants for name in term.names]
        self.prior, self.has_level, self.longest_lag = term.prior, term.has_level, term.longest_lag
        self.variables, self.positive = term.variables, term.positive
        stated = None if term.has_level or isinstance(term.prior, str) else term.prior
        if stated and read_prior(stated, "beta", normal=True).parameters[0] == 0:
            self.mixing = np.linalg.cholesky(guess.correlation)

    def columns(self, sites: Sites) -> np.ndarray:
        shares = self.mixing[sites.table[POLLUTANT].to_numpy()]
        columns = np.asarray(self.term.columns(sites), float)[:, :, None] * shares[..., None]
        return columns.reshape(*columns.shape[:2], len(self.names))

    def given(self, network: Network) -> Self:
        other = copy.copy(self)
        other.term = self.term.given(network)
        return other

    def findings(self, typical: Draws) -> Findings:
        return self.term.findings(typical)


class Shared(Component):
    """Pollutant p at s and q at s' have the covariance B[p, q] k(s, s'), for the `part`'s k.

    B = LL' for the loadings L, and B[0, 0] = 1. Row p of L is p's sd over the first pollutant's,
    times a unit vector that follows from p's partial correlations with those before it.
    """

    def __init__(self, part: Component, guess: Guess) -> None:
        self.part, self.guess = part, guess
        self.ar, self.name, self.roles = part.ar, part.name, part.roles

    @property
    def own_name(self) -> str | None:
        return self.part.own_name

    @property
    def plain(self) -> Component:
        return self.part

    def learn(self, context: Context, rank: int) -> None:
        self.part.name, self.device = self.name, context.device
        self.part.learn(context, rank)
        self.variables, self.flops = self.part.variables, self.part.flops
        names, sd, correlation = self.guess
        prior = dist.LogNormal(context.tensor(np.log(sd[1:])), context.tensor(RATIO_SD)).to_event(1)
        labels = [f"{name} over {names[0]}" for name in names[1:]]
        self.ratios = context.sampled(
            f"{self.name}_sd_ratio", prior, lambda _: sd[1:], ratio=labels
        )
        self.pairs = list(combinations(range(len(names)), 2))
        start = np.array([_partial(correlation, *pair) for pair in self.pairs])
        prior = Correlation(
            context.tensor(2 * np.arctanh(start)), context.tensor(CORRELATION_SD), len(start)
        )
        labels = [
            f"{names[p]} with {names[q]}" + f" given {' and '.join(names[:p])}" * bool(p)
            for p, q in self.pairs
        ]
        self.partial = context.sampled(
            f"{self.name}_correlation", prior, lambda _: start, pair=labels
        )

    def coregionalisation(self, values: Draws) -> Tensor:
        """B [..., pollutants, pollutants]."""
        partial = dict(zip(self.pairs, self.partial(values).unbind(-1), strict=True))
        one, count = torch.ones_like(partial[0, 1]), len(self.guess.pollutants)
        loadings = []
        for q, left in enumerate([one, *self.ratios(values).unbind(-1)]):
            for p in range(q):
                loadings.append(left * partial[p, q])
                left = left * (1 - partial[p, q].square()).sqrt()
            loadings += [left, *[0 * one] * (count - q - 1)]
        lower = torch.stack(loadings, -1).unflatten(-1, (count, count))
        return lower @ lower.mT

    def _pollutant(self, places: Locations) -> Tensor:
        return torch.tensor(places.table[POLLUTANT].to_numpy(), device=self.device)

    def among(self, values: Draws, places: Locations) -> Tensor:
        if self not in places.cache:
            spots, at = _spots(places)
            places.cache[self] = (
                spots,
                torch.tensor(at, device=self.device),
                self._pollutant(places),
            )
        spots, at, of = places.cache[self]
        in_space = self.part.among(values, spots)[..., at[:, None], at]
        return self.coregionalisation(values)[..., of[:, None], of] * in_space

    def between(
        self, values: Draws, places: Locations, rows: slice, anchors: Locations
    ) -> tuple[Tensor, Tensor]:
        cross, own = self.part.between(values, _at_sites(places), rows, _at_sites(anchors))
        matrix, of = self.coregionalisation(values), self._pollutant(places)[rows]
        return matrix[of[:, None], self._pollutant(anchors)] * cross, matrix[of, of] * own

    def variance_at(self, values: Draws, stations: Locations) -> Tensor:
        """The first pollutant's."""
        return self.part.variance_at(values, stations)

    def findings(self, typical: Draws) -> Findings:
        return self.part.findings(typical)


def loadings(components: Sequence[Component], draws: Draws) -> pd.DataFrame:
    """Of each component and pair of pollutants: their correlation, and the ratio of their sds."""
    rows = []
    for shared in (component for component in components if isinstance(component, Shared)):
        matrix, names = shared.coregionalisation(draws).cpu().numpy(), shared.guess.pollutants
        sd = np.sqrt(matrix.diagonal(0, -2, -1))
        for p, q in shared.pairs:
            correlation, ratio = (
                matrix[..., p, q] / (sd[..., p] * sd[..., q]),
                sd[..., q] / sd[..., p],
            )
            for quantity, word, values in (
                ("correlation", "and", correlation),
                ("sd_ratio", "over", ratio),
            ):
                pair = f"{names[q]} {word} {names[p]}"
                rows.append(
                    (shared.name, quantity, pair, *np.quantile(values, [0.025, 0.5, 0.975]))
                )
    return pd.DataFrame(
        rows, columns=["component", "quantity", "pollutants", "q2.5", "q50", "q97.5"]
    )


def _partial(correlation: np.ndarray, p: int, q: int) -> float:
    """Of p and q, given the pollutants before p."""
    among = [*range(p + 1), q]
    shrunk = SHRINKAGE * correlation[np.ix_(among, among)]
    np.fill_diagonal(shrunk, 1)
    inverse = np.linalg.inv(shrunk)
    return float(-inverse[-2, -1] / np.sqrt(inverse[-2, -2] * inverse[-1, -1]))


def _at_sites(places: Locations) -> Locations:
    """Numbered by the true stations. A number below −1 marks a place that must match no other."""
    sites = places.table[SITE].to_numpy()
    return replace(places, stations=np.where(places.stations < -1, places.stations, sites))


def _spots(places: Locations) -> tuple[Locations, np.ndarray]:
    """With each true station once, and each place's row among those."""
    sites = _at_sites(places).stations
    keys = np.where(sites >= 0, sites, -1 - np.arange(len(sites)))
    _, first, at = np.unique(keys, return_index=True, return_inverse=True)
    return Locations(places.km[first], sites[first], places.table.iloc[first]), at
