"""Starting values from weighted non-negative factorisations."""

import torch
from torch import Tensor

from pmtorch.models.base import Draws
from pmtorch.models.sources.equations import Equations, Latent, LatentPrior
from pmtorch.models.sources.samples import Samples

SWEEPS = 60
TINY = 1e-12
# The noise assumed before any is estimated, in means of a species and as a share of a reading.
ROUGH_FLOOR, ROUGH_FRACTION = 0.3, 0.2
# The least entry of a factor, as a share of its mean, so that it has a log.
LEAST_SHARE = 0.05
FIRST_VALUES = {"rho": 0.2, "series_sd": 0.5, "day_sd": 0.2, "local_sd": 0.2, "phi": 1.5}
FIRST_VALUES |= {"alpha": 0.5, "site_sd": 0.2, "shrinkage": 2.0, "noise_dof": 8.0}
FIRST_VALUES |= {"noise_variance": 0.03, "noise_fraction": 0.15}


def rough_weights(samples: Samples) -> Tensor:
    known = samples.grid(samples.measured.known_variance, samples.censored.known_variance)
    return samples.present / (known + ROUGH_FLOOR**2 + (ROUGH_FRACTION * samples.filled) ** 2)


def _refit(factor: Tensor, design: Tensor, values: Tensor, weights: Tensor, signed: bool) -> Tensor:
    """Improve `factor` [rows, k] in values ≈ factor @ design', one column at a time."""
    sources = factor.shape[1]
    pairs = (design[:, :, None] * design[:, None, :]).flatten(1)
    gram, target = (weights @ pairs).unflatten(1, (sources, sources)), (weights * values) @ design
    factor = factor.clone()
    for k in 2 * list(range(sources)):
        left = target[:, k] - (gram[:, k] * factor).sum(1)
        column = factor[:, k] + left / (gram[:, k, k] + TINY)
        factor[:, k] = column if signed else column.clamp(min=TINY)
    return factor


def factorise(
    values: Tensor, weights: Tensor, sources: int, signed: int | None = None, sweeps: int = SWEEPS
) -> list[Tensor]:
    """Weighted least squares of an array as a sum of outer products, from a random start.

    One factor [length, sources] for each axis; all are non-negative but that of axis `signed`.
    """
    factors = [values.new_empty(n, sources).exponential_() / sources for n in values.shape]
    rows = [
        [a.movedim(axis, 0).flatten(1) for a in (values, weights)] for axis in range(values.ndim)
    ]
    first = signed or 0
    for _ in range(sweeps):
        for axis in (*range(first, values.ndim), *range(first)):
            design = values.new_ones(1, sources)
            for other in factors[:axis] + factors[axis + 1 :]:
                design = (design[:, None] * other).flatten(0, 1)
            cells, precision = rows[axis]
            factors[axis] = _refit(factors[axis], design, cells, precision, axis == signed)
    return factors


def start(equations: Equations, by_sample: bool) -> tuple[Latent, Draws]:
    """From a factorisation into sample × species, or else into station × day × species."""
    samples, sources, positive = equations.samples, equations.sources, equations.options.positive
    values, weights = samples.filled, rough_weights(samples)
    if by_sample and positive:
        g, h = factorise(values.flatten(0, 1), weights.flatten(0, 1), sources)
        g = g.unflatten(0, samples.shape[:2])
    else:
        stations, days, h = factorise(values, weights, sources, None if positive else 1)
        g = stations[:, None] * days
    sampled = samples.present.any(-1, keepdim=True)
    g = g * h.sum(0) * sampled
    order = g.abs().sum((0, 1)).argsort(descending=True)
    g, h = g[..., order], (h / h.sum(0)).T[order]
    logits = (h + LEAST_SHARE / h.shape[1]).log()

    hyper = {
        name: values.new_full(prior.batch_shape, FIRST_VALUES[name])
        for name, prior in equations.hyperpriors.items()
    }
    gamma, course = _separated(g, sampled, positive)
    daily = course.sum(0) / sampled.sum(0)
    waves = _waves(equations, daily, LatentPrior(equations, hyper))
    day = (daily - equations.basis @ waves.T) * ("day_sd" in hyper)
    local = (course - equations.basis @ waves.T - day) * sampled * ("local_sd" in hyper)
    delay = values.new_zeros(equations.shapes[1])
    return Latent(waves, delay, gamma, logits - logits.mean(1, keepdim=True), day, local), hyper


def _separated(g: Tensor, sampled: Tensor, positive: bool) -> tuple[Tensor, Tensor]:
    """γ and u, from contributions."""
    counts = sampled.sum(1).clamp(min=1)
    least = LEAST_SHARE * (g.abs().sum(1) / counts + LEAST_SHARE)
    if positive:
        logs = g.maximum(2 * least[:, None]).log()
        gamma = (logs * sampled).sum(1) / counts
        return gamma.T, (logs - gamma[:, None]) * sampled
    amplitude = (g.square().sum(1) / counts).sqrt() + least
    return amplitude.log().T, g / amplitude[:, None]


def _waves(equations: Equations, daily: Tensor, prior: LatentPrior) -> Tensor:
    basis, noise = equations.basis, FIRST_VALUES["day_sd"] ** 2
    precision = basis.T @ basis + torch.diag_embed(noise / prior.wave_variance)
    return torch.linalg.solve(precision, daily.T @ basis)
