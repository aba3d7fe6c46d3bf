"""The Gaussian process of the log amplitudes: its coefficients, and its value at new places."""

import torch
from torch import Tensor
from torch.linalg import solve_triangular

from pmtorch.models.base import Draws
from pmtorch.models.sources.equations import LatentPrior, field_covariance, residual_covariance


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
    reach = solve_triangular(root, field_covariance(values, to_new), upper=False)
    whitened = solve_triangular(root, residual[..., None], upper=False)
    total = values["alpha"].square() + values["site_sd"].square()
    mean = values["beta"] @ new_design.T + (reach * whitened).sum(-2)
    return mean, total[..., None] - reach.square().sum(-2)
