"""The page of a prediction."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pmtorch.core.network import Network
from pmtorch.report.maps import CHANCE_COLOURS, SPREAD_COLOURS, draw_grid, draw_stations, map_panels
from pmtorch.report.page import Block, Notice, Picture, Section, Table, write_page
from pmtorch.report.readings import band
from pmtorch.report.style import GREY, panels
from pmtorch.report.terminal import say, show_remarks, show_table
from pmtorch.tasks.prediction import Prediction
from pmtorch.tasks.runs.rasters import write_maps
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.runs.tables import write_table

MOST_DAYS_MAPPED = 7
PLACES_DRAWN = 4
ROWS_LISTED = 200
DAYS_BEFORE = 21
MOST_DOTS = 20_000


def headline(prediction: Prediction) -> str:
    table, rows = prediction.table, prediction.rows
    if rows is None:
        return f"{len(table):,} predictions."
    days = rows.sites.days
    when = (
        f" from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}"
        if len(days) > 1
        else f" on {days[0]:%Y-%m-%d}"
    )
    what = "The level" if prediction.maps else "A new reading"
    where = (
        f"in {len(rows.sites.table):,} cells"
        if prediction.maps
        else f"at {len(rows.sites.table):,} places"
    )
    text = (
        f"{what} {where}{when if prediction.network.dated else ''} is expected between "
        f"{table['mean'].min():,.1f} and {table['mean'].max():,.1f}{unit(prediction.network, ' ')}."
    )
    if prediction.threshold:
        likely = (table["p_exceed"] > 0.5).mean()
        text += f" {likely:.0%} of them are more likely than not above {prediction.threshold:g}."
    return text


def unit(network: Network, before: str = "") -> str:
    """A table without dates need not be of air."""
    return f"{before}µg/m³" if network.dated or network.pollutant.startswith("PM") else ""


def publish(run: Run, prediction: Prediction, folder: Path) -> None:
    write_table(prediction.table, folder / "predictions.csv")
    if prediction.maps is not None:
        chance = ["p_exceed"] if prediction.threshold else []
        write_maps(prediction.maps, ["mean", "sd", *chance], folder)
    title = f"{run.network.pollutant} as predicted by {run.name}"
    write_page(folder, title, prediction.network, sections(run, prediction))
    show_table(prediction.table.dropna(axis=1, how="all"), 7)
    say(headline(prediction))
    show_remarks(run.network, prediction.notes, run.cautions)


def sections(run: Run, prediction: Prediction) -> Iterator[Section]:
    cautions = [Notice(text, "warning") for text in run.cautions]
    yield Section("In brief", [headline(prediction), *cautions, *map(Notice, prediction.notes)])
    if prediction.maps is not None:
        yield from _maps(prediction, prediction.maps)
        return
    if prediction.rows is not None:
        daily = len(prediction.rows.sites.days) > 1
        yield Section("Predictions", [_series(prediction) if daily else _dots(prediction)])
    listed = prediction.table.head(ROWS_LISTED).dropna(axis=1, how="all")
    yield Section("Table", [Table(listed, "predictions.csv has every row.")])


def _maps(prediction: Prediction, maps: xr.Dataset) -> Iterator[Section]:
    network, level = prediction.network, maps["mean"].mean(["x", "y"]).to_series()
    shown = level.nlargest(MOST_DAYS_MAPPED).sort_index().index
    layers: dict[str, tuple[str, dict[str, Any], str]] = {
        "mean": (
            f"mean{unit(network, ', ')}",
            {},
            "The expected level, without a reading's noise.",
        ),
        "sd": (f"sd{unit(network, ', ')}", {"cmap": SPREAD_COLOURS}, "How uncertain the level is."),
    }
    if limit := prediction.threshold:
        style = {"cmap": CHANCE_COLOURS, "vmin": 0, "vmax": 1}
        layers["p_exceed"] = (
            f"chance above {limit:g}",
            style,
            f"The chance that the level passes {limit:g}{unit(network, ' ')}.",
        )
    for day in shown:
        blocks: list[Block] = []
        if len(shown) < len(level) and day == shown[0]:
            blocks.append(
                Notice(f"The {len(shown)} most polluted days are drawn; maps.nc has all.")
            )
        for name, (label, style, caption) in layers.items():
            scale = maps[name].sel(date=shown)
            figure, (axes,) = map_panels(network)
            limits = {"vmin": float(scale.min()), "vmax": float(scale.max())}
            draw_grid(axes, network, maps[name].sel(date=day), label, **(limits | style))
            draw_stations(axes, network)
            axes.set_title(
                f"{network.pollutant}, {day:%Y-%m-%d}" if network.dated else network.pollutant
            )
            file = f"{name}_{day:%Y-%m-%d}" if network.dated else name
            blocks.append(Picture(file, figure, f"{caption} Dots are stations."))
        yield Section(f"{day:%Y-%m-%d}" if network.dated else "Maps", blocks)


def _series(prediction: Prediction) -> Picture:
    rows, table, readings = prediction.rows, prediction.table, prediction.network.readings
    assert rows is not None
    highest = table["mean"].groupby(rows.place).mean().nlargest(PLACES_DRAWN).index
    figure, charts = panels(len(highest), 1, 1.8 * len(highest) + 0.4, sharex=True)
    for axes, place in zip(charts, highest, strict=True):
        name, series = rows.sites.table.index[place], table[rows.place == place].sort_values("date")
        band(axes, series)
        if name in readings:
            first = rows.sites.days[0] - pd.Timedelta(days=DAYS_BEFORE)
            axes.plot(readings[name][first : rows.sites.days[-1]], ".", color="#222", ms=4)
        if prediction.threshold:
            axes.axhline(prediction.threshold, color=GREY, lw=0.8, ls="--")
        title = (
            name
            if isinstance(name, str)
            else ", ".join(f"{x:g}" for x in rows.sites.coordinates[place])
        )
        axes.set(title=title, ylabel="µg/m³", ylim=(0, None))
    caption = "The highest places: median and 95% interval of a new reading. Dots are readings."
    return Picture("series", figure, caption)


def _dots(prediction: Prediction) -> Picture:
    rows, network = prediction.rows, prediction.network
    assert rows is not None
    shown = np.arange(0, len(rows.place), len(rows.place) // MOST_DOTS + 1)
    km = network.plane.to_km(rows.sites.coordinates[rows.place[shown]])
    figure, (axes,) = map_panels(network)
    small = {"s": 8, "linewidths": 0} if len(km) > 500 else {}
    means = prediction.table["mean"].to_numpy()[shown]
    draw_stations(axes, network, means, f"mean{unit(network, ', ')}", km=km, **small)
    draw_stations(axes, network)
    return Picture("points", figure, "The expected reading at each point. Black dots are stations.")
