"""Priors as config writes them: [family, parameter, ...]."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, NamedTuple

import pyro.distributions as dist
import torch
from pydantic import AfterValidator, BeforeValidator
from pyro.distributions import TorchDistribution, constraints
from torch import Tensor
from torch.distributions.utils import broadcast_all
from torch.special import log_ndtr, ndtr, ndtri

from pmtorch.core.errors import suggest


class CutNormal(TorchDistribution):
    """A normal distribution cut at zero."""

    arg_constraints: ClassVar = {"loc": constraints.real, "scale": constraints.positive}  # type: ignore[misc]
    support = constraints.positive

    def __init__(self, loc: Tensor, scale: Tensor) -> None:
        self.loc, self.scale = broadcast_all(loc, scale)
        self.whole = dist.Normal(self.loc, self.scale, validate_args=False)
        self.log_mass = log_ndtr(self.loc / self.scale)
        super().__init__(self.loc.shape)

    def log_prob(self, value: Tensor) -> Tensor:
        return self.whole.log_prob(value) - self.log_mass

    def sample(self, sample_shape: Any = ()) -> Tensor:
        uniform = self.loc.new_empty(self.shape(torch.Size(sample_shape))).uniform_()
        return self.loc - self.scale * ndtri(uniform * ndtr(self.loc / self.scale))


class InverseGamma(dist.InverseGamma):
    """With its density written out, which takes a third of the calls."""

    def log_prob(self, value: Tensor) -> Tensor:
        shape, scale = self.concentration, self.rate
        normaliser = shape * scale.log() - shape.lgamma()
        return normaliser - (shape + 1) * value.log() - scale / value


class Correlation(dist.TransformedDistribution):
    """`order` values in (−1, 1), with log((1 + r) / (1 − r)) normal."""

    support = constraints.independent(constraints.interval(-1.0, 1.0), 1)

    def __init__(self, mean: Tensor, sd: Tensor, order: int) -> None:
        self.order = order
        halved = dist.Normal(mean / 2, sd / 2).expand([order]).to_event(1)
        super().__init__(halved, [torch.distributions.TanhTransform()])


def _pc_range(short: Tensor, chance: Tensor) -> TorchDistribution:
    """Fuglstad et al. (2019), in two dimensions: 1 / range is exponential."""
    return InverseGamma(torch.ones_like(short), -chance.log() * short)


def _pc_sd(large: Tensor, chance: Tensor) -> TorchDistribution:
    """Of a variance whose root is exponential."""
    return dist.Weibull((large / chance.log()).square(), torch.full_like(large, 0.5))


# Parameters whose names start with "mean" may be any number; the others must be positive.
FAMILIES: dict[str, tuple[Callable[..., Any], tuple[str, ...]]] = {
    "normal": (CutNormal, ("mean", "sd")),
    "lognormal": (dist.LogNormal, ("mean of the log", "sd of the log")),
    "half_cauchy": (dist.HalfCauchy, ("scale",)),
    "exponential": (dist.Exponential, ("rate",)),
    "gamma": (dist.Gamma, ("shape", "rate")),
    "inverse_gamma": (InverseGamma, ("shape", "scale")),
    "beta": (dist.Beta, ("a", "b")),
    "pc_range": (_pc_range, ("range", "chance of a shorter one")),
    "pc_sd": (_pc_sd, ("sd", "chance of a larger one")),
}


class _Prior(NamedTuple):
    family: str
    parameters: tuple[float, ...]

    def on(self, device: torch.device) -> TorchDistribution:
        """As the prior of a positive quantity: a normal is cut at zero."""
        values = torch.tensor(self.parameters, dtype=torch.float64, device=device)
        return FAMILIES[self.family][0](*values)


def _split(written: Any) -> Any:
    if not isinstance(written, list | tuple) or not written:
        raise ValueError("write a prior as a list, such as [gamma, 2, 1]")
    return written[0], tuple(written[1:])


def _checked(prior: _Prior) -> _Prior:
    if prior.family not in FAMILIES:
        raise ValueError(f"{prior.family} is no known family. {suggest(prior.family, FAMILIES)}")
    names = FAMILIES[prior.family][1]
    if len(names) != len(prior.parameters):
        raise ValueError(f"write it as [{prior.family}, {', '.join(names)}]")
    for name, value in zip(names, prior.parameters, strict=True):
        if value <= 0 and not name.startswith("mean"):
            raise ValueError(f"its {name} must be positive")
        if value >= 1 and name.startswith("chance"):
            raise ValueError(f"its {name} must be below 1")
    return prior


def _normal(prior: _Prior) -> _Prior:
    if prior.family != "normal":
        raise ValueError("it must be [normal, mean, sd]")
    return prior


Prior = Annotated[_Prior, BeforeValidator(_split), AfterValidator(_checked)]
NormalPrior = Annotated[Prior, AfterValidator(_normal)]
