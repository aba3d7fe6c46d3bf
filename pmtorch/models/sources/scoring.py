"""Fisher scoring of the hyperparameters' logs, given a Gaussian over the latent values."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from pmtorch.models.base import Draws
from pmtorch.models.sources.equations import Equations, Latent, LatentPrior, field_covariance
from pmtorch.models.sources.noise import Noise

LONGEST_STEP = {"rho": 0.25, "phi": 0.3}
LONGEST_OTHER_STEP = 0.7
# Each parameter is scored as if the others stood still. Its gain makes up for that: it falls when
# the steps turn back, and rises while they go on.
FIRST_GAIN, LEAST_GAIN, MOST_GAIN = 0.7, 0.05, 2.0


class Spreads(NamedTuple):
    dense: Tensor  # the covariance of waves, delays, amplitudes and logits
    day: Tensor
    local: Tensor
    level: Tensor
    weights: Tensor


class Scoring:
    def __init__(self, equations: Equations, values: Draws) -> None:
        self.equations = equations
        self.logs = {name: values[name].log() for name in equations.hyperpriors}
        self.gains = {name: torch.full_like(x, FIRST_GAIN) for name, x in self.logs.items()}
        self.scores = {name: torch.zeros_like(x) for name, x in self.logs.items()}
        self.information: Draws = {}

    @property
    def values(self) -> Draws:
        return {name: x.exp() for name, x in self.logs.items()}

    def step(self, x: Latent, level: Tensor, spreads: Spreads) -> Tensor:
        """Returns what the hyperparameters add to the log evidence, by Laplace's method."""
        logs = {name: value.clone().requires_grad_() for name, value in self.logs.items()}
        leaves = list(logs.values())
        hyper = {name: value.exp() for name, value in logs.items()}
        priors = self.equations.hyperpriors
        log_prior = sum((priors[n].log_prob(hyper[n]) + logs[n]).sum() for n in logs)
        assert isinstance(log_prior, Tensor)
        prior_scores = torch.autograd.grad(log_prior, leaves, create_graph=True)
        total_score = torch.cat([score.flatten() for score in prior_scores]).sum()
        curvatures = torch.autograd.grad(total_score, leaves, retain_graph=True)

        blocks = _blocks(self.equations, spreads.dense)
        energy = self._expected_energy(hyper, x, level, spreads, *blocks)
        scores = torch.autograd.grad(log_prior - energy, leaves)
        from_data = self._information(level, spreads, *blocks)
        for name, score, curvature in zip(logs, scores, curvatures, strict=True):
            self.information[name] = from_data[name] + (-curvature).clamp(min=0.25)
            self._move(name, score)
        widths = torch.cat([(2 * math.pi / i).log().flatten() for i in self.information.values()])
        return log_prior.detach() + widths.sum() / 2

    def _move(self, name: str, score: Tensor) -> None:
        change = torch.where(score * self.scores[name] < 0, 0.6, 1.15)
        self.gains[name] = (self.gains[name] * change).clamp(LEAST_GAIN, MOST_GAIN)
        self.scores[name] = score
        longest = LONGEST_STEP.get(name, LONGEST_OTHER_STEP)
        move = self.gains[name] * score / self.information[name]
        self.logs[name] = self.logs[name] + move.clamp(-longest, longest)

    def _expected_energy(
        self, hyper: Draws, x: Latent, level: Tensor, spreads: Spreads, waves: Tensor, gamma: Tensor
    ) -> Tensor:
        """Its gradient is the evidence's, with the sign turned (Fisher's identity)."""
        prior = LatentPrior(self.equations, hyper)
        traces = (
            (waves.diagonal(dim1=-2, dim2=-1) / prior.wave_variance).sum()
            + (gamma * prior.laws["gamma"].precision_matrix).sum()
            + (spreads.day / prior.day_sd.square()).sum()
            + (spreads.local / prior.local_sd.square()).sum()
        )
        noise = Noise(self.equations.samples, hyper)
        return noise.energy(level, spreads.level) + prior.energy(x) + traces / 2

    def _information(self, level: Tensor, spreads: Spreads, waves: Tensor, gamma: Tensor) -> Draws:
        """½ tr(P ∂C P ∂C) for a prior covariance C, where P = C⁻¹ − C⁻¹ Σ C⁻¹."""
        hyper = self.values
        prior, noise = LatentPrior(self.equations, hyper), Noise(self.equations.samples, hyper)
        return {
            **noise.information(level, spreads.weights * spreads.level),
            **_series_information(prior, waves),
            **_amplitude_information(prior, gamma),
            "day_sd": 2 * (1 - spreads.day / prior.day_sd.square()).square().sum(0),
            "local_sd": 2 * (1 - spreads.local / prior.local_sd.square()).square().sum((0, 1)),
        }


def _blocks(equations: Equations, covariance: Tensor) -> tuple[Tensor, Tensor]:
    """Each source's own covariance of its waves, and of its amplitudes."""
    waves, delay, gamma = equations.shapes[:3]

    def own(start: int, shape: tuple[int, ...]) -> Tensor:
        part = slice(start, start + math.prod(shape))
        return covariance[part, part].reshape(*shape, *shape).diagonal(0, 0, 2).movedim(-1, 0)

    return own(0, waves), own(math.prod(waves) + math.prod(delay), gamma)


def _series_information(prior: LatentPrior, covariance: Tensor) -> Draws:
    variance, hyper = prior.wave_variance, prior.hyper
    sd = variance.sqrt()
    reduction = torch.ones_like(sd).diag_embed() - covariance / (sd[:, :, None] * sd[:, None, :])
    step = 1e-4
    shifted = LatentPrior(prior.equations, hyper | {"rho": hyper["rho"] * math.exp(step)})
    by_rho = (shifted.wave_variance / variance).log() / step
    return {
        "rho": torch.einsum("km,kmn,kn->k", by_rho, reduction.square(), by_rho) / 2,
        "series_sd": 2 * reduction.square().sum((-2, -1)),
    }


def _amplitude_information(prior: LatentPrior, covariance: Tensor) -> Draws:
    precision, distance = prior.laws["gamma"].precision_matrix, prior.equations.distance
    reduction = precision - precision @ covariance @ precision
    field = field_covariance(prior.hyper, distance)
    changes = {
        "phi": -field * (prior.hyper["phi"][:, None, None] * distance).square(),
        "alpha": 2 * field,
        "site_sd": 2
        * (prior.hyper["site_sd"][:, None].square() * torch.ones_like(distance[0])).diag_embed(),
    }
    products = {name: reduction @ change for name, change in changes.items()}
    information = {name: (p * p.mT).sum((-2, -1)) / 2 for name, p in products.items()}
    # δ_l moves the mean of source l and of all later ones.
    return information | {"shrinkage": reduction.sum((-2, -1)).flip(0).cumsum(0).flip(0) / 4}
