"""The page of `pmtorch explore`."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from pmtorch.core.days import by_day
from pmtorch.core.errors import counted
from pmtorch.core.instruments import references
from pmtorch.core.network import Network, coordinate_columns
from pmtorch.core.region import is_one_spot
from pmtorch.report import explore_figures as figures
from pmtorch.report import explore_zones, variograms
from pmtorch.report.page import Block, Facts, Notice, Section, Table, cell, count_fact, write_page
from pmtorch.report.terminal import say, show_doubts, show_remarks
from pmtorch.tasks.exploration import Exploration, zone_members
from pmtorch.tasks.runs.tables import write_table
from pmtorch.tasks.scoring.compliance import Figures, Limit
from pmtorch.tasks.simulation import write_network

ROWS_SHOWN = 400
# A mean of fewer readings than this share of the year says little about the yearly limit.
SHARE_FOR_A_YEAR = 0.75


def publish(
    found: Exploration, sampled: dict[str, pd.DataFrame], doubts: list[str], folder: Path
) -> None:
    network = found.network
    write_network(network, folder)
    for name, table in (found.tables | sampled).items():
        write_table(table, folder / f"{name}.csv")
    show_doubts(doubts)
    say("\n".join(headlines(found)))
    show_remarks(network, doubts=doubts)
    title = f"{network.pollutant} in {network.title}"
    write_page(folder, title, network, sections(found, sampled), doubts)


def sections(found: Exploration, sampled: Mapping[str, pd.DataFrame]) -> Iterator[Section]:
    """`sampled` are the network's variograms."""
    network = found.network
    yield Section("Network", _overview(found))
    yield Section("Cleaning", _cleaning(found))
    if len(network.days) > 1:
        yield Section("Coverage and gaps", _coverage(found))
        yield Section("Series", [figures.series(network)])
    if zones := zone_members(network):
        yield Section("By zone", explore_zones.blocks(network, zones, found.tables["by_zone"]))
    if network.clock.hourly:
        yield Section("The day and the week", [figures.by_hour(network)])
    yield Section("Distributions", _distributions(found))
    if len(correlations := found.tables.get("autocorrelation", ())):
        yield Section("Autocorrelation", [figures.autocorrelation(correlations, network.step)])
    yield variograms.section(network, sampled)
    if network.dated:
        yield Section("Days above the limit", _limits(found))
    yield Section("Weather", _weather(found))
    yield Section("Species", _species(network))


def headlines(found: Exploration) -> list[str]:
    facts = _facts(found.network)
    lines = [", ".join(f"{value} {label}" for label, value in facts.items()) + "."]
    return lines + _against_the_first_limit(found)


def _facts(network: Network) -> dict[str, str]:
    values = network.readings.to_numpy()
    facts = count_fact(len(network.stations), "station")
    if network.dated:
        facts |= count_fact(network.days.normalize().nunique(), "day")
        facts[f"of station-{network.step}s read"] = f"{np.isfinite(values).mean():.1%}"
    facts[f"{figures.unit(network)} on average".strip()] = cell(np.nanmean(values))
    return facts | {"at most": cell(np.nanmax(values))}


def _overview(found: Exploration) -> list[Block]:
    network = found.network
    blocks: list[Block] = [Facts(_facts(network))]
    blocks.append(_the_one_spot(network) if is_one_spot(network) else figures.station_map(network))
    kinds = network.stations.filter(["area", "type"]).astype(object).fillna("unknown")
    if kinds.shape[1] == 2:
        counts = pd.crosstab(kinds["area"].map(str), kinds["type"].map(str))
        table = counts.rename_axis(index="area", columns=None).reset_index(allow_duplicates=True)
        blocks.append(Table(table, "Stations by area and type."))
    if network.holdout is not None:
        count = len(network.holdout.stations)
        blocks.append(Notice(f"This page leaves out the stations kept for validation ({count})."))
    return blocks


def _the_one_spot(network: Network) -> str:
    place = network.stations[coordinate_columns(network.stations)].iloc[0]
    coordinates = ", ".join(f"{axis} {value:.7g}" for axis, value in place.items())
    return f"All the readings are from one spot, at {coordinates}, so no map is drawn."


def _cleaning(found: Exploration) -> list[Block]:
    changes = found.tables["changes"]
    if changes.empty:
        return ["Nothing was changed on the way in."]
    return [Table(changes, "What was done to the data on the way in.")]


def _with_names(table: pd.DataFrame, network: Network) -> pd.DataFrame:
    """Where stations go by codes, their names beside them."""
    if "name" not in network.stations:
        return table
    names = table["station"].map(network.stations["name"]).rename("name")
    return pd.concat([table["station"], names, table.drop(columns="station")], axis=1)


def _coverage(found: Exploration) -> list[Block]:
    table = found.tables["coverage"].sort_values("coverage", kind="stable").head(ROWS_SHOWN)
    table = _with_names(table.drop(columns=["first", "last"]), found.network)
    table = table.assign(coverage=100 * table["coverage"]).rename(
        columns={"coverage": "coverage, %", "longest_gap": f"longest gap, {found.network.step}s"}
    )
    caption = "The stations with the fewest readings first. coverage.csv has them all."
    return [figures.gaps(found.network), Table(table, caption)]


