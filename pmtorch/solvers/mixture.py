"""What is predicted once hyperparameters are averaged over: a mixture of Gaussians."""

from typing import NamedTuple

from scipy.special import ndtri
from torch import Tensor

from pmtorch.solvers.tails import NORMAL, Tails

QUANTILE_TOLERANCE = 1e-9
QUANTILE_STEPS = 60


class Mixture(NamedTuple):
    """`weights`, `mean` and `sd` are [components, n]; the weights may be [components, 1]."""

    weights: Tensor
    mean: Tensor
    sd: Tensor
    tails: Tails = NORMAL  # each component's shape, which no moment heeds

    def columns(self, which: slice | Tensor) -> "Mixture":
        weights = self.weights if self.weights.shape[1] == 1 else self.weights[:, which]
        return Mixture(weights, self.mean[:, which], self.sd[:, which], self.tails)

    def _average(self, values: Tensor) -> Tensor:
        return (self.weights * values).sum(0)

    def _pooled(self, means: Tensor, variances: Tensor) -> tuple[Tensor, Tensor]:
        mean = self._average(means)
        return mean, self._average(variances + (means - mean).square()).sqrt()

    def moments(self) -> tuple[Tensor, Tensor]:
        """Mean and sd."""
        return self._pooled(self.mean, self.sd.square())

    def exp_moments(self) -> tuple[Tensor, Tensor]:
        """Mean and sd of the exponential."""
        means = (self.mean + self.sd.square() / 2).exp()
        return self._pooled(means, means.square() * self.sd.square().expm1())

    def _scores(self, value: Tensor | float) -> Tensor:
        return (value - self.mean) / self.sd.clamp(min=1e-150)

    def cdf(self, value: Tensor | float) -> Tensor:
        return self._average(self.tails.cdf(self._scores(value)))

    def log_densities(self, value: Tensor) -> Tensor:
        """Return each component's."""
        return self.tails.log_density(self._scores(value)) - self.sd.log()

    def log_density(self, value: Tensor) -> Tensor:
        return (self.log_densities(value) + self.weights.log()).logsumexp(0)

    def quantile(self, probability: float) -> Tensor:
        """By Newton's method, kept between the components' own quantiles."""
        score = float(self.tails.in_place_of(ndtri([probability]))[0])
        each = self.mean + score * self.sd
        if len(each) == 1:
            return each[0]
        low, high, value = each.amin(0), each.amax(0), self._average(each)
        for _ in range(QUANTILE_STEPS):
            scores = self._scores(value)
            excess = self._average(self.tails.cdf(scores)) - probability
            if not ((excess.abs() > QUANTILE_TOLERANCE) & (high > low)).any():
                break
            slope = self._average(self.tails.log_density(scores).exp() / self.sd)
            low, high = value.where(excess < 0, low), value.where(excess > 0, high)
            step = value - excess / slope
            value = step.where((low <= step) & (step <= high), (low + high) / 2)
        return value
