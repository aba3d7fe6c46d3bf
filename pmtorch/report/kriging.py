"""The figures of a kriging fit."""

from collections.abc import Iterator
from typing import cast

import numpy as np
from scipy.special import ndtri

from pmtorch.models.recipes.kriging import Kriging
from pmtorch.report.maps import draw_stations, map_panels
from pmtorch.report.page import Block, Facts, Picture, Section, Table, cell
from pmtorch.report.style import BLUE, GREY, panels
from pmtorch.report.variograms import draw_sample
from pmtorch.spatial import variogram_fit
from pmtorch.spatial.variogram_fit import VariogramModel
from pmtorch.tasks.predictive import describe, left_out
from pmtorch.tasks.runs.run import Run

TRENDS_SHOWN = 10


def sections(run: Run) -> Iterator[Section]:
    model = cast(Kriging, run.model)
    yield Section("What was fitted", [_description(model), _readings(model)])
    if "trend_candidates" in run.tables:
        caption = (
            "The best trends by least squares; the first is used. Adjusted R² takes the stations "
            "as independent, so it favours rich trends: check with validate scheme=loo."
        )
        yield Section("Trend", [Table(run.tables["trend_candidates"].head(TRENDS_SHOWN), caption)])
    yield Section("Variogram", _variogram(run, model))
    if "candidates" in run.tables:
        caption = "The one with the least AIC is used. A gap under 2 tells little."
        yield Section("Smoothness", [Table(run.tables["candidates"], caption)])
    yield Section("Each station from the others", _left_out(run, model))


def _description(model: Kriging) -> str:
    options, network = model.options, model.network
    terms = model.sum.parts.design.names
    kind = "Universal" if len(terms) > 1 else "Ordinary"
    kind = kind if options.mean is None else "Simple"
    what = f"the log of {network.pollutant}" if model.transform.positive else network.pollutant
    when = f" on {network.days[0]:%Y-%m-%d}" if network.dated else ""
    trend = f", around a trend in {', '.join(terms[1:])}" if terms[1:] else ""
    return f"{kind} kriging of {what}{when}{trend}. For the map, run pmtorch predict."


def _readings(model: Kriging) -> Picture:
    network = model.network
    figure, (axes,) = map_panels(network)
    draw_stations(axes, network, network.readings.iloc[0], network.pollutant)
    what = "mean over the period" if model.is_mean else "reading"
    return Picture("readings", figure, f"Each station's {what}.")


def _variogram(run: Run, model: Kriging) -> list[Block]:
    table, shape = model.sample.variogram, model.chosen(run.support.points()[0]).shape
    typical = run.summary.loc[["noise_variance", "field_variance", "phi", "range_km"], "q50"]
    labels = ("nugget", "partial sill", "φ, km", "practical range, km")
    facts = Facts(dict(zip(labels, map(cell, typical), strict=True)))
    if table.empty:
        return [facts]
    curves = {f"this fit ({run.metrics['inference']})": VariogramModel(*shape, *typical.iloc[:3])}
    if variogram_fit.can_fit(table):
        curves["least squares on the bins"] = variogram_fit.fit(table, shape)
    figure, (axes,) = panels()
    draw_sample(axes, table, curves)
    caption = (
        "The sample variogram of the trend's least-squares residuals; larger dots hold more "
        "pairs. The fit is to the readings, not to the dots, so it need not pass through them."
    )
    return [facts, Picture("variogram", figure, caption)]


def _left_out(run: Run, model: Kriging) -> list[Block]:
    found = left_out(model, run.support)
    assert found is not None
    observed = found[0]["observed"].to_numpy()
    rows = describe(found[1], model.transform, observed=observed)
    figure, (against, normal) = panels(1, 2, 3.6)
    against.scatter(rows["q50"], observed, 10, BLUE, alpha=0.7, linewidths=0)
    against.set(title="Left out in turn", xlabel="predicted median", ylabel="reading")
    scores = ndtri(np.sort(rows["pit"]).clip(1e-9, 1 - 1e-9))
    expected = ndtri((np.arange(len(scores)) + 0.5) / len(scores))
    normal.scatter(expected, scores, 10, BLUE, alpha=0.7, linewidths=0)
    normal.set(title="Standardised errors", xlabel="normal quantile", ylabel="error")
    for axes, start in ((against, observed.mean()), (normal, 0)):
        axes.axline((start, start), slope=1, color=GREY, lw=0.8)
    facts = {
        "root mean squared error": cell(np.sqrt(np.mean((rows["mean"] - observed) ** 2))),
        "within the 95% interval": f"{rows['pit'].between(0.025, 0.975).mean():.1%}",
    }
    caption = "If the errors on the right depart from the line, try the other model.transform."
    if run.metrics["inference"] == "mle":
        caption += " The covariance was fitted to all stations, which flatters these a little."
    return [Facts(facts), Picture("left_out", figure, caption)]
