"""What some stations' monthly series have in common, though they open and close."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from pmtorch.tasks.trend.months import Months
from pmtorch.tasks.trend.series import Series

# A month of n readings has a noise variance in proportion to 1 + this / n.
DAYS_OF_MEMORY = 8
# How far a station's slope, step and season are drawn to the others': as by one month, a year off.
RIDGE = 1.0


def at_station(months: Months, at: int) -> Series:
    variance = 1 + DAYS_OF_MEMORY / np.maximum(months.days[:, at], 1)
    stretch = np.zeros(len(variance), int)
    return Series(months.adjusted[:, at], variance, months.errors[:, at], stretch)


def common(months: Months, columns: np.ndarray, stations: np.ndarray) -> Series:
    """g in: value = g(month) + the station's own level, slope, step and season + noise.

    So g moves only as stations move between months that they both saw, and a dirty station that
    closes is no improvement.
    """
    own = [at_station(months, at) for at in stations]
    seen = months.days[:, stations] > 0
    design = np.column_stack([np.ones(len(columns)), columns])
    ridge = np.diag([1e-9, *[RIDGE] * columns.shape[1]])
    left, right = (
        np.zeros((len(columns),) * 2),
        np.zeros((len(columns), 1 + own[0].errors.shape[1])),
    )
    for series, rows in zip(own, seen.T, strict=True):
        weight = rows / series.variance
        weighted = weight[:, None] * design
        precision = np.diag(weight) - weighted @ np.linalg.solve(
            design.T @ weighted + ridge, weighted.T
        )
        left += precision
        right += precision @ np.column_stack([np.nan_to_num(series.values), series.errors])
    solved = np.linalg.pinv(left, 1e-8, hermitian=True) @ right

    # A stretch of months that no station links to the others has the level of its own stations.
    stretch, count = connected_components(seen @ seen.T)[1], seen.sum(1)
    values = np.where(count, solved[:, 0], np.nan)
    gaps = months.adjusted[:, stations] - values[:, None]
    for number in np.unique(stretch[count > 0]):
        values[stretch == number] += np.nanmean(gaps[stretch == number])
    noise = (seen * np.transpose([series.variance for series in own])).sum(1)
    reporting = np.maximum(count, 1)
    return Series(values, noise / reporting * (1 + 1 / reporting), solved[:, 1:], stretch)
