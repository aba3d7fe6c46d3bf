"""The law of a reading given its level: variance u² + σ²_c + (b_c · level)², normal or Student t.

`spread` is the variance of the level under the approximate posterior. With none, `energy` is minus
the log likelihood; with some, it is a bound on its expectation (a t is a scale mixture of normals).
"""

import math

import torch
from torch import Tensor
from torch.special import log_ndtr, polygamma

from pmtorch.models.base import Draws
from pmtorch.models.sources.samples import Cells, Samples

LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
LEAST_DOF = 2


class Noise:
    def __init__(self, samples: Samples, hyper: Draws) -> None:
        self.samples = samples
        self.floor = hyper["noise_variance"]
        self.relative = hyper.get("noise_fraction", torch.zeros_like(self.floor)).square()
        self.dof = hyper["noise_dof"] + LEAST_DOF if "noise_dof" in hyper else None

    def variance(self, level: Tensor) -> Tensor:
        """For levels [..., species], apart from the user's own uncertainties."""
        return self.floor + self.relative * level.square()

    def energy(self, level: Tensor, spread: Tensor | None = None) -> Tensor:
        """Summed over the cells, for a level and a spread on [stations, days, species]."""
        variance = self.variance(level)
        # A variance that follows the level is itself information on the level.
        fisher = 2 * self.relative.square() * level.square()
        spread = torch.zeros_like(level) if spread is None else spread
        total = level.new_zeros(())
        for cells, energy in (
            (self.samples.measured, self._measured),
            (self.samples.censored, self._censored),
        ):
            at, v, q, s = (x.flatten()[cells.flat] for x in (level, variance, spread, fisher))
            total = total + energy(cells.value - at, v + cells.known_variance, q, s).sum()
        return total

    def _measured(self, error: Tensor, variance: Tensor, spread: Tensor, fisher: Tensor) -> Tensor:
        square = (error.square() + spread) / variance
        common = (variance.log() + spread * fisher / variance.square()) / 2
        if self.dof is None:
            return common + square / 2 + LOG_ROOT_TWO_PI
        dof = self.dof
        constant = torch.lgamma(dof / 2) - torch.lgamma((dof + 1) / 2) + (math.pi * dof).log() / 2
        return common + (dof + 1) / 2 * (square / dof).log1p() + constant

    def _censored(self, margin: Tensor, variance: Tensor, spread: Tensor, fisher: Tensor) -> Tensor:
        z, flatten = margin / variance.sqrt(), margin.new_ones(())
        if self.dof is not None:
            # Wallace's (1959) normal deviate of a t, whose own distribution function torch lacks.
            ratio = z.square() / self.dof + 1e-12
            z = z * (8 * self.dof + 1) / (8 * self.dof + 3) * (ratio.log1p() / ratio).sqrt()
            flatten = 1 / (1 + ratio)
        log_cdf = log_ndtr(z)
        hazard = (-z.square() / 2 - LOG_ROOT_TWO_PI - log_cdf).exp()
        return spread * flatten * hazard * (hazard + z) / (2 * variance) - log_cdf

    def weights(self, level: Tensor, spread: Tensor) -> Tensor:
        """The precision that each cell lends its level; zero in a gap."""
        with torch.enable_grad():
            spread = spread.detach().requires_grad_()
            return 2 * torch.autograd.grad(self.energy(level, spread), spread)[0]

    @property
    def efficiency(self) -> float:
        """A t's Fisher information, as a share of the mean of `weights`."""
        return 1.0 if self.dof is None else float((self.dof + 1) / (self.dof + 3))

    def information(self, level: Tensor, leverage: Tensor) -> Draws:
        """Fisher information on the logs of the noise's parameters, each on its own."""
        measured: Cells = self.samples.measured
        censored: Cells = self.samples.censored
        known = self.samples.grid(measured.known_variance, censored.known_variance)
        variance = self.variance(level) + known
        free = self.samples.present * (1 - leverage.clamp(max=1)).square()
        information = {}
        if (dof := self.dof) is not None:
            each = (polygamma(1, dof / 2) - polygamma(1, (dof + 1) / 2)) / 4
            each = each - (dof + 5) / (2 * dof * (dof + 1) * (dof + 3))
            information["noise_dof"] = free.sum() * each * (dof - LEAST_DOF).square()
            free = free * dof / (dof + 3)
        floor, relative = self.floor / variance, self.relative * level.square() / variance
        return information | {
            "noise_variance": (free * floor.square()).sum((0, 1)) / 2,
            "noise_fraction": (free * relative.square()).sum((0, 1)) * 2,
        }
