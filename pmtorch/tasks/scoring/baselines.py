"""Plain methods that a model has to beat.

Each takes readings on the model's scale, [days, stations], and gives its predictions with one sd:
that of its own errors on the fitting data.
"""

import numpy as np
import pandas as pd

from pmtorch.core.interpolation import inverse_distance
from pmtorch.parts.seasons import harmonics

SEASONAL_CYCLES = (1, 2)
# On a shorter record, harmonics would be wild beyond its end.
FEWEST_DAYS_FOR_SEASONS = 300

Baseline = tuple[np.ndarray, float]


def _rms(errors: np.ndarray) -> float:
    finite = errors[np.isfinite(errors)]
    return float(np.sqrt(np.mean(finite**2))) if len(finite) else np.nan


def from_other_stations(values: np.ndarray, km: np.ndarray) -> Baseline:
    """Inverse distance at each station, without that station."""
    predicted = np.nan_to_num(inverse_distance(values, km, None), nan=np.nanmean(values))
    return predicted, _rms(predicted - values)


def nearby(values: np.ndarray, km: np.ndarray, wanted_km: np.ndarray) -> Baseline:
    """Inverse distance. A day with no reading takes the overall mean."""
    predicted = np.nan_to_num(inverse_distance(values, km, wanted_km), nan=np.nanmean(values))
    return predicted, from_other_stations(values, km)[1]


def between_neighbours(values: np.ndarray) -> Baseline:
    """A straight line between the station's readings before and after."""
    table = pd.DataFrame(values)
    when = (0 * table).add(np.arange(len(table)), axis=0)
    (before, since), (after, until) = (
        [x.ffill().shift() for x in (table, when)],
        [x.bfill().shift(-1) for x in (table, when)],
    )
    line = before + (after - before) * (when - since) / (until - since)
    predicted = line.fillna(before).fillna(after).fillna(np.nanmean(values)).to_numpy()
    return predicted, _rms(predicted - values)


def persistence(values: np.ndarray, fitted_days: int, horizon: int, cycle: int = 1) -> Baseline:
    """The last reading that is `horizon` steps old or more, and a whole number of `cycle`s."""
    latest = pd.DataFrame(values).groupby(np.arange(len(values)) % cycle).ffill()
    predicted = latest.shift(-(-horizon // cycle) * cycle).to_numpy()
    sd = _rms((predicted - values)[:fitted_days])
    return np.nan_to_num(predicted, nan=np.nanmean(values[:fitted_days])), sd


def seasonal_mean(values: np.ndarray, days: pd.DatetimeIndex, fitted_days: int) -> Baseline:
    """One curve by least squares, with a level for each hour of the day that there is, plus each
    station's mean departure from it."""
    past = values[:fitted_days]
    long = days[:fitted_days].normalize().nunique() >= FEWEST_DAYS_FOR_SEASONS
    hours = days.hour.to_numpy()[:, None] == np.unique(days.hour[:fitted_days])[1:]
    basis = np.column_stack([np.ones(len(days)), hours, harmonics(days, SEASONAL_CYCLES * long)])
    day, station = np.nonzero(np.isfinite(past))
    curve = basis @ np.linalg.lstsq(basis[day], past[day, station], rcond=None)[0]
    offsets = pd.DataFrame(past - curve[:fitted_days, None]).mean().fillna(0).to_numpy()
    predicted = curve[:, None] + offsets
    return predicted, _rms(predicted[:fitted_days] - past)
