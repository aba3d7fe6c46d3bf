"""The trend and the step, at each station and in the network."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from scipy.stats import norm

from pmtorch.core.display import Displayed, short_repr
from pmtorch.core.errors import InputError, counted, some, suggest
from pmtorch.core.instruments import is_sensor, references
from pmtorch.core.network import Network
from pmtorch.core.progress import track
from pmtorch.core.settings import Day
from pmtorch.inference.posterior import Check
from pmtorch.io.text.names import known_pollutant
from pmtorch.tasks import trust
from pmtorch.tasks.scoring.limits import LimitOptions
from pmtorch.tasks.trend.index import at_station, common
from pmtorch.tasks.trend.months import FEWEST_DAYS_A_MONTH, Months, monthly
from pmtorch.tasks.trend.records import (
    AMPLE_MONTHS,
    FEWEST_MONTHS,
    SHORTEST_MONTHS,
    is_long,
    percents,
    record,
    spans,
    with_choice_of_stations,
)
from pmtorch.tasks.trend.series import (
    COARSE_PRIOR,
    FEWEST_MONTHS_BESIDE_A_STEP,
    PRIOR,
    STEP,
    Line,
    Series,
    calendar,
    fit_line,
    shows_step,
)
from pmtorch.tasks.trend.zones import by_zone

NETWORK, INSIDE = "network", "inside against outside"
# Daily covariates that follow emissions: removing them would remove the trend.
NOT_WEATHER = ("ctm", "emi", "emissions", "traffic")
# The share of a station's prior on its wander that is the network's posterior.
BORROWED = 0.7
LEAST_P, CROOKED = 0.001, 0.06


class Options(LimitOptions):
    weather: Literal["auto"] | bool | list[str]
    date: Day | None
    inside: list[str]


@dataclass
class Trends(Displayed):
    """The change of a pollutant over the years. `pmtorch.trend` returns it.

    `plot()` draws the network's series with its trend ("normalised"). With several stations there
    are also "stations", "map" and "series".

    Attributes:
        table: A row for the whole network, and then one for each `station`. It has
            `percent_per_year` with its 95% interval `q2.5` to `q97.5`, and the record's `start`,
            `end` and number of `months`. A station with too short a record has no figure.
        steps: The change at `date`, as `percent` with `q2.5` and `q97.5`, for the network and then
            each `station`. With `inside`, the second row sets those stations against the others. It
            is None without a date.
        series: A row for each `station` and month, in µg/m³. `observed` is the month's mean, and
            `adjusted` is without the seasons and the weather. `normalised` is the slow level, with
            `q2.5` and `q97.5`, and `line` is the trend.
        zones: The change a year in each `zone`, or None if the network has no zones.
        metrics: The health checks and the weather that was removed, as in metrics.json.
        network: The network, without any low-cost sensors.
        notes: Sentences on what was assumed or left out.
        warnings: Sentences on where the answer cannot be trusted. Read them first.
    """

    network: Network
    table: pd.DataFrame
    steps: pd.DataFrame | None
    series: pd.DataFrame
    metrics: dict
    notes: list[str]
    warnings: list[str]
    zones: pd.DataFrame | None = None
    options: Options = field(kw_only=True)

    def __repr__(self) -> str:
        whole = self.table.iloc[0]
        about = (
            f"of {self.network.pollutant} in {self.network.title}: {whole['percent_per_year']:+.1f}"
            f"% a year (95%: {whole['q2.5']:+.1f}% to {whole['q97.5']:+.1f}%)"
        )
        return short_repr("Trends", about, len(self.warnings))


def estimate(network: Network, options: Options) -> Trends:
    if network.clock.hourly:
        raise InputError("A trend is of daily readings. Average the hours with data.step=day.")
    sensors = int(is_sensor(network).sum())
    network = references(network)
    _require_stations(network, options)
    weather = _weather(network, options.weather)
    months = monthly(network, weather)
    date = options.date and pd.Timestamp(options.date)
    columns, names = calendar(months.starts, date), network.stations.index
    everywhere = np.arange(len(names))
    shared = common(months, columns, everywhere)
    _require_years(network, shared, columns, options)

    whole = fit_line(shared, columns)
    prior = BORROWED * whole.weights + (1 - BORROWED) * PRIOR
    own = {at: series for at in range(len(names)) if is_long(series := at_station(months, at))}
    if len(names) == 1:
        lines = dict.fromkeys(own, whole)
    else:
        lines = {at: fit_line(own[at], columns, prior) for at in track(list(own), "Stations")}
        departures = [fit_line(x - shared, columns, COARSE_PRIOR) for x in own.values()]
        whole = with_choice_of_stations(whole, departures, [departures])

    observed = common(months._replace(adjusted=months.observed), columns, everywhere).values
    label = NETWORK if NETWORK not in names else f"whole {NETWORK}"
    rows: list[tuple[str, np.ndarray, Line | None]] = [(label, observed, whole)]
    rows += [(name, months.observed[:, at], lines.get(at)) for at, name in enumerate(names)]
    table = pd.DataFrame(
        {"station": name}
        | percents("percent_per_year", line and line.slope)
        | record(months, values)
        for name, values, line in rows
    )
    steps = None
    if date:
        found = [
            {"station": name} | percents("percent", line and line.step) for name, _, line in rows
        ]
        if options.inside:
            contrast = _contrast(months, columns, names.isin(options.inside))
            found.insert(1, {"station": INSIDE} | percents("percent", contrast))
        steps = pd.DataFrame(found)
    series = pd.concat([_series(months, *row) for row in rows], ignore_index=True)

    remedy = "The intervals may be too narrow. Look at the series, and fit each side of any break."
    finding = f"Ljung-Box p = {whole.leftover_p:.2g}; above {LEAST_P} is sound"
    checks = [Check("No correlation left over", whole.leftover_p > LEAST_P, finding, remedy)]
    notes = _notes(network, months, weather, names.delete(list(own)))
    if sensors:
        notes.append(
            f"Left out, as ageing would pass for a trend: {counted(sensors, 'low-cost sensor')}."
        )
    warnings = _warnings(shared, whole, columns, options) + trust.of_data(network)
    warnings += [
        f"{check.name}: {check.finding}. {check.remedy}" for check in checks if not check.passed
    ]
    explained = pd.Series(months.explained).dropna()
    metrics = {
        "healthy": all(check.passed for check in checks),
        "checks": [check._asdict() for check in checks],
        "weather": weather if len(explained) else [],
        "weather_share": explained.median(),
        "wander_percent": 100 * whole.wander_sd,
        "notes": notes,
        "warnings": warnings,
    }
    zones = by_zone(network, months, columns, with_step=bool(date))
    return Trends(network, table, steps, series, metrics, notes, warnings, zones, options=options)


def _contrast(months: Months, columns: np.ndarray, inside: np.ndarray) -> np.ndarray | None:
    """The step in the ratio of two groups, from which all that they share has cancelled."""
    treated, others = (common(months, columns, np.flatnonzero(x)) for x in (inside, ~inside))
    if not (is_long(ratio := treated - others) and shows_step(ratio, columns)):
        raise InputError(
            f"The stations inside and the others share fewer than {SHORTEST_MONTHS} months, or "
            f"fewer than {FEWEST_MONTHS_BESIDE_A_STEP} on a side of the date. Change inside=."
        )
    return fit_line(ratio, columns).step


def _series(months: Months, name: str, observed: np.ndarray, line: Line | None) -> pd.DataFrame:
    logs = {"observed": observed}
    if line:
        # The log's mean over the seasons lies below the log of their mean.
        shift = np.log(np.nanmean(np.exp(observed)) / np.nanmean(np.exp(line.level)))
        reach = norm.ppf(0.975) * line.level_sd
        curves = {"adjusted": line.points, "normalised": line.level, "q2.5": line.level - reach}
        curves |= {"q97.5": line.level + reach, "line": line.straight}
        logs |= {column: curve + shift for column, curve in curves.items()}
    table = pd.DataFrame(
        {"station": name, "date": months.starts, **{k: np.exp(v) for k, v in logs.items()}}
    )
    return table[np.isfinite(observed)]


def _weather(network: Network, asked: str | bool | list[str]) -> list[str]:
    if isinstance(asked, list):
        for name in set(asked) - set(network.weather):
            remedy = suggest(name, network.weather) if network.weather else "Add data.weather=FILE."
            raise InputError(f"weather names {name}, which {network.name} lacks. {remedy}")
        return list(dict.fromkeys(asked))
    names = network.weather if asked else ()
    return [name for name in names if name.lower() not in NOT_WEATHER and not known_pollutant(name)]


def _require_stations(network: Network, options: Options) -> None:
    names = network.stations.index
    for name in set(options.inside) - set(names):
        raise InputError(f"inside names {name}, which is no station. {suggest(name, names)}")
    if options.inside and not options.date:
        raise InputError("inside= needs the day on which the measure began. Add date=2019-04-08.")
    if names.isin(options.inside).all():
        raise InputError("inside= leaves no station to compare with. Name fewer, or leave it out.")


def _require_years(network: Network, shared: Series, columns: np.ndarray, options: Options) -> None:
    if not is_long(shared):
        remedy = (
            "Add data.days=2190."
            if network.simulated
            else "Add readings, or widen data.start and data.end."
        )
        raise InputError(
            f"Too short for a trend: {network!r}. To tell a trend from the seasons, a record must "
            f"span {SHORTEST_MONTHS} months, and {FEWEST_MONTHS} of them must have "
            f"{FEWEST_DAYS_A_MONTH} readings or more. {remedy}"
        )
    if options.date and not shows_step(shared, columns):
        raise InputError(
            f"A step at date={options.date} needs {FEWEST_MONTHS_BESIDE_A_STEP} months of readings "
            f"on either side, at the same stations. "
            f"The data are {network!r}. Change the date or the period."
        )


def _notes(network: Network, months: Months, weather: list[str], short: pd.Index) -> list[str]:
    notes = []
    if np.isnan(months.explained).all():
        why = "was not used" if network.weather else "is not known"
        notes.append(
            f"The weather {why}, so its part is not removed. The intervals allow for good and bad "
            "years, but a lasting change in the weather counts as trend."
        )
    else:
        notes.append(f"Removed are the effects of the weekday and of {', '.join(weather)}.")
        if unused := [name for name in network.weather if name not in weather]:
            notes.append(f"Not taken as weather: {some(unused)}. weather=[A,B] chooses.")
        if months.without_weather:
            notes.append(
                f"At {counted(months.without_weather, 'reading')}, some of the weather is not "
                "known. It is taken as usual for the season."
            )
    if dropped := network.n_observations - months.days.sum():
        notes.append(
            f"Left out: {counted(dropped, 'reading')} in months that have fewer than "
            f"{FEWEST_DAYS_A_MONTH} at the station, or no positive mean."
        )
    if len(short):
        notes.append(
            f"Too short for a trend of their own, but part of the network's: {some(short)}."
        )
    if network.censored is not None:
        notes.append("Readings below a detection limit count as the value that stands in for them.")
    return notes


def _warnings(shared: Series, whole: Line, columns: np.ndarray, options: Options) -> list[str]:
    warnings = []
    if not is_long(shared, AMPLE_MONTHS):
        warnings.append(
            f"The record spans under {AMPLE_MONTHS // 12} years, so a good or a bad year can pass "
            "for a trend. Do not carry the figure forward, and add years if you have them."
        )
    if (strays := np.nanstd(whole.level - whole.straight)) > CROOKED:
        warnings.append(
            f"The level strays from a straight line by {strays:.0%} (one sd), so one figure hides "
            "much. Look at the series, then narrow data.start and data.end, or give a date=."
        )
    if len(spans(shared)) > 1:
        warnings.append(
            "At times all stations were replaced at once, so the network's level before and after "
            "cannot be compared. Only the change within each stretch counts; ignore the jumps."
        )
    after = columns[np.isfinite(shared.values), STEP]
    if options.date and min(after.sum(), (1 - after).sum()) < 12:
        warnings.append(
            f"One side of {options.date} has under a year of readings, so one unusual season can "
            "pass for a step."
        )
    return warnings
