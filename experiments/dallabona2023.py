"""Dalla Bona (2023): two models of Emilia-Romagna and two of Lombardia, beside its tables.

python experiments/dallabona2023.py [EXPERIMENT ...] [--out DIR]

Each experiment's folder has a page with the table and the forecasts, and the folders `fit` and
`posterior` with pages of their own.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from published import DALLA_BONA, beside, named_draws

import pmtorch
from pmtorch.core.network import Sites
from pmtorch.report.maps import draw_grid, draw_stations, map_panels
from pmtorch.report.page import Notice, Picture, Section, Table, write_page
from pmtorch.report.readings import band
from pmtorch.report.style import GREY, RED, date_axis, panels
from pmtorch.tasks.predictive import field_means

# A background and a traffic station. In Lombardia, Moggio stands in for Bormio.
STATIONS = {"emilia": ["BADIA", "TIMAVO"], "lombardia": ["681", "649"]}
OTHER_DATA = (
    "The thesis's Lombardia has 64 stations and measured weather, this one 30 and a reanalysis. "
    "Compare signs and sizes, not digits."
)


def responses(network: pmtorch.Network) -> Picture:
    logs = np.log(network.readings)
    tables = {"µg/m³": network.readings, "log": logs, "change of the log": logs.diff()}
    figure, charts = panels(3, 1, 6, sharex=True)
    for axes, (label, table) in zip(charts, tables.items(), strict=True):
        axes.plot(table, color=GREY, lw=0.3, alpha=0.5)
        axes.plot(table.mean(axis=1), color=RED, lw=0.9)
        axes.set_ylabel(label)
        date_axis(axes)
    return Picture("responses", figure, "Each station, and their mean.")


def weather(network: pmtorch.Network, station: str) -> Picture:
    figure, charts = panels(2, 1, 4.4, sharex=True)
    logs = np.log(network.readings[station])
    for axes, name in zip(charts, ["temperature", "wind"], strict=True):
        dots = axes.scatter(logs.index, logs, 12, network.weather[name][station], cmap="coolwarm")
        figure.colorbar(dots, label=name)
        axes.set_ylabel("log")
        date_axis(axes)
    return Picture("weather", figure, f"{network.stations['name'][station]}, by the day's weather.")


def forecasts(result: pmtorch.Result, days: int) -> Picture:
    network, ahead = result.network.with_later(), result.predict(horizon=days)
    both = pd.concat([result.tables["fitted"], ahead])
    figure, charts = panels(2, 1, 4.6, sharex=True)
    for axes, station in zip(charts, STATIONS[network.name], strict=True):
        band(axes, both[both["station"] == station])
        axes.plot(network.readings[station][: ahead["date"].max()], ".", color="#222", ms=3)
        axes.axvline(result.network.days[-1], color=RED, lw=0.8, ls="--")
        name = network.stations.loc[station].get("name", station)
        axes.set(title=name, yscale="log", ylabel="µg/m³")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
    caption = (
        f"Medians and 95% intervals: fitted, then forecast for {days} days. Dots are readings."
    )
    return Picture("forecasts", figure, caption)


def first_field(result: pmtorch.Result, first: int) -> Picture:
    """As `predict fields=true` would draw it; but a model of changes has no map to add it to."""
    network, run = result.network, result._run
    land, day = network.plane.shape_to_km(network.border), network.days[[first]]
    x, y = (np.arange(low, high, 3) for low, high in np.reshape(land.bounds, (2, 2)).T)
    km = np.stack(np.meshgrid(x, y), -1)
    inland, cells = shapely.contains_xy(land, km[..., 0], km[..., 1]), np.full(km.shape[:2], np.nan)
    sites = Sites(pd.DataFrame(network.plane.from_km(km[inland]), columns=["lon", "lat"]), day)
    cells[inland] = field_means(run.model, run.support, sites)["daily_field"][:, 0]
    figure, (axes,) = map_panels(network)
    unit, largest = network.plane.km_per_unit, np.nanmax(np.abs(cells))
    style = {"cmap": "RdBu_r", "vmin": -largest, "vmax": largest}
    field = xr.DataArray(cells, {"y": y / unit, "x": x / unit})
    draw_grid(axes, network, field, "departure, in logs", **style)
    axes.set_title(f"The daily field alone, {day[0]:%Y-%m-%d}")
    draw_stations(axes, network)
    return Picture("daily_field", figure, f"The field alone on {day[0]:%d %B}, in logs.")


def sections(result: pmtorch.Result, table: pd.DataFrame) -> Iterator[Section]:
    year = result.network.with_later().between(None, "2018-12-31")
    changes = result.config["model"]["transform"] == "differenced"
    notes = [Notice(text, "warning") for text in result.metrics["warnings"]]
    notes += [Notice(OTHER_DATA)] * bool(year.weather)
    yield Section("Estimates", [*notes, Table(table.reset_index(names="parameter"))])
    yield Section("Forecasts", [forecasts(result, 20 if changes else 10)])
    yield Section("The field", [first_field(result, int(changes))])
    coloured = [weather(year, STATIONS[year.name][1])] if year.weather else []
    yield Section("The data", [responses(year), *coloured])


def reproduce(experiment: str, folder: Path) -> None:
    result = pmtorch.fit(experiment=experiment, out=folder / "fit", overwrite=True)
    table = beside(named_draws(result), DALLA_BONA[experiment])
    print(f"\n{experiment}: {result}\n{table.round(3).to_string()}", flush=True)
    result.diagnose(out=folder / "posterior", overwrite=True)
    write_page(folder, f"Dalla Bona (2023): {experiment}", result.network, sections(result, table))
    print(f"Report: {folder / 'report.html'}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("experiments", nargs="*", help=f"by default all: {', '.join(DALLA_BONA)}")
    parser.add_argument("--out", type=Path, default=Path("runs/dallabona2023"))
    given = parser.parse_args()
    for name in given.experiments or DALLA_BONA:
        reproduce(name, given.out / name)
