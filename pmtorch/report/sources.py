"""The figures of a source apportionment."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from pmtorch.models.sources.search import PRICE_OF_A_SOURCE
from pmtorch.report.maps import draw_stations, map_panels
from pmtorch.report.page import Block, Picture, Section, Table
from pmtorch.report.style import (
    BLUE,
    COLOURS,
    GREY,
    RED,
    date_axis,
    elements_of,
    interval_rows,
    panels,
)
from pmtorch.tasks.runs.run import Run

MOST_STATIONS_LISTED = 60


def sections(run: Run) -> Iterator[Section]:
    sources = run.tables["sources"]
    titles = [f"{row.source}: {row.leading_species}" for row in sources.itertuples()]
    caption = (
        "Mean contribution to the samples in µg/m³, with its 95% interval, and share of the "
        "species' mass. The leading species are those of which a source explains the most; naming "
        "the source is left to you. Intervals take the model and the number of sources as right."
    )
    yield Section("Sources", [Table(sources, caption)])
    yield Section("Profiles", [_profiles(run.tables["profiles"], titles)])
    yield Section("Contributions", [_series(run.tables["contributions"], titles)])
    if "series" in run.tables:
        yield Section("Common series", [_common_series(run.tables["series"], titles)])
    if len(run.model.network.stations) > 1:
        yield Section("Amplitudes", [_maps(run, titles), *_coefficients(run)])
    if "delay" in run.posterior:
        yield Section("Delays", [_delays(run)])
    yield Section("Number of sources", _evidence(run.tables["evidence"]))
    caption = "How closely the fitted level follows the values above the detection limit."
    yield Section("Fit of each species", [Table(run.tables["species"], caption)])


def _colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def _plain_numbers(axes: Axes) -> None:
    axes.yaxis.set_major_formatter("{x:,g}")
    axes.yaxis.set_minor_locator(NullLocator())


def _profiles(profiles: pd.DataFrame, titles: list[str]) -> Picture:
    figure, charts = panels(
        len(titles), 2, 1.15 * len(titles) + 1.3, 9.5, sharex=True, sharey="col"
    )
    for number, (_, rows) in enumerate(profiles.groupby("source")):
        explained, made_of = charts[2 * number : 2 * number + 2]
        place, colour = np.arange(len(rows)), _colour(number)
        explained.bar(place, 100 * rows["explained"], color=colour, alpha=0.75)
        bounds = 100 * rows["explained_q2.5"], 100 * rows["explained_q97.5"]
        explained.vlines(place, *bounds, color="#222", lw=1)
        explained.set(title=titles[number], ylabel="% explained", ylim=(0, 100))
        made_of.vlines(place, 100 * rows["q2.5"], 100 * rows["q97.5"], color=colour, lw=1.4)
        made_of.scatter(place, 100 * rows["mean"], color=colour, s=12)
        made_of.set(yscale="log", ylabel="% of mass", ylim=(100 * profiles["mean"].min() / 3, 150))
        _plain_numbers(made_of)
        for axes in (explained, made_of):
            axes.set_xticks(place, list(rows["species"]), rotation=90, size=8)
            axes.grid(axis="y", color="#e8e8e8")
            axes.set_axisbelow(True)
    caption = (
        "Left: how much of each species a source explains. Right: what the source is made of. "
        "Lines are 95% intervals."
    )
    return Picture("profiles", figure, caption)


def _series(contributions: pd.DataFrame, titles: list[str]) -> Picture:
    figure, charts = panels(len(titles), 1, 1.15 * len(titles) + 0.5, sharex=True)
    single = contributions["station"].nunique() == 1
    for number, (_, rows) in enumerate(contributions.groupby("source")):
        days = rows.groupby("date")
        middle = days["mean"].mean()
        low, high = (days["q2.5"], days["q97.5"]) if single else (days["mean"], days["mean"])
        axes, colour = charts[number], _colour(number)
        axes.fill_between(middle.index, low.min(), high.max(), color=colour, alpha=0.2, lw=0)
        axes.plot(middle, color=colour, lw=0.9)
        axes.set(title=titles[number], ylabel="µg/m³")
        date_axis(axes)
    caption = (
        "Each source's contribution on the sampled days, with its 95% band."
        if single
        else "The mean over the stations on each sampled day, and the range from the lowest "
        "station to the highest. contributions.csv has each station's own, with intervals."
    )
    return Picture("contributions", figure, caption)


def _common_series(series: pd.DataFrame, titles: list[str]) -> Picture:
    figure, charts = panels(len(titles), 1, 1.15 * len(titles) + 0.5, sharex=True)
    for number, (_, rows) in enumerate(series.groupby("source")):
        axes, colour = charts[number], _colour(number)
        axes.fill_between(rows["date"], rows["q2.5"], rows["q97.5"], color=colour, alpha=0.3, lw=0)
        axes.plot(rows["date"], rows["mean"], color=colour, lw=0.9)
        axes.set(title=titles[number], ylabel="× typical")
        date_axis(axes)
    caption = (
        "The course that all stations share, with its 95% band, as in series.csv. A station sees "
        "it after its delay, and multiplied by its amplitude."
    )
    return Picture("series", figure, caption)


def _maps(run: Run, titles: list[str]) -> Picture:
    network, columns = run.model.network, min(2, len(titles))
    figure, maps = map_panels(network, columns, -(-len(titles) // columns))
    amplitudes = run.posterior["amplitude"].mean(["chain", "draw"]).to_numpy()
    for axes, title, values in zip(maps, titles, amplitudes, strict=False):
        draw_stations(axes, network, values, "µg/m³", vmin=0)
        axes.set_title(title)
    for axes in maps[len(titles) :]:
        axes.remove()
    return Picture("amplitudes", figure, "Each source's typical contribution at each station.")


def _coefficients(run: Run) -> list[Block]:
    rows = elements_of(run.summary, "beta")
    rows = rows[~rows.index.str.endswith(",intercept")]
    if rows.empty:
        return []
    figure, (axes,) = panels(height=0.22 * len(rows) + 0.8)
    axes.axvline(0, color=GREY, lw=0.8)
    interval_rows(axes, rows.rename(lambda label: "source " + label.replace(",", ", ", 1)))
    axes.set_xlabel("effect on the log amplitude")
    caption = "Medians and 95% intervals, for one standard deviation of a covariate or from 0 to 1."
    return [Picture("coefficients", figure, caption)]


def _delays(run: Run) -> Picture:
    delay = run.posterior["delay"]
    bounds = delay.quantile([0.025, 0.5, 0.975], ["chain", "draw"]).transpose(
        ..., "station", "quantile"
    )
    stations = delay["station"].to_numpy()
    each = bounds.to_numpy().reshape(-1, len(stations), 3)
    shown = np.argsort(-np.abs(each[..., 1]).max(0))[:MOST_STATIONS_LISTED]
    shown = shown[np.argsort(each[0, shown, 1])]
    figure, charts = panels(1, len(each), 0.16 * len(shown) + 1, sharex=True, sharey=True)
    for number, (axes, values) in enumerate(zip(charts, each, strict=True)):
        axes.axvline(0, color=GREY, lw=0.8)
        rows = pd.DataFrame(values[shown], stations[shown], ["q2.5", "q50", "q97.5"])
        interval_rows(axes, rows, _colour(number))
        axes.tick_params(axis="y", labelsize=7)
        axes.set(xlabel="days late", title=f"source {number + 1}" if "source" in delay.dims else "")
    caption = (
        "How much later than the network a station sees the smooth series, with 95% intervals. "
        "Do not read it as travel time: a station whose seasons differ from the network's gets a "
        "delay too, and samples every third day say little about one of hours."
    )
    return Picture("delays", figure, caption)


def _evidence(evidence: pd.DataFrame) -> list[Block]:
    if len(evidence) == 1:
        return [
            "Only one number of sources was tried. The data choose it with model.n_sources=null."
        ]
    numbers, gains = evidence["n_sources"][1:], evidence["log_evidence"].diff()[1:]
    kept = numbers <= evidence["n_sources"][evidence["chosen"]].item()
    figure, (axes,) = panels(height=2.8)
    axes.bar(numbers, gains, 0.6, color=np.where(kept, BLUE, GREY))
    axes.axhline(PRICE_OF_A_SOURCE, color=RED, lw=1, ls="--")
    axes.set_yscale("symlog", linthresh=PRICE_OF_A_SOURCE)
    _plain_numbers(axes)
    axes.set(xticks=numbers, xlabel="source added", ylabel="gain in log evidence")
    shown = "What each further source gains. It must pass the dashed line; the blue ones were kept."
    caption = (
        "A fit that has not settled was stopped once it could no longer catch up, so its evidence "
        "is too low. The smallest share counts every species alike."
    )
    return [Picture("evidence", figure, shown), Table(evidence, caption)]
