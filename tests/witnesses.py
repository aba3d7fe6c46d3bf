"""Dense Gaussian algebra, written from the models' equations and sharing no code with them."""

import numpy as np
import torch


def autocorrelations(pacf, lags):
    """Each partial autocorrelation fixes the next correlation, by Yule and Walker's equations."""
    values = [torch.ones((), dtype=torch.float64)]
    weights = pacf[:0]
    for lag in range(1, lags):
        if lag > len(pacf):
            values.append(weights @ torch.stack(values[: -len(pacf) - 1 : -1]))
            continue
        known = torch.stack(values)
        left = 1 - weights @ known[1:]
        values.append(weights @ known[1:].flip(0) + pacf[lag - 1] * left)
        weights = torch.linalg.solve(toeplitz(known), torch.stack(values)[1:])
    return torch.stack(values)


def toeplitz(values):
    index = torch.arange(len(values))
    return values[(index[:, None] - index).abs()]


def log_density(covariance, values):
    """Of the finite values, with mean zero."""
    seen = values.isfinite()
    normal = torch.distributions.MultivariateNormal(0 * values[seen], covariance[seen][:, seen])
    return normal.log_prob(values[seen])


def conditioned(level, noise, values):
    """The mean and covariance of a level, given the finite ones of values = level + noise."""
    seen = values.isfinite()
    gain = torch.linalg.solve((level + noise.diag())[seen][:, seen], level[seen]).T
    return gain @ values[seen], level - gain @ level[seen]


def with_gaps(values, seed=0):
    """Scattered gaps, a day with no reading, and a day with one."""
    values = np.where(np.random.default_rng(seed).random(values.shape) < 0.15, np.nan, values)
    values[2:3] = values[3:4, 1:] = np.nan
    return values
