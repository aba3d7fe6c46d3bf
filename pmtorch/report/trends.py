"""The page of `pmtorch trend`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pmtorch.core.errors import counted
from pmtorch.report.fit import changes_section
from pmtorch.report.maps import draw_stations, map_panels
from pmtorch.report.page import Block, Facts, Noted, Notice, Picture, Section, Table, write_page
from pmtorch.report.station_names import station_names
from pmtorch.report.style import BLUE, GREEN, GREY, RED, date_axis, interval_rows, panels
from pmtorch.report.terminal import say, show_doubts, show_remarks, show_table
from pmtorch.tasks.runs.folder import write_json
from pmtorch.tasks.runs.tables import write_table
from pmtorch.tasks.trend.estimates import Options, Trends

MOST_NAMED, MOST_DRAWN = 45, 12
LONGEST_NAME = 28


def publish(found: Trends, options: Options, folder: Path) -> None:
    network = found.network
    write_table(found.table, folder / "trends.csv")
    write_table(found.series, folder / "series.csv")
    if found.steps is not None:
        write_table(found.steps, folder / "steps.csv")
    if found.zones is not None:
        write_table(found.zones, folder / "zones.csv")
    write_json(found.metrics, folder / "metrics.json")
    title = f"The trend of {network.pollutant} in {network.title}"
    show_doubts(found.warnings)
    show_table(found.table, 12)
    if found.zones is not None:
        show_table(_zone_table(found.zones))
    say("\n".join(answers(found, options)))
    show_remarks(network, found.notes, found.warnings)
    write_page(folder, title, network, sections(found, options), found.warnings)


def _signed(percent: float) -> str:
    """Return a change to one decimal. One that rounds to nothing has no sign."""
    return f"{percent:+z.1f}%".replace("+0.0%", "0.0%").replace("-", "−")


def _interval(row: pd.Series) -> str:
    return f"{_signed(row['q2.5'])} to {_signed(row['q97.5'])}"


def _change(row: pd.Series, column: str, unit: str = "") -> str:
    """In words that claim a direction only where the interval does."""
    if row["q2.5"] <= 0 <= row["q97.5"]:
        return f"shows no clear change: {_signed(row[column])}{unit} (95%: {_interval(row)})"
    verb = "rose" if row[column] > 0 else "fell"
    size = f"{abs(row[column]):.1f}%"
    return f"{verb} by {'under 0.1%' if size == '0.0%' else size}{unit} (95%: {_interval(row)})"


def _zone_table(zones: pd.DataFrame) -> pd.DataFrame:
    """Return the zones' changes in words, each with its 95% interval."""

    def told(column: str, prefix: str = "") -> list[Noted]:
        ends = zones[[f"{prefix}q2.5", f"{prefix}q97.5"]].set_axis(["q2.5", "q97.5"], axis=1)
        return [
            Noted("–") if pd.isna(percent) else Noted(_signed(percent), _interval(ends.loc[row]))
            for row, percent in zones[column].items()
        ]

    table = pd.DataFrame({"zone": zones["zone"], "a year": told("percent_per_year")})
    if "step_percent" in zones:
        table["the step"] = told("step_percent", "step_")
    table["stations"] = zones["stations"]
    table["years"] = (zones["start"].dt.strftime("%Y") + zones["end"].dt.strftime("–%Y")).fillna(
        "–"
    )
    if (zones["remark"] != "").any():
        table["remark"] = zones["remark"]
    return table


def answers(found: Trends, options: Options) -> Iterator[str]:
    row, what = found.table.iloc[0], found.network.pollutant
    if found.steps is not None:
        yield f"At {options.date}, {what} in the network {_change(found.steps.iloc[0], 'percent')}."
        if options.inside:
            change = _change(found.steps.iloc[1], "percent")
            yield f"Against the other stations, {what} at those inside {change}."
    aside = ["the step"] * bool(options.date) + ["the weather"] * bool(found.metrics["weather"])
    yield (
        f"From {row['start']:%B %Y} to {row['end']:%B %Y}, "
        + f"{' and '.join(aside)} aside, " * bool(aside)
        + f"{what} {_change(row, 'percent_per_year', ' a year')}."
    )


def sections(found: Trends, options: Options) -> Iterator[Section]:
    yield Section("The answer", _overview(found, options))
    several = len(found.network.stations) > 1
    if found.steps is not None:
        caveat = (
            "A step is all that changed at that date, beyond the trend. It is the measure's doing "
            "only if nothing else began then."
        )
        if several and not options.inside:
            caveat += " inside=[A,B] names the stations that it applies to, for a sharper test."
        yield Section("The step", [caveat, Table(found.steps, "In percent, as in steps.csv.")])
    if found.zones is not None:
        caption = (
            "With 95% intervals, as in zones.csv. Each is of the zone's own years, and of places "
            "like its stations. Zones share their good and bad years, so two whose intervals "
            "overlap may still differ."
        )
        yield Section("Zones", [Table(_zone_table(found.zones), caption)])
    yield Section("Stations", _stations(found, options) if several else [])
    checks = [
        Notice(f"{check['name']}: {check['finding']}.", "good" if check["passed"] else "warning")
        for check in found.metrics["checks"]
    ]
    wander = (
        f"About the line, the level wanders by some {found.metrics['wander_percent']:.0f}% "
        "(one sd). The intervals allow for that, and for its being shared by all stations."
    )
    yield Section("Health and assumptions", [*checks, wander, *map(Notice, found.notes)])
    yield changes_section(found.network)


