"""What a notebook shows of each kind of object: its doubts, its headline and its main table."""

from collections.abc import Sequence
from functools import singledispatch
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from jinja2 import Environment, FileSystemLoader

from pmtorch.core.network import Network
from pmtorch.report import (
    answer,
    assessment,
    breaches,
    deaths,
    fit,
    siting,
    terminal,
    trends,
    validation,
    variograms,
)
from pmtorch.report.page import Block, Notice, Table, table_rows, where
from pmtorch.report.station_names import station_names, with_names
from pmtorch.spatial.variogram_fit import VariogramModel
from pmtorch.tasks import trust
from pmtorch.tasks.assessment import Assessment
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.siting.choice import Siting
from pmtorch.tasks.trend.estimates import Trends
from pmtorch.tasks.validation import Validation

MOST_ROWS = 12
MOST_PARAMETERS = 30
MOST_EFFECTS_FIRST = 16
MOST_STATIONS = 6
MOST_COLUMNS = 14
HARMONIC = r"\b(?:sin|cos)[_ ]?\d"


class Summary(NamedTuple):
    """An object in brief. `more` says where the rest is, and the `notes` are folded away."""

    title: str
    network: Network | None
    doubts: Sequence[str]
    blocks: Sequence[Block]
    notes: Sequence[str]
    more: str


def rendered(summary: Summary) -> str:
    """Return a summary as HTML, in which all text is escaped."""
    templates = Environment(loader=FileSystemLoader(Path(__file__).parent), autoescape=True)
    template = templates.get_template("summary.html")
    blocks = [(type(block).__name__, block) for block in summary.blocks]
    return template.render(summary._asdict(), blocks=blocks, table_rows=table_rows)


def _cut(table: pd.DataFrame, caption: str, rows: int = MOST_ROWS) -> Table:
    """Return the start of a table, with a caption that says what is left out."""
    if len(table) > rows:
        caption += f" These are the first {rows} of {len(table):,} rows."
    if table.shape[1] > MOST_COLUMNS:
        caption += f" These are the first {MOST_COLUMNS} of {table.shape[1]:,} columns."
    return Table(table.iloc[:rows, :MOST_COLUMNS], caption)


@singledispatch
def summary_of(shown: Any) -> Summary:
    """Return what a notebook shows of an object."""
    raise TypeError(f"A {type(shown).__name__} has no summary.")


@summary_of.register
def _of_network(network: Network) -> Summary:
    held = {
        "Weather": network.weather,
        "Layers": network.layers,
        "Other pollutants": network.others,
    }
    blocks: list[Block] = [
        f"{label}: {', '.join(map(str, names))}." for label, names in held.items() if names
    ]
    if network.holdout is not None:
        blocks.append(f"Stations kept aside for validation: {len(network.holdout.stations):,}.")
    readings = pd.DataFrame({"readings": network.readings.count(), "mean": network.readings.mean()})
    stations = pd.concat([readings, network.stations], axis=1).reset_index(allow_duplicates=True)
    blocks.append(_cut(stations, "The stations.", MOST_STATIONS))
    notes = [f"{what}: {number:,}" for what, number in network.changes]
    notes += filter(None, [network.credit])
    title = f"A network of {' and '.join(network.pollutants)}{where(network, 'in')}"
    doubts = trust.of_data(network) if network.n_observations else []
    more = ".stations and .readings hold the data, and .plot() maps the stations' means."
    return Summary(title, network, doubts, blocks, notes, more)


def _by_interest(parameters: pd.DataFrame) -> pd.DataFrame:
    """Put the covariates' effects first, then variances, ranges and memory, then the rest."""
    names = parameters["parameter"]
    # A practical range is a multiple of a range that is shown.
    is_repeat = names.str.contains("practical_") & names.str.replace("practical_", "").isin(names)
    is_effect = names.str.startswith("beta[") & ~names.str.contains(HARMONIC)
    # A model with dozens of effects must still show its variances.
    is_first = is_effect & (is_effect.cumsum() <= MOST_EFFECTS_FIRST)
    is_second = ~names.str.contains("[", regex=False) | names.str.contains("pacf[", regex=False)
    is_last = ~(is_first | is_second | is_repeat)
    return pd.concat([parameters[rows] for rows in (is_first, is_second & ~is_repeat, is_last)])


