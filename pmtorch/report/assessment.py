"""The page that an analyst passes on: the answer and its map, then zones, stations and health."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from pmtorch.core.errors import counted, some
from pmtorch.core.network import Network
from pmtorch.report import amounts, answer, breaches, deaths, indicators, zones
from pmtorch.report import validation as validation_page
from pmtorch.report.breaches import period
from pmtorch.report.fit import changes_section, checks_table, verdict
from pmtorch.report.page import Block, Noted, Notice, Picture, Section, Table, where, write_page
from pmtorch.report.station_names import naming_note, station_labels, station_names, with_names
from pmtorch.report.surfaces import Basemap, Quantity, chance_of, stations_figure
from pmtorch.report.terminal import say, show_doubts, show_remarks, show_table
from pmtorch.tasks.assessment import Assessment
from pmtorch.tasks.runs.rasters import write_maps
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.runs.tables import write_table
from pmtorch.tasks.scoring.compliance import ANNUAL_MEAN, LEVELS, Limit
from pmtorch.tasks.scoring.rules import Rule
from pmtorch.tasks.validation import Validation

METHOD = (
    "A station's figures are its own readings, with each gap filled many times over from the "
    "model. A cell's figures are those that a station there would have recorded, noise included. "
    "They are estimates for planning, and no statement of legal compliance."
)
# The first map is small, and is shown on screens of many pixels an inch.
LEADING_SHARPNESS = 1.7


def write_numbers(assessment: Assessment, folder: Path) -> None:
    """Write the tables and the maps, which stand whatever becomes of the page."""
    write_table(assessment.stations, folder / "assessment.csv")
    if assessment.indicators is not None:
        write_table(assessment.indicators, folder / "indicators.csv")
    if assessment.impact is not None:
        write_table(assessment.impact, folder / "impact.csv")
    if assessment.cells is not None and assessment.maps is not None:
        write_table(assessment.cells, folder / "cells.csv")
        if assessment.zones is not None:
            write_table(assessment.zones, folder / "zones.csv")
        quantiles = tuple(f"_{level}" for level in LEVELS)
        rasters = [str(name) for name in assessment.maps if not str(name).endswith(quantiles)]
        write_maps(assessment.maps, rasters, folder)


def publish(run: Run, assessment: Assessment, validation: Validation | None, folder: Path) -> None:
    """Give the answer on the terminal and as a page."""
    network = assessment.network
    names = station_names(network)
    show_doubts(assessment.warnings)
    for _, rows in assessment.stations.groupby("year"):
        lines = [answer.extremes(rows, network, names)]
        lines += map(str, answer.headlines(assessment, network, rows))
        lines += [notice.text for notice in _contradictions(assessment, rows, names)]
        say("\n".join(lines))
        if breaches.judged(assessment):
            table = answer.by_standard(assessment, network, rows)
            show_table(table.frame)
            say(table.caption or breaches.COUNTING)
        if lines := list(map(str, deaths.headlines(assessment, network, rows))):
            say("\n".join([*lines, f"{deaths.ESTIMATE} The report says what it assumes."]))
    if validation is not None and validation.as_map:
        say(validation_page.of_the_map(validation, network).text)
    show_remarks(network, assessment.notes, assessment.warnings)
    parts = sections(run, assessment, validation)
    doubts = [with_names(doubt, names) for doubt in assessment.warnings]
    title = f"{network.pollutant}{where(network, 'in')} against its limits"
    write_page(folder, title, network, parts, doubts)


def sections(run: Run, assessment: Assessment, validation: Validation | None) -> Iterator[Section]:
    network = assessment.network
    names = station_names(network)
    by_year = dict(reversed(list(assessment.stations.groupby("year"))))
    latest, *earlier = by_year.values()

    headlines = answer.headlines(assessment, network, latest)
    in_figures = details(assessment, network, latest, names)
    if validation is not None and validation.as_map:
        in_figures.append(validation_page.of_the_map(validation, network))
    yield Section(f"The answer for {period(latest)}", headlines, "answer")
    yield Section("The answer in figures", in_figures, "details")
    base = Basemap(assessment.grid) if assessment.grid else None
    yield Section("Map", [_leading_picture(assessment, network, base, latest)], "map")

    for rows in earlier:
        blocks: list[Block] = [*answer.headlines(assessment, network, rows)]
        blocks += details(assessment, network, rows, names)
        yield Section(f"The answer for {period(rows)}", blocks)
    # The deaths of a part of a year are the least reliable, so a whole year's come first.
    of_deaths = next((rows for rows in by_year.values() if rows["whole_year"].all()), latest)
    yield deaths.section(assessment, network, of_deaths)
    if of_deaths is not latest:
        yield deaths.section(assessment, network, latest)._replace(place="folded")
    yield from zones.sections(assessment, network, latest)
    yield from indicators.sections(assessment, latest)
    if base:
        yield Section("Explore the map", [_explorer(assessment, base, by_year)])
    labels = station_labels(network)
    for rows in by_year.values():
        if rows is not latest:
            if rows is not of_deaths:
                yield deaths.section(assessment, network, rows)._replace(place="folded")
            yield from zones.sections(assessment, network, rows)
            yield from indicators.sections(assessment, rows)
        yield Section(f"Stations in {period(rows)}", _station_blocks(assessment, labels, rows))
        yield Section(f"Figures of {period(rows)}", _pictures(assessment, network, base, rows))
    yield Section("How to read this", _method(assessment, network))
    if validation is not None:
        yield Section("How good the model is", validation_page.blocks(validation, network))
    yield Section("Health of the fit", [verdict(run), checks_table(run)])
    yield changes_section(run.network)._replace(place="folded")


def details(
    assessment: Assessment, network: Network, rows: pd.DataFrame, names: pd.Series
) -> list[Block]:
    blocks: list[Block] = [*_contradictions(assessment, rows, names)]
    if assessment.grid and assessment.grid.assumed:
        blocks.append(Notice(f"{assessment.grid.assumed} So no areas are quoted.", "warning"))
    if breaches.judged(assessment):
        blocks.append(answer.by_standard(assessment, network, rows))
    return [*blocks, answer.extremes(rows, network, names)]


def _method(assessment: Assessment, network: Network) -> list[Block]:
    blocks: list[Block] = [METHOD]
    if assessment.grid and amounts.has_rough_residents(network):
        blocks.append(amounts.ROUGH_RESIDENTS)
    if note := naming_note(network):
        blocks.append(note)
    return [*blocks, *map(Notice, assessment.notes)]


def _contradicted(assessment: Assessment, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the year's stations that their cells contradict, the greatest difference first."""
    found = assessment.contradicted
    if found is None or found.empty:
        return pd.DataFrame()
    found = found[found["year"] == rows["year"].iloc[0]]
    difference = (found["station_mean"] - found["cell_mean"]).abs()
    return found.iloc[np.argsort(-difference.to_numpy(), kind="stable")]


