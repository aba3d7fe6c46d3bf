"""Figures of a model against the readings."""

import numpy as np
import pandas as pd
import torch
from matplotlib.axes import Axes

from pmtorch.core.network import Network
from pmtorch.parts.covariates import with_weather_filled
from pmtorch.report.page import Picture, unit
from pmtorch.report.station_names import station_names
from pmtorch.report.style import BLUE, GREY, MONTHS, RED, date_axis, panels
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.runs.setting import seeded

REPLICATES = 16
STEPS_SHOWN = 366


def band(axes: Axes, rows: pd.DataFrame, label: str = "median and 95% interval") -> None:
    """A series of predictions over `date`."""
    axes.fill_between(rows["date"], rows["q2.5"], rows["q97.5"], color=BLUE, alpha=0.2, lw=0)
    axes.plot(rows["date"], rows["q50"], color=BLUE, lw=0.9, label=label)
    date_axis(axes)


def level_label(network: Network) -> str:
    """Return an axis's label, such as "PM10, µg/m³"."""
    return f"{network.pollutant}{unit(network, ', ')}"


def gap_filling(run: Run) -> Picture:
    fitted, clock = run.tables["fitted"], run.network.clock
    recent = fitted[fitted["date"] > fitted["date"].max() - STEPS_SHOWN * clock.length]
    missing = recent["observed"].isna().groupby(recent["station"]).mean()
    shown = missing.where(missing < 0.5, -missing).nlargest(2).index
    names = station_names(run.network)
    figure, charts = panels(len(shown), 1, 2.1 * len(shown) + 0.3, sharex=True)
    for axes, station in zip(charts, shown, strict=True):
        rows = recent[recent["station"] == station]
        gaps = rows[rows["observed"].isna()]
        band(axes, rows)
        axes.plot(rows["date"], rows["observed"], ".", color="#222", ms=2.5, label="reading")
        axes.plot(gaps["date"], gaps["filled"], ".", color=RED, ms=4, label="filled gap")
        axes.set(title=names[station], ylabel=level_label(run.network), ylim=(0, None))
    figure.legend(*charts[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    caption = f"Two stations with many gaps. fitted.csv has every station and {clock.step}."
    caption += f" {clock.note}" * clock.hourly
    return Picture("gaps", figure, caption)


def predictive_check(run: Run) -> Picture:
    """The readings beside whole networks drawn from the fit."""
    model = run.reading_model("A predictive check")
    network = model.network
    sites = with_weather_filled(network, model.needs.weather)[0]
    logs = np.log(network.readings.to_numpy())
    seen = np.isfinite(logs)
    hourly = network.clock.hourly
    when = network.clock.local(network.days).hour if hourly else network.days.month
    groups = np.broadcast_to(when.to_numpy()[:, None], seen.shape)[seen]
    edges = np.linspace(logs[seen].min() - 0.3, logs[seen].max() + 0.7, 40)
    figure, (shape, spread) = panels(1, 2)

    def draw(values: np.ndarray, colour: str, width: float, label: str | None) -> None:
        density = np.histogram(values, edges)[0] / len(values)
        shape.plot((edges[1:] + edges[:-1]) / 2, density, color=colour, lw=width, label=label)
        spread.plot(pd.Series(values).groupby(groups).std(), ".-", color=colour, lw=width, ms=3)

    with seeded(run.config["seed"]), torch.no_grad():
        for number, values in enumerate(run.support.points()[:REPLICATES]):
            drawn = model.transform.inverse(model.conditional(values).draws(sites, 1)[0])
            replicate = drawn.log().cpu().numpy()
            draw(replicate[seen], GREY, 0.5, None if number else "drawn from the fit")
    draw(logs[seen], RED, 1.8, "readings")
    ticks = [
        t for t in (0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000) if edges[0] < np.log(t) < edges[-1]
    ]
    shape.set_xticks(np.log(ticks), [f"{tick:g}" for tick in ticks])
    shape.set(title="Distribution", xlabel="µg/m³", ylabel="share of readings")
    shape.legend(fontsize=8, loc="upper left")
    if hourly:
        spread.set(title="Spread in each hour", xlabel="local time", xticks=range(0, 25, 6))
    else:
        spread.set_xticks(range(1, 13), [month[0] for month in MONTHS])
        spread.set_title("Spread in each month")
    spread.set(ylabel="sd of the log", ylim=(0, 1.05 * spread.get_ylim()[1] if hourly else None))
    caption = "Where the red line leaves the grey ones, the model misses something in the data."
    return Picture("predictive_check", figure, caption)


def left_out_ranks(pointwise: pd.DataFrame) -> Picture:
    figure, (axes,) = panels(height=2.6)
    axes.hist(pointwise["pit"], 20, range=(0, 1), density=True, color=BLUE, rwidth=0.92)
    axes.axhline(1, color=GREY, ls="--")
    axes.set(title="Each reading left out", xlabel="where the reading fell in its prediction (PIT)")
    caption = "Flat is ideal. A hump means that the intervals are too wide for most readings."
    return Picture("loo_pit", figure, caption)
