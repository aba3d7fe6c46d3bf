"""Axes for NUTS that are learnt from draws, where a mode says little of the posterior."""

import torch
from torch import Tensor

from pmtorch.inference.mode import Frame

# A direction that few draws have shown keeps about its own scale.
RIDGE = 1e-3


def _power(matrix: Tensor, exponent: float) -> Tensor:
    values, vectors = torch.linalg.eigh(matrix)
    return vectors * values.clamp(min=RIDGE**2) ** exponent @ vectors.T


def learnt_frame(points: Tensor, gradients: Tensor) -> Frame | None:
    """Return a frame from draws [n, size] and their gradients, or None if some value never moved.

    Its covariance is the geometric mean of the draws' and of the inverse of the gradients'. For a
    normal posterior that is exact from any few draws that span it, however they are correlated.
    """
    scale = (points.std(0) / gradients.std(0)).sqrt()
    if not (scale.isfinite() & (scale > 0)).all():
        return None
    ridge = RIDGE * torch.eye(len(scale), dtype=scale.dtype)
    spread = torch.atleast_2d((points / scale).T.cov()) + ridge
    slope = torch.atleast_2d((gradients * scale).T.cov()) + ridge
    half = _power(slope, 0.5)
    inverse_half = _power(slope, -0.5)
    covariance = inverse_half @ _power(half @ spread @ half, 0.5) @ inverse_half
    return Frame(points.mean(0), scale[:, None] * _power(covariance, 0.5))