def _contradictions(assessment: Assessment, rows: pd.DataFrame, names: pd.Series) -> list[Notice]:
    found = _contradicted(assessment, rows)
    if found.empty:
        return []
    named = some((f"“{name}”" for name in names[found["station"].unique()]), 3)
    text = f"The map contradicts what was measured at {named}. There, go by the station."
    return [Notice(text, "warning")]


def _contradicted_table(assessment: Assessment, labels: pd.Series, found: pd.DataFrame) -> Table:
    def side(name: str) -> list[Noted]:
        return [
            Noted("over" if chance > 0.5 else "within", f"chance {chance:.0%}, mean {mean:.1f}")
            for chance, mean in zip(found[f"p_{name}"], found[f"{name}_mean"], strict=True)
        ]

    table = {
        "station": list(found["station"].map(labels)),
        "standard": [assessment.standards[key].label for key in found["standard"]],
        "by its readings": side("station"),
        "by the map": side("cell"),
    }
    caption = (
        "Background stations that their cell contradicts, with the chance of breaking the standard "
        "and the mean in µg/m³. A cell stands for a wider area than a station does."
    )
    return Table(pd.DataFrame(table), caption)


def _station_blocks(assessment: Assessment, labels: pd.Series, rows: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = [_stations(assessment, labels, rows)]
    if not (found := _contradicted(assessment, rows)).empty:
        blocks.append(_contradicted_table(assessment, labels, found))
    if breaches.judged(assessment):
        blocks.append(answer.by_limit(assessment, rows))
    return blocks


def _featured(assessment: Assessment) -> list[Limit]:
    """Return the limits whose figures are shown beside the mean.

    They are those of the first standard that has any, but for its limits on the mean.
    """
    limits = [x for x in assessment.figures.limits if x.rule.is_of_places]
    limits = [limit for limit in limits if not limit.rule.is_yearly_mean]
    return [limit for limit in limits if limit.key == limits[0].key]


def _heading(rule: Rule) -> str:
    if rule.years == 1:
        return rule.figure_in_words
    return f"{rule.figure_in_words} (mean of up to {rule.years} years)"


def quantities_of(assessment: Assessment, network: Network, years: list[int]) -> list[Quantity]:
    def values(name: str) -> tuple[np.ndarray | None, np.ndarray]:
        maps, stations = assessment.maps, assessment.stations
        by_year = stations.pivot(index="year", columns="station", values=name)
        cells = None if maps is None else maps[name].sel(year=years).to_numpy()
        return cells, by_year.reindex(years, columns=network.stations.index).to_numpy()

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
        standard.yearly_limit: f"the limit of {standard.yearly_limit:g} µg/m³ ({standard.label})"
        for standard in standards.values()
        if standard.yearly_limit
    }
    mean = Quantity("annual_mean", f"Mean {network.pollutant}", "µg/m³", *values("annual_mean"))
    quantities = [mean._replace(contour=contour("annual_mean", limits))]
    for key, _, rule, column in _featured(assessment):
        unit = rule.counted_unit or "µg/m³"
        level = rule.allowed if rule.counted_unit else rule.limit
        if rule.counted_unit:
            words = f"{counted(level or 0, unit.removesuffix('s'))} allowed"
        else:
            words = f"limit of {rule.written_limit}"
        line = contour(column, {level: f"the {words} ({standards[key].label})"} if level else {})
        title = re.sub("^.", lambda first: first[0].upper(), _heading(rule))
        quantities.append(Quantity(column, title, unit, *values(column), contour=line))
    for key, standard in breaches.judged(assessment).items():
        title = f"Chance of breaking the limits: {standard.label}"
        quantities.append(chance_of(f"p_{key}", title, *values(f"p_{key}")))
    return quantities


