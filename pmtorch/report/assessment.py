"""The page that an analyst passes on: the answer, then maps, validation and health."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from pmtorch.core.errors import counted
from pmtorch.core.network import Network
from pmtorch.report import validation as validation_page
from pmtorch.report import zones
from pmtorch.report.fit import changes_section, checks_table, verdict
from pmtorch.report.maps import draw_stations, map_panels
from pmtorch.report.page import Block, Facts, Notice, Picture, Section, Table, write_page
from pmtorch.report.surfaces import Basemap, Quantity, chance_of
from pmtorch.report.terminal import say, show_doubts, show_remarks, show_table
from pmtorch.tasks.assessment import Assessment
from pmtorch.tasks.runs.rasters import write_maps
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.runs.tables import write_table
from pmtorch.tasks.scoring.compliance import days_columns
from pmtorch.tasks.scoring.limits import Standard
from pmtorch.tasks.validation import Validation

SURE = 0.95
COUNTING = (
    f"Limits in µg/m³. A station counts when the chance is {SURE:.0%} or more, and is in doubt "
    f"above {1 - SURE:.0%}."
)
METHOD = (
    "A station's figures are its own readings, with each gap filled many times over from the "
    "model. A cell's figures are those that a station there would have recorded, noise included. "
    "They are estimates for planning, and no statement of legal compliance."
)


def _period(rows: pd.DataFrame) -> str:
    row = rows.iloc[0]
    first, last = row["first"], row["last"]
    part = f"part of {row['year']} ({first.day} {first:%b} to {last.day} {last:%b})"
    return str(row["year"]) if row["whole_year"] else part


def _judged(assessment: Assessment) -> dict[str, Standard]:
    return {k: s for k, s in assessment.standards.items() if f"p_{k}" in assessment.stations}


def _rule(standard: Standard) -> str:
    rules = [f"a mean of at most {standard.yearly:g} µg/m³"] if standard.yearly else []
    if standard.daily:
        rules.append(f"at most {standard.days} days above {standard.daily:g} µg/m³")
    return ", and ".join(rules)


def station_names(network: Network) -> pd.Series:
    """With its name beside its code, if a station has both."""
    codes = network.stations.index.to_series()
    names = network.stations.get("name", codes).fillna(codes).astype(str)
    return names.where(names == codes, names + " (" + codes + ")")


def answer(assessment: Assessment, year: int, network: Network) -> str:
    rows = assessment.stations.query(f"year == {year}")
    highest = rows.loc[rows["annual_mean"].idxmax()]
    text = (
        f"In {_period(rows)}, mean {network.pollutant} ran from {rows['annual_mean'].min():.0f} to "
        f"{highest['annual_mean']:.0f} µg/m³ across {counted(len(rows), 'station')}, highest at "
        f"{station_names(network)[highest['station']]}."
    )
    for key, standard in list(_judged(assessment).items())[:1]:
        chance = rows[f"p_{key}"]
        doubtful = int(chance.between(1 - SURE, SURE, "neither").sum())
        text += (
            f" The limits of “{standard.label}” ({_rule(standard)}) were "
            f"{'broken' if highest['whole_year'] else 'broken within that period'} at "
            f"{(chance >= SURE).sum()} of them"
            + (f"; gaps leave {doubtful} more in doubt." if doubtful else ".")
        )
    return text


def overview(assessment: Assessment, year: int) -> pd.DataFrame:
    """A row for each limit."""
    stations = assessment.stations.query(f"year == {year}")
    rows = []
    for key, standard in _judged(assessment).items():
        rules = {"mean": f"mean over {standard.yearly or 0:g}"}
        rules["days"] = f"more than {standard.days} days over {standard.daily or 0:g}"
        for part, rule in rules.items():
            if (column := f"p_{key}_{part}") not in stations:
                continue
            chance = stations[column]
            row = {
                "standard": standard.label,
                "broken by": rule,
                "stations": (chance >= SURE).sum(),
            }
            row["in doubt"] = chance.between(1 - SURE, SURE, "neither").sum()
            if (cells := zones.quotable_cells(assessment, year)) is not None:
                share = np.average(cells[column], weights=cells["area_km2"])
                row["expected share of the map"] = f"{share:.0%}"
            rows.append(row)
    return pd.DataFrame(rows)


def _counts(assessment: Assessment, rows: pd.DataFrame) -> Facts:
    broken = {s.label: (rows[f"p_{k}"] >= SURE).sum() for k, s in _judged(assessment).items()}
    return Facts({f"stations over: {label}": f"{n} of {len(rows)}" for label, n in broken.items()})


def write_numbers(assessment: Assessment, folder: Path) -> None:
    """Write the tables and the maps, which stand whatever becomes of the page."""
    write_table(assessment.stations, folder / "assessment.csv")
    if assessment.cells is not None and assessment.maps is not None:
        write_table(assessment.cells, folder / "cells.csv")
        if assessment.zones is not None:
            write_table(assessment.zones, folder / "zones.csv")
        rasters = [str(name) for name in assessment.maps if "_q" not in str(name)]
        write_maps(assessment.maps, rasters, folder)


def publish(run: Run, assessment: Assessment, validation: Validation | None, folder: Path) -> None:
    """Give the answer on the terminal and as a page."""
    network = run.network
    show_doubts(assessment.warnings)
    for year in assessment.stations["year"].unique():
        say("\n".join([answer(assessment, year, network), *zones.summary(assessment, year)]))
        show_table(overview(assessment, year))
    show_remarks(network, assessment.notes, assessment.warnings)
    title = f"{network.pollutant} in {network.title} against its limits"
    write_page(folder, title, network, sections(run, assessment, validation), assessment.warnings)


def sections(run: Run, assessment: Assessment, validation: Validation | None) -> Iterator[Section]:
    network = run.model.network
    by_year = dict(reversed(list(assessment.stations.groupby("year"))))
    for year, rows in by_year.items():
        blocks: list[Block] = [answer(assessment, year, network)]
        if rows["whole_year"].all():
            blocks.append(_counts(assessment, rows))
        blocks += zones.summary(assessment, year)
        if validation is not None and validation.as_map and year == max(by_year):
            blocks.append(validation_page.of_the_map(validation, network))
        blocks.append(Table(overview(assessment, year), COUNTING))
        yield Section(f"The answer for {_period(rows)}", blocks)
    base = Basemap(assessment.grid) if assessment.grid else None
    if base:
        from pmtorch.report.explorer import explorer, most_frames  # Bokeh is slow to import

        years = list(by_year)[: most_frames(base, 2 + len(assessment.standards))][::-1]
        frames = [_period(by_year[year]).replace("part", "Part") for year in years]
        shown = explorer(base, _quantities(assessment, network, years), frames, len(years) - 1)
        yield Section("Map", [shown])
    for year, rows in by_year.items():
        yield Section(f"Zones in {_period(rows)}", zones.blocks(assessment, year))
        yield Section(
            f"Figures of {_period(rows)}", list(_pictures(assessment, network, base, rows))
        )
        yield Section(f"Stations in {_period(rows)}", [_stations(assessment, network, rows)])
    yield Section("How to read this", [METHOD, *map(Notice, assessment.notes)])
    if validation is not None:
        yield Section("How good the model is", validation_page.blocks(validation, network))
    yield Section("Health of the fit", [verdict(run), checks_table(run)])
    yield changes_section(run.network)


def _quantities(assessment: Assessment, network: Network, years: list[int]) -> list[Quantity]:
    def values(name: str) -> tuple[np.ndarray | None, np.ndarray]:
        maps, stations = assessment.maps, assessment.stations
        by_year = stations.pivot(index="year", columns="station", values=name)
        cells = None if maps is None else maps[name].sel(year=years).to_numpy()
        return cells, by_year.loc[years, network.stations.index].to_numpy()

    def contour(name: str, limits: dict[float, str]) -> tuple[float, str] | None:
        """The first limit that the map crosses."""
        cells = values(name)[0]
        crossed = (
            x
            for x in limits.items()
            if cells is not None and np.nanmin(cells) < x[0] < np.nanmax(cells)
        )
        return next(crossed, None)

    standards = assessment.standards
    limits = {
        s.yearly: f"the limit of {s.yearly:g} µg/m³ ({s.label})"
        for s in standards.values()
        if s.yearly
    }
    mean = Quantity("annual_mean", f"Mean {network.pollutant}", "µg/m³", *values("annual_mean"))
    quantities = [mean._replace(contour=contour("annual_mean", limits))]
    for key, name in list(days_columns(standards).items())[:1]:
        daily, days, label = standards[key].daily, standards[key].days, standards[key].label
        line = contour(name, {days: f"the {days} days allowed ({label})"} if days else {})
        quantities.append(
            Quantity(name, f"Days above {daily:g} µg/m³", "days", *values(name), contour=line)
        )
    for key, standard in _judged(assessment).items():
        title = f"Chance of breaking the limits: {standard.label}"
        quantities.append(chance_of(f"p_{key}", title, *values(f"p_{key}")))
    return quantities


def _pictures(
    assessment: Assessment, network: Network, base: Basemap | None, rows: pd.DataFrame
) -> Iterator[Picture]:
    year = rows["year"].iloc[0]
    for quantity in _quantities(assessment, network, [year]):
        title = f"{quantity.title}, {_period(rows)}"
        if base:
            figure = base.figure(quantity, 0, title)
        else:
            figure, (axes,) = map_panels(network)
            style = dict(zip(("vmin", "vmax"), quantity.ends, strict=True))
            draw_stations(
                axes,
                network,
                rows[quantity.name],
                quantity.unit,
                None,
                cmap=quantity.colours,
                **style,
            )
            axes.set_title(title)
        caption = f"{quantity.title}. Circles are stations, on the same scale."
        yield Picture(f"{quantity.name}_{year}", figure, caption)


def _stations(assessment: Assessment, network: Network, rows: pd.DataFrame) -> Table:
    def with_interval(name: str, digits: int) -> list[str]:
        middle, low, high = (rows[f"{name}_{q}"] for q in ("q50", "q2.5", "q97.5"))
        return [
            f"{m:.{digits}f}" + (f" ({a:.{digits}f}–{b:.{digits}f})" if a < b else "")
            for m, a, b in zip(middle, low, high, strict=True)
        ]

    first, column = next(iter(days_columns(assessment.standards).items()), (None, "annual_mean"))
    rows = rows.sort_values(column, ascending=False)
    table = pd.DataFrame(
        {"station": rows["station"].map(station_names(network)), "days read": rows["readings"]}
    )
    table["mean, µg/m³"] = with_interval("annual_mean", 1)
    if first:
        table[f"days above {assessment.standards[first].daily:g}"] = with_interval(column, 0)
    if "enough_days" in rows:
        table.insert(2, "enough to count", rows["enough_days"])
    for key, standard in _judged(assessment).items():
        table[standard.label] = rows[f"p_{key}"].map("{:.0%}".format)
    caption = (
        "The worst first, with 95% intervals. The last columns give the chance that a limit was "
        "broken. assessment.csv has more."
    )
    return Table(table, caption)
