"""The share of readings that their intervals held, by region, season and predicted level."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from pmtorch.core.network import WHOLE
from pmtorch.tasks.scoring.scores import SEASONS, season_numbers
from pmtorch.tasks.screening.findings import figure

NOMINAL = 0.95
NARROW = "too narrow"
WIDE = "too wide"
# A coverage between these is near enough, however sure it is.
TOLERATED = (0.90, 0.98)
# The chance, at most, that honest intervals are called too narrow in any row of a table.
FALSE_ALARMS = 0.05
FEWEST_JUDGED = 30
# A standard error is scaled up as if at least this share of the readings had been missed.
LEAST_MISSED = 0.005
# Levels are cut at these quantiles of the predictions, or at thirds if those are few.
LEVEL_CUTS = (0.1, 0.3, 0.7, 0.9)
FEWEST_FOR_FIVE_LEVELS = 1000
# Days are pooled into spells of up to a week, as long as that leaves so many spells.
LONGEST_SPELL = 7
FEWEST_SPELLS = 8
LABELS = ("region", "season", "level")


def one_step_ahead(table: pd.DataFrame) -> pd.DataFrame:
    """Return a forecast's rows for the first step ahead, and all the rows of any other table."""
    return table[table["horizon"] == 1] if "horizon" in table else table


def is_held(table: pd.DataFrame) -> pd.Series:
    """Say which readings lie within their 95% intervals."""
    return table["observed"].between(table["q2.5"], table["q97.5"])


def coverage_table(predictions: pd.DataFrame, regions: pd.Series) -> pd.DataFrame:
    """Return a row for all readings, and each region, season, region in a season, and level.

    `regions` names the region of each station. A level is a range of the predicted median: among
    readings chosen for being high, honest intervals too would hold less than they claim. `off` is
    "too narrow", "too wide" or "no".
    """
    readings = predictions.assign(
        region=predictions["station"].map(regions),
        season=pd.Categorical.from_codes(season_numbers(predictions["date"]), SEASONS),
        level=_levels(predictions["q50"]),
        held=is_held(predictions),
    )
    groups = list(_groups(readings))
    risk = FALSE_ALARMS / len(groups)
    return pd.DataFrame([labels | _row(own, risk) for labels, own in groups])


def _levels(medians: pd.Series) -> pd.Categorical:
    shares = LEVEL_CUTS if len(medians) >= FEWEST_FOR_FIVE_LEVELS else (1 / 3, 2 / 3)
    cuts = np.unique([float(f"{cut:.3g}") for cut in np.quantile(medians, shares)])
    names = [
        f"under {figure(cuts[0])}",
        *(f"{figure(low)} to {figure(high)}" for low, high in pairwise(cuts)),
        f"{figure(cuts[-1])} or more",
    ]
    return pd.Categorical.from_codes(np.digitize(medians, cuts), names)


def _groups(readings: pd.DataFrame) -> Iterator[tuple[dict[str, str], pd.DataFrame]]:
    """Yield each row's labels and readings. A label that has only one value divides nothing."""
    everything = dict.fromkeys(LABELS, WHOLE)
    yield everything, readings
    for keys in (["region"], ["season"], ["region", "season"], ["level"]):
        if readings[keys].nunique().min() > 1:
            for values, own in readings.groupby(keys, observed=True):
                yield everything | dict(zip(keys, values, strict=True)), own


def _row(readings: pd.DataFrame, risk: float) -> dict[str, Any]:
    """Return a group's figures. `risk` is the chance allowed for a false alarm on each side."""
    coverage = readings["held"].mean()
    error, freedom = _standard_error(readings)
    margin = error * stats.t.isf(risk, freedom)
    if coverage > NOMINAL:
        # Few misses scatter little, so their error is scaled up to that of honest intervals.
        margin *= np.sqrt((1 - NOMINAL) / max(1 - coverage, LEAST_MISSED))
    is_sure = len(readings) >= FEWEST_JUDGED and abs(coverage - NOMINAL) > margin
    off = "no"
    if is_sure and coverage < TOLERATED[0]:
        off = NARROW
    elif is_sure and coverage > TOLERATED[1]:
        off = WIDE
    return {
        "stations": readings["station"].nunique(),
        "n": len(readings),
        "coverage": coverage,
        "coverage_se": error,
        "coverage_50": readings["pit"].between(0.25, 0.75).mean(),
        "off": off,
    }


def _standard_error(readings: pd.DataFrame) -> tuple[float, float]:
    """Return the standard error of the coverage, and its degrees of freedom.

    Readings are clustered both by station and by spell of days, and the variance is the sum of the
    two, less that of the clusters which they share. It is no less than either alone, nor than that
    of independent readings in honest intervals. The degrees of freedom are Satterthwaite's. One
    station on one day has no standard error.
    """
    residuals = (readings["held"] - readings["held"].mean()) / len(readings)

    def clustered(*keys: pd.Series) -> tuple[float, int]:
        sums = residuals.groupby(list(keys)).sum()
        return len(sums) * sums.var(), len(sums) - 1

    keys = [key for key in (readings["station"], _spells(readings["date"])) if key.nunique() > 1]
    if not keys:
        return np.nan, np.nan
    variances, freedoms = np.array([clustered(key) for key in keys]).T
    both = variances.sum() - clustered(*keys)[0]
    independent = NOMINAL * (1 - NOMINAL) / len(readings)
    variance = max(both, *variances, independent)
    if not variances.any():
        return np.sqrt(variance), freedoms.min()
    return np.sqrt(variance), variances.sum() ** 2 / (variances**2 / freedoms).sum()


def _spells(dates: pd.Series) -> pd.Series:
    """Number the spells of days, within which one episode may spoil many predictions."""
    midnights = dates.dt.normalize()
    days = (midnights - midnights.min()).dt.days
    return days // np.clip(days.nunique() // FEWEST_SPELLS, 1, LONGEST_SPELL)