def _explorer(assessment: Assessment, base: Basemap, by_year: dict[int, pd.DataFrame]) -> Block:
    from pmtorch.report.explorer import explorer, most_frames  # Bokeh is slow to import

    layers = 1 + len(_featured(assessment)) + len(assessment.standards)
    years = list(by_year)[: most_frames(base, layers)][::-1]
    frames = [period(by_year[year]).replace("part", "Part") for year in years]
    return explorer(base, quantities_of(assessment, base.network, years), frames, len(years) - 1)


def picture_of(
    quantity: Quantity,
    network: Network,
    base: Basemap | None,
    rows: pd.DataFrame,
    compact: bool = False,
) -> Picture:
    title = f"{quantity.title}, {period(rows)}"
    if base:
        figure = base.figure(quantity, 0, title, compact)
    else:
        figure = stations_figure(network, quantity, 0, title, compact)
    caption = f"{quantity.title}. Circles are stations, on the same scale."
    return Picture(f"{quantity.name}_{rows['year'].iloc[0]}", figure, caption)


def _pictures(
    assessment: Assessment, network: Network, base: Basemap | None, rows: pd.DataFrame
) -> list[Picture]:
    quantities = quantities_of(assessment, network, [rows["year"].iloc[0]])
    return [picture_of(quantity, network, base, rows) for quantity in quantities]


def _leading_picture(
    assessment: Assessment, network: Network, base: Basemap | None, rows: pd.DataFrame
) -> Picture:
    """Map what the answer turns on: the mean, unless more stations break another limit."""
    year = rows["year"].iloc[0]
    quantities = {x.name: x for x in quantities_of(assessment, network, [year])}
    limits = assessment.figures.judged(next(iter(breaches.judged(assessment)), ""))
    most_broken = max(limits, key=lambda limit: breaches.over(rows[limit.chance]), default=None)
    shown = quantities.get(most_broken.column if most_broken else "", quantities[ANNUAL_MEAN])
    picture = picture_of(shown, network, base, rows, compact=True)
    return picture._replace(name=f"answer_{year}", sharpness=LEADING_SHARPNESS)


def _stations(assessment: Assessment, labels: pd.Series, rows: pd.DataFrame) -> Table:
    def with_interval(name: str, digits: int) -> list[Noted]:
        middle, low, high = (rows[f"{name}_{q}"] for q in ("q50", "q2.5", "q97.5"))
        return [
            Noted(f"{m:.{digits}f}", f"{a:.{digits}f}–{b:.{digits}f}" if a < b else "")
            for m, a, b in zip(middle, low, high, strict=True)
        ]

    leading = next(iter(assessment.standards))
    own = [limit for limit in assessment.figures.limits if limit.key == leading]
    featured = _featured(assessment)
    order = featured[0].column if featured and featured[0].key == leading else ANNUAL_MEAN
    rows = rows.sort_values(order, ascending=False)
    table = pd.DataFrame({"station": rows["station"].map(labels)})
    table["mean, µg/m³"] = with_interval(ANNUAL_MEAN, 1)
    for _, _, rule, column in [*own, *featured]:
        if rule.is_of_places and column != ANNUAL_MEAN:
            is_whole = rule.years == 1 if rule.counted_unit else rule.decimals == 0
            heading = _heading(rule) if rule.counted_unit else f"{_heading(rule)}, µg/m³"
            table[heading] = with_interval(column, 1 - is_whole)
    for key, standard in breaches.judged(assessment).items():
        table[standard.label] = rows[f"p_{key}"].map("{:.0%}".format)
    table["days read"] = rows["readings"]
    caption = (
        "The worst first, with 95% intervals. Under each standard is the chance that one of its "
        "limits was broken. assessment.csv has more, by the stations' codes."
    )
    if (column := f"enough_for_{leading}") in rows:
        table["enough to count"] = rows[column]
        standard = assessment.standards[leading]
        caption += f" “{standard.label}” counts a station with {standard.coverage_in_words}."
    for limit in own:
        if limit.rule.stands_for and not (sampled := breaches.sampled(rows, limit)).empty:
            heading = f"{limit.rule.figure_in_words} read"
            table[heading] = sampled.map("{:g}".format).reindex(rows.index, fill_value="")
            caption += (
                f" With less, the {heading} stands for the count, if those days are spread "
                "evenly over the year."
            )
    return Table(table, caption)
