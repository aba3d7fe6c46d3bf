"""The model's equations, for a given number of sources.

    level of species c   μ_c(i,t) = Σ_k h_kc g_k(i,t)
    contribution         g_k(i,t) = exp(γ_ki) · exp(u)  if positive, else  exp(γ_ki) · u
                         u        = f_k(t − τ_i) + day_kt + local_kit

f_k is a sum of waves on a padded period, so a delay is an exact rotation of their coefficients.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import pyro.distributions as dist
import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from pmtorch.models.base import Draws
from pmtorch.models.sources.options import Options
from pmtorch.models.sources.samples import Samples
from pmtorch.spatial.kernels import Shape

# The period of the waves, in spans of the data, so that the last day does not wrap onto the first.
PADDING = 1.3
# A term that is switched off keeps its place in the algebra, with this sd.
OFF_SD = 1e-6
LEAST_LOG_POWER = -30.0


class Latent(NamedTuple):
    """What is Gaussian, or nearly, once the hyperparameters are given."""

    waves: Tensor  # [sources, 1 + 2 frequencies]: a constant, cosines, sines
    delay: Tensor  # [1 or sources, stations]
    gamma: Tensor  # [sources, stations]
    logits: Tensor  # [sources, species]; their softmax is the profile
    day: Tensor  # [days, sources]
    local: Tensor  # [stations, days, sources]

    def flat(self) -> Tensor:
        return torch.cat([part.flatten() for part in self])


@dataclass(frozen=True, eq=False)
class Equations:
    samples: Samples
    options: Options
    design: Tensor  # [stations, terms], the intercept first
    distance: Tensor  # [stations, stations], in median distances
    sources: int

    @cached_property
    def shapes(self) -> list[tuple[int, ...]]:
        (stations, days, species), k = self.samples.shape, self.sources
        delays = k if self.options.delays == "by_source" else 1
        waves = 1 + 2 * len(self.frequencies)
        dense = [(k, waves), (delays, stations), (k, stations), (k, species)]
        return [*dense, (days, k), (stations, days, k)]

    def split(self, flat: Tensor) -> Latent:
        """From [..., size]."""
        parts = flat.split([math.prod(shape) for shape in self.shapes], -1)
        return Latent(*(p.unflatten(-1, s) for p, s in zip(parts, self.shapes, strict=True)))

    @cached_property
    def frequencies(self) -> Tensor:
        """In radians a day, up to the most that the sampling can show."""
        dates = self.samples.dates
        period = PADDING * ((dates[-1] - dates[0]).days + 1)
        count = max(1, min(self.options.frequencies, int(PADDING * len(dates) / 2)))
        return 2 * math.pi / period * self.design.new_tensor(range(1, count + 1))

    @cached_property
    def days(self) -> Tensor:
        """Of the samples, counted from the first."""
        dates = self.samples.dates
        return self.design.new_tensor((dates - dates[0]).days.tolist())

    @cached_property
    def basis(self) -> Tensor:
        """[days, waves]."""
        angle = self.days[:, None] * self.frequencies
        return torch.cat([torch.ones_like(angle[:, :1]), angle.cos(), angle.sin()], -1)

    def delayed(self, waves: Tensor, delay: Tensor) -> Tensor:
        """The coefficients of f(t − delay), for waves [..., waves] and a delay [...]."""
        angle = delay[..., None] * self.frequencies
        constant, a, b = waves.split([1, *2 * [len(self.frequencies)]], -1)
        cos, sin = angle.cos(), angle.sin()
        a, b = a * cos - b * sin, a * sin + b * cos
        return torch.cat([constant.expand(*a.shape[:-1], 1), a, b], -1)

    def smooth(self, waves: Tensor, delay: Tensor) -> Tensor:
        """f_k(t − τ_i) on [..., stations, days, sources]."""
        return (self.delayed(waves[..., None, :], delay) @ self.basis.T).movedim(-3, -1)

    def course(self, x: Latent) -> Tensor:
        """u on [..., stations, days, sources]."""
        return self.smooth(x.waves, x.delay) + x.day[..., None, :, :] + x.local

    def contributions(self, gamma: Tensor, course: Tensor) -> tuple[Tensor, Tensor]:
        """g and ∂g/∂u."""
        gamma = gamma.mT[..., None, :]
        if self.options.positive:
            positive = (gamma + course).exp()
            return positive, positive
        return gamma.exp() * course, gamma.exp().expand_as(course)

    def level(self, x: Latent) -> Tensor:
        return self.contributions(x.gamma, self.course(x))[0] @ x.logits.softmax(-1)

    @property
    def has_delays(self) -> bool:
        return self.options.delays != "none" and self.samples.shape[0] > 1

    @cached_property
    def hyperpriors(self) -> dict[str, TorchDistribution]:
        """Of the hyperparameters in use, all of which are positive."""
        options, (stations, _, species) = self.options, self.samples.shape
        used = {
            "rho": True,
            "series_sd": options.positive,
            # At a single station, a day's term is a sample's.
            "day_sd": options.local and stations > 1,
            "local_sd": options.local,
            "phi": True,
            "alpha": True,
            "site_sd": True,
            "noise_variance": True,
            "noise_fraction": options.proportional_noise,
            "noise_dof": options.robust,
        }
        shapes = {"noise_variance": [species], "noise_fraction": [species], "noise_dof": []}
        priors = {
            name: dict(options.priors)[name]
            .on(self.design.device)
            .expand(shapes.get(name, [self.sources]))
            for name in used
            if used[name]
        }
        later = [options.priors.later_shrinkage] * (self.sources - 1)
        shape = self.design.new_tensor([options.priors.first_shrinkage, *later])
        return priors | {"shrinkage": dist.Gamma(shape, torch.ones_like(shape))}


class LatentPrior:
    """The prior of the latent values, given the hyperparameters."""

    def __init__(self, equations: Equations, hyper: Draws) -> None:
        self.equations, self.hyper = equations, hyper
        off = torch.full_like(hyper["rho"], OFF_SD)
        self.day_sd, self.local_sd = hyper.get("day_sd", off), hyper.get("local_sd", off)

    @cached_property
    def wave_variance(self) -> Tensor:
        """The spectrum of the kernel sd² exp(−ρ² Δt² / 2), on [sources, waves]."""
        decay = -(self.equations.frequencies / self.hyper["rho"][..., None]).square() / 2
        power = 2 * decay.clamp(min=LEAST_LOG_POWER).exp()
        constant = torch.ones_like(power[..., :1])
        share = torch.cat([constant, power, power], -1) / (constant + power.sum(-1, keepdim=True))
        return share * self.hyper.get("series_sd", constant[..., 0]).square()[..., None]

    @cached_property
    def delay_covariance(self) -> Tensor:
        """σ²_τ (I − 11'/(N + 1))."""
        equations = self.equations
        sd = equations.options.priors.delay_sd if equations.has_delays else OFF_SD
        identity = torch.diag_embed(torch.ones_like(equations.design[:, 0]))
        return sd**2 * (identity - 1 / (len(identity) + 1))

    @cached_property
    def log_size(self) -> Tensor:
        """The multiplicative gamma prior: source k has the size η_k^(−1/2), η_k = δ_1 ⋯ δ_k, in
        units of all species together. It is the prior mean of the amplitudes' intercept."""
        species = self.equations.samples.shape[2]
        return math.log(species) - self.hyper["shrinkage"].log().cumsum(-1) / 2

    @cached_property
    def gamma_covariance(self) -> Tensor:
        """With β integrated out."""
        design = self.equations.design * self.equations.options.priors.beta_sd
        return residual_covariance(self.hyper, self.equations.distance) + design @ design.T

    @cached_property
    def laws(self) -> dict[str, TorchDistribution]:
        """Of each part of `Latent` but the logits."""
        zero = torch.zeros_like(self.equations.design[:, 0])

        def joint(mean: Tensor, covariance: Tensor) -> TorchDistribution:
            factor = torch.linalg.cholesky_ex(covariance).L
            return dist.MultivariateNormal(mean, scale_tril=factor, validate_args=False)

        return {
            "waves": dist.Normal(0.0, self.wave_variance.sqrt(), validate_args=False),
            "delay": joint(zero, self.delay_covariance),
            "gamma": joint(self.log_size[:, None] + zero, self.gamma_covariance),
            "day": dist.Normal(0.0, self.day_sd, validate_args=False),
            "local": dist.Normal(0.0, self.local_sd, validate_args=False),
        }

    def energy(self, x: Latent) -> Tensor:
        """Minus the log density."""
        gaussian = sum(law.log_prob(getattr(x, name)).sum() for name, law in self.laws.items())
        concentration = self.equations.options.priors.profile_concentration
        return -gaussian - logits_log_density(x.logits, concentration).sum()


def field_covariance(hyper: Draws, distance: Tensor) -> Tensor:
    """α² exp(−φ² d² / 2), on [..., sources, *distance.shape]."""
    correlation = Shape("gaussian")(distance, math.sqrt(2) / hyper["phi"])
    return hyper["alpha"][..., None, None].square() * correlation


def residual_covariance(hyper: Draws, distance: Tensor) -> Tensor:
    """Of γ given β: the field, and each station's own effect."""
    own = hyper["site_sd"].square()[..., None] * torch.ones_like(distance[0])
    return field_covariance(hyper, distance) + torch.diag_embed(own)


def logits_log_density(logits: Tensor, concentration: float) -> Tensor:
    """Such that their softmax is Dirichlet."""
    species = logits.shape[-1]
    constant = math.lgamma(species * concentration) - species * math.lgamma(concentration)
    dirichlet = constant + (concentration - 1) * logits.log_softmax(-1).sum(-1)
    return dirichlet + softmax_log_volume(logits)


def softmax_log_volume(logits: Tensor) -> Tensor:
    """The softmax's log Jacobian, and a standard normal for the mean that the softmax ignores."""
    return logits.log_softmax(-1).sum(-1) - (logits.mean(-1).square() + math.log(2 * math.pi)) / 2
