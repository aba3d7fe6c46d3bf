"""The figures of m1, m2 and m3."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pmtorch.models.seasonal import Seasonal
from pmtorch.report.maps import draw_stations, map_panels
from pmtorch.report.page import Block, Picture, Section
from pmtorch.report.readings import predictive_check
from pmtorch.report.style import BLUE, COLOURS, GREY, MONTHS, elements_of, interval_rows, panels
from pmtorch.tasks.runs.run import Run

YEAR = pd.date_range("2001-01-01", "2001-12-31")
MOST_STATIONS_LISTED = 60


def sections(run: Run) -> Iterator[Section]:
    model = run.model
    assert isinstance(model, Seasonal)
    variances = [monthly_variances(run)] if model.options.monthly_noise else []
    yield Section("Seasons", [_curves(run, model), *variances])
    yield Section("Coefficients", [coefficients(run, "the standardised log")])
    if model.options.station_effects:
        yield Section("Station effects", station_effects(run, model.transform.scale))
    yield Section("Posterior predictive check", [predictive_check(run)])


def draw_curve(axes: Axes, model: Seasonal, levels: np.ndarray, colour: str, label: str) -> None:
    """In µg/m³, from draws [chain, draw, day] of the response through `YEAR`."""
    bounds = np.quantile(levels, [0.025, 0.5, 0.975], axis=(0, 1))
    low, middle, high = np.exp(model.transform.centre + model.transform.scale * bounds)
    axes.fill_between(YEAR.day_of_year, low, high, color=colour, alpha=0.2, lw=0)
    axes.plot(YEAR.day_of_year, middle, color=colour, label=label)


def year_axes(axes: Axes, model: Seasonal) -> None:
    axes.set_xticks(YEAR.day_of_year[YEAR.day == 15], MONTHS)
    axes.set(ylabel=f"{model.network.pollutant}, µg/m³", ylim=(0, None), xlim=(1, 365))
    axes.legend()


def _curves(run: Run, model: Seasonal) -> Picture:
    figure, (axes,) = panels()
    for curve, colour in zip(model.curves, COLOURS[2::-2], strict=False):
        beta = run.posterior["beta"].sel(term=[term + curve for term in model.curve_terms])
        levels = beta.to_numpy() @ model.curve_basis(YEAR, model.curve_terms).T
        draw_curve(axes, model, levels, colour, f"{curve[1:] or 'all'} stations")
    year_axes(axes, model)
    caption = (
        "The typical (median) level through the year, with its 95% band, where 0-or-1 "
        "covariates are 0 and the others are average."
    )
    return Picture("seasonal_curves", figure, caption)


def monthly_variances(run: Run) -> Picture:
    rows = elements_of(run.summary, "noise_variance")
    figure, (axes,) = panels(height=2.6)
    seen = np.isin(range(1, 13), run.model.network.readings.dropna(how="all").index.month)
    colours = np.where(seen, BLUE, GREY)
    axes.vlines(MONTHS, rows["q2.5"], rows["q97.5"], color=colours)
    axes.scatter(MONTHS, rows["q50"], color=colours, s=18)
    axes.set(ylabel="noise variance", ylim=(0, None))
    caption = "The variance around the curve in each month, with 95% intervals."
    unseen = "" if seen.all() else " Grey months have no readings, and show the prior."
    return Picture("monthly_variances", figure, caption + unseen)


def coefficients(run: Run, scale: str, terms: list[str] | None = None) -> Picture:
    rows = elements_of(run.summary, "beta")
    rows = rows if terms is None else rows.loc[terms]
    figure, (axes,) = panels(height=0.25 * len(rows) + 0.8)
    axes.axvline(0, color=GREY, lw=0.8)
    interval_rows(axes, rows)
    axes.set_xlabel(f"effect on {scale}")
    caption = (
        "Medians and 95% intervals. A covariate's effect is for one standard deviation of it, "
        "or from 0 to 1. Of the seasonal terms, a multiplies a sine and b a cosine."
    )
    return Picture("coefficients", figure, caption)


def station_effects(run: Run, scale: float) -> list[Block]:
    """`scale` takes w to the natural log."""
    network = run.model.network
    percent = 100 * np.expm1(scale * elements_of(run.summary, "w")[["q2.5", "q50", "q97.5"]])
    reach = float(percent["q50"].abs().max())
    chart, (axes,) = map_panels(network)
    label = "% above what the covariates explain"
    draw_stations(axes, network, percent["q50"], label, cmap="RdBu_r", vmin=-reach, vmax=reach)
    rows = percent.loc[percent["q50"].abs().nlargest(MOST_STATIONS_LISTED).index]
    figure, (axes,) = panels(height=0.15 * len(rows) + 0.9)
    axes.axvline(0, color=GREY, lw=0.8)
    interval_rows(axes, rows.sort_values("q50", ascending=False))
    axes.tick_params(axis="y", labelsize=7)
    axes.set_xlabel(label)
    which = "The" if len(rows) == len(percent) else f"The {len(rows)} largest"
    return [
        Picture("station_map", chart, "How far each station lastingly reads above or below."),
        Picture("station_effects", figure, f"{which} station effects, with 95% intervals."),
    ]
