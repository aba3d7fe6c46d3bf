"""Pareto-smoothed importance weights (Vehtari et al. 2024), for many sets of ratios at once."""

import math

import torch
from torch import Tensor

RELIABLE_K = 0.7
SHORTEST_TAIL = 5


def smooth(log_ratios: Tensor) -> tuple[Tensor, Tensor]:
    """Normalised log weights [..., draws], and the Pareto k of each set's tail."""
    draws = log_ratios.shape[-1]
    size = math.ceil(min(draws / 5, 3 * math.sqrt(draws)))
    shifted = log_ratios - log_ratios.amax(-1, keepdim=True)
    if size < SHORTEST_TAIL:
        return shifted.log_softmax(-1), torch.full_like(shifted[..., 0], torch.inf)
    largest, places = (part.flip(-1) for part in shifted.topk(size + 1))
    cutoff = largest[..., :1].exp()
    shape, scale = _fit_tail(largest[..., 1:].exp() - cutoff)
    levels = (torch.arange(size, dtype=shifted.dtype, device=shifted.device) + 0.5) / size
    tail = (cutoff + scale * (-shape * (-levels).log1p()).expm1() / shape).log().clamp(max=0)
    smoothed = shifted.scatter(-1, places[..., 1:], tail.where(tail.isfinite(), largest[..., 1:]))
    # No fit means a tail of ties: harmless if they equal the largest, hopeless if they are zero.
    tied = torch.where(cutoff > 0.5, 0.0, torch.inf)
    return smoothed.log_softmax(-1), shape.where(shape.isfinite(), tied)[..., 0]


def _fit_tail(excess: Tensor) -> tuple[Tensor, Tensor]:
    """Zhang and Stephens's (2009) generalised Pareto fit to ascending values, k shrunk to ½."""
    size = excess.shape[-1]
    points = 30 + int(math.sqrt(size))
    steps = torch.arange(points, dtype=excess.dtype, device=excess.device) + 0.5
    quartile = excess[..., int(size / 4 + 0.5) - 1, None]
    rates = 1 / excess[..., -1:] + (1 - (points / steps).sqrt()) / (3 * quartile)
    shapes = torch.stack([(1 - r[..., None] * excess).log().mean(-1) for r in rates.unbind(-1)], -1)
    weights = (size * ((-rates / shapes).log() - shapes - 1)).softmax(-1)
    rate = (weights * rates).sum(-1, keepdim=True)
    shape = (-rate * excess).log1p().mean(-1, keepdim=True)
    return (size * shape + 5) / (size + 10), -shape / rate


def effective_size(log_weights: Tensor) -> float:
    return float(1 / (2 * log_weights).exp().sum())
