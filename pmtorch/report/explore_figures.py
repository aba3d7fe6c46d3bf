"""The figures of `pmtorch explore`."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.dates import date2num
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy.stats import norm

from pmtorch.core.days import by_day
from pmtorch.core.errors import counted
from pmtorch.core.network import AREAS, TYPES, Network
from pmtorch.report import cycles
from pmtorch.report.maps import draw_stations, map_panels
from pmtorch.report.page import Picture
from pmtorch.report.style import BLUE, COLOURS, GREY, MONTHS, RED, date_axis, panels
from pmtorch.tasks.scoring.compliance import Limit

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
ALTITUDE_BANDS = {"under 200 m": 200, "200 to 600 m": 600, "600 m and over": np.inf}
STATIONS_NAMED = 60
# Beyond this many days, a daily line is a blur.
DAYS_DRAWN_SINGLY = 800
PALE_BLUE = "#cfe3f1"


def unit(network: Network) -> str:
    """An undated table may be of anything, such as metals in soil."""
    return "µg/m³" if network.dated else ""


def _label(network: Network) -> str:
    return ", ".join(filter(None, [network.pollutant, unit(network)]))


def _short(name: object) -> str:
    return text if len(text := str(name)) <= 24 else f"{text[:23]}…"


def station_map(network: Network) -> Picture:
    figure, (axes,) = map_panels(network)
    draw_stations(axes, network, network.readings.mean(), _label(network))
    caption = "Each station's mean." if len(network.days) > 1 else "The readings."
    return Picture("map", figure, caption)


def gaps(network: Network) -> Picture:
    missing = network.readings.isna()
    missing = missing[missing.sum().sort_values(ascending=False, kind="stable").index]
    count = missing.shape[1]
    named = count <= STATIONS_NAMED
    height = max(0.125 * count, 0.8) if named else 4.5
    figure, (total, each) = panels(2, 1, height + 1.7, sharex=True, height_ratios=[1.1, height])
    edges = date2num(network.days[0]) + np.arange(len(missing) + 1) / network.clock.per_day
    total.stairs((~missing).sum(axis=1), edges, fill=True, color=BLUE)
    total.set_title("Stations with a reading")
    total.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    colours = LinearSegmentedColormap.from_list("gaps", [PALE_BLUE, RED])
    extent = (edges[0], edges[-1], count - 0.5, -0.5)
    # Smoothed only where there are more days or stations than pixels.
    smoothing = "antialiased" if len(missing) > DAYS_DRAWN_SINGLY or count > 500 else "nearest"
    style: dict = {"vmin": 0, "vmax": 1, "aspect": "auto", "interpolation": smoothing}
    each.imshow(missing.T.to_numpy(), colours, extent=extent, **style)
    each.set_title("Gaps")
    if named:
        each.set_yticks(range(count), map(_short, missing.columns), size=7)
    else:
        each.set_ylabel("stations")
    date_axis(each)
    caption = f"A row for each station, with its missing {network.step}s in orange."
    return Picture("gaps", figure, caption)


def _groups(stations: pd.DataFrame) -> dict[str, dict[str, pd.Index]]:
    """For each way of sorting the stations that tells some apart, the stations in each group."""
    ways = {role: stations[role] for role in ("area", "type") if role in stations}
    if "altitude" in stations:
        edges = [-np.inf, *ALTITUDE_BANDS.values()]
        ways["altitude"] = pd.cut(stations["altitude"], edges, False, list(ALTITUDE_BANDS))
    groups = {}
    for way, levels in ways.items():
        present = list(levels.dropna().astype(object).value_counts().index[: len(COLOURS)])
        usual = [level for level in (*AREAS, *TYPES, *ALTITUDE_BANDS) if level in present]
        if len(present) > 1:
            order = dict.fromkeys(usual + present)
            groups[f"By {way}"] = {level: stations.index[levels == level] for level in order}
    return groups


def by_hour(network: Network) -> Picture:
    every = {"all stations": network.stations.index}
    return cycles.observed(network, _groups(network.stations).get("By type", every))


def series(network: Network) -> Picture:
    caption = "Hourly readings." if network.clock.hourly else "Daily readings."
    if network.clock.hourly and len(network.days) > DAYS_DRAWN_SINGLY:
        network, caption = by_day(network), "Daily means."
    readings, groups = network.readings, _groups(network.stations)
    long = len(readings) > DAYS_DRAWN_SINGLY
    if long:
        readings = readings.resample("MS").mean().shift(14, freq="D")
    readings = readings.dropna(how="all") if _sampled(readings) else readings
    figure, (whole, *charts) = panels(1 + len(groups), 1, 2.0 * len(groups) + 2.4, sharex=True)
    low, middle, high = (readings.quantile(level, axis=1) for level in (0.1, 0.5, 0.9))
    whole.fill_between(readings.index, low, high, color=PALE_BLUE, lw=0)
    whole.plot(middle, ".-", lw=0.9, ms=1.5)
    whole.set_title("All stations: the median, and the middle 80%")
    for axes, (title, members) in zip(charts, groups.items(), strict=True):
        for level, names in members.items():
            label = f"{_short(level)} ({len(names)})"
            axes.plot(readings[names].mean(axis=1), ".-", lw=0.8, ms=1, label=label)
        axes.set_title(title)
        corner: dict = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        axes.legend(fontsize=8, ncols=4, **corner)
    for axes in (whole, *charts):
        axes.set_ylabel(unit(network))
        axes.set_ylim(min(0, np.nanmin(readings)), None)
    date_axis(whole)
    caption = "Monthly means." if long else caption
    if groups:
        caption += " A group's line is the mean of its stations, whose number is in brackets."
    return Picture("series", figure, caption)


def _sampled(readings: pd.DataFrame) -> bool:
    """Whether the network rests on most days, so that a line must step over them."""
    return bool(readings.isna().all(axis=1).mean() > 0.4)


def _known(table: pd.DataFrame) -> np.ndarray:
    values = table.to_numpy().ravel()
    return values[np.isfinite(values)]


def _edges(values: np.ndarray) -> np.ndarray:
    """Bins that each hold as many possible values, where readings are whole numbers."""
    edges = np.histogram_bin_edges(values, int(np.clip(np.sqrt(len(values)), 5, 50)))
    if (values == values.round()).all():
        step = np.ceil(edges[1] - edges[0])
        return np.arange(values.min() - 0.5, values.max() + step, step)
    return edges


def histograms(network: Network, logs: pd.DataFrame) -> Picture:
    figure, (before, after) = panels(1, 2, 2.9)
    readings = _known(network.readings)
    edges = np.histogram_bin_edges(_known(logs), int(np.clip(np.sqrt(len(readings)), 5, 30)))
    if (readings == readings.round()).all():
        # Each bin ends half way between two whole numbers, so that none is empty by rounding.
        edges = np.log(np.unique([np.exp(edges[0]).round() - 0.5, *np.exp(edges).round() + 0.5]))
    # A few extremes would squeeze all the rest into one bar.
    drawn = readings[readings <= np.quantile(readings, 0.999, method="higher")]
    _histogram(before, readings, _edges(drawn), "Readings")
    _histogram(after, _known(logs), edges, "Their logs")
    before.set(xlabel=_label(network), ylabel="density")
    after.set_xlabel("natural log")
    caption = "The line is the normal distribution of the same mean and spread. Its skewness is 0."
    if beyond := len(readings) - len(drawn):
        caption += f" Readings above {drawn.max():.3g} are beyond the left chart: {beyond:,}."
    return Picture("histograms", figure, caption)


def _histogram(axes: Axes, values: np.ndarray, edges: np.ndarray, title: str) -> None:
    axes.set_title(title)
    if len(values) < 3 or not np.ptp(values):
        axes.hist(values, color=PALE_BLUE)
        return
    axes.stairs(*np.histogram(values, edges, density=True), fill=True, color=PALE_BLUE)
    grid = np.linspace(edges[0], edges[-1], 300)
    axes.plot(grid, norm.pdf(grid, values.mean(), values.std()), lw=1.2)
    axes.set_title(f"{title}: skewness {pd.Series(values).skew():.2f}")


def boxes(network: Network, logs: pd.DataFrame) -> Picture:
    figure, charts = panels(2, 2, 5.0, sharex="col", sharey="row", width_ratios=[12, 7])
    cycles = [(MONTHS, network.days.month - 1), (WEEKDAYS, network.days.day_of_week)]
    drawn = [(table, *cycle) for table in (network.readings, logs) for cycle in cycles]
    for axes, (table, names, numbers) in zip(charts, drawn, strict=True):
        for number in range(len(names)):
            if len(values := _known(table[numbers == number])):
                low, lower, middle, upper, high = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95])
                axes.vlines(number, low, high, color=GREY, lw=1, zorder=1)
                axes.bar(number, upper - lower, 0.6, lower, color=PALE_BLUE, edgecolor=GREY, lw=0.6)
                axes.hlines(middle, number - 0.3, number + 0.3, color=BLUE, lw=1.8)
        axes.set_xticks(range(len(names)), names, size=9)
        axes.use_sticky_edges = False
    charts[0].set(title="By month", ylabel=_label(network))
    charts[1].set_title("By weekday")
    charts[2].set_ylabel("natural log")
    caption = "Before and after the log. A box holds the middle half, and its line the middle 90%."
    return Picture("distributions", figure, caption)


def autocorrelation(table: pd.DataFrame, step: str) -> Picture:
    partial = table.dropna(subset="partial")
    figure, charts = panels(1, 2 if len(partial) else 1, 2.9, sharey=True)
    axes = charts[0]
    if not table["log"].equals(table["deseasoned"]):
        axes.plot(table["lag"], table["log"], ".-", color=GREY, lw=1, label="logs")
        axes.plot([], ".-", color=BLUE, lw=1, label="logs without their season")
        axes.legend(fontsize=8, loc="upper right")
    axes.fill_between(table["lag"], table["q10"], table["q90"], color=PALE_BLUE, lw=0)
    axes.plot(table["lag"], table["deseasoned"], ".-", color=BLUE, lw=1)
    axes.set_title("Autocorrelation")
    caption = "The median station, and a band that holds 80% of them."
    if len(partial):
        charts[1].bar(partial["lag"], partial["partial"], 0.6, color=BLUE)
        charts[1].set_title("Partial autocorrelation")
        caption += " The bars that stand out suggest the order of an autoregression."
    for axes in charts:
        axes.axhline(0, color=GREY, lw=0.7)
        axes.set(xlabel=f"lag, {step}s", ylim=(min(-0.1, *axes.get_ylim()), 1))
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    return Picture("autocorrelation", figure, caption)


def exceedance_map(network: Network, years: pd.DataFrame, daily: Limit) -> Picture:
    """Draw where the daily limit is passed."""
    limit = daily.rule.limit
    allowed = daily.rule.allowed or 0
    worst = years.groupby("station")[daily.column].max().reindex(network.stations.index)
    figure, (axes,) = map_panels(network)
    over = (worst > allowed).to_numpy()
    rims = {"edgecolors": np.where(over, "#000", GREY), "linewidths": np.where(over, 1.0, 0.4)}
    scale = {"vmin": 0, "vmax": max(worst.max(), allowed, 1)}
    draw_stations(axes, network, worst, f"days above {limit:g} µg/m³", **rims, **scale)
    caption = "In each station's worst year. " if years["year"].nunique() > 1 else ""
    caption += f"A black rim marks more than the {counted(allowed, 'day')} allowed."
    return Picture("limit_map", figure, caption)


def exceedance_days(network: Network, daily: Limit) -> Picture:
    """Draw when the daily limit is passed."""
    figure, (axes,) = panels(height=2.1)
    above = (network.readings >= daily.rule.exceeded_from).sum(axis=1)
    share = above / network.readings.count(axis=1).clip(lower=1)
    axes.stairs(share, date2num(network.days[0]) + np.arange(len(share) + 1), fill=True, color=RED)
    axes.set(title=f"Stations above {daily.rule.limit:g} µg/m³", ylim=(0, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    date_axis(axes)
    return Picture("limit_days", figure, "Of the stations that have a reading that day.")
