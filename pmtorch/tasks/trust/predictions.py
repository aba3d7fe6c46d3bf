"""Maps and forecasts, held against the readings of the same times and of the days before."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pmtorch.core.coverage import DAYS_HELD, days_from_known_seasons, days_read
from pmtorch.core.episodes import find_episodes
from pmtorch.core.errors import counted
from pmtorch.core.instruments import references
from pmtorch.core.network import Network
from pmtorch.core.spells import find_spells
from pmtorch.tasks.screening.findings import figure
from pmtorch.tasks.trust.evidence import (
    FACTOR,
    MOST_FROM_EXTREMES,
    extreme_readings,
    highest_named,
    is_judged,
    times_named,
    with_stand_ins,
)

YEAR = pd.Timedelta(days=366)
FEWEST_DAYS = 14
# A forecast starts from the last days, and the month before them is what is usual.
LAST_DAYS = pd.Timedelta(days=2)
RECENT = pd.Timedelta(days=30)
# The last days are an episode if a station reads this many times both its usual and its high level.
TIMES_USUAL = 4
TIMES_HIGH = 2
HIGH_QUANTILE = 0.9
# A map rests on too little if fewer than this share of the stations read at its time.
FEW_REPORTING = 0.25


def levels_by_time(table: pd.DataFrame) -> pd.DataFrame:
    """Sum up a table with `date`, `mean` and `q50`, and perhaps `p_exceed`, in a row for each time.

    `skewed` counts the means that are far above their medians, and `likely` the chances above half.
    """
    marked = table[["date", "mean"]].assign(
        skewed=(table["mean"] > FACTOR * table["q50"]) & (table["q50"] > 0),
        likely=table.get("p_exceed", np.nan) > 0.5,
    )
    return marked.groupby("date").agg(
        places=("mean", "size"),
        lowest=("mean", "min"),
        median=("mean", "median"),
        highest=("mean", "max"),
        skewed=("skewed", "sum"),
        likely=("likely", "sum"),
    )


def of_prediction(
    network: Network, table: pd.DataFrame, mapped: bool, maps_days: bool = False
) -> list[str]:
    """Return the doubts of a table with `date`, `mean` and `q50`, and perhaps `station`.

    For a map, the table holds the supported cells alone. `maps_days` says that the model has a
    daily field already, so that no remedy sends the user to one.
    """
    at_stations = table if "station" in table else None
    return of_levels(network, levels_by_time(table), mapped, maps_days, at_stations)


def of_levels(
    network: Network,
    levels: pd.DataFrame,
    mapped: bool,
    maps_days: bool,
    at_stations: pd.DataFrame | None = None,
) -> list[str]:
    """Return the same doubts from `levels_by_time`, and the table itself if it is of stations."""
    if levels.empty or not is_judged(network):
        return []
    # A plume that only sensors see may lift a map above every reference.
    whole = with_stand_ins(replace(network, readings=network.readings.mask(find_spells(network))))
    network = references(whole)
    last = whole.readings.dropna(how="all").index[-1]
    peaks = levels["highest"]
    representative = mapped or at_stations is not None
    doubts = _unread_times(network, pd.DatetimeIndex(peaks.index))
    doubts += _above_the_readings(whole, peaks)
    doubts += _unlike_the_time(network, levels["median"], representative, maps_days)
    doubts += _carried_by_the_tail(levels["skewed"].sum())
    if mapped:
        doubts += _below_the_readings(network, peaks, maps_days)
        doubts += _few_reporting(whole, peaks.index[peaks.index <= last])
    if mapped or at_stations is None:
        doubts += _episodes(network, peaks.index)
    ahead = peaks.index[(peaks.index > last) & (peaks.index <= last + RECENT)]
    if mapped or len(ahead):
        doubts += _short_record(network)
    if len(ahead):
        doubts += _unsure_start(network, last)
        doubts += _learnt_from_extremes(network)
        if at_stations is not None:
            coming = at_stations[at_stations["date"].isin(ahead)]
            doubts += _unlike_the_station(network, coming, last)
    return doubts


def _unread_times(network: Network, times: pd.DatetimeIndex) -> list[str]:
    read = days_read(network)
    doubts = []
    unknown = days_from_known_seasons(network)[times.day_of_year - 1] > DAYS_HELD
    if unknown.any():
        doubts.append(
            f"The readings do not reach the season of {times_named(network, times[unknown])}. The "
            "prediction there is the level of the seasons that were read, and the true one may be "
            "twice or half of it. Fit a record that covers that time of year."
        )
    far = (times > read[-1] + YEAR) | (times < read[0] - YEAR)
    if far.any():
        doubts.append(
            f"No reading lies within a year of {times_named(network, times[far])}, and the air may "
            "have changed. Fit readings nearer to that time."
        )
    return doubts


def _above_the_readings(network: Network, peaks: pd.Series) -> list[str]:
    """A time that most stations read is held to its own readings, and any other to all of them."""
    readings = network.readings
    well_read = readings.count(axis=1) > readings.shape[1] / 2
    highest = readings.max(axis=1).where(well_read).reindex(peaks.index)
    # On a clean day, a peak of twice the highest reading is still little.
    ceiling = highest.fillna(readings.max(axis=None)).clip(lower=readings.stack().median())
    ratio = peaks / ceiling
    if not (ratio > FACTOR).any():
        return []
    worst = ratio.idxmax()
    when = times_named(network, ratio.index[ratio > FACTOR])
    return [
        f"The prediction passes twice the readings on {when}. "
        f"It reaches {figure(peaks[worst])} on {network.clock.text(worst)}, where no reading "
        f"passes {figure(ceiling[worst])}. Do not rely on its highest values. Check the covariates "
        "there and the newest readings, and run pmtorch screen."
    ]


def _below_the_readings(network: Network, peaks: pd.Series, maps_days: bool) -> list[str]:
    readings = network.readings
    ceiling = np.maximum(FACTOR * peaks.reindex(network.days), readings.stack().median())
    missed = readings.gt(ceiling, axis=0).to_numpy()
    if not missed.any():
        return []
    how = "small cells" if maps_days else "model=spacetime and small cells"
    return [
        f"The map's peak is under half of what was read: {highest_named(network, missed)}. If "
        "that is real, the map is too low there. Check it with pmtorch screen, and map with "
        f"{how}."
    ]


def _unlike_the_time(
    network: Network, predicted: pd.Series, representative: bool, maps_days: bool
) -> list[str]:
    """Hold each time's median prediction against that time's readings.

    A map, or all the stations, should lie near their quartiles. Some points need only be in range.
    """
    readings = network.readings.reindex(predicted.index)
    readings = readings[readings.count(axis=1) > readings.shape[1] / 2]
    if readings.empty:
        return []
    predicted = predicted[readings.index]
    tail = 0.25 if representative else 0
    too_low = FACTOR * predicted < readings.quantile(tail, axis=1)
    too_high = predicted > FACTOR * readings.quantile(1 - tail, axis=1)
    off = readings.index[too_low | too_high]
    if off.empty:
        return []
    remedy = (
        "Check the covariates of those places, and run pmtorch screen."
        if maps_days
        else "A model without a daily field gives the season's usual level; for single days, fit "
        "model=spacetime."
    )
    return [
        f"The prediction is over twice or under half of the readings on {times_named(network, off)}"
        f". On {network.clock.text(off[0])} it is typically {figure(predicted[off[0]])}, and the "
        f"readings {figure(readings.loc[off[0]].median())}. {remedy}"
    ]


def _carried_by_the_tail(skewed: int) -> list[str]:
    if not skewed:
        return []
    return [
        f"In {counted(skewed, 'prediction')}, the uncertainty is so great that the mean is "
        "over twice the median. Read q50 and the interval there, and not the mean."
    ]


def _few_reporting(network: Network, times: pd.Index) -> list[str]:
    reporting = network.readings.count(axis=1).reindex(times)
    thin = times[reporting < FEW_REPORTING * len(network.stations)]
    if thin.empty:
        return []
    return [
        f"Under a quarter of the stations have a reading on {times_named(network, thin)}. The "
        "map leans on other times there, and can miss a peak. Read its intervals, or map a time "
        "with more readings."
    ]


def _episodes(network: Network, times: pd.Index) -> list[str]:
    marked = extreme_readings(network) | find_episodes(network).steep
    marked &= network.days.isin(times)[:, None]
    if not marked.any():
        return []
    return [
        f"Some readings are far beyond the ordinary: {highest_named(network, marked)}. If that is "
        "an episode, its peak and its extent between the stations are unknown, and the intervals "
        "there are too narrow."
    ]


def _short_record(network: Network) -> list[str]:
    if (count := len(days_read(network))) >= FEWEST_DAYS:
        return []
    return [
        f"This rests on {counted(count, 'day')} of readings, which cannot tell the usual level "
        "from a spell of weather or an episode. Fit a longer record."
    ]


def _unsure_start(network: Network, last: pd.Timestamp) -> list[str]:
    """Doubt a forecast that starts from an episode or a fault."""
    readings = network.readings
    before = readings.loc[last - LAST_DAYS - RECENT : last - LAST_DAYS]
    before = before if before.notna().any(axis=None) else readings
    usual = before.median().fillna(readings.median())
    high = readings.loc[: last - LAST_DAYS].quantile(HIGH_QUANTILE).fillna(0)
    towering = (readings > np.maximum(TIMES_USUAL * usual, TIMES_HIGH * high)).to_numpy()
    towering = towering & (network.days > last - LAST_DAYS)[:, None]
    if not towering.any():
        return []
    return [
        f"The last readings tower over those before: {highest_named(network, towering)}. The "
        "model cannot know whether that is a fault or an episode, nor when it will end, so the "
        "forecast may be far off. Check them, and update it as readings come in."
    ]


def _learnt_from_extremes(network: Network) -> list[str]:
    extreme = extreme_readings(network)
    values = network.readings.to_numpy()
    if values[extreme].sum() <= MOST_FROM_EXTREMES * np.nansum(values):
        return []
    return [
        "A few extreme readings make up over a quarter of the record's mean: "
        f"{highest_named(network, extreme)}. They raise and widen the forecast, which may be twice "
        "too high for ordinary days. Read q50, or fit a longer record."
    ]


def _unlike_the_station(network: Network, ahead: pd.DataFrame, last: pd.Timestamp) -> list[str]:
    """Hold each station's forecast against its last reading, its last month and its record."""
    readings = network.readings
    recent = readings.loc[last - RECENT :]
    levels = pd.DataFrame([readings.mean(), recent.mean(), recent.ffill().iloc[-1]])
    forecast = ahead.groupby("station")["mean"].mean().reindex(readings.columns)
    unlike = (forecast > FACTOR * levels.max()) | (FACTOR * forecast < levels.min())
    # The newest readings may be the ones at fault.
    usual = readings.median()
    unusual = (forecast > TIMES_USUAL * usual) | (TIMES_USUAL * forecast < usual)
    off = forecast.index[unlike | unusual]
    if off.empty:
        return []
    return [
        f"At {counted(len(off), 'station')}, the forecast is over twice or under half of what "
        f"the station reads. {off[0]} gets {figure(forecast[off[0]])}, against a median of "
        f"{figure(usual[off[0]])}. Check the newest readings, of every pollutant in the model, "
        "and the weather given for those days."
    ]