def _distributions(found: Exploration) -> list[Block]:
    network, logs = found.network, found.logs
    blocks: list[Block] = [figures.histograms(network, logs)]
    if len(network.days) > 1:
        blocks.append(figures.boxes(network, logs))
    if unlogged := int((network.readings <= 0).sum().sum()):
        text = f"Readings of zero or less have no log, and are left out of the logs: {unlogged:,}."
        blocks.append(Notice(f"{text} Set data.floor before fitting on the log scale.", "warning"))
    return blocks


def _counted(found: Exploration) -> Limit | None:
    """Return the first limit that allows a number of days in a year above a daily mean."""
    counts = (x for x in found.figures.judged() if x.column.startswith("days_over_"))
    return None if found.tables["years"].empty else next(counts, None)


def _against_the_first_limit(found: Exploration) -> list[str]:
    if not found.network.dated or (limit := _counted(found)) is None:
        return []
    years = found.tables["years"]
    over = limit.rule.broken_by(years[limit.column].to_numpy())
    what = "station" if years["year"].nunique() == 1 else "station-year"
    label = found.figures.standards[limit.key].label
    allowed = counted(limit.rule.allowed or 0, "day")
    return [
        f"{over.sum():,} of {counted(len(years), what)} read above {limit.rule.written_limit} on "
        f"more than the {allowed} allowed ({label}), counting measured days only."
    ]


def _limits(found: Exploration) -> list[Block]:
    network, years = found.network, found.tables["years"]
    if not found.figures.standards:
        return [
            f"No limit values are set for {network.pollutant} by the {network.step}. The setting "
            "limits holds them."
        ]
    blocks: list[Block] = [
        *map(Notice, _against_the_first_limit(found)),
        "A gap or a part of a year can only lower a count of days or hours. pmtorch assess fills "
        "the gaps from a fit.",
    ]
    order = ["mean"]
    if limit := _counted(found):
        daily = by_day(references(network))
        if not is_one_spot(daily):
            blocks.append(figures.exceedance_map(daily, years, limit))
        blocks.append(figures.exceedance_days(daily, limit))
        order.insert(0, limit.column)
    caption = (
        "How many stations break each limit. A mean or a percentile counts where a station has "
        f"readings for {SHARE_FOR_A_YEAR:.0%} of the year, or the standard's own coverage. A "
        "figure of several years leaves out earlier years without that coverage. Figures are "
        "rounded as each standard says."
    )
    blocks.append(Table(_breaches(years, found.figures), caption))
    worst = (
        _with_names(years.sort_values(order, ascending=False), network)
        .filter(regex="^(?!enough_for_)")
        .astype({"year": str})
        .rename(columns=lambda name: name.replace("_", " "))
    )
    return [*blocks, Table(worst.head(ROWS_SHOWN), "The worst first. years.csv has them all.")]


def _breaches(years: pd.DataFrame, needed: Figures) -> pd.DataFrame:
    rows = []
    for year, stations in years.groupby("year"):
        is_mostly_read = stations["readings"] >= SHARE_FOR_A_YEAR * 365
        for limit in needed.judged():
            is_enough = is_mostly_read | stations.get(f"enough_for_{limit.key}", False)
            counting = stations if limit.rule.statistic == "count" else stations[is_enough]
            broken = limit.rule.broken_by(counting[limit.recorded].dropna().to_numpy())
            rows.append(
                {
                    "year": str(year),
                    "standard": needed.standards[limit.key].label,
                    "limit": limit.rule.in_words,
                    "stations over": f"{broken.sum():,} of {len(broken):,}" if len(broken) else "–",
                }
            )
    return pd.DataFrame(rows)


def _weather(found: Exploration) -> list[Block]:
    logs = pd.Series((found.logs - found.logs.mean()).to_numpy().ravel())
    rows = []
    for name, daily in found.network.weather.items():
        values = pd.Series(daily.to_numpy().ravel())
        own = pd.Series((daily - daily.mean()).to_numpy().ravel())
        both = own.notna() & logs.notna()
        varies = own[both].std() > 0 and logs[both].std() > 0
        correlation = round(own.corr(logs), 2) if varies else np.nan
        summary = values.agg(["min", "mean", "max"])
        rows.append((name, 100 * values.notna().mean(), *summary, correlation))
    table = pd.DataFrame(rows, columns=["name", "coverage, %", "min", "mean", "max", "correlation"])
    caption = (
        "The names are those that a model's formula takes. The correlation is with the log of the "
        "readings, within stations; it includes the seasons that both share."
    )
    return [Table(table, caption)] if rows else []


def _species(network: Network) -> list[Block]:
    if network.species is None:
        return []
    values = network.species["value"].to_series().dropna().groupby("species", sort=False)
    table = values.agg(values="count", mean="mean", median="median", max="max")
    table["zero or less, %"] = values.agg(lambda own: 100 * (own <= 0).mean())
    return [Table(table.sort_values("mean", ascending=False).reset_index(), "In µg/m³.")]