def _overview(found: Trends, options: Options) -> list[Block]:
    row, stations = found.table.iloc[0], found.table.iloc[1:].dropna()
    facts = {"a year": _signed(row["percent_per_year"]), "95% interval": _interval(row)}
    if len(stations) > 1:
        facts["stations clearly falling"] = f"{(stations['q97.5'] < 0).sum()} of {len(stations)}"
        facts["clearly rising"] = f"{(stations['q2.5'] > 0).sum()}"
    if found.metrics["weather"]:
        facts["of the daily variance is weather"] = f"{found.metrics['weather_share']:z.0%}"
    figure, (above, below) = panels(2, height=5.6, sharex=True, height_ratios=(1, 2))
    series = _draw(below, found, row["station"], options)
    above.plot(series["observed"], color=GREY, lw=1)
    above.set(title="Monthly means, as measured", ylabel="µg/m³", ylim=(0, None))
    removed = "the seasons and the weather" if found.metrics["weather"] else "the seasons"
    below.set(title=f"Without {removed}", ylabel="µg/m³")
    caption = "As in series.csv. The band holds the slow level with 95% chance."
    if len(found.network.stations) > 1:
        caption += " The network's series is built so that stations may open and close."
    caption += _draw_limits(below, found, options)
    figure.legend(loc="outside lower left", ncols=3, fontsize=9)
    return [
        *map(Notice, answers(found, options)),
        Facts(facts),
        Picture("normalised", figure, caption),
    ]


def _draw(axes: Axes, found: Trends, name: str, options: Options) -> pd.DataFrame:
    series = found.series[found.series["station"] == name].set_index("date").asfreq("MS")
    series.index += pd.Timedelta(days=14)
    axes.plot(series["adjusted"], ".", color=GREY, ms=3.5, label="a month")
    axes.fill_between(series.index, series["q2.5"], series["q97.5"], color=BLUE, alpha=0.2, lw=0)
    axes.plot(series["normalised"], color=BLUE, label="slow level")
    axes.plot(series["line"], "--", color=RED, lw=1.2, label="trend")
    if options.date:
        axes.axvline(pd.Timestamp(options.date), color="#333", lw=0.8)
    date_axis(axes)
    return series


def _draw_limits(axes: Axes, found: Trends, options: Options) -> str:
    """Those that the axes reach. The caption's sentence has all of them."""
    what = found.network.pollutant
    yearly = [x for x in options.shown(found.network).values() if x.yearly_limit]
    low, high = axes.get_ylim()
    for standard in yearly:
        if standard.yearly_limit and low < standard.yearly_limit < high:
            axes.axhline(standard.yearly_limit, color=GREEN, lw=0.8, ls=":")
            place = axes.get_yaxis_transform()
            axes.text(
                1,
                standard.yearly_limit,
                standard.label,
                transform=place,
                ha="right",
                va="bottom",
                size=8,
                color=GREEN,
            )
    if not yearly:
        return f" No yearly limit is set for {what}; the setting limits holds them."
    listed = "; ".join(f"{standard.label} {standard.yearly_limit:g}" for standard in yearly)
    return f" Yearly limits, in µg/m³: {listed}."


def _stations(found: Trends, options: Options) -> list[Block]:
    network, table = found.network, found.table.iloc[1:]
    names = station_names(network)
    table = table.assign(label=names.str.slice(0, LONGEST_NAME).to_numpy())
    ranked = table.dropna().sort_values("percent_per_year")
    listed = Table(
        table.drop(columns="label"), "As in trends.csv. Each is of the station's own years."
    )
    if ranked.empty:
        return [listed]
    figure, (axes,) = map_panels(network)
    reach = np.quantile(ranked["percent_per_year"].abs(), 0.95)
    km = network.km[ranked.index - 1]
    draw_stations(
        axes,
        network,
        ranked["percent_per_year"],
        "% a year",
        km,
        cmap="RdBu_r",
        vmin=-reach,
        vmax=reach,
    )
    drawn = ranked.iloc[np.unique(np.linspace(0, len(ranked) - 1, MOST_DRAWN).round().astype(int))]
    which = "Each station" if len(drawn) == len(ranked) else counted(len(drawn), "station")
    return [
        Picture(
            "stations",
            _ranking(ranked, found.table.iloc[0]),
            "Each station's 95% interval, and the network's in grey.",
        ),
        Picture("map", figure, "Blue is a fall, and red a rise."),
        Picture(
            "series",
            _small_multiples(found, drawn, options),
            f"{which}, from the lowest trend to the highest, in µg/m³.",
        ),
        listed,
    ]


def _ranking(ranked: pd.DataFrame, whole: pd.Series) -> Figure:
    figure, (axes,) = panels(height=0.9 + 0.19 * min(len(ranked), MOST_NAMED))
    axes.axvspan(whole["q2.5"], whole["q97.5"], color=GREY, alpha=0.2, lw=0)
    axes.axvline(0, color="#333", lw=0.8)
    clear = np.select([ranked["q97.5"] < 0, ranked["q2.5"] > 0], [BLUE, RED], GREY)
    interval_rows(
        axes, ranked.set_index("label").rename(columns={"percent_per_year": "q50"}), clear
    )
    if len(ranked) > MOST_NAMED:
        axes.set_yticks([])
    axes.set_xlabel("% a year")
    return figure


def _small_multiples(found: Trends, drawn: pd.DataFrame, options: Options) -> Figure:
    rows = (len(drawn) + 1) // 2
    figure, charts = panels(rows, 2, 1.6 * rows + 0.3, sharex=True)
    for axes, (_, row) in zip(charts, drawn.iterrows(), strict=False):
        _draw(axes, found, row["station"], options)
        axes.set_title(f"{row['label']}: {_signed(row['percent_per_year'])}")
    for axes in charts[len(drawn) :]:
        axes.set_axis_off()
    return figure
