"""Each reading's prediction by the other stations.

A model's own leave-one-out prediction would not do: the faults sought would have bent its fit.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import nnls

from pmtorch.tasks.screening.findings import Panel
from pmtorch.tasks.screening.robust import median, running_median, spread

WITNESSES = 7
REGRESSORS = 10
# Added before the log, as a share of the typical reading: from 1 to 3 µg/m³ is no great change.
OFFSET_SHARE = 0.25
SLOW_DAYS = 29
CLIP_SDS = 3.5
# No two instruments agree better than this, on the log scale.
LEAST_SD = 0.04
# The weights are drawn towards equal ones, with the force of so many days.
PRIOR_DAYS = 8


def nearby(values: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """[days, stations, witnesses]: each day's values at the nearest stations that have one."""
    found = np.full((*values.shape, WITNESSES), np.nan)
    count = np.zeros(values.shape, np.int8)
    for ranked in nearest.T:
        offered = values[:, ranked]
        wanted = np.flatnonzero((count < WITNESSES) & ~np.isnan(offered))
        found.reshape(-1)[wanted * WITNESSES + count.reshape(-1)[wanted]] = offered.ravel()[wanted]
        count.reshape(-1)[wanted] += 1
    return found


@dataclass(frozen=True)
class Comparison:
    """All stations on one scale, log(reading / the station's lasting ratio + offset).

    own: [days, stations], without censored readings. `logs` has those at their limits.
    witnesses: `nearby` of the logs.
    consensus: their median, which a minority of faulty neighbours does not move.
    """

    ratio: np.ndarray
    offset: float
    logs: np.ndarray
    own: np.ndarray
    witnesses: np.ndarray
    consensus: np.ndarray

    @classmethod
    def of(cls, panel: Panel) -> Self:
        values = panel.values.clip(min=0)
        positive = np.where(values > 0, values, np.nan)
        daily = median(positive)
        ratio = np.nan_to_num(median(positive / daily[:, None], 0), nan=1)
        offset = OFFSET_SHARE * float(median(daily))
        logs = np.log(values / ratio + offset)
        witnesses = nearby(logs, panel.nearest)
        own = np.where(panel.censored, np.nan, logs)
        return cls(ratio, offset, logs, own, witnesses, median(witnesses))

    def as_readings(self, logs: np.ndarray, station: int | slice = slice(None)) -> np.ndarray:
        return (np.exp(logs) - self.offset).clip(min=0) * self.ratio[station]


def predicted(comparison: Comparison, nearest: np.ndarray) -> np.ndarray:
    """[days, stations]: a weighted mean of the neighbours' logs, each held near its own consensus.

    The weights are learned from changes within a month, so a step or a drift does not choose them.
    """
    logs, consensus = comparison.logs, comparison.consensus
    expected = consensus + np.nan_to_num(running_median(logs - consensus, SLOW_DAYS))
    reach = CLIP_SDS * np.fmax(spread(logs - expected), LEAST_SD)
    clean = expected + np.nan_to_num(np.clip(logs - expected, -reach, reach))
    fast = clean - running_median(clean, SLOW_DAYS)
    prediction = consensus.copy()
    for station, others in enumerate(nearest[:, :REGRESSORS]):
        known = np.isfinite(clean[:, others]) & np.isfinite(consensus[:, [station]])
        days = np.isfinite(comparison.own[:, station]) & known.any(1)
        if days.sum() < PRIOR_DAYS:
            continue
        weights = known * _weights(np.nan_to_num(fast[days][:, others]), fast[days, station])
        total = weights.sum(1)
        mean = (weights * np.nan_to_num(clean[:, others])).sum(1) / np.where(total, total, np.nan)
        prediction[:, station] = np.where(total, mean, consensus[:, station])
    return prediction + np.nan_to_num(median(comparison.own - prediction, 0))


def _weights(others: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Non-negative ridge regression, with weights that sum to one."""
    count = others.shape[1]
    misses = others - own[:, None]
    ridge = np.sqrt(PRIOR_DAYS * max(np.mean(misses**2), LEAST_SD**2)) * np.eye(count)
    # The last row fixes the sum, and its size does not change the weights' proportions.
    design = np.vstack([misses, ridge, np.ones(count)])
    return nnls(design, np.append(np.zeros(len(design) - 1), 1))[0]
