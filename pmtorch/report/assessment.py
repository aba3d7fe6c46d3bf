"""The page that an analyst passes on: the answer, then maps, validation and health."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pmtorch.core.network import Network
from pmtorch.report import validation as validation_page
from pmtorch.report.fit import changes_section, checks_table, verdict
from pmtorch.report.maps import CHANCE_COLOURS, draw_grid, draw_stations, map_panels
from pmtorch.report.page import Block, Facts, Notice, Picture, Section, Table, write_page
from pmtorch.report.terminal import say, show_remarks, show_table
from pmtorch.tasks.assessment import Assessment
from pmtorch.tasks.runs.rasters import write_maps
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.runs.tables import write_table
from pmtorch.tasks.scoring.compliance import days_column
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
    part = f"part of {row['year']} ({row['first']:%-d %b} to {row['last']:%-d %b})"
    return str(row["year"]) if row["whole_year"] else part


def _judged(assessment: Assessment) -> dict[str, Standard]:
    return {k: s for k, s in assessment.standards.items() if f"p_{k}" in assessment.stations}


def _rule(standard: Standard) -> str:
    rules = [f"a mean of at most {standard.yearly:g} µg/m³"] if standard.yearly else []
    if standard.daily:
        rules.append(f"at most {standard.days} days above {standard.daily:g} µg/m³")
    return ", and ".join(rules)


def answer(assessment: Assessment, year: int, pollutant: str) -> str:
    rows = assessment.stations.query(f"year == {year}")
    highest = rows.loc[rows["annual_mean"].idxmax()]
    text = (
        f"In {_period(rows)}, mean {pollutant} ran from {rows['annual_mean'].min():.0f} to "
        f"{highest['annual_mean']:.0f} µg/m³ across {len(rows)} stations, highest at "
        f"{highest['station']}."
    )
    for key, standard in list(_judged(assessment).items())[:1]:
        chance = rows[f"p_{key}"]
        doubtful = int(chance.between(1 - SURE, SURE, "neither").sum())
        text += (
            f" The limits of “{standard.label}” ({_rule(standard)}) were "
            f"{'broken' if highest['whole_year'] else 'passed within that period'} at "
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
            if assessment.cells is not None:
                row["expected share of the map"] = (
                    f"{assessment.cells.query(f'year == {year}')[column].mean():.0%}"
                )
            rows.append(row)
    return pd.DataFrame(rows)


def _counts(assessment: Assessment, rows: pd.DataFrame) -> Facts:
    broken = {s.label: (rows[f"p_{k}"] >= SURE).sum() for k, s in _judged(assessment).items()}
    return Facts({f"stations over: {label}": f"{n} of {len(rows)}" for label, n in broken.items()})


def publish(run: Run, assessment: Assessment, validation: Validation | None, folder: Path) -> None:
    network = run.network
    write_table(assessment.stations, folder / "assessment.csv")
    if assessment.cells is not None and assessment.maps is not None:
        write_table(assessment.cells, folder / "cells.csv")
        rasters = [str(name) for name in assessment.maps if "_q" not in str(name)]
        write_maps(assessment.maps, rasters, folder)
    title = f"{network.pollutant} in {network.name} against its limits"
    write_page(folder, title, network, sections(run, assessment, validation))
    for year in assessment.stations["year"].unique():
        say(answer(assessment, year, network.pollutant))
        show_table(overview(assessment, year))
    show_remarks(network, assessment.notes, run.cautions)


def sections(run: Run, assessment: Assessment, validation: Validation | None) -> Iterator[Section]:
    network = run.model.network
    by_year = dict(reversed(list(assessment.stations.groupby("year"))))
    cautions: list[Block] = [Notice(text, "warning") for text in run.cautions]
    for year, rows in by_year.items():
        blocks: list[Block] = [answer(assessment, year, network.pollutant), *cautions]
        if rows["whole_year"].all():
            blocks.append(_counts(assessment, rows))
        blocks.append(Table(overview(assessment, year), COUNTING))
        yield Section(f"The answer for {_period(rows)}", blocks)
        cautions = []
    for year, rows in by_year.items():
        yield Section(f"Maps of {_period(rows)}", list(_maps(assessment, network, year, rows)))
        yield Section(f"Stations in {_period(rows)}", [_stations(assessment, rows)])
    yield Section("How to read this", [METHOD, *map(Notice, assessment.notes)])
    if validation is not None:
        yield Section("How good the model is", validation_page.blocks(validation, network))
    yield Section("Health of the fit", [*verdict(run), checks_table(run)])
    yield changes_section(run.network)


def _maps(
    assessment: Assessment, network: Network, year: int, rows: pd.DataFrame
) -> Iterator[Picture]:
    layers: dict[str, tuple[str, str, dict[str, Any]]] = {
        "annual_mean": (f"Mean {network.pollutant}", "µg/m³", {})
    }
    daily = next((s.daily for s in assessment.standards.values() if s.daily), None)
    if daily:
        layers[days_column(daily)] = (f"Days above {daily:g} µg/m³", "days", {})
    for key, standard in _judged(assessment).items():
        style: dict[str, Any] = {"cmap": CHANCE_COLOURS, "vmin": 0, "vmax": 1}
        layers[f"p_{key}"] = (f"Chance of breaking the limits: {standard.label}", "chance", style)
    for name, (title, label, style) in layers.items():
        figure, (axes,) = map_panels(network)
        cells = None if assessment.maps is None else assessment.maps[name].sel(year=year)
        values = np.append(rows[name], [] if cells is None else cells)
        style = {"vmin": np.nanmin(values), "vmax": np.nanmax(values)} | style
        if cells is not None:
            draw_grid(axes, network, cells, label, **style)
        draw_stations(axes, network, rows[name], label if cells is None else None, **style)
        axes.set_title(f"{title}, {_period(rows)}")
        yield Picture(
            f"{name}_{year}", figure, f"{title}. Circles are stations, on the same scale."
        )


def _stations(assessment: Assessment, rows: pd.DataFrame) -> Table:
    def with_interval(name: str, digits: int) -> list[str]:
        middle, low, high = (rows[f"{name}_{q}"] for q in ("q50", "q2.5", "q97.5"))
        return [
            f"{m:.{digits}f}" + (f" ({a:.{digits}f}–{b:.{digits}f})" if a < b else "")
            for m, a, b in zip(middle, low, high, strict=True)
        ]

    daily = next((s.daily for s in assessment.standards.values() if s.daily), None)
    rows = rows.sort_values(days_column(daily) if daily else "annual_mean", ascending=False)
    table = pd.DataFrame({"station": rows["station"], "days read": rows["readings"]})
    table["mean, µg/m³"] = with_interval("annual_mean", 1)
    if daily:
        table[f"days above {daily:g}"] = with_interval(days_column(daily), 0)
    for key, standard in _judged(assessment).items():
        table[standard.label] = rows[f"p_{key}"].map("{:.0%}".format)
    caption = (
        "The worst first, with 95% intervals. The last columns give the chance that a limit was "
        "broken. assessment.csv has more."
    )
    return Table(table, caption)
