"""The shape of a prediction whose own variance is uncertain."""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy import special
from torch import Tensor

NODES, WEIGHTS = special.roots_hermitenorm(7)
SHARES = WEIGHTS / WEIGHTS.sum()
# Quantiles are read off the distribution function here, and then polished by Newton's method.
GRID = np.sinh(np.linspace(0, 6, 400))
NEWTON_STEPS = 3


class Tails(NamedTuple):
    """A normal whose log sd is normal in turn, with the sd `heaviness`. Its variance is 1."""

    heaviness: float = 0.0

    def _normals(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the sd and the share of each normal that it is a mixture of."""
        if not self.heaviness:
            return np.ones(1), np.ones(1)
        sds = np.exp(self.heaviness * NODES)
        return sds / math.sqrt(SHARES @ sds**2), SHARES

    def cdf(self, scores: Tensor) -> Tensor:
        if not self.heaviness:
            return torch.special.ndtr(scores)
        total = torch.zeros_like(scores)
        for sd, share in zip(*self._normals(), strict=True):
            total.add_(torch.special.ndtr(scores / sd), alpha=share)
        return total

    def log_density(self, scores: Tensor) -> Tensor:
        total = None
        for sd, share in zip(*self._normals(), strict=True):
            each = math.log(share / sd / math.sqrt(2 * math.pi)) - (scores / sd).square() / 2
            total = each if total is None else total.logaddexp(each)
        assert total is not None
        return total

    def in_place_of(self, normal: np.ndarray) -> np.ndarray:
        """Return its quantiles at the levels of these quantiles of a standard normal."""
        if not self.heaviness:
            return normal
        beyond = special.ndtr(-np.abs(normal))
        on_grid = self.cdf(torch.from_numpy(-GRID)).clamp(min=1e-300).log().numpy()
        scores = torch.as_tensor(-np.interp(-np.log(beyond), -on_grid, GRID))
        for _ in range(NEWTON_STEPS):
            excess = self.cdf(scores) - torch.as_tensor(beyond)
            scores = scores - excess / self.log_density(scores).exp()
        return -np.sign(normal) * scores.numpy()


NORMAL = Tails()
