"""One monthly series of logs, as line + step + season + slow wander + noise.

The coefficients and the overall variance are integrated out exactly, and the shape of the
covariance over a grid. A few years cannot rule out a slow wander, so none is ever picked as best.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from scipy.stats import chi2
from torch import Tensor

from pmtorch.parts.seasons import harmonics
from pmtorch.solvers.linalg import Quadratic, cholesky, diagonal, solve_lower, standard_normal
from pmtorch.tasks.trend.months import CYCLES

# The wander's sd over the noise's, with its prior chance; its memory; and that of the noise.
RATIOS = {0: 0.2, 0.25: 0.2, 0.5: 0.2, 0.9: 0.2, 1.6: 0.12, 3: 0.06, 6: 0.02}
MEMORY_MONTHS = {4: 0.35, 12: 0.45, 36: 0.2}
NOISE_CORRELATIONS = {0.05: 0.7, 0.3: 0.3}
_AXES = (RATIOS, MEMORY_MONTHS, NOISE_CORRELATIONS)
GRID = np.array(list(product(*_AXES)))
PRIOR = np.prod(list(product(*(axis.values() for axis in _AXES))), 1)
# Enough for a series of which only the slope's rough variance is wanted.
COARSE_PRIOR = PRIOR * (GRID[:, 1:] == (12, 0.05)).all(1)

DRAWS, LAGS_TESTED = 10_000, 12
FEWEST_MONTHS_BESIDE_A_STEP = 6
# Of each coefficient: next to flat, yet a station that is open in winter alone can be fitted.
PRECISION = 1e-6
SLOPE, STEP = 0, 1


class Series(NamedTuple):
    values: np.ndarray  # [months], NaN in a gap
    variance: np.ndarray  # of each month's noise, up to a factor
    errors: np.ndarray  # [months, blocks], as in `Months`
    stretch: np.ndarray  # months of different stretches share no level

    def __sub__(self, other: "Series") -> "Series":
        stretch = self.stretch * len(self.stretch) + other.stretch
        variance = self.variance + other.variance
        return Series(self.values - other.values, variance, self.errors - other.errors, stretch)


class Line(NamedTuple):
    slope: np.ndarray  # draws, in logs a year
    step: np.ndarray | None
    weights: np.ndarray  # the posterior of the grid's points that the prior allows
    wander_sd: float
    leftover_p: float  # Ljung and Box's test of the correlation that the fit leaves
    # By month, without the season:
    points: np.ndarray  # the series
    straight: np.ndarray  # line and step
    level: np.ndarray  # those and the wander
    level_sd: np.ndarray


def calendar(starts: pd.DatetimeIndex, date: pd.Timestamp | None) -> np.ndarray:
    """[months, columns]: years, the share of the month from `date` on, and the harmonics."""
    years = (np.arange(len(starts)) - (len(starts) - 1) / 2) / 12
    after = 0 * years if date is None else 1 - (date - starts).days / starts.days_in_month
    middles = starts + pd.Timedelta(days=14)
    return np.column_stack([years, np.clip(after, 0, 1), harmonics(middles, CYCLES)])


def shows_step(series: Series, columns: np.ndarray) -> bool:
    """Whether some stretch has enough months on both sides."""
    seen = np.isfinite(series.values)
    before, after = (
        np.bincount(series.stretch[seen], share[seen])
        for share in (1 - columns[:, STEP], columns[:, STEP])
    )
    return bool((np.minimum(before, after) >= FEWEST_MONTHS_BESIDE_A_STEP).any())


def fit_line(series: Series, columns: np.ndarray, prior: np.ndarray = PRIOR) -> Line:
    seen, stepped = np.isfinite(series.values), shows_step(series, columns)
    levels = series.stretch[seen, None] == np.unique(series.stretch[seen])
    timed = columns[seen] - columns[seen].mean(0)
    timed[:, STEP] *= stepped
    design, centre = np.hstack([timed, levels]), series.values[seen].mean()
    x, y = torch.from_numpy(design), torch.from_numpy(series.values[seen] - centre)
    degrees = len(y) - np.linalg.matrix_rank(design)

    grid = GRID[prior > 0]
    wander, noise = _covariances(grid, np.flatnonzero(seen), series.variance[seen])
    root = cholesky(wander + noise)
    white = solve_lower(root, torch.column_stack([x, y]))
    gram = white.mT @ white
    diagonal(gram).add_(PRECISION)
    regression = Quadratic(cholesky(gram))
    pivots = diagonal(regression.factor).log()
    evidence = -diagonal(root).log().sum(-1) - pivots[:, :-1].sum(-1) - degrees * pivots[:, -1]
    weights = (evidence + torch.from_numpy(prior[prior > 0]).log()).softmax(0)
    squares = (2 * pivots[:, -1]).exp()

    picks = torch.multinomial(weights, DRAWS, replacement=True)
    sd = (squares[picks] / torch.distributions.Chi2(float(degrees)).sample((DRAWS,))).sqrt()
    means, spreads = regression.mean, regression.root[:, :2].norm(dim=-1)
    errors = np.linalg.lstsq(design, series.errors[seen], rcond=1e-8)[0]
    slope, step = (
        means[picks, :2]
        + sd[:, None] * spreads[picks] * standard_normal((DRAWS, 2), y)
        + torch.from_numpy(np.linalg.norm(errors[:2], axis=1)) * standard_normal((DRAWS, 2), y)
    ).T.numpy()

    # The level is kriged with an unknown mean, at each point of the grid.
    lasting = x.clone()
    lasting[:, 2 : columns.shape[1]] = 0
    residuals = white[..., -1] - (white[..., :-1] @ means[..., None])[..., 0]
    cross = solve_lower(root, wander).mT
    curves = means @ lasting.T + (cross @ residuals[..., None])[..., 0]
    unknown = ((lasting - cross @ white[..., :-1]) @ regression.root).square().sum(-1)
    scale = squares / (degrees - 2)
    variances = scale[:, None] * (diagonal(wander) - cross.square().sum(-1) + unknown)
    level = weights @ curves
    variance = weights @ (variances + (curves - level).square())

    def by_month(values: Tensor, shift: float = centre) -> np.ndarray:
        whole = np.full(len(seen), np.nan)
        whole[seen] = values.numpy() + shift
        return whole

    return Line(
        slope,
        step if stepped else None,
        weights.numpy(),
        float(np.sqrt((weights * scale).numpy() @ grid[:, 0] ** 2)),
        _ljung_box(residuals[weights.argmax()].numpy()),
        by_month(y - (x - lasting) @ (weights @ means)),
        by_month(lasting @ (weights @ means)),
        by_month(level),
        by_month(variance.sqrt(), 0),
    )


def _covariances(
    grid: np.ndarray, months: np.ndarray, variance: np.ndarray
) -> tuple[Tensor, Tensor]:
    """Of the wander and of the noise, [grid, months, months]."""
    apart, lags = np.abs(months[:, None] - months), np.arange(np.ptp(months) + 1)
    ratio, memory, correlation = grid.T[..., None]
    sd = np.sqrt(variance / np.median(variance))
    wander = (ratio**2 * np.exp(-lags / memory)).take(apart, 1)
    noise = (correlation**lags).take(apart, 1) * np.outer(sd, sd)
    return torch.from_numpy(wander), torch.from_numpy(noise)


def _ljung_box(residuals: np.ndarray) -> float:
    count = len(residuals)
    lags = np.arange(1, min(LAGS_TESTED, count // 4) + 1)
    products = np.correlate(residuals, residuals, "full")[count - 1 :]
    correlations = products[lags] / max(products[0], 1e-12)
    return float(chi2.sf(count * (count + 2) * (correlations**2 / (count - lags)).sum(), len(lags)))
