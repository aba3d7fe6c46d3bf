"""The Gaussian process of the log amplitudes: its coefficients, and its value at new places."""

import torch
from torch import Tensor
from torch.linalg import solve_triangular
from torch.special import log_ndtr, ndtr

from pmtorch.models.base import Draws
from pmtorch.models.sources.equations import LatentPrior, field_covariance, residual_covariance
from pmtorch.solvers.linalg import Loadings
from pmtorch.solvers.mixture import Mixture

CAP = 0.999


def draw_beta(prior: LatentPrior, gamma: Tensor) -> Tensor:
    """From its exact conditional given γ [..., sources, stations] (Aurina et al., equation 15)."""
    design, sd = prior.equations.design, prior.equations.options.priors.beta_sd
    root = torch.linalg.cholesky(residual_covariance(prior.hyper, prior.equations.distance))
    centred = (gamma - prior.log_size[..., None])[..., None]
    x, y = (solve_triangular(root, part, upper=False) for part in (design, centred))
    factor = torch.linalg.cholesky(x.mT @ x + torch.diag(torch.full_like(design[0], sd**-2)))
    mean = torch.cholesky_solve(x.mT @ y, factor)
    beta = (mean + solve_triangular(factor.mT, torch.randn_like(mean), upper=True))[..., 0]
    beta[..., 0] += prior.log_size
    return beta


def krige(
    values: Draws, design: Tensor, among: Tensor, new_design: Tensor, to_new: Tensor
) -> tuple[Tensor, Tensor]:
    """Mean and variance [draws, sources, places] of the log amplitude at new places.

    `values` are reported draws [draws, ...]; `among` the stations and from them `to_new` are km.
    """
    root = torch.linalg.cholesky(residual_covariance(values, among))
    residual = values["amplitude"].log() - values["beta"] @ design.T
    total = (values["alpha"].square() + values["site_sd"].square())[..., None]
    weights, remainder = Loadings.kriged(root, field_covariance(values, to_new).mT, total)
    kriged = weights @ solve_triangular(root, residual[..., None], upper=False)
    return values["beta"] @ new_design.T + kriged[..., 0], remainder


def capped_moments(logs: Mixture) -> tuple[Tensor, Tensor]:
    """Mean and sd of an amplitude, held at its `CAP` quantile where it would pass it.

    A log-normal whose variance is uncertain has no finite mean: one rare draw would decide it.
    """
    cap = logs.quantile(CAP)
    room = (cap - logs.mean) / logs.sd

    def moment(power: int) -> Tensor:
        tilt = power * logs.sd
        under = (power * logs.mean + tilt.square() / 2 + log_ndtr(room - tilt)).exp()
        return (logs.weights * (under + (power * cap).exp() * ndtr(-room))).sum(0)

    mean = moment(1)
    return mean, (moment(2) - mean.square()).clamp(min=0).sqrt()
