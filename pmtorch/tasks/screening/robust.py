"""Summaries that a few wild values do not move. All pass over NaN, and give NaN of nothing."""

import numpy as np
import pandas as pd

SD_PER_MAD = 1.4826


def median(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """NumPy's nanmedian is many times slower on short rows, and warns of empty ones."""
    if not values.shape[axis]:
        return values.sum(axis) * np.nan
    ordered, count = np.sort(values, axis), (~np.isnan(values)).sum(axis, keepdims=True)
    low, high = (np.take_along_axis(ordered, at, axis) for at in ((count - 1) // 2, count // 2))
    return ((low + high) / 2).squeeze(axis)


def spread(residuals: np.ndarray, axis: int = 0) -> np.ndarray:
    """The standard deviation about zero, from the median size."""
    return SD_PER_MAD * median(np.abs(residuals), axis)


def running_median(values: np.ndarray, days: int) -> np.ndarray:
    return pd.DataFrame(values).rolling(days, min_periods=1, center=True).median().to_numpy()


def best_stretch(gains: np.ndarray) -> slice:
    """The consecutive `gains` with the largest sum."""
    totals = np.concatenate([[0], np.cumsum(gains)])
    stop = int(np.argmax(totals - np.minimum.accumulate(totals)))
    return slice(int(np.argmin(totals[: stop + 1])), stop)


def runs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The start and the stop of each run of equal values."""
    edges = np.flatnonzero(values[1:] != values[:-1]) + 1
    return np.append(0, edges), np.append(edges, len(values))
