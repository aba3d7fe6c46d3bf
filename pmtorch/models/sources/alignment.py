"""From the model's values to the reported ones: in µg/m³, with scale and order fixed.

Scale: a source's common series is set to a mean of 1 over the sampled days (a root mean square of
1, if real-valued), so an amplitude is the source's typical contribution at a station.
Order: each draw's sources are matched to those of a reference by their profiles.
"""

import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor
from torch.nn.functional import normalize

from pmtorch.models.base import Draws
from pmtorch.models.sources.amplitudes import draw_beta
from pmtorch.models.sources.equations import Equations, Latent, LatentPrior
from pmtorch.models.sources.noise import LEAST_DOF

OF_A_SOURCE = ("rho", "phi", "alpha", "site_sd", "series_sd", "day_sd", "local_sd")


def reported(equations: Equations, x: Latent, hyper: Draws, reference: Tensor) -> Draws:
    """For a batch of values, with `contribution` on [batch, sources, stations, days] and the
    common `series` on [batch, sources, days].

    `reference` holds profiles [sources, species] in the model's units. φ stays in those too.
    """
    samples, prior = equations.samples, LatentPrior(equations, hyper)
    profiles = x.logits.softmax(-1)
    mass = profiles @ samples.size
    g = equations.contributions(x.gamma, equations.course(x))[0].movedim(-1, 1)
    g = g * mass[..., None, None]
    totals = g[..., samples.present.any(-1)].abs().sum(-1)
    series, scale = _common_series(equations, x, prior)
    log_scale = (mass * scale).log()
    beta = draw_beta(prior, x.gamma)
    beta[..., 0] += log_scale
    values = {
        "share": totals / totals.sum(-1, keepdim=True),
        "beta": beta,
        **{name: hyper[name] for name in OF_A_SOURCE if name in hyper},
        "amplitude": (x.gamma + log_scale[..., None]).exp(),
        "profile": profiles * samples.size / mass[..., None],
        "contribution": g,
        "series": series.mT / scale[..., None],
    }
    shared = {"noise_variance": hyper["noise_variance"] * samples.size.square()}
    if "noise_fraction" in hyper:
        shared["noise_fraction"] = hyper["noise_fraction"]
    if "noise_dof" in hyper:
        shared["noise_dof"] = hyper["noise_dof"] + LEAST_DOF
    if equations.has_delays and equations.options.delays == "by_source":
        values["delay"] = x.delay
    elif equations.has_delays:
        shared["delay"] = x.delay[:, 0]
    order = matching(profiles, reference)
    rows = torch.arange(len(order), device=order.device)[:, None]
    return {name: value[rows, order] for name, value in values.items()} | shared


def matching(profiles: Tensor, reference: Tensor) -> Tensor:
    """For each of [batch, sources, species], which of its sources stands for each reference."""
    cosines = normalize(reference, dim=-1) @ normalize(profiles, dim=-1).mT
    orders = [
        linear_sum_assignment(one, maximize=True)[1].tolist() for one in cosines.cpu().numpy()
    ]
    return torch.tensor(orders, device=profiles.device)


def _common_series(equations: Equations, x: Latent, prior: LatentPrior) -> tuple[Tensor, Tensor]:
    """What a station with no delay expects of g / exp(γ) [batch, days, sources], and its scale."""
    common = equations.basis @ x.waves.mT + x.day
    if equations.options.positive:
        series = (common + prior.local_sd[..., None, :].square() / 2).exp()
        return series, series.mean(-2)
    return common, (common.square().mean(-2) + prior.local_sd.square()).sqrt()
