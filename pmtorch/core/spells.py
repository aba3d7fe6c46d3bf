"""Spells of nonsense: runs of a sensor's readings that no station around it bears out."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pmtorch.core.batches import batches
from pmtorch.core.episodes import at_limits
from pmtorch.core.instruments import is_sensor, kinds
from pmtorch.core.memory import HOST
from pmtorch.core.network import Network
from pmtorch.core.spots import nearest_others

# Added before the log, in µg/m³, so that ratios in very clean air mean nothing.
CUSHION = 3.0
WITNESSES = 8
# With so many witnesses, the highest and the lowest may be broken too, and are set aside.
ENOUGH_TO_TRIM = 4
# A sensor that always reads further than this from its kind is broken, and not just miscalibrated.
MOST_GAIN = np.log(4)
# Each pair is a least ratio, on the log scale, and a least number of robust sds.
ASTRAY = (np.log(1.6), 3.0)
WILD = (np.log(3.0), 5.0)
# A run that lasts so many steps is nonsense if it is astray, though it is never wild.
LONG_RUN = {"day": 4, "hour": 48}
# A value that repeats for so many steps is stuck, if its witnesses meanwhile move by this ratio.
STUCK_RUN = {"day": 4, "hour": 12}
STUCK_WHILE_MOVING = np.log(1.5)
# A long run this many times from its witnesses' median is nonsense, even if some of them agree.
FAR = np.log(10)
# In µg/m³. A sensor is saturated above the first, unless a reference passes the second.
SATURATED = 1000.0
HIGH_AT_A_REFERENCE = 250.0
# It is dead at the first or below, if its witnesses' median passes the second.
DEAD = 1.0
ALIVE = 8.0
SD_PER_MEDIAN_DEVIATION = 1.4826


class _Witnessed(NamedTuple):
    """What the nearest stations read at each time, laid out like the readings."""

    low: np.ndarray
    middle: np.ndarray
    high: np.ndarray


def _witnessed(logs: np.ndarray, nearest: np.ndarray) -> _Witnessed:
    found = np.full((3, *logs.shape), np.nan)
    for times in batches(len(logs), nearest.size, HOST):
        around = logs[times][:, nearest]
        is_witness = np.isfinite(around) & (np.isfinite(around).cumsum(-1) <= WITNESSES)
        ordered = np.sort(np.where(is_witness, around, np.nan), -1)
        last = (is_witness.sum(-1, keepdims=True) - 1).clip(min=0)
        trimmed = (last + 1 >= ENOUGH_TO_TRIM).astype(int)
        ranks = np.concatenate([trimmed, last // 2, (last + 1) // 2, last - trimmed], -1)
        low, lower, upper, high = np.moveaxis(np.take_along_axis(ordered, ranks, -1), -1, 0)
        found[:, times] = low, (lower + upper) / 2, high
    return _Witnessed(*found)


def _on_one_scale(
    logs: pd.DataFrame, kind: pd.Series, nearest: np.ndarray
) -> tuple[np.ndarray, pd.Series]:
    """Take off each kind's level, and then each station's own gain where that is credible."""
    anomalies = logs.sub(logs.median(axis=1), axis=0).median()
    logs = logs - anomalies.groupby(kind).transform("median").fillna(0)
    gains = (logs - _witnessed(logs.to_numpy(), nearest).middle).median()
    is_credible = gains.abs() <= MOST_GAIN
    return (logs - gains.where(is_credible, 0)).to_numpy(), is_credible


def _runs(values: np.ndarray) -> np.ndarray:
    """Number the runs of equal values."""
    return np.cumsum(np.append(False, values[1:] != values[:-1]))


def _strayed(departure: np.ndarray, beyond: np.ndarray, sd: float, long_run: int) -> np.ndarray:
    """Mark the runs on one side of the witnesses' median that lie far, or long, beyond them all."""
    astray = max(ASTRAY[0], ASTRAY[1] * sd)
    side = np.sign(departure) * (np.abs(departure) > astray)
    run = _runs(side)
    is_wild = np.bincount(run, beyond > max(WILD[0], WILD[1] * sd)) > 0
    is_long = np.bincount(run, (beyond > astray / 2) | (np.abs(departure) > FAR)) >= long_run
    return (side != 0) & (is_wild | is_long)[run]


def _stuck(readings: np.ndarray, middle: np.ndarray, long_run: int) -> np.ndarray:
    run = _runs(readings)
    starts = np.flatnonzero(np.diff(run, prepend=-1))
    moved = np.maximum.reduceat(middle, starts) - np.minimum.reduceat(middle, starts)
    return ((np.bincount(run) >= long_run) & (moved > STUCK_WHILE_MOVING))[run]


def _at_their_ends(network: Network, sensors: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """Mark the long runs in which a sensor is saturated or dead, which need no gain to be known."""
    readings = at_limits(network).to_numpy()
    is_ordinary = ~(readings[:, ~sensors] > HIGH_AT_A_REFERENCE).any(1, keepdims=True)
    is_alive = _witnessed(readings, nearest).middle > ALIVE
    saturated = readings > SATURATED
    marked = np.zeros_like(saturated)
    for at_an_end, is_odd in ((saturated, saturated & is_ordinary), (readings <= DEAD, is_alive)):
        for sensor in np.flatnonzero(sensors & at_an_end.any(0)):
            at = np.flatnonzero(np.isfinite(readings[:, sensor])), sensor
            run = _runs(at_an_end[at])
            is_long = np.bincount(run, at_an_end[at] & is_odd[at]) >= LONG_RUN[network.step]
            marked[at] |= is_long[run]
    return marked


def find_spells(network: Network) -> np.ndarray:
    """Mark the sensors' readings that are nonsense, [times, stations].

    Three stations that see a plume vouch for each other. No reference is ever marked.
    """
    sensors = is_sensor(network)
    if not sensors.any():
        return np.zeros(network.readings.shape, bool)
    kind = kinds(network)
    nearest = nearest_others(network.xyz)
    spells = _at_their_ends(network, sensors, nearest)
    readings = at_limits(network).mask(spells)
    logs, is_credible = _on_one_scale(np.log(readings.clip(lower=0) + CUSHION), kind, nearest)
    low, middle, high = _witnessed(logs, nearest)
    departures = logs - middle
    beyond = np.maximum(logs - high, low - logs)
    # A remote sensor differs more from its witnesses, but a broken one must not excuse itself.
    own_sd = SD_PER_MEDIAN_DEVIATION * pd.DataFrame(departures, columns=kind.index).abs().median()
    usual_sd = own_sd.groupby(kind).transform("median")
    sds = own_sd.clip(usual_sd, 2 * usual_sd).where(is_credible, usual_sd).to_numpy()
    is_censored = False if network.censored is None else network.censored.notna()
    values = np.where(is_censored, np.nan, readings)
    for sensor in np.flatnonzero(sensors):
        times = np.flatnonzero(np.isfinite(departures[:, sensor]))
        if not len(times):
            continue
        at = times, sensor
        spells[at] = _strayed(departures[at], beyond[at], sds[sensor], LONG_RUN[network.step])
        spells[at] |= _stuck(values[at], middle[at], STUCK_RUN[network.step])
    return spells
