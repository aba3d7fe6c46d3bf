"""The figures of a sum: those that its parts call for."""

from collections.abc import Iterator
from typing import cast

import numpy as np
import pandas as pd
import torch
from matplotlib.axes import Axes

from pmtorch.models.base import ReadingModel
from pmtorch.models.pollutants.stack import column_name, prefix
from pmtorch.models.sums.bound import Sum, Summed
from pmtorch.parts import Log, MeshField, Power, Seasonal, Transform
from pmtorch.report import cycles, fields, learnt
from pmtorch.report.maps import draw_stations, map_panels
from pmtorch.report.page import Block, Picture, Section
from pmtorch.report.readings import left_out_ranks, predictive_check
from pmtorch.report.style import (
    BLUE,
    COLOURS,
    GREY,
    MONTHS,
    draw_band,
    elements_of,
    interval_rows,
    panels,
)
from pmtorch.tasks.runs.run import Run

YEAR = pd.date_range("2001-01-01", "2001-12-31")
MOST_STATIONS_LISTED = 60
DRAWS_DRAWN = 400


def sections(run: Run) -> Iterator[Section]:
    model = cast(Summed, run.model).as_sum()
    sizes = run.posterior.sizes
    step, several_days = (
        max(1, sizes["chain"] * sizes["draw"] // DRAWS_DRAWN),
        len(model.network.days) > 1,
    )
    draws = {name: run.draws[name].flatten(0, 1)[::step] for name in run.support.values}
    curves = [
        term for term in model.parts.design.terms if isinstance(term, Seasonal) and term.has_level
    ]
    seasons = [_curves(run, model, term) for term in curves[:1] if not model.transform.differenced]
    yield Section(
        "Seasons", [*seasons, *([monthly_variances(run)] if model.parts.noise.monthly else [])]
    )
    yield Section("The day and the week", cycles.fitted(run, model))
    if shown := [field for field in model.parts.latent.fields if field.unit == "km"]:
        yield Section(
            "The field" + "s" * (len(shown) > 1), fields.correlations(model, shown, draws)
        )
    if (model.parts.noise.scale or model.parts.latent.scale) and several_days:
        whose = f", of {model.several.stack.pollutants[0]}" if model.several else ""
        yield Section(f"Spread through the year{whose}", [fields.spread(model, draws)])
    own = prefix(run.network)
    drawn = {own + name for term in cycles.terms_of(model) for name in term.names}
    names = [name for name in model.parts.design.fixed_names if name.startswith(own)]
    # The intercept would dwarf the others.
    if slopes := [name for name in names if name not in {f"{own}intercept", *drawn}]:
        yield Section("Coefficients", [coefficients(run, slopes)])
    yield from learnt.sections(run, model)
    if "w" in run.posterior and len(model.network.stations) > 1:
        yield Section("Station effects", station_effects(run, model.transform))
    yield Section("The mesh", [fields.mesh(model, f) for f in shown if isinstance(f, MeshField)])
    checks = [left_out_ranks(run.tables["pointwise"])] if "pit" in run.tables["pointwise"] else []
    if model.transform.positive and several_days and not model.transform.differenced:
        checks.append(predictive_check(run))
    yield Section("Posterior predictive check", checks)


def draw_curve(
    axes: Axes, model: ReadingModel, levels: np.ndarray, colour: str, label: str
) -> None:
    """In µg/m³, from draws [chain, draw, day] of the response through `YEAR`."""
    readings = model.transform.inverse(model.transform.restore(torch.from_numpy(levels)))
    draw_band(axes, YEAR.day_of_year, readings.flatten(0, 1).numpy(), colour, label)


def year_axes(axes: Axes, model: ReadingModel) -> None:
    axes.set_xticks(YEAR.day_of_year[YEAR.day == 15], MONTHS)
    axes.set(ylabel=f"{model.network.pollutant}, µg/m³", ylim=(0, None), xlim=(1, 365))
    axes.legend()


def _curves(run: Run, model: Sum, term: Seasonal) -> Picture:
    figure, (axes,) = panels()
    for curve, colour in zip(term.curves, COLOURS[2::-2], strict=False):
        beta = run.posterior["beta"].sel(term=[name + curve for name in term.kept])
        levels = beta.to_numpy() @ term.basis(YEAR, term.kept).T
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


def coefficients(run: Run, terms: list[str]) -> Picture:
    rows = elements_of(run.summary, "beta").loc[terms]
    figure, (axes,) = panels(height=0.25 * len(rows) + 0.8)
    axes.axvline(0, color=GREY, lw=0.8)
    interval_rows(axes, rows)
    axes.set_xlabel(f"effect on {run.reading_model('A coefficient').transform.label}")
    caption = (
        "Medians and 95% intervals. A covariate's effect is for one standard deviation of it, "
        "or from 0 to 1. Of the seasonal terms, a multiplies a sine and b a cosine."
    )
    return Picture("coefficients", figure, caption)


def station_effects(run: Run, transform: Transform) -> list[Block]:
    network, w = run.model.network, run.posterior["w"]
    if network.others:
        names = network.readings.dropna(axis=1, how="all").columns
        w = w.sel(station=[column_name(name, network.pollutant) for name in names])
        network, w = network.select(names), w.assign_coords(station=list(names))
    contrasts = transform.unit * (w - w.mean("station"))
    effects = contrasts.quantile([0.025, 0.5, 0.975], ["chain", "draw"]).T.to_pandas()
    effects.columns = ["q2.5", "q50", "q97.5"]
    label = f"effect on {transform.label}"
    if isinstance(transform, Log | Power):
        effects, label = (
            100 * np.expm1(effects),
            "% above the other stations, covariates allowed for",
        )
    largest = float(effects["q50"].abs().max())
    chart, (axes,) = map_panels(network)
    draw_stations(axes, network, effects["q50"], label, cmap="RdBu_r", vmin=-largest, vmax=largest)
    rows = effects.loc[effects["q50"].abs().nlargest(MOST_STATIONS_LISTED).index]
    figure, (axes,) = panels(height=0.15 * len(rows) + 0.9)
    axes.axvline(0, color=GREY, lw=0.8)
    interval_rows(axes, rows.sort_values("q50", ascending=False))
    axes.tick_params(axis="y", labelsize=7)
    axes.set_xlabel(label)
    which = "The" if len(rows) == len(effects) else f"The {len(rows)} largest"
    return [
        Picture(
            "station_map", chart, "How far each station lastingly reads above or below the rest."
        ),
        Picture("station_effects", figure, f"{which} station effects, with 95% intervals."),
    ]