@summary_of.register
def _of_fit(run: Run) -> Summary:
    blocks: list[Block] = [fit.verdict(run), fit.facts_of(run)]
    if "sources" in run.tables:
        blocks.append(_cut(run.tables["sources"], "Each source's mean contribution, in µg/m³."))
    elif "clusters" in run.tables:
        table = run.tables["clusters"].sort_values("certainty", kind="stable")
        blocks.append(_cut(table, "Each station's group, the least certain first."))
    else:
        table = _by_interest(terminal.main_parameters(run))
        blocks.append(_cut(table, "The main parameters.", MOST_PARAMETERS))
    title = f"{run.name} fitted to {run.network.title}"
    more = '.summary has every parameter, .metrics["checks"] each check, and .plot() a figure.'
    return Summary(title, run.network, run.cautions, blocks, run.metrics["notes"], more)


@summary_of.register
def _of_validation(found: Validation) -> Summary:
    blocks: list[Block] = [validation.headline(found, found.network)]
    if found.as_map:
        blocks.append(validation.of_the_map(found, found.network))
    blocks.append(validation.overall_table(found))
    title = f"{found.scores['method'].iloc[0]} on {found.network.title}, validated"
    more = ".scores has every score, .predictions each reading, and .plot() a figure."
    return Summary(title, found.network, found.warnings, blocks, found.notes, more)


@summary_of.register
def _of_assessment(found: Assessment) -> Summary:
    network = found.network
    names = station_names(network)
    years = found.stations["year"]
    latest = found.stations[years == years.max()]
    blocks: list[Block] = [*answer.headlines(found, network, latest)]
    blocks += assessment.details(found, network, latest, names)
    if found.deaths is not None:
        blocks += [deaths.headlines(found, network, latest)[0], deaths.ESTIMATE]
    if years.nunique() > 1:
        blocks.append(f"This is the last of {years.nunique()} years. The tables have them all.")
    title = (
        f"{network.pollutant}{where(network, 'in')} against its limits, "
        f"in {breaches.period(latest)}"
    )
    doubts = [with_names(doubt, names) for doubt in found.warnings]
    more = ".stations, .cells, .zones and .impact have the numbers, and .plot() draws the map."
    return Summary(title, network, doubts, blocks, found.notes, more)


@summary_of.register
def _of_siting(found: Siting) -> Summary:
    network = found.grid.network
    table = _cut(siting.choices(found), "In order of choice.")
    blocks: list[Block] = [siting.answer(found), table, Notice(siting.CAUTION)]
    title = f"Stations to {'add' if found.adding else 'close'} in {network.title}"
    more = ".sites, .stations and .cells have the numbers, and .plot() draws the map."
    return Summary(title, network, found.warnings, blocks, found.notes, more)


@summary_of.register
def _of_trends(found: Trends) -> Summary:
    blocks: list[Block] = [*trends.answers(found, found.options)]
    blocks.append(_cut(found.table, "The change in percent a year, with its 95% interval."))
    title = f"The trend of {found.network.pollutant} in {found.network.title}"
    more = ".table and .series have the numbers, and .plot() draws the series."
    return Summary(title, found.network, found.warnings, blocks, found.notes, more)


@summary_of.register
def _of_variogram(model: VariogramModel) -> Summary:
    name = f"matern {model.smoothness:g}" if model.kernel == "matern" else model.kernel
    table = variograms.fits_table({name: model})
    blocks = [table._replace(caption="")]
    more = "Call it with distances in km for its semivariances. .plot() draws it."
    return Summary("A variogram model", None, model.warnings, blocks, [], more)
