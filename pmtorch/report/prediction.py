"""The page of a prediction."""

from collections.abc import Iterator
from pathlib import Path

from pmtorch.core.errors import counted
from pmtorch.report.page import Notice, Section, Table, unit, write_page
from pmtorch.report.terminal import say, show_doubts, show_remarks, show_table
from pmtorch.tasks import trust
from pmtorch.tasks.prediction import Prediction
from pmtorch.tasks.runs.rasters import raster_names, write_maps
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.runs.tables import write_table

ROWS_LISTED = 200


def headline(prediction: Prediction) -> str:
    table, rows = prediction.table, prediction.rows
    if rows is None:
        return f"{counted(len(table), 'prediction')}."
    first, last = map(prediction.network.clock.text, rows.sites.days[[0, -1]])
    when = f" from {first} to {last}" if first != last else f" on {first}"
    overall = prediction.overall
    what = "The level" if overall else "A new reading"
    what = "The daily mean" if prediction.averaged else what
    where = (
        f"in {counted(len(overall.supported), 'cell')}"
        if overall
        else f"at {counted(len(rows.sites.table), 'place')}"
    )
    levels = overall.levels if overall else trust.levels_by_time(table.assign(date=0))
    text = (
        f"{what} {where}{when if prediction.network.dated else ''} is expected between "
        f"{levels['lowest'].min():,.1f} and {levels['highest'].max():,.1f}"
        f"{unit(prediction.network, ' ')}."
    )
    if overall and not overall.supported.all():
        text += f" The stations support {overall.supported.mean():.1%} of the cells"
        text += ", and only those are quoted."
    if prediction.threshold and not (prediction.grid and prediction.grid.assumed):
        likely = levels["likely"].sum() / levels["places"].sum()
        text += f" {likely:.0%} of those are more likely than not above {prediction.threshold:g}."
    return text


def write_numbers(prediction: Prediction, folder: Path) -> None:
    """Write predictions.csv, and a map's NetCDF and GeoTIFF files."""
    if prediction.in_tiles:
        return
    write_table(prediction.table, folder / "predictions.csv")
    if prediction.maps is not None:
        write_maps(prediction.maps, raster_names(prediction.maps, prediction.threshold), folder)


def publish(run: Run, prediction: Prediction, folder: Path) -> None:
    write_numbers(prediction, folder)
    show_doubts(prediction.warnings)
    if not prediction.in_tiles:
        show_table(prediction.table.dropna(axis=1, how="all"), 7)
    say(headline(prediction))
    show_remarks(run.network, prediction.notes, prediction.warnings)
    title = f"{run.network.pollutant} in {run.network.title}, as predicted by {run.name}"
    write_page(folder, title, prediction.network, sections(run, prediction), prediction.warnings)


def sections(run: Run, prediction: Prediction) -> Iterator[Section]:
    notes = list(map(Notice, prediction.notes))
    mapped = prediction.maps is not None
    yield Section("In brief", [headline(prediction), *([] if mapped else notes)])
    if prediction.maps is None:
        yield from series_sections(run, prediction)
        return
    from pmtorch.report import prediction_figures as figures  # the numbers need no Matplotlib

    interactive, *days = figures.map_sections(prediction, prediction.maps)
    yield from (interactive, Section("What the map assumes", notes), *days)


def series_sections(run: Run, prediction: Prediction) -> Iterator[Section]:
    """Yield the figure and the table of a prediction at stations or at points."""
    from pmtorch.report import prediction_figures as figures  # the numbers need no Matplotlib

    if prediction.rows is not None and len(prediction.rows.sites.days) > 1:
        yield Section("Predictions", [figures.time_series(prediction, run.network.later)])
    elif prediction.rows is not None:
        yield Section("Predictions", [figures.dots(prediction)])
    listed = prediction.table.head(ROWS_LISTED).dropna(axis=1, how="all")
    yield Section("Table", [Table(listed, "predictions.csv has every row.")])
