"""The likelihood near one value of the hyperparameters, in pieces that a search can sample."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from pmtorch.solvers.neighbours.layout import max_min_order
from pmtorch.solvers.neighbours.patches import Patch
from pmtorch.solvers.neighbours.readings import Readings
from pmtorch.solvers.neighbours.sample import Chosen, Sample
from pmtorch.solvers.neighbours.unknowns import DenseUnknowns
from pmtorch.solvers.neighbours.whitening import Effects, whitened, with_slope
from pmtorch.solvers.problem import LinearGaussian

# The columns that stand for θ's uncertainty in a gradient: all, if they are few.
PROBES, MOST_EXACT = 4, 24
EARLY_SHARE = 0.2


class Anchor:
    """The neighbours and θ's posterior, held still. Where they were found, the gradient of the log
    marginal likelihood is that of a sample of all readings, plus that of `effects`."""

    @torch.no_grad()
    def __init__(self, readings: Readings, given: LinearGaussian, patches: list[Patch]) -> None:
        self.readings, self.patches = readings, patches
        found = whitened(readings, given, patches)
        gram = found.gram.whole()
        unknowns = DenseUnknowns(gram, readings.prior_root(given), readings.of_effects(given))
        self.log_marginal = found.log_density + unknowns.log_integral
        probes = unknowns.probes(MOST_EXACT if unknowns.size <= MOST_EXACT else PROBES)
        self.levels = readings.level(torch.cat([unknowns.reported.mean[:, None], probes], 1))
        self.effects = Effects.of(gram, readings) if readings.effects or readings.learnt else None

    @cached_property
    def _leverages(self) -> list[np.ndarray]:
        """The first stations in the order have far neighbours, and so tell most of long ranges."""
        ranks = np.argsort(max_min_order(self.readings.xyz, 1)[0])
        leverage = 1 + EARLY_SHARE * len(ranks) / (ranks + 2)
        return [leverage[patch.rows[patch.members[:, 1].cpu().numpy()]] for patch in self.patches]

    def _all_readings(self) -> Sample:
        chosen = [Chosen(x, x.members, self.levels.new_ones(len(x.members))) for x in self.patches]
        return Sample(self.readings, chosen, self.levels)

    def sample(self, count: float, random: np.random.Generator, patches: int = 0) -> Sample:
        """About `count` readings that stand for all: from every patch, or from a few."""
        if count == np.inf:
            return self._all_readings()
        totals = np.array([leverages.sum() for leverages in self._leverages])
        numbers, each = np.arange(len(totals)), np.ones(len(totals))
        if 0 < patches < len(totals):
            each = patches * totals / totals.sum()
            numbers = random.choice(len(totals), patches, p=each / patches)
        chosen = []
        for n in numbers:
            chances = np.minimum(count / totals.sum() / each[n] * self._leverages[n], 1)
            # Evenly through the days, from a random start.
            passed = np.diff(np.floor(chances.cumsum() + random.random()), prepend=0)
            if len(picks := np.flatnonzero(passed)):
                counts = self.levels.new_tensor(1 / (each[n] * chances[picks]))
                chosen.append(Chosen(self.patches[n], self.patches[n].members[picks], counts))
        return Sample(self.readings, chosen, self.levels)

    def of_effects(self, given: LinearGaussian) -> Tensor:
        """Return the log likelihood of the lasting components and of the learnt priors."""
        if self.effects is None or (covariance := self.readings.of_learnt(given)) is None:
            return given.noise.new_zeros(())
        return self.effects.log_likelihood(covariance)

    def innovations_of_effects(self, given: LinearGaussian) -> tuple[Tensor, Tensor]:
        if self.effects is None or (covariance := self.readings.of_learnt(given)) is None:
            return given.noise[:0], given.noise[:0]
        return self.effects.innovations(covariance)[:2]

    def differentiable(self, given: LinearGaussian) -> Tensor:
        """`log_marginal`, with its gradient."""
        linear = self._all_readings().log_likelihood(given)
        return with_slope(self.log_marginal, linear + self.of_effects(given))
